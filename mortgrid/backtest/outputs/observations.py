"""What happened after each jump-off year, and the regime descriptors (Duerst et al. 2023).

For a measure Y, jump-off year T, horizon h and a base period of n years:

    level          = mean of Y(T + 1), ..., Y(T + h)
    rate_of_change = (Y(T + h) - Y(T)) / h
    trend_change   = rate_of_change - (Y(T) - Y(T - n + 1)) / (n - 1)
"""

from functools import partial
from typing import Any

import numpy as np

from mortgrid.backtest.grid import Grid
from mortgrid.backtest.step import ReadPopulation, Step
from mortgrid.lifetable.closure import closed
from mortgrid.lifetable.kernel import Integers
from mortgrid.models.protocol import Label


def observation_step(label: Label, grid: Grid, data_years: Integers) -> Step:
    function, span = partial(_observe, label, grid, data_years), data_years[[0, -1]].tolist()
    return Step(("observe", " ".join(label)), function, 0, (label,), settings=span)


def _observe(
    label: Label, grid: Grid, data_years: Integers, read: ReadPopulation
) -> dict[str, Any]:
    """Return the variables of a cube that depend on the population and on no model."""
    population = read(label)
    by_year, years = population.observed(grid.measures), grid.jump_off_years[:, None]
    trajectory = {
        "trajectory": population.in_years(by_year, data_years),
        "shocked": np.isin(data_years, population.years[population.shocks.at_the_time]),
    }
    if grid.is_real:
        mx, _ = closed(population.schedules.observed, population.schedules.ages)
        younger = [(0, 0), (grid.table_ages.size - len(mx), 0)]
        mx = np.pad(population.in_years(mx.T, data_years), younger, constant_values=np.nan)
        return trajectory | {"jump_off_year": population.last_year, "observed_mx": mx}
    horizons = grid.horizons[:, None]
    observed = population.in_years(by_year, grid.target_years)  # (jump-off year, horizon, measure)
    at_jump_off = population.in_years(by_year, years)
    rate = (observed - at_jump_off) / horizons

    trend_change = []
    for base_period in grid.base_periods:
        steps = base_period.lengths(years) - 1
        past_change = at_jump_off - population.in_years(by_year, years - steps)
        trend_change.append(rate - past_change / np.where(steps > 0, steps, np.nan)[:, :, None])

    changes = population.schedules.changed.sum(axis=0)
    impossible = (np.isnan(by_year) & ~np.isnan(population.measured(grid.measures))).sum()
    return trajectory | {
        "observed": observed,
        "level": observed.cumsum(axis=1) / horizons,
        "rate_of_change": rate,
        "trend_change": np.array(trend_change),
        "changed_cells": np.array([*changes, *population.repairs, impossible]),
    }
