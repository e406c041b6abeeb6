"""Find shock years, such as those of wars and pandemics, from earlier years alone.

A year is a shock if life expectancy fell, and lies too far below what the last calm year led one to
expect. Distances count in the population's own noise: a robust standard deviation of its yearly
changes. A fall that lasts is no shock but a new level, as it was in Eastern Europe.
"""

from dataclasses import dataclass
from statistics import median

import numpy as np

from mortgrid.lifetable.kernel import Flags, Floats

LONGEST_SHOCK = 6  # years, as long as the Second World War
_TO_BEGIN, _TO_GO_ON = 3, 1.5  # standard deviations
_CHANGES, _FEWEST_CHANGES = 20, 8
# In years. Large populations, and data that was smoothed, vary less than a bad winter would cost.
_LEAST_NOISE = 0.15
_SD_PER_MEDIAN_DEVIATION = 1.4826


@dataclass(frozen=True)
class Detected:
    """Flags by year."""

    at_the_time: Flags  # the year looked like a shock, judged by it and the years before it
    in_hindsight: Flags  # the same, without the falls that turned out to last


def detect_shocks(life_expectancy: Floats) -> Detected:
    """Flag the shocks among consecutive years. A missing year is NaN, and is never flagged."""
    values = life_expectancy.tolist()
    at_the_time, in_hindsight = np.zeros((2, len(values)), bool)
    last_calm, changes, shocked = -1, list[float](), list[int]()
    for year in np.flatnonzero(np.isfinite(life_expectancy)).tolist():
        joining, recent = [year], changes[-_CHANGES:]
        least = _TO_GO_ON if shocked else _TO_BEGIN
        if (
            len(recent) >= _FEWEST_CHANGES
            and _shortfall(values[year] - values[last_calm], recent) > least
        ):
            if year - last_calm <= LONGEST_SHOCK:
                at_the_time[year] = in_hindsight[year] = True
                shocked.append(year)
                continue
            # The fall has lasted. Only the years far below the new level remain shocks.
            level = [
                y for y in shocked if _shortfall(values[y] - values[year], recent) <= _TO_BEGIN
            ]
            in_hindsight[level], joining = False, [*level, year]
        for calm in joining:
            if last_calm >= 0:
                changes.append((values[calm] - values[last_calm]) / (calm - last_calm))
            last_calm = calm
        shocked = []
    return Detected(at_the_time, in_hindsight)


def _shortfall(change: float, earlier: list[float]) -> float:
    """Return how many standard deviations a fall lies below the usual gain; 0 for a rise."""
    usual = median(earlier)
    noise = _SD_PER_MEDIAN_DEVIATION * median([abs(each - usual) for each in earlier])
    return (max(usual, 0) - change) / max(noise, _LEAST_NOISE) if change < 0 else 0
