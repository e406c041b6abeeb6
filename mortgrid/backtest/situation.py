"""A population's situation at a jump-off year: how its life expectancy had moved until then."""

import numpy as np

from mortgrid.backtest.population import Population
from mortgrid.lifetable.kernel import Floats, Integers

STALLED, SLOWED, SPED_UP = SITUATIONS = range(3)
MEMORY = 30  # past errors count if they came to light in this many years up to the jump-off
_DECADE = 10


def latest_levels(population: Population, years: Integers) -> Floats:
    """Return the last life expectancy that was known in each of `years`, or NaN if none was."""
    levels = population.life_expectancy
    known = np.isfinite(levels)
    count = np.searchsorted(population.years[known], years, "right")
    return np.asarray(np.append(np.nan, levels[known])[count])


def situations(population: Population, years: Integers) -> Integers:
    """Classify each of `years` as STALLED, SLOWED or SPED_UP.

    Life expectancy has stalled if the last ten years brought no gain, and slowed if they brought
    less than the ten before.
    """
    levels = latest_levels(population, years[:, None] - _DECADE * np.arange(3))
    last, before = -np.diff(levels).T
    return np.select([last <= 0, last < before], [STALLED, SLOWED], SPED_UP)
