"""The axes of a run that every population shares."""

from dataclasses import dataclass

import numpy as np

from mortgrid.engine.base_period import BasePeriod
from mortgrid.lifetable.kernel import Integers
from mortgrid.lifetable.measures import E0, Measure
from mortgrid.models.base import Model
from mortgrid.models.jump_off import JumpOffRule


@dataclass(frozen=True)
class Grid:
    indicators: list[str]
    rules: list[JumpOffRule]
    base_periods: list[BasePeriod]
    jump_off_years: Integers
    horizon: int
    measures: list[Measure]
    first_age: int

    @property
    def horizons(self) -> Integers:
        return np.arange(1, self.horizon + 1)

    @property
    def target_years(self) -> Integers:
        """(jump_off_year, horizon)"""
        return self.jump_off_years[:, None] + self.horizons

    def measures_from(self, indicator: str) -> list[int]:
        """The positions of the measures that a forecast of `indicator` gives."""
        return [
            at
            for at, measure in enumerate(self.measures)
            if measure.age >= self.first_age and (indicator != "e0" or measure == E0)
        ]

    def why_not_applicable(self, model: Model, indicator: str) -> str:
        """The reason, or "" if the model can run on this indicator."""
        if indicator not in model.indicators:
            return f"the model does not work on the indicator {indicator}"
        if indicator == "e0" and self.first_age > 0:
            return f"e0 is unavailable, as the data starts at age {self.first_age}"
        if not self.measures_from(indicator):
            return "the indicator e0 gives only the measure e0, which was not asked for"
        return ""
