"""Which of a population's causes of death is lung cancer, and whether its deaths bear that out.

The Human Cause-of-Death Database (HCD) only numbers its causes, and its editions number them
differently. So a number is taken for lung cancer only if the deaths show that it is.
"""

import numpy as np

from mortgrid.lifetable.causes import Causes
from mortgrid.lifetable.kernel import Flags, Floats
from mortgrid.models.causes.names import named

USUAL_NAMES = ["lung cancer", "lung", "C33-C34", "C33_C34", "C33..C34"]
HCD_NUMBER = "interm 19"
# The edition in which 19 is lung cancer has these cancers of women, and that of the prostate.
_OF_THE_OTHER_SEX = {"male": ["interm 22..24"], "female": ["interm 25"]}
_OF_THE_OWN_SEX = {"male": ["interm 25"], "female": ["interm 22..24"]}
_MOST_IF_OTHER_SEX, _LEAST_IF_OWN_SEX = 1e-4, 1e-3  # as shares of all deaths

# Lung cancer's share of the deaths at ages 50 to 74. The least in Poland and the USA is 1.1% for
# women and 3.2% for men. Below 30 the share is at most 0.06 of that, and from 80 on 0.38.
_LEAST_SHARE, _MOST_SHARE = {"female": 0.007, "male": 0.015, "total": 0.01}, 0.25
_MOST_IF_YOUNG, _MOST_IF_OLD = 0.15, 0.8


def is_usual_edition(causes: Causes, sex: str) -> Flags:
    """Tell for each year whether the deaths up to it show `HCD_NUMBER` to be lung cancer."""
    deaths = np.nan_to_num(causes.deaths).sum(axis=2).cumsum(axis=0)
    total = deaths.sum(axis=1)
    is_usual = looks_like_lung_cancer(causes, named([HCD_NUMBER], causes.names), sex)
    for cause in named(_OF_THE_OTHER_SEX.get(sex, []), causes.names):
        is_usual &= deaths[:, cause] <= _MOST_IF_OTHER_SEX * total + 1
    for cause in named(_OF_THE_OWN_SEX.get(sex, []), causes.names):
        is_usual &= _is_at_most(_LEAST_IF_OWN_SEX * total, deaths[:, cause])
    return is_usual


def looks_like_lung_cancer(causes: Causes, positions: list[int], sex: str) -> Flags:
    """Tell for each year whether the deaths up to it have lung cancer's share and age pattern.

    `positions` are those of the causes to judge. Chance in small counts is allowed for.
    """
    deaths = np.nan_to_num(causes.deaths).cumsum(axis=0)
    of_cause, of_all = deaths[:, positions].sum(axis=1), deaths.sum(axis=1)

    def between(first: int, end: int) -> tuple[Floats, Floats]:
        is_within = (first <= causes.starts) & (causes.starts < end)
        return of_cause[:, is_within].sum(axis=1), of_all[:, is_within].sum(axis=1)

    middle, total = between(50, 75)
    share = middle / np.maximum(total, 1e-9)
    is_alike = (middle > 0) & _is_at_most(_LEAST_SHARE[sex] * total, middle)
    if len(positions) == len(causes.names):  # there are no other deaths to compare with
        return is_alike
    is_alike &= _is_at_most(middle, _MOST_SHARE * total)
    for (own, total), most in ((between(0, 30), _MOST_IF_YOUNG), (between(80, 999), _MOST_IF_OLD)):
        is_alike &= _is_at_most(own, most * share * total)
    return is_alike


def _is_at_most(count: Floats, limit: Floats) -> Flags:
    """Compare two counts, allowing for three standard errors."""
    return count <= limit + 3 * np.sqrt(limit + 1)
