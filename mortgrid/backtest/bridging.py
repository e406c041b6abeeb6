"""A population without its shock years, as a model with the option `shocks` sees it.

Between two calm years, the rates at each age run along a straight line in their logarithms. So any
model can be fitted, and nothing of what happened in between reaches it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mortgrid.backtest.population import Population
from mortgrid.lifetable.kernel import Flags, Floats, Integers
from mortgrid.models.numerics.trend import Line
from mortgrid.models.shared.shock_years import ShockYears, counting_as_held, neighbours

_TREND_YEARS = 15


class Bridging:
    """Which years of a population are left out, and what stands in their place.

    Attributes:
        actual: The population as it was.
        bridged: The same with bridges, whose years are its `left_out`. They span the gaps, and the
            shocks as seen in hindsight: a fall that turned out to last is not bridged.
        is_shock: Flags for the years that looked like a shock at the time, or are listed. A
            forecast from one of them goes back to the last calm year.
        is_held: Flags for the years that have data, or whose lack of it the option bridges.
    """

    def __init__(self, population: Population, shocks: ShockYears) -> None:
        self.actual = self.bridged = population
        self._detects = shocks == "auto"
        complete, years = population.complete, population.years
        self.is_shock = in_hindsight = np.zeros(years.size, bool)
        if shocks == "auto":
            self.is_shock = population.shocks.at_the_time
            in_hindsight = population.shocks.in_hindsight
        elif shocks:
            self.is_shock = in_hindsight = np.isin(years, shocks)
        self.is_held = counting_as_held(shocks, years, complete)
        self._last_calm, _ = neighbours(complete & ~self.is_shock)
        if shocks and (in_hindsight | (self.is_held & ~complete)).any():
            self.bridged = _bridged(population, complete & ~in_hindsight, self.is_held)

    def last_calm_years(self, years: Integers) -> Integers:
        """Return, for each of `years`, the latest year with data that was no shock at the time.

        If there is none, it is the year before the population's first.
        """
        first = self.actual.years[0]
        rows = self._last_calm[np.clip(years - first, 0, self._last_calm.size - 1)]
        return np.asarray(first + np.where(years < first, -1, rows))

    def known_in(self, year: int) -> Population:
        """Return the bridged population, using only what was known in `year`.

        A bridge needs its far end. So while a shock lasts, the last calm rates go on along their
        trend instead, and the years since the last calm one are otherwise missing.
        """
        bridged, now = self.bridged, year - self.actual.years[0]
        if bridged is self.actual and not self.is_shock.any():
            return bridged
        if not 0 <= now < bridged.years.size or (calm := self._last_calm[now]) == now:
            return bridged
        rows = np.arange(calm + 1, now + 1)
        if calm < 0 or not self.is_shock[now]:
            return _without(bridged, rows)

        def along_trend(rates: Floats) -> Floats:
            recent = np.log(rates[:, max(calm + 1 - _TREND_YEARS, 0) : calm + 1]).T
            return rates[:, [calm]] * np.exp(
                Line.despite_gaps(recent[None]).slope.T * (rows - calm)
            )

        last = np.full(rows.size, calm)
        return _filled(bridged, rows, last, last, along_trend)

    def for_intervals(self) -> Population:
        """Return the population whose errors calibrate intervals.

        Listed years have no influence. But detected shocks count, since more of them will come.
        """
        return self.actual if self._detects else self.calm_years_alone()

    def calm_years_alone(self) -> Population:
        """Return the population in which each year that looked like a shock is missing."""
        if not (rows := np.flatnonzero(self.is_shock)).size:
            return self.actual
        return _without(self.actual, rows)


def _bridged(population: Population, is_calm: Flags, is_held: Flags) -> Population:
    """Bridge each stretch between calm years whose years are all held, and blank the others."""
    rows = np.flatnonzero(~is_calm)
    before, after = (ends[rows] for ends in neighbours(is_calm))
    # The positions -1 and the last plus one fall on the appended year, which is never held.
    lacking = np.cumsum(~np.append(is_held, False))
    can_bridge = (before >= 0) & (lacking[after] == lacking[before])
    before, after = np.where(can_bridge, before, rows), np.where(can_bridge, after, rows)

    def between(rates: Floats) -> Floats:
        lines = np.exp(_interpolated(np.log(rates), rows, before, after))
        return np.where(can_bridge, lines, np.nan)

    return _filled(population, rows, before, after, between)


def _without(population: Population, rows: Integers) -> Population:
    """Return the population with the years at `rows` missing."""
    return _filled(population, rows, rows, rows, lambda rates: np.full_like(rates[:, rows], np.nan))


def _filled(
    population: Population,
    rows: Integers,
    before: Integers,
    after: Integers,
    new_rates: Callable[[Floats], Floats],
) -> Population:
    """Replace the years at `rows` by `new_rates` (age, row), which are made from the old rates.

    Exposures and deaths by cause are interpolated between the years `before` and `after`. A year
    whose new rates are NaN becomes missing.
    """
    schedules = population.schedules
    rates = new_rates(schedules.positive)
    is_missing = np.isnan(rates).any(axis=0)
    exposure = np.where(is_missing, np.nan, _interpolated(schedules.exposure, rows, before, after))
    new = {"exposure": exposure, **dict.fromkeys(["observed", "positive"], rates)}
    new |= dict.fromkeys(["deaths", "shared_deaths"], rates * exposure)
    arrays = {name: getattr(schedules, name).copy() for name in new}
    for name, values in new.items():
        arrays[name][:, rows] = values

    if causes := population.causes:
        deaths = causes.deaths.copy()
        lines = _interpolated(deaths.T, rows, before, after).T
        is_alike = (causes.has_group[before] == causes.has_group[after]).all(axis=1)
        deaths[rows] = np.where(is_alike[:, None, None], lines, deaths[before])
        deaths[rows[is_missing]] = np.nan
        causes = replace(causes, deaths=deaths)
    left_out = np.union1d(population.left_out, population.years[rows[~is_missing]])
    schedules = replace(schedules, **arrays)
    return replace(population, schedules=schedules, causes=causes, left_out=left_out.tolist())


def _interpolated(by_year: Floats, rows: Integers, before: Integers, after: Integers) -> Floats:
    """Return the values (..., row) on the lines through the years `before` and `after`."""
    share = (rows - before) / np.maximum(after - before, 1)
    return np.asarray(by_year[..., before] + share * (by_year[..., after] - by_year[..., before]))
