"""One model's forecasts for one population: every indicator, base period and jump-off year.

A window is fitted once, and that fit serves every jump-off rule, horizon and measure.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mortgrid.engine.grid import Grid
from mortgrid.engine.paths import measure_paths
from mortgrid.engine.population import Population
from mortgrid.lifetable.indicators import SCHEDULE_INDICATORS
from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.models.base import Model, Windows
from mortgrid.models.jump_off import Projection
from mortgrid.store.blocks import BlockData, Known
from mortgrid.store.schema import Status

# Numbers in each of a batch's arrays. More fall out of the processor's cache; fewer leave the
# time to Python.
_BATCH_SIZE = 260_000


def forecast(population: Population, model: Model, grid: Grid, known: Known | None) -> BlockData:
    """Windows that are `known` from an earlier run are scored again, but not fitted."""
    observed = population.at(population.observed(grid.measures), grid.target_years)
    fits = (len(grid.indicators), len(grid.base_periods), grid.jump_off_years.size)
    status = np.full(fits, Status.insufficient_data, np.uint8)
    reason = np.empty(fits, object)
    reason[:] = [grid.obstacles(period, model, population) for period in grid.base_periods]
    values = np.full((fits[0], len(grid.rules), fits[1], *observed.shape), np.nan, np.float32)
    to_fit = reason == ""
    if known:
        is_known = to_fit[..., known.at]
        for array, name in ((status, "status"), (reason, "reason")):
            array[..., known.at] = np.where(is_known, known.data[name], array[..., known.at])
        values[:, :, :, known.at] = known.data["forecast"]
        to_fit[..., known.at] = False

    for i, indicator in enumerate(grid.indicators):
        if why_not := grid.why_not_applicable(model, indicator):
            status[i], reason[i] = Status.not_applicable, why_not
            continue
        series = population.transformed(indicator)
        batch_size = max(1, _BATCH_SIZE // (series.shape[1] * max(grid.horizon, 10)))
        for b, period in enumerate(grid.base_periods):
            for at in _even_parts(np.flatnonzero(to_fit[i, b]), batch_size):
                years = grid.jump_off_years[at]
                batch = _Batch(population, model, grid, indicator, at.size)
                with np.errstate(all="ignore"):  # a result that is not finite becomes a status
                    result = batch.run(series, years - population.years[0], period.lengths(years))
                status[i, b, at], reason[i, b, at] = batch.status, batch.reason
                values[i, :, b][:, at] = result
    # From the forecast as it is stored, so that a known window scores like one that is fitted.
    error = np.subtract(values, observed, out=np.empty_like(values), casting="same_kind")
    return {"forecast": values, "error": error, "status": status, "reason": reason}


def _even_parts(positions: Integers, most: int) -> list[Integers]:
    return np.array_split(positions, -(-positions.size // most)) if positions.size else []


@dataclass
class _Batch:
    """Windows whose life tables are built together, and what became of each."""

    population: Population
    model: Model
    grid: Grid
    indicator: str
    size: int

    def __post_init__(self) -> None:
        self.status = np.full(self.size, Status.ok, np.uint8)
        self.reason = np.full(self.size, "", object)

    def run(self, series: Floats, last_rows: Integers, lengths: Integers) -> Floats:
        """Forecasts (rule, window, horizon, measure) from windows of `series` (year, age)."""
        parts: list[list[Floats]] = []
        for length in dict.fromkeys(lengths.tolist()):  # equal lengths lie side by side
            at = np.flatnonzero(lengths == length)
            parts += self._project(series[last_rows[at, None] + np.arange(1 - length, 1)], at)
        projected = np.flatnonzero(self.status != Status.failed)
        grid = self.grid
        values = np.full((len(grid.rules), self.size, grid.horizon, len(grid.measures)), np.nan)
        if not parts:
            return values

        joined = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        path, *shifts = joined
        given = grid.measures_from(self.indicator)
        measures = [grid.measures[column] for column in given]
        ages = self.population.schedules.ages
        measured, mended = measure_paths(path, shifts, self.indicator, ages, measures)
        for column, measure, forecasts in zip(given, measures, measured, strict=True):
            values[..., column][:, projected] = forecasts.transpose(0, 2, 1)
            impossible = projected[~measure.is_possible(forecasts).all(axis=(0, 1))]
            self._mark(impossible, Status.failed, f"the forecast gives an impossible {measure}")
        if mended.any():
            self._mark(projected[mended], Status.ok, SCHEDULE_INDICATORS[self.indicator].mending)
        values[:, self.status != Status.ok] = np.nan
        return values

    def _project(self, windows: Floats, at: Integers) -> Iterator[list[Floats]]:
        """The path and each rule's shift, for the windows on which the model raises no error."""
        windows.flags.writeable = False
        try:
            fit = self.model.fit(Windows(windows))
            projection = Projection(windows, fit.project(self.grid.horizon), fit)
            shifts = [rule.shift(projection) for rule in self.grid.rules]
            converged = np.broadcast_to(fit.converged(), at.shape)
        except MemoryError:
            raise
        except Exception as error:
            if at.size == 1:
                self._mark(at, Status.failed, f"{type(error).__name__}: {error}"[:200])
            else:  # find the windows at fault
                for one in range(at.size):
                    yield from self._project(windows[one : one + 1], at[one : one + 1])
        else:
            self._mark(at[~converged], Status.not_converged, "the fit did not converge")
            yield [projection.path[:, 1:], *shifts]

    def _mark(self, at: Integers, status: Status, reason: str) -> None:
        """A window keeps the first fault that is found."""
        at = at[self.status[at] == Status.ok]
        self.status[at], self.reason[at] = status, reason
