"""What a population's forecasts are scored on: its own data, or a truth from another source."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from mortgrid.backtest.population import Population, in_years
from mortgrid.lifetable.kernel import Flags, Floats, Integers
from mortgrid.lifetable.measures import Measure


@dataclass(frozen=True)
class Observed:
    """One population's measures in consecutive years."""

    years: Integers
    values: Floats  # (year, measure)
    is_shock: Flags | None = None  # by year, if life expectancy is known
    population: Population | None = None  # with the rates, if errors by age need them

    @classmethod
    def of(cls, population: Population, measures: list[Measure]) -> "Observed":
        shocks = population.shocks.at_the_time
        return cls(population.years, population.observed(measures), shocks, population)

    def in_years(self, years: Integers) -> Floats:
        """Return the values (*years, measure), which are NaN outside the years that are held."""
        return in_years(self.years, self.values, years)

    @cached_property
    def digest(self) -> str:
        """A hash of the years, the values, the shock flags and any rates."""
        shocks = np.zeros(0, bool) if self.is_shock is None else self.is_shock
        arrays: list[ArrayLike] = [self.years[:1], self.values, shocks]
        if self.population:
            arrays += [self.population.years[:1], self.population.schedules.positive]
        parts = (np.nan_to_num(np.asarray(array, float), nan=-1).tobytes() for array in arrays)
        return hashlib.sha256(b"".join(parts)).hexdigest()
