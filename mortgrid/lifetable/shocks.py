"""Find shock years, such as those of wars and pandemics, from earlier years alone.

A year is a shock if life expectancy lies too far below what the calm years before it led one to
expect. Distances count in the population's own noise: a robust standard deviation of its yearly
changes. A fall that lasts is no shock but a new level, as it was in Eastern Europe.
"""

from dataclasses import dataclass
from statistics import median

import numpy as np

from mortgrid.lifetable.kernel import Flags, Floats

LONGEST_SHOCK = 5  # years
_TO_BEGIN, _TO_GO_ON = 2.5, 1.5  # standard deviations
_CHANGES, _FEWEST_CHANGES = 20, 5
# In years. Large populations, and data that was smoothed, vary less than a bad winter would cost.
_LEAST_NOISE = 0.15
_SD_PER_MEDIAN_DEVIATION = 1.4826


@dataclass(frozen=True)
class ShockYears:
    """Flags by year."""

    at_the_time: Flags  # the year looked like a shock, judged by it and the years before it
    in_hindsight: Flags  # the same, without the falls that turned out to last


def detect_shocks(life_expectancy: Floats) -> ShockYears:
    """Flag the shocks among consecutive years. A missing year is NaN, and is never flagged."""
    values = life_expectancy.tolist()
    at_the_time, in_hindsight = np.zeros((2, len(values)), bool)
    last_calm, changes, shocked = -1, list[float](), list[int]()
    for year in np.flatnonzero(np.isfinite(life_expectancy)).tolist():
        joining = [year]
        if len(changes) >= _FEWEST_CHANGES:
            shortfall = _shortfall(values[year] - values[last_calm], changes[-_CHANGES:])
            if shortfall > (_TO_GO_ON if shocked else _TO_BEGIN):
                if year - last_calm <= LONGEST_SHOCK:
                    at_the_time[year] = in_hindsight[year] = True
                    shocked.append(year)
                    continue
                in_hindsight[shocked] = False
                joining = [*shocked, year]
        for calm in joining:
            if last_calm >= 0:
                changes.append((values[calm] - values[last_calm]) / (calm - last_calm))
            last_calm = calm
        shocked = []
    return ShockYears(at_the_time, in_hindsight)


def _shortfall(change: float, earlier: list[float]) -> float:
    """Return by how many standard deviations a change falls short of the usual yearly gain."""
    usual = median(earlier)
    noise = _SD_PER_MEDIAN_DEVIATION * median([abs(each - usual) for each in earlier])
    return (max(usual, 0) - change) / max(noise, _LEAST_NOISE)
