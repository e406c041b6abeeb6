"""A model's errors in one population, from all the jump-off years that calibration may look at."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mortgrid.engine.forecasts import Given, forecast
from mortgrid.engine.grid import Grid
from mortgrid.engine.groups import GroupFits
from mortgrid.engine.population import Population
from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.lifetable.measures import Measure, read_measures
from mortgrid.models.protocol import Model

MEMORY = 30  # errors count if they came to light in this many years up to the jump-off
_NOISE_YEARS = 15


@dataclass(frozen=True)
class PastErrors:
    """Rates are in logarithms. The last two have the run's own jump-off years at their end."""

    sizes: NDArray[np.float32]  # (indicator, rule, base period, jump-off year, horizon, measure)
    noise: Floats  # (jump-off year, measure): how far the yearly changes were from their mean
    level: Floats  # (jump-off year): the latest life expectancy that was known


def past_grid(grid: Grid, first_year: int) -> Grid:
    """With the earlier jump-off years. Near the data's `first_year`, base periods are shorter."""
    first, last = grid.jump_off_years[[0, -1]]
    earliest = min(first, max(first_year, first - MEMORY - grid.horizon + 1))
    return replace(
        grid,
        base_periods=[period.cut_at(first_year) for period in grid.base_periods],
        jump_off_years=np.arange(earliest, last + 1),
        scales=[],
        quantiles=[],
    )


def past_errors(
    population: Population, model: Model, grid: Grid, group: GroupFits | None
) -> PastErrors:
    """`grid` is as `past_grid` gives it."""
    schedules, years = population.schedules, grid.jump_off_years
    in_years = np.array([measure.is_in_years for measure in grid.measures])
    rates = read_measures(schedules.positive, schedules.ages, grid.measures).T
    forecasts = forecast(population, model, grid, Given(group))["forecast"]
    with np.errstate(all="ignore"):
        observed = np.where(in_years, population.observed(grid.measures), np.log(rates))
        forecasts = np.where(in_years, forecasts, np.log(forecasts))
        sizes = abs(forecasts - population.at(observed, grid.target_years)).astype(np.float32)
    sizes[np.isinf(sizes)] = np.nan
    for r, b in np.ndindex(sizes.shape[1:3]):
        sizes[:, r, b, grid.base_periods[b].lengths(years) < grid.rules[r].years] = np.nan
    recent = population.at(observed, years[:, None] + np.arange(1 - _NOISE_YEARS, 1))
    changes = np.ma.masked_invalid(np.diff(recent, axis=1))
    noise = abs(changes.anom(axis=1)).mean(axis=1).filled(np.nan)
    return PastErrors(sizes, noise, _latest_level(population, years))


def _latest_level(population: Population, years: Integers) -> Floats:
    levels = population.observed([Measure("e", int(population.schedules.ages.starts[0]))])[:, 0]
    known = np.isfinite(levels)
    count = np.searchsorted(population.years[known], years, "right")
    return np.append(np.nan, levels[known])[count]
