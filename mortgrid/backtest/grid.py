"""What is asked of every model and population in a run, and where a model can give it."""

from collections.abc import Sized
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mortgrid.backtest.population import Population
from mortgrid.lifetable.indicators import BY_AGE
from mortgrid.lifetable.kernel import Integers
from mortgrid.lifetable.measures import E0, Measure
from mortgrid.models.protocol import Model
from mortgrid.models.shared.base_period import BasePeriod
from mortgrid.models.shared.jump_off import JumpOffRule

WindowKey = tuple[str, int, int]  # an indicator, and a base period's first and last years
_NOT_IN_TABLE = "the table has no forecast from this jump-off year"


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
        return {"age": self.ages.size} | {dim: len(labels) for dim, labels in dims.items()}

    def windows(self, model: Model) -> list[WindowKey]:
        """List the windows that the model could fit, if a population had their years."""
        years = self.jump_off_years
        keys = (
            (indicator, int(last - length + 1), int(last))
            for indicator in self.indicators
            if not self.why_not_applicable(model, indicator)
            for period in self.base_periods
            for last, length in zip(years, period.lengths(years), strict=True)
            if length >= model.needs().years
        )
        return list(dict.fromkeys(keys))

    def obstacles(
        self, period: BasePeriod, model: Model, population: Population
    ) -> NDArray[np.object_]:
        """Say for each jump-off year why the data is insufficient, or "" if it is not."""
        needs, years = model.needs(), self.jump_off_years
        if needs.jump_off_years is not None:
            has_forecast = np.isin(years, list(needs.jump_off_years))
            return np.where(has_forecast, "", _NOT_IN_TABLE).astype(object)
        reasons = period.obstacles(years, population.years, population.complete)
        too_short = period.lengths(years) < needs.years
        reasons[too_short & (reasons == "")] = f"the model needs {needs.years} years"
        having = {f"without {what}": flags for what, flags in population.inputs_of(model).items()}
        if needs.exposure:
            having["with rates alone"] = population.counted
        for what, flags in having.items():
            lacking = period.obstacles(years, population.years, flags) != ""
            reasons[lacking & (reasons == "")] = f"the base period includes a year {what}"
        return reasons

    def why_not_applicable(self, model: Model, indicator: str) -> str:
        """Say why the model can give nothing that is asked on this indicator, or return ""."""
        if model.needs().jump_off_years is not None:
            return ""
        if why_not := why_unsuited(model, indicator, self.ages):
            return why_not
        first = ages_to_fit(model, self.ages)[0]
        gives_ages = self.is_real or (self.by_age and indicator != "e0")
        if gives_ages or any(gives(measure, indicator, first) for measure in self.measures):
            return ""
        if indicator == "e0":
            return "the indicator e0 gives only the measure e0, which was not asked for"
        return f"the model starts at age {first}, so it needs a measure such as e{max(first, 65)}"


def gives(measure: Measure, indicator: str, first_age: int) -> bool:
    """Tell whether a forecast of `indicator` from `first_age` on gives this measure."""
    return measure.age >= first_age and (indicator != "e0" or measure == E0)


def ages_to_fit(model: Model, starts: Integers) -> Integers:
    """Return the age groups that the model fits, as far as the data has them."""
    first, last = model.ages or starts[[0, -1]]
    if model.needs().single_ages and last > starts[-1]:
        starts = starts[:-1]  # the open group is no single age, unless it is asked for as one
    return starts[(starts >= first) & (starts <= last)]


def why_unsuited(model: Model, indicator: str, ages: Integers) -> str:
    """Say why the model cannot be fitted on these age groups at all, or return ""."""
    needs, fitted = model.needs(), ages_to_fit(model, ages)
    if indicator not in needs.indicators:
        return f"the model does not work on the indicator {indicator}"
    if needs.single_ages and (np.diff(ages)[np.isin(ages[:-1], fitted)] > 1).any():
        return "the model needs single ages; ungroup the data"
    if fitted.size < needs.age_groups:
        return f"the model needs {needs.age_groups} age groups, but has {fitted.size} in the data"
    if indicator == "e0" and ages[0] > 0:
        return f"e0 is unavailable, as the data starts at age {ages[0]}"
    first, last = fitted[[0, -1]]
    if (indicator == "e0" and first > 0) or (indicator not in BY_AGE and last < ages[-1]):
        return f"the indicator {indicator} needs more ages than the model's {first} to {last}"
    return ""
