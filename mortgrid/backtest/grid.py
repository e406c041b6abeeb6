"""What is asked of every model and population in a run, and where a model can give it."""

from collections.abc import Sized
from dataclasses import dataclass, replace

import numpy as np

from mortgrid.lifetable.ages import CHILDHOOD_ENDS
from mortgrid.lifetable.indicators import BY_AGE
from mortgrid.lifetable.kernel import Integers
from mortgrid.lifetable.measures import E0, Measure
from mortgrid.models.protocol import Model
from mortgrid.models.shared.base_period import BasePeriod
from mortgrid.models.shared.jump_off import JumpOffRule
from mortgrid.status import OTHER_INDICATOR


@dataclass(frozen=True)
class Grid:
    """The axes of a run, checked against the data."""

    indicators: list[str]
    rules: list[JumpOffRule]
    base_periods: list[BasePeriod]
    jump_off_years: Integers
    horizon: int
    ages: Integers  # where each group starts, up to the open age
    measures: list[Measure]
    quantiles: list[float]
    scales: list[str]  # on which whole schedules are scored
    by_age: bool = False  # whether the errors of log rates are kept
    is_real: bool = False  # whether to give life tables from the last year, and not a back-test
    close_at: int | None = None  # the open age to which life tables are extended
    paths: int = 0  # the number of sample paths that a real forecast keeps

    @property
    def table_ages(self) -> Integers:
        """Where each group of a life table starts."""
        return np.arange(self.ages[0], self.close_at + 1) if self.close_at else self.ages

    @property
    def years_projected(self) -> int:
        """The horizon, and as many more years as the cohorts of its last year need."""
        open_age = self.close_at or int(self.ages[-1])
        return self.horizon + max((m.later_years(open_age) for m in self.measures), default=0)

    @property
    def period_measures(self) -> list[Measure]:
        return [measure for measure in self.measures if not measure.is_cohort]

    @property
    def needs_paths(self) -> bool:
        """Whether sample paths are kept, or are needed for the quantiles of cohorts."""
        return bool(self.paths or (self.quantiles and self.period_measures != self.measures))

    def projecting(self, years: int) -> "Grid":
        """Return the grid with a horizon of `years`, and without its cohort measures."""
        return replace(self, horizon=years, measures=self.period_measures)

    @property
    def horizons(self) -> Integers:
        return np.arange(1, self.horizon + 1)

    @property
    def target_years(self) -> Integers:
        """The years that are forecast, as (jump-off year, horizon)."""
        return self.jump_off_years[:, None] + self.horizons

    @property
    def sizes(self) -> dict[str, int]:
        """The sizes of the dimensions that outputs may have."""
        dims: dict[str, Sized] = {
            "measure": self.measures,
            "quantile": self.quantiles,
            "scale": self.scales,
        }
        ages = self.table_ages if self.is_real else self.ages
        return {"age": ages.size} | {dim: len(labels) for dim, labels in dims.items()}

    def rows_of(self, years: Integers | int) -> Integers:
        """Return the positions of these jump-off years, which need not be consecutive."""
        return np.searchsorted(self.jump_off_years, years)

    def why_not_applicable(self, model: Model, indicator: str, first_age: int = 0) -> str:
        """Say why the model can give nothing that is asked on this indicator, or return "".

        `first_age` is the population's, which may lie above the first of the data.
        """
        if model.needs().jump_off_years is not None:
            return ""
        ages = self.ages[self.ages >= first_age]
        if why_not := why_unsuited(model, indicator, ages):
            return why_not
        first = ages_to_fit(model, ages)[0]
        gives_ages = self.is_real or (self.by_age and indicator != "e0")
        if gives_ages or any(gives(measure, indicator, first) for measure in self.measures):
            return ""
        if indicator == "e0":
            return "the indicator e0 gives only the measure e0, which was not asked for"
        who = "the model" if first > ages[0] else "the population"
        return f"{who} starts at age {first}, so it needs a measure such as e{max(first, 65)}"


def gives(measure: Measure, indicator: str, first_age: int) -> bool:
    """Tell whether a forecast of `indicator` from `first_age` on gives this measure."""
    return measure.age >= first_age and (indicator != "e0" or measure == E0)


def ages_to_fit(model: Model, starts: Integers) -> Integers:
    """Return the age groups that the model fits, as far as the data has them."""
    first, last = model.ages or starts[[0, -1]]
    needs = model.needs()
    if (needs.single_ages or needs.equal_age_groups) and last > starts[-1]:
        starts = starts[:-1]  # the open group is unlike the others, unless it is asked for as one
    return starts[(starts >= first) & (starts <= last)]


def why_unsuited(model: Model, indicator: str, ages: Integers) -> str:
    """Say why the model cannot be fitted on these age groups at all, or return ""."""
    needs, fitted = model.needs(), ages_to_fit(model, ages)
    if indicator not in needs.indicators:
        return f"{OTHER_INDICATOR} {indicator}"
    if needs.single_ages and (np.diff(ages)[np.isin(ages[:-1], fitted)] > 1).any():
        return "the model needs single ages; ungroup the data"
    if needs.equal_age_groups and np.unique(np.diff(fitted[fitted >= CHILDHOOD_ENDS])).size > 1:
        return "the model needs age groups of one width; ungroup the data"
    if fitted.size < needs.age_groups:
        return f"the model needs {needs.age_groups} age groups, but has {fitted.size} in the data"
    if indicator == "e0" and ages[0] > 0:
        return f"e0 is unavailable, as the data starts at age {ages[0]}"
    first, last = fitted[[0, -1]]
    if (indicator == "e0" and first > 0) or (indicator not in BY_AGE and last < ages[-1]):
        return f"the indicator {indicator} needs more ages than the model's {first} to {last}"
    return ""
