"""Find lung cancer among a population's causes of death, and check that its deaths fit.

The Human Cause-of-Death Database (HCD) only numbers its causes, and its editions number them
differently. So a number is taken for lung cancer only if the deaths show that it is.
"""

import numpy as np

from mortgrid.lifetable.causes import Causes
from mortgrid.lifetable.kernel import Flags, Floats
from mortgrid.models.causes.names import named

USUAL_NAMES = ["lung cancer", "lung", "C33-C34", "C33_C34", "C33..C34"]
HCD_NUMBER = "interm 19"
# In the edition where 19 is lung cancer, 22 to 24 are women's cancers and 25 is prostate cancer.
_OTHER_SEX_CANCERS = {"male": ["interm 22..24"], "female": ["interm 25"]}
_SAME_SEX_CANCERS = {"male": ["interm 25"], "female": ["interm 22..24"]}
_MAX_OTHER_SEX_SHARE, _MIN_SAME_SEX_SHARE = 1e-4, 1e-3  # as shares of all deaths

# These limit lung cancer's share of the deaths at ages 50 to 74. The lowest share in Poland and the
# USA is 1.1% for women and 3.2% for men.
_MIN_SHARE, _MAX_SHARE = {"female": 0.007, "male": 0.015, "total": 0.01}, 0.25
# These limit its share below age 30 and from age 80 on, relative to that at ages 50 to 74. The
# highest ratios in Poland and the USA are 0.06 and 0.38.
_MAX_YOUNG_RATIO, _MAX_OLD_RATIO = 0.15, 0.8


def is_usual_edition(causes: Causes, sex: str) -> Flags:
    """Tell for each year whether the deaths up to it show `HCD_NUMBER` to be lung cancer."""
    deaths = np.nan_to_num(causes.deaths).sum(axis=2).cumsum(axis=0)
    total = deaths.sum(axis=1)
    is_usual = looks_like_lung_cancer(causes, named([HCD_NUMBER], causes.names), sex)
    for cause in named(_OTHER_SEX_CANCERS.get(sex, []), causes.names):
        is_usual &= deaths[:, cause] <= _MAX_OTHER_SEX_SHARE * total + 1
    for cause in named(_SAME_SEX_CANCERS.get(sex, []), causes.names):
        is_usual &= _is_at_most(_MIN_SAME_SEX_SHARE * total, deaths[:, cause])
    return is_usual


def looks_like_lung_cancer(causes: Causes, positions: list[int], sex: str) -> Flags:
    """Tell for each year whether the deaths up to it have lung cancer's share and age pattern.

    The causes at `positions` are judged together, allowing for chance in small counts.
    """
    deaths = np.nan_to_num(causes.deaths).cumsum(axis=0)
    cause_deaths, all_deaths = deaths[:, positions].sum(axis=1), deaths.sum(axis=1)

    def deaths_between(first_age: int, end_age: int) -> tuple[Floats, Floats]:
        is_within = (first_age <= causes.starts) & (causes.starts < end_age)
        return cause_deaths[:, is_within].sum(axis=1), all_deaths[:, is_within].sum(axis=1)

    count, total = deaths_between(50, 75)
    share = count / np.maximum(total, 1e-9)
    is_alike = (count > 0) & _is_at_most(_MIN_SHARE[sex] * total, count)
    if len(positions) == len(causes.names):  # there are no other deaths to compare with
        return is_alike
    is_alike &= _is_at_most(count, _MAX_SHARE * total)
    for ages, max_ratio in (((0, 30), _MAX_YOUNG_RATIO), ((80, 999), _MAX_OLD_RATIO)):
        count, total = deaths_between(*ages)
        is_alike &= _is_at_most(count, max_ratio * share * total)
    return is_alike


def _is_at_most(count: Floats, limit: Floats) -> Flags:
    """Tell whether a count is at most three Poisson standard errors above the limit."""
    return count <= limit + 3 * np.sqrt(limit + 1)
