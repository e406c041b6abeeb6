"""Errors over the whole age schedule, on each scale (Bergeron-Boucher et al. 2019, Table 3)."""

from collections.abc import Sequence

import numpy as np

from mortgrid.engine.population import Population
from mortgrid.lifetable.indicators import SCHEDULE_INDICATORS
from mortgrid.lifetable.kernel import Floats, Integers


def schedule_rmse(
    population: Population, scales: Sequence[str], years: Integers, mx: Floats
) -> Floats:
    """The root mean square over ages (scale, schedule), of forecasts `mx` (age, schedule)."""
    ages = population.schedules.ages
    # A mended l(x) can give a rate of 0, which counts as it does in data with rates alone.
    mx = np.where(mx == 0, mx.min(axis=0, initial=np.inf, where=mx > 0) / 2, mx)
    errors = []
    for scale in scales:
        indicator = SCHEDULE_INDICATORS[scale]
        observed = population.at(population.transformed(scale), years)
        differences = indicator.values(mx.T, ages) - observed
        # The last row of lx and dx only closes the life table, and is on another scale.
        rows = differences if indicator.by_age else differences[:, :-1]
        errors.append(np.sqrt((rows**2).mean(axis=1)))
    return np.array(errors)
