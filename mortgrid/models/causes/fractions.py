"""The fractions of deaths that are due to smoking, by age group and year, and their forecast."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mortgrid.lifetable.kernel import Floats, Integers

_SMOOTHING_YEARS, _RECENT_YEARS, _DAMPING = 9, 10, 0.9
_ODDS_OFFSET = 0.01  # added to the odds, so that a fraction of 0 has a logarithm


@dataclass(frozen=True)
class Fractions:
    """One population's smoking-attributable fractions, by year and age group.

    The last age group is open-ended. Below the first group, the fraction is zero.
    """

    starts: Integers  # the first age of each group
    years: Integers  # in increasing order
    values: Floats  # (year, group)
    centres: Floats  # the age that represents each group
    periods: Integers | None = None  # (year, 2): the first and last year of a user's table's rows

    def at_ages(self, ages: Integers) -> Floats:
        """Return the fraction of the group that each age lies in, as (year, age)."""
        return np.pad(self.values, [(0, 0), (1, 0)])[:, np.searchsorted(self.starts, ages, "right")]

    def in_years(self, years: Integers) -> "Fractions":
        """Interpolate the fractions linearly to `years`, using no data from after the last one."""
        known = (self.years if self.periods is None else self.periods[:, 1]) <= years[-1]
        values = between(years, self.years[known], self.values[known])
        return Fractions(self.starts, years, values, self.centres)

    def by_cohort(self, horizon: int) -> "Fractions":
        """Forecast the fractions along cohorts, from the last year to `horizon` years later.

        Each age group's log odds change as those of the same cohorts did in the next younger
        group. The youngest group with a fraction above zero follows its damped recent trend.
        """
        from scipy.signal import savgol_filter

        n_years, steps = self.years.size, np.arange(horizon + 1)
        log_odds = np.log(self.values / (1 - self.values) + _ODDS_OFFSET)
        odd_length = min(_SMOOTHING_YEARS, n_years - 1 + n_years % 2)
        smooth = savgol_filter(log_odds, odd_length, 2, axis=0)
        changes, younger = np.zeros((horizon + 1, self.starts.size)), None
        is_affected = self.values.any(axis=0)
        for group in np.flatnonzero(is_affected):
            if younger is None:
                recent = log_odds[-_RECENT_YEARS:, group]
                slope = np.polyfit(np.arange(recent.size), recent, 1)[0]
                changes[:, group] = slope * ((_DAMPING**steps).cumsum() - 1)
            else:
                series = np.append(smooth[:, younger], smooth[-1, younger] + changes[1:, younger])
                lag = self.centres[group] - self.centres[younger]
                lagged = np.interp(n_years - 1 + steps - lag, np.arange(series.size), series)
                changes[:, group] = lagged - lagged[0]
            younger = group
        odds = np.maximum(np.exp(log_odds[-1] + changes) - _ODDS_OFFSET, 0) * is_affected
        return replace(self, years=self.years[-1] + steps, values=odds / (1 + odds))


def between(wanted: Integers, years: Integers, values: Floats) -> Floats:
    """Interpolate `values` (year, column) linearly to the `wanted` years, flat beyond the ends."""
    return np.array([np.interp(wanted, years, column) for column in values.T]).T


@dataclass(frozen=True)
class FractionTable:
    """The fractions that were read from a user's table, by country and sex."""

    by_population: Mapping[tuple[str, str], Fractions]  # the country "" stands for any
    described: Mapping[str, Any]  # its files, and a hash of its values

    def of(self, population: tuple[str, str]) -> Fractions | None:
        """Return the fractions of a (country, sex), or else those of that sex in any country."""
        return self.by_population.get(population) or self.by_population.get(("", population[1]))
