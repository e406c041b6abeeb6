"""One model's forecasts for one population: every indicator, base period and jump-off year.

A window is fitted once, and that fit serves every jump-off rule, horizon and measure.
"""

from collections.abc import Iterator

import numpy as np

from mortgrid.engine.grid import Grid
from mortgrid.engine.population import Population
from mortgrid.lifetable.indicators import SCHEDULE_INDICATORS
from mortgrid.lifetable.kernel import Flags, Floats, Integers, kernel
from mortgrid.lifetable.measures import read_measures
from mortgrid.models.base import Model, Windows
from mortgrid.models.jump_off import Projection
from mortgrid.store.schema import Status
from mortgrid.store.validation import BlockData

# Numbers in each of a batch's arrays. More fall out of the processor's cache; fewer leave the
# time to Python.
_BATCH_SIZE = 260_000


def forecast(population: Population, model: Model, grid: Grid) -> BlockData:
    block = _Block(population, model, grid)
    with np.errstate(all="ignore"):  # a result that is not finite becomes a status
        for indicator in range(len(grid.indicators)):
            block.fill(indicator)
    return {name: getattr(block, name) for name in ("forecast", "error", "status", "reason")}


class _Block:
    def __init__(self, population: Population, model: Model, grid: Grid) -> None:
        self.population, self.model, self.grid = population, model, grid
        self.observed = population.at(population.observed(grid.measures), grid.target_years)
        fits = (len(grid.indicators), len(grid.base_periods), grid.jump_off_years.size)
        self.status = np.full(fits, Status.insufficient_data, np.uint8)
        self.reason = np.full(fits, "", object)
        shape = (fits[0], len(grid.rules), fits[1], *self.observed.shape)
        self.forecast = np.full(shape, np.nan, np.float32)
        self.error = np.full(shape, np.nan, np.float32)

    def fill(self, indicator: int) -> None:
        grid, population = self.grid, self.population
        if reason := grid.why_not_applicable(self.model, grid.indicators[indicator]):
            self.status[indicator], self.reason[indicator] = Status.not_applicable, reason
            return
        series = population.transformed(grid.indicators[indicator])
        fewest = self.model.fewest_years()
        for base, period in enumerate(grid.base_periods):
            lengths = period.lengths(grid.jump_off_years)
            reasons = period.obstacles(grid.jump_off_years, population.years, population.complete)
            reasons[(reasons == "") & (lengths < fewest)] = f"the model needs {fewest} years"
            self.reason[indicator, base] = reasons
            for length, batch in _batches(lengths, reasons == "", series.shape[1], grid.horizon):
                last_rows = grid.jump_off_years[batch, None] - population.years[0]
                self._run(indicator, base, batch, series[last_rows + np.arange(1 - length, 1)])

    def _run(self, indicator: int, base: int, batch: Integers, windows: Floats) -> None:
        """Fill the cells of the jump-off years at the positions `batch`."""
        name, fits = self.grid.indicators[indicator], (indicator, base, batch)
        windows.flags.writeable = False
        try:
            fit = self.model.fit(Windows(windows))
            projection = Projection(windows, fit.project(self.grid.horizon), fit)
            shifts = [rule.shift(projection) for rule in self.grid.rules]
            converged = np.broadcast_to(fit.converged(), batch.shape)
        except MemoryError:
            raise
        except Exception as error:
            if batch.size == 1:
                self.status[fits] = Status.failed
                self.reason[fits] = f"{type(error).__name__}: {error}"[:200]
            else:  # find the windows at fault
                for at in range(batch.size):
                    self._run(indicator, base, batch[at : at + 1], windows[at : at + 1])
            return

        values, mended = self._measures(name, projection.path[:, 1:], shifts)
        status, reason = np.full(batch.size, Status.ok), np.full(batch.size, "", object)
        if mended.any():
            reason[mended] = SCHEDULE_INDICATORS[name].mending
        for at in reversed(self.grid.measures_from(name)):
            measure = self.grid.measures[at]
            impossible = ~measure.is_possible(values[:, at]).all(axis=(0, 1))
            status[impossible] = Status.failed
            reason[impossible] = f"the forecast gives an impossible {measure}"
        status[~converged], reason[~converged] = Status.not_converged, "the fit did not converge"
        self.status[fits], self.reason[fits] = status, reason

        values[..., status != Status.ok] = np.nan
        values = values.transpose(0, 3, 2, 1).copy()
        self.forecast[indicator, :, base][:, batch] = values
        self.error[indicator, :, base][:, batch] = values - self.observed[batch]

    def _measures(self, indicator: str, path: Floats, shifts: list[Floats]) -> tuple[Floats, Flags]:
        """Values (rule, measure, horizon, window), and the windows whose schedules were mended."""
        n_windows, horizon, _ = path.shape
        given = self.grid.measures_from(indicator)
        values = np.full((len(shifts), len(self.grid.measures), horizon, n_windows), np.nan)
        mended = np.zeros(horizon * n_windows, bool)
        if indicator == "e0":
            values[:, given] = [(path + shift).T for shift in shifts]
        else:
            invert, ages = SCHEDULE_INDICATORS[indicator].invert, self.population.schedules.ages
            measures = [self.grid.measures[at] for at in given]
            unshifted = _exp_by_age(path)
            shifted = np.empty_like(unshifted)
            for rule, shift in enumerate(shifts):
                _multiply(unshifted, _exp_by_age(shift), shifted)
                mx, flags = invert(shifted.reshape(len(shifted), -1), ages)
                values[rule, given] = read_measures(mx, ages, measures).reshape(
                    -1, horizon, n_windows
                )
                mended |= flags
        return values, mended.reshape(horizon, n_windows).any(axis=0)


def _batches(
    lengths: Integers, usable: Flags, n_ages: int, horizon: int
) -> Iterator[tuple[int, Integers]]:
    """Positions of windows that have one length."""
    for length in np.unique(lengths[usable]).tolist():
        alike = np.flatnonzero(usable & (lengths == length))
        count = -(-alike.size * n_ages * max(horizon, length // 2) // _BATCH_SIZE)
        for batch in np.array_split(alike, min(count, alike.size)):
            yield length, batch


def _exp_by_age(values: Floats) -> Floats:
    """From (window, horizon, age) to (age, horizon, window), the order of life tables."""
    by_age = np.array(values.T, float, order="C")
    return np.exp(by_age, out=by_age)


@kernel
def _multiply(values: Floats, factors: Floats, product: Floats) -> None:
    """As NumPy would broadcast `factors` over horizons, but three times as fast."""
    n_ages, horizon, n_windows = values.shape
    for x in range(n_ages):
        for h in range(horizon):
            step = min(h, factors.shape[1] - 1)
            for i in range(n_windows):
                product[x, h, i] = values[x, h, i] * factors[x, step, i]
