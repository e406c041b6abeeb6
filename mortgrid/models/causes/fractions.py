"""The shares of deaths that are due to smoking, by age group and year; and their future."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mortgrid.lifetable.kernel import Floats, Integers

_SMOOTHING_YEARS, _RECENT_YEARS, _DAMPING = 9, 10, 0.9
_LEAST_ODDS = 0.01  # is added to the odds, so that a fraction of 0 has a logarithm


@dataclass(frozen=True)
class Fractions:
    """Of one population. The last group is open, and ages below the first have none."""

    starts: Integers
    years: Integers  # rising
    values: Floats  # (year, group)
    centres: Floats  # the age for which each group stands
    periods: Integers | None = (
        None  # of a table: (year, 2), the first and last that each stands for
    )

    def at_ages(self, ages: Integers) -> Floats:
        """(year, age)"""
        return np.pad(self.values, [(0, 0), (1, 0)])[:, np.searchsorted(self.starts, ages, "right")]

    def in_years(self, years: Integers) -> "Fractions":
        """On lines between the years that are given, of which none after `years` is used."""
        known = (self.years if self.periods is None else self.periods[:, 1]) <= years[-1]
        values = between(years, self.years[known], self.values[known])
        return Fractions(self.starts, years, values, self.centres)

    def by_cohort(self, horizon: int) -> "Fractions":
        """From the last year on. Each group's odds change as its cohorts' did in the group before.

        The first group that has any fraction follows its own recent trend, which fades.
        """
        from scipy.signal import savgol_filter

        n, steps = self.years.size, np.arange(horizon + 1)
        logs = np.log(self.values / (1 - self.values) + _LEAST_ODDS)
        smooth = savgol_filter(logs, min(_SMOOTHING_YEARS, n - 1 + n % 2), 2, axis=0)
        changes, before = np.zeros((horizon + 1, self.starts.size)), None
        for group in np.flatnonzero(self.values.any(axis=0)):
            if before is None:
                recent = logs[-_RECENT_YEARS:, group]
                slope = np.polyfit(np.arange(recent.size), recent, 1)[0]
                changes[:, group] = slope * ((_DAMPING**steps).cumsum() - 1)
            else:
                whole = np.append(smooth[:, before], smooth[-1, before] + changes[1:, before])
                then = n - 1 + steps - (self.centres[group] - self.centres[before])
                seen = np.interp(then, np.arange(whole.size), whole)
                changes[:, group] = seen - seen[0]
            before = group
        odds = np.maximum(np.exp(logs[-1] + changes) - _LEAST_ODDS, 0) * self.values.any(axis=0)
        return replace(self, years=self.years[-1] + steps, values=odds / (1 + odds))


def between(wanted: Integers, years: Integers, values: Floats) -> Floats:
    """Rows of `values` (year, column) on straight lines, and held beyond the ends."""
    return np.array([np.interp(wanted, years, column) for column in values.T]).T


@dataclass(frozen=True)
class FractionTable:
    """A user's table, once it has been read."""

    by_population: Mapping[tuple[str, str], Fractions]  # the country "" stands for any
    described: Mapping[str, Any]  # its files, and a hash of its values

    def of(self, population: tuple[str, str]) -> Fractions | None:
        return self.by_population.get(population) or self.by_population.get(("", population[1]))
