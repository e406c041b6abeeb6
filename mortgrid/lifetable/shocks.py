"""Find shock years, such as those of wars and pandemics, from earlier years alone.

A year is a shock if life expectancy fell, and lies too far below what the calm years led one to
expect. Distances count in the population's own noise: a robust standard deviation of its yearly
changes. A fall that lasts is no shock but a new level, as it was in Eastern Europe.
"""

from dataclasses import dataclass
from statistics import median

import numpy as np

from mortgrid.lifetable.kernel import Flags, Floats

LONGEST_SHOCK = 6  # years, as long as the Second World War
_TO_BEGIN, _TO_GO_ON = 3, 1.5  # standard deviations
_CHANGES, _FEWEST_CHANGES, _LEVEL_YEARS = 20, 8, 3
# In years. Large populations, and data that was smoothed, vary less than a bad winter would cost.
_LEAST_NOISE = 0.15
_SD_PER_MEDIAN_DEVIATION = 1.4826


@dataclass(frozen=True)
class Detected:
    """The shocks that were detected, as flags by year."""

    at_the_time: Flags  # the year looked like a shock, judged by it and the years before it
    in_hindsight: Flags  # the same, without the falls that turned out to last


@dataclass(frozen=True)
class _Usual:
    """What the recent calm years lead one to expect."""

    level: float  # in the last of them
    gain: float  # the usual gain in one year
    noise: float

    @classmethod
    def of(cls, values: list[float], calm: list[int], changes: list[float]) -> "_Usual":
        typical = median(changes)
        noise = _SD_PER_MEDIAN_DEVIATION * median([abs(change - typical) for change in changes])
        gain, last = max(typical, 0), calm[-1]
        # A year that was good by chance must not make an ordinary one after it a shock.
        on_trend = median([values[year] + gain * (last - year) for year in calm[-_LEVEL_YEARS:]])
        return cls(min(values[last], on_trend), gain, max(noise, _LEAST_NOISE))

    def is_missed_by(self, value: float, deviations: float) -> bool:
        """Tell whether `value` is a fall, and so many standard deviations below the trend."""
        return value < min(self.level, self.level + self.gain - deviations * self.noise)


def detect_shocks(life_expectancy: Floats) -> Detected:
    """Flag the shocks among consecutive years. A missing year is NaN, and is never flagged."""
    values = life_expectancy.tolist()
    at_the_time, in_hindsight = np.zeros((2, len(values)), bool)
    calm, shocked, changes = list[int](), list[int](), list[float]()
    for year in np.flatnonzero(np.isfinite(life_expectancy)).tolist():
        joining = [year]
        usual = len(changes) >= _FEWEST_CHANGES and _Usual.of(values, calm, changes[-_CHANGES:])
        if usual and usual.is_missed_by(values[year], _TO_GO_ON if shocked else _TO_BEGIN):
            if year - calm[-1] <= LONGEST_SHOCK:
                at_the_time[year] = in_hindsight[year] = True
                shocked.append(year)
                continue
            # The fall has lasted. Only the years far below the new level remain shocks.
            lowest = values[year] - _TO_BEGIN * usual.noise
            lasting = [
                past for past in shocked if values[past] + usual.gain * (year - past) >= lowest
            ]
            in_hindsight[lasting], joining = False, [*lasting, year]
        for next_calm in joining:
            if calm:
                changes.append((values[next_calm] - values[calm[-1]]) / (next_calm - calm[-1]))
            calm.append(next_calm)
        shocked = []
    return Detected(at_the_time, in_hindsight)
