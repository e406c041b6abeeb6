"""Estimate the share of deaths that is due to smoking from lung cancer (Peto et al. 1992).

    p = (lung-cancer rate - never-smokers') / (smokers' - never-smokers')
    fraction = p e / (1 + p e),   e = (1 - confounding) (relative risk - 1)

p is the share of lifelong smokers that would give the population's lung-cancer rate. This is the
short form, with one relative risk for all causes.
"""

from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from mortgrid.lifetable.causes import Causes
from mortgrid.lifetable.kernel import Flags, Floats, Integers
from mortgrid.models.causes.fractions import Fractions
from mortgrid.models.causes.lung_cancer import (
    HCD_NUMBER,
    USUAL_NAMES,
    is_usual_edition,
    looks_like_lung_cancer,
)
from mortgrid.models.causes.names import CauseNames, named
from mortgrid.settings import Labels, Section, as_list, one_of, option

_Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
_Sex = Annotated[str, one_of("sex", ("female", "male", "total"))]
_BySex = dict[_Sex, Annotated[list[_Positive], BeforeValidator(as_list)]]
_NEVER_SMOKERS = {"female": [7.0, 14, 19, 26, 34], "male": [7.3, 14, 20, 27, 35]}
# Thun et al. (2013) give the relative risks of lung cancer and of all causes in the same cohorts.
_SMOKERS = {
    sex: [round(risk * rate, 1) for rate in _NEVER_SMOKERS[sex]]
    for sex, risk in {"female": 25.66, "male": 24.97}.items()
}
_RELATIVE_RISKS = {"female": [2.76], "male": [2.80]}
_CHECKED_NUMBER = f"lung cancer ({HCD_NUMBER!r} does not look like it; name it with `lung_cancer`)"
_BY_SEX = ("never_smoker_rates", "smoker_rates", "relative_risks")


class PetoLopez(Section):
    """The options of the Peto-Lopez method, and the estimate that they give."""

    lung_cancer: CauseNames | None = option(
        None,
        'The causes that are lung cancer. By default they are "lung cancer", "lung", or C33 and '
        "C34. Failing those, number 19 of the Human Cause-of-Death Database is taken, but only if "
        "its share, its age pattern and the causes after it bear that out, since editions "
        "differ. A cause that you name is always used, with a note if it looks unlike lung "
        "cancer.",
        example='lung_cancer = ["heart"]',
    )
    age_groups: Labels[int] = option(
        [35, 60, 65, 70, 75, 80],
        "The groups' first ages, and the end of the last. Younger ages have no fraction, and "
        "older ones have the last group's (Lopez 1997).",
        example="age_groups = [40, 60, 65, 70, 75, 80]",
    )
    never_smoker_rates: _BySex = option(
        _NEVER_SMOKERS,
        "Lung-cancer deaths per 100,000 never-smokers, by sex and group. The defaults are those "
        "of the study CPS-II at second hand: they come from a public script, and were not checked "
        "against Peto et al.",
        example="never_smoker_rates = {female = 5, male = 5}",
    )
    smoker_rates: _BySex = option(
        _SMOKERS,
        "The same for smokers. The defaults are the never-smokers' times 25.66 for women and "
        "24.97 for men (Thun et al. 2013, abstract). Peto et al. use CPS-II, for which we found "
        "no all-cause risk. We chose knowing both results.",
        example="smoker_rates = {female = 300, male = 600}",
    )
    relative_risks: _BySex = option(
        _RELATIVE_RISKS,
        "Smokers' relative risk of death from all causes (Thun et al. 2013, abstract): one figure "
        "for each sex, or one for each group.",
        example="relative_risks = {female = 2.1, male = 2.3}",
    )
    confounding: float = option(
        0.5,
        "The share of the excess risk that is taken off. Peto et al. halved it, and Ezzati and "
        "Lopez took off 0.3 (Preston et al. 2010, page 107).",
        example="confounding = 0.3",
        ge=0,
        le=1,
    )

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        if (count := len(self.age_groups) - 1) < 1 or self.age_groups != sorted(self.age_groups):
            raise ValueError("age_groups: give each group's start, and then the end of the last")
        for key in _BY_SEX:
            if any(len(figures) not in (1, count) for figures in getattr(self, key).values()):
                raise ValueError(f"{key}: give one figure, or one for each of {count} age groups")
        for never, smokers, risks in filter(None, map(self._constants, self.smoker_rates)):
            if (smokers <= never).any() or (risks < 1).any():
                raise ValueError("smokers must have higher rates, and relative risks of at least 1")
        return self

    def _constants(self, sex: str) -> list[Floats]:
        """Return never-smokers' rates, smokers' rates and relative risks; [] if any is missing."""
        tables = [getattr(self, key) for key in _BY_SEX]
        if not all(sex in table for table in tables):
            return []
        return [np.array(table[sex]) for table in tables]

    def _lung_positions(self, causes: Causes) -> list[int]:
        """Return the positions of the causes that are taken for lung cancer."""
        if self.lung_cancer:
            return named(self.lung_cancer, causes.names)
        return named(USUAL_NAMES, causes.names) or named([HCD_NUMBER], causes.names)

    def is_unlike_lung_cancer(self, causes: Causes, sex: str) -> bool:
        """Tell whether the user has named causes whose deaths do not look like lung cancer's."""
        if not self.lung_cancer:
            return False
        return not looks_like_lung_cancer(causes, self._lung_positions(causes), sex)[-1]

    def lung_cancer_inputs(
        self, sex: str, years: Integers, causes: Causes | None
    ) -> dict[str, Flags]:
        """Return, for each input that the method needs, whether each of the years has it."""
        all_years = np.ones(years.size, bool)
        if causes is None:
            return {"deaths by cause, or a table of fractions": ~all_years}
        bound_counts = causes.has_group[:, np.isin(causes.starts, self.age_groups)].sum(axis=1)
        is_by_number = not (self.lung_cancer or named(USUAL_NAMES, causes.names))
        is_checked = is_usual_edition(causes, sex) if is_by_number else all_years
        return {
            "deaths by cause": causes.has_group[:, 0],
            "a cause that `lung_cancer` names": all_years & bool(self._lung_positions(causes)),
            _CHECKED_NUMBER: is_checked,
            "causes in the method's `age_groups`": bound_counts == len(self.age_groups),
            "smokers' rates and risks for its sex": all_years & bool(self._constants(sex)),
        }

    def estimated(self, causes: Causes, exposure: Floats, ages: Integers, sex: str) -> Fractions:
        """Estimate the fractions from deaths by cause and from `exposure` (year, age).

        Ages above the last age group take that group's fraction.
        """
        never, smokers, risks = self._constants(sex)
        lung_deaths = causes.deaths[:, self._lung_positions(causes)].sum(axis=1)
        bounds = np.array(self.age_groups)

        def pooled(values: Floats, starts: Integers) -> Floats:
            return np.add.reduceat(values, np.searchsorted(starts, bounds), axis=-1)[..., :-1]

        rates = 1e5 * pooled(lung_deaths, causes.starts) / pooled(exposure, ages)
        smoker_share = ((rates - never) / (smokers - never)).clip(0, 1)
        excess = smoker_share * (1 - self.confounding) * (risks - 1)
        # An age group is represented by the mean age of its deaths from lung cancer.
        weights = lung_deaths.sum(axis=0) + 1e-9
        middles = causes.starts + np.diff(causes.starts, append=causes.starts[-1]) / 2
        centres = pooled(weights * middles, causes.starts) / pooled(weights, causes.starts)
        return Fractions(bounds[:-1], causes.years, excess / (1 + excess), centres)
