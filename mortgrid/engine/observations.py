"""What happened after each jump-off year, and the regime descriptors (Duerst et al. 2023).

For a measure Y, jump-off year T, horizon h and a base period of n years:

    level          = mean of Y(T + 1), ..., Y(T + h)
    rate_of_change = (Y(T + h) - Y(T)) / h
    trend_change   = rate_of_change - (Y(T) - Y(T - n + 1)) / (n - 1)
"""

import numpy as np

from mortgrid.engine.grid import Grid
from mortgrid.engine.population import Population
from mortgrid.lifetable.kernel import Integers
from mortgrid.store.blocks import BlockData


def observe(population: Population, grid: Grid, data_years: Integers) -> BlockData:
    by_year = population.observed(grid.measures)
    horizons = grid.horizons[:, None]
    observed = population.at(by_year, grid.target_years)  # (jump_off_year, horizon, measure)
    at_jump_off = population.at(by_year, grid.jump_off_years[:, None])
    rate = (observed - at_jump_off) / horizons

    trend_change = []
    for base_period in grid.base_periods:
        steps = base_period.lengths(grid.jump_off_years)[:, None] - 1
        at_start = population.at(by_year, grid.jump_off_years[:, None] - steps)
        past_rate = (at_jump_off - at_start) / np.where(steps > 0, steps, np.nan)[:, :, None]
        trend_change.append(rate - past_rate)

    changes = population.schedules.changed.sum(axis=0)
    impossible = population.is_impossible(grid.measures).sum()
    return {
        "observed": observed,
        "level": observed.cumsum(axis=1) / horizons,
        "rate_of_change": rate,
        "trend_change": np.array(trend_change),
        "trajectory": population.at(by_year, data_years),
        "changed_cells": np.array([*changes, *population.repairs, impossible]),
    }
