"""One model's forecasts for one population: every indicator, base period and jump-off year.

A window is fitted once, and that fit serves every jump-off rule, horizon and measure.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mortgrid.engine.batch import NO_INTERVALS, Batch
from mortgrid.engine.grid import NO_COUNTS, Grid
from mortgrid.engine.groups import ALONE, GroupFits, is_alone
from mortgrid.engine.population import Population
from mortgrid.engine.widths import Widths, add_intervals
from mortgrid.engine.windows import Series
from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.models.protocol import Model
from mortgrid.status import Status
from mortgrid.store.blocks import BlockData, Known

# Numbers in each of a batch's arrays. More fall out of the processor's cache; fewer leave the
# time to Python.
_BATCH_SIZE = 260_000
_BATCH_SECONDS = 1  # a slow model gains nothing from more, and a sampler's draws are large

_Stored = NDArray[np.float32]


@dataclass(frozen=True)
class Given:
    """What has been worked out before."""

    group: GroupFits | None = None
    known: Known | None = None  # windows of an earlier run, which are scored again but not fitted
    widths: Widths | None = None


def forecast(population: Population, model: Model, grid: Grid, given: Given) -> BlockData:
    group, known = given.group, given.known
    values, quantiles, status, reason = _blank(grid)
    reason[:] = [grid.obstacles(period, model, population) for period in grid.base_periods]
    if group:
        for cell in np.argwhere(reason == "").tolist():
            reason[*cell] = group.obstacle(population.label, grid.window(*cell))
    to_fit = reason == ""
    if known:
        # A fit that failed is tried again, since the cause may have passed.
        is_known = to_fit[..., known.at] & (known.data["status"] != Status.failed)
        for array, name in ((status, "status"), (reason, "reason")):
            array[..., known.at] = np.where(is_known, known.data[name], array[..., known.at])
        parts = [known.data[name] for name in ("forecast", "schedule_rmse") if name in known.data]
        values[:, :, :, known.at] = np.concatenate(parts, axis=-1)
        if grid.quantiles:
            quantiles[:, :, :, known.at] = known.data["forecast_quantile"]
        to_fit[..., known.at] &= ~is_known

    unsuited = _unsuited(population, model, group)
    for i, indicator in enumerate(grid.indicators):
        if why_not := grid.why_not_applicable(model, indicator) or unsuited:
            status[i], reason[i] = Status.not_applicable, why_not
            continue
        series = Series(population, indicator, model.ages_among(grid.ages))
        batch_size = max(1, _BATCH_SIZE // (series.values.shape[1] * max(grid.horizon, 10)))
        batch_size = min(batch_size, int(_BATCH_SECONDS / model.seconds) + 1)
        for b, period in enumerate(grid.base_periods):
            for at in _even_parts(np.flatnonzero(to_fit[i, b]), batch_size):
                batch = Batch(series, model, grid, group, grid.jump_off_years[at])
                with np.errstate(all="ignore"):  # a result that is not finite becomes a status
                    values[i, :, b][:, at] = batch.run(period.lengths(batch.jump_off_years))
                status[i, b, at], reason[i, b, at] = batch.status, batch.reason
                quantiles[i, :, b][:, at] = batch.quantiles
    block = _scored(population, grid, values, quantiles, status, reason)
    if given.widths:
        add_intervals(block, given.widths, grid, to_fit)
    return block


def as_given(population: Population, grid: Grid, given: Mapping[int, Floats]) -> BlockData:
    """Forecasts (horizon, measure) made elsewhere, by jump-off year. No other axis changes them."""
    values, quantiles, status, reason = _blank(grid)
    reason[:] = "the table has no forecast from this jump-off year"
    for at, year in enumerate(grid.jump_off_years.tolist()):
        if year in given:
            values[:, :, :, at, :, : len(grid.measures)] = given[year]
            status[..., at], reason[..., at] = Status.ok, NO_INTERVALS * bool(grid.quantiles)
    return _scored(population, grid, values, quantiles, status, reason)


def _blank(grid: Grid) -> tuple[_Stored, _Stored, NDArray[np.uint8], NDArray[np.object_]]:
    fits = (len(grid.indicators), len(grid.base_periods), grid.jump_off_years.size)
    shape = fits[0], len(grid.rules), *fits[1:], grid.horizon
    values = np.full((*shape, len(grid.measures) + len(grid.scales)), np.nan, np.float32)
    quantiles = np.full((*shape, grid.with_quantiles, len(grid.quantiles)), np.nan, np.float32)
    status = np.full(fits, Status.insufficient_data, np.uint8)
    return values, quantiles, status, np.empty(fits, object)


def _unsuited(population: Population, model: Model, group: GroupFits | None) -> str:
    if lack := population.lack(model):
        return lack
    if model.needs().exposure and not population.counted.any():
        return NO_COUNTS
    return ALONE if group and is_alone(model, population.label, group.members) else ""


def _scored(
    population: Population,
    grid: Grid,
    values: _Stored,
    quantiles: _Stored,
    status: NDArray[np.uint8],
    reason: NDArray[np.object_],
) -> BlockData:
    observed = population.at(population.observed(grid.measures), grid.target_years)
    values, rmse = np.split(values, [len(grid.measures)], axis=-1)
    # From the forecast as it is stored, so that a known window scores like one that is fitted.
    error = np.subtract(values, observed, out=np.empty_like(values), casting="same_kind")
    block: BlockData = {"forecast": values, "error": error, "status": status, "reason": reason}
    optional = {"forecast_quantile": quantiles, "schedule_rmse": rmse}
    return {**block, **{name: array for name, array in optional.items() if array.size}}


def _even_parts(positions: Integers, most: int) -> list[Integers]:
    return np.array_split(positions, -(-positions.size // most)) if positions.size else []
