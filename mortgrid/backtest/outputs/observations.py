"""What happened after each jump-off year, and the regime descriptors (Duerst et al. 2023).

For a measure Y, jump-off year T, horizon h and a base period of n years:

    level          = mean of Y(T + 1), ..., Y(T + h)
    rate_of_change = (Y(T + h) - Y(T)) / h
    trend_change   = rate_of_change - (Y(T) - Y(T - n + 1)) / (n - 1)
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from mortgrid.backtest.grid import Grid
from mortgrid.backtest.observed import Observed
from mortgrid.backtest.step import ReadPopulation, Step
from mortgrid.lifetable.closure import closed
from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.models.protocol import Label
from mortgrid.models.shared.base_period import BasePeriod


def observation_step(
    label: Label, grid: Grid, data_years: Integers, truth: Observed | None
) -> Step:
    """Return the step that computes a population's observed variables."""
    function, span = partial(_observe, label, grid, data_years, truth), data_years[[0, -1]].tolist()
    settings = [span, truth.digest] if truth else span
    return Step(("observe", " ".join(label)), function, 0, (label,), settings=settings)


def outcomes(
    truth: Observed, jump_off_years: Integers, horizons: Integers, periods: Sequence[BasePeriod]
) -> dict[str, Floats]:
    """Return the observed values and the descriptors, as (jump-off year, horizon, measure).

    The trend change has the base period as a first axis. The horizons run from 1.
    """
    years = jump_off_years[:, None]
    observed, at_jump_off = truth.in_years(years + horizons), truth.in_years(years)
    rate, trend_change = (observed - at_jump_off) / horizons[:, None], []
    for base_period in periods:
        steps = base_period.lengths(years) - 1
        past_change = at_jump_off - truth.in_years(years - steps)
        trend_change.append(rate - past_change / np.where(steps > 0, steps, np.nan)[:, :, None])
    return {
        "observed": observed,
        "level": observed.cumsum(axis=1) / horizons[:, None],
        "rate_of_change": rate,
        "trend_change": np.array(trend_change),
    }


def _observe(
    label: Label, grid: Grid, data_years: Integers, truth: Observed | None, read: ReadPopulation
) -> dict[str, Any]:
    """Return the variables of a cube that depend on the population and on no model."""
    population, years = read(label), grid.jump_off_years
    seen = Observed.of(population, grid.measures)
    scored_on = truth or seen
    with_shocks = seen if scored_on.is_shock is None else scored_on
    variables = {
        "trajectory": scored_on.in_years(data_years),
        "shocked": np.isin(data_years, with_shocks.years[with_shocks.is_shock]),
    }
    if grid.is_real:
        mx, _ = closed(population.schedules.observed, population.schedules.ages)
        younger = [(0, 0), (grid.table_ages.size - len(mx), 0)]
        mx = np.pad(population.in_years(mx.T, data_years), younger, constant_values=np.nan)
        return variables | {"jump_off_year": population.last_year, "observed_mx": mx}
    if truth:
        variables["revision"] = seen.in_years(years) - truth.in_years(years)
    sizes = np.where(population.counted, np.nansum(population.schedules.exposure, axis=0), np.nan)
    variables["population_size"] = population.in_years(sizes[:, None], years)[:, 0]
    changes = population.schedules.changed.sum(axis=0)
    impossible = (np.isnan(seen.values) & ~np.isnan(population.measured(grid.measures))).sum()
    variables["changed_cells"] = np.array([*changes, *population.repairs, impossible])
    return variables | outcomes(scored_on, years, grid.horizons, grid.base_periods)
