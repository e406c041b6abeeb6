"""The scale of a population's errors, which follows its situation at the jump-off.

    base(h)^2  = noise^2 + (h - 1) typical noise^2
    scale(h)^2 = base(h)^2 (1 + 2 u^2) on the side to which its last ten years lead,
                 base(h)^2 (1 + u^2) on the other

The first year's error is mostly the population's own noise, and later years add much the same for
all populations. The noise is the mean absolute deviation of the measure's yearly changes over the
last 15 years, and the typical noise is the median of the peers' noise now.

u is how far the population's mean change in the last 10 years lies from the peers' median over 30
years, times sqrt(h) / base(h), and at most 1.5 either way. So a population that has stalled or
surged gets a wider interval, most of all on that side.
"""

from dataclasses import dataclass, replace

import numpy as np

from mortgrid.backtest.population import Population
from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.lifetable.measures import Measure

_NOISE_YEARS, _RECENT_YEARS, _USUAL_YEARS = 15, 10, 30
_LARGEST_DEPARTURE = 1.5


@dataclass(frozen=True)
class Movement:
    """How measures had moved up to each jump-off year. Each array ends in (year, measure)."""

    noise: Floats  # how far the recent yearly changes were from their mean
    recent_trend: Floats
    usual_trend: Floats

    @classmethod
    def of(cls, population: Population, measures: list[Measure], years: Integers) -> "Movement":
        """Measure the noise and the trends of a population up to each of `years`."""
        past = years[:, None] + np.arange(-_USUAL_YEARS, 1)
        values = population.in_years(observed_values(population, measures), past)
        changes = np.ma.masked_invalid(np.diff(values, axis=1))
        noise = abs(changes[:, 1 - _NOISE_YEARS :].anom(axis=1))
        means = (each.mean(axis=1) for each in (noise, changes[:, -_RECENT_YEARS:], changes))
        return cls(*(mean.filled(np.nan) for mean in means))


def observed_values(population: Population, measures: list[Measure]) -> Floats:
    """Return the observed measures (year, measure), with rates in logarithms."""
    schedules = population.schedules
    positive = replace(population, schedules=replace(schedules, observed=schedules.positive))
    with np.errstate(all="ignore"):
        rates = np.log(positive.measured(measures))
    return np.where([m.is_rate for m in measures], rates, population.observed(measures))


def scales(noise: Floats, typical: Floats, departure: Floats, horizons: Integers) -> Floats:
    """Return the scales below and above the forecast, along a new first axis.

    `departure` is the population's recent trend less its peers' usual one.
    """
    base = np.where(noise > 0, noise, typical) ** 2 + (horizons - 1) * typical**2
    u = (np.nan_to_num(departure) * np.sqrt(horizons / base)).clip(
        -_LARGEST_DEPARTURE, _LARGEST_DEPARTURE
    )
    return np.sqrt([base * (1 + u**2 * (1 + (side * u > 0))) for side in (-1, 1)])
