"""The pipeline: one model and one population, from histories through forecasts to outputs.

A window is fitted once, and that fit serves every jump-off rule, horizon and output.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mortgrid.backtest.anchoring import AnchoredForecast, ModelCall, Output, under_each_rule
from mortgrid.backtest.forecaster import Forecaster
from mortgrid.backtest.grid import Grid
from mortgrid.backtest.windows import Windows
from mortgrid.lifetable.kernel import Flags, Integers
from mortgrid.lifetable.measures import E0
from mortgrid.models.ensemble import Ensemble
from mortgrid.models.own.packing import ENDS_THE_RUN, OwnModel
from mortgrid.models.shared.costs import seconds_to_fit
from mortgrid.models.shared.following import Follower
from mortgrid.status import IMPOSSIBLE_VALUES, Status

# Each output's variables are (indicator, rule, base period, jump-off year, horizon, *dims).
# "status" and "reason" are (indicator, base period, jump-off year).
Results = dict[str, NDArray[Any]]

# The number of values in each array of a batch. Larger arrays fall out of the processor's cache,
# and with smaller ones Python's overhead takes most of the time.
_BATCH_SIZE = 260_000
_BATCH_SECONDS = 1  # a slow model gains nothing from more, and a sampler's draws are large
_MOST_NAMED, _VERY_OLD = 4, 90
_NO_SURVIVORS = (
    f"the path reaches a death rate above 2 before age {_VERY_OLD}, which nobody survives"
)


def forecast_population(
    forecaster: Forecaster,
    grid: Grid,
    outputs: Sequence[Output],
    earlier: Mapping[str, NDArray[Any]] | None = None,
    skipped: Mapping[int, str] | None = None,
) -> Results:
    """Return the outputs, the status and the reason of every window in the grid.

    Windows that the `earlier` results have are not fitted again. `skipped` has the jump-off years
    that are not wanted, each with the reason.
    """
    results = _blank_results(grid, outputs)
    status, reason, windows = results["status"], results["reason"], {}
    for i, indicator in enumerate(grid.indicators):
        if why_not := forecaster.why_not_applicable(grid, indicator):
            status[i], reason[i] = Status.not_applicable, why_not
            continue
        for b, period in enumerate(grid.base_periods):
            windows[i, b] = forecaster.windows(indicator, period, grid.jump_off_years)
            reason[i, b] = windows[i, b].obstacles
            for year, why in (skipped or {}).items():
                reason[i, b, grid.rows_of(year)] = why
    to_fit = reason == ""
    if earlier:
        is_known = to_fit & (earlier["status"] != Status.pending)
        for name, array in results.items():
            cells = is_known if array.ndim == 3 else is_known[:, None].repeat(len(grid.rules), 1)
            array[cells] = earlier[name][cells]
        to_fit &= ~is_known
    status[to_fit] = Status.ok

    most_windows = int(_BATCH_SECONDS / seconds_to_fit(forecaster.model, np.array(30))) + 1
    for position, of_period in windows.items():
        if (rows := np.flatnonzero(to_fit[position])).size:
            fits = _Fits(forecaster, of_period, grid, outputs, results, position)
            size = _BATCH_SIZE // (fits.series.values.shape[1] * max(grid.years_projected, 10))
            with np.errstate(all="ignore"):  # a result that is not finite becomes a status
                for batch in np.array_split(
                    rows, math.ceil(rows.size / np.clip(size, 1, most_windows))
                ):
                    fits.run(batch)
    return results


def _blank_results(grid: Grid, outputs: Sequence[Output]) -> Results:
    """Return the results of a grid in which nothing has been fitted yet."""
    fits = len(grid.indicators), len(grid.base_periods), grid.jump_off_years.size
    cells = fits[0], len(grid.rules), *fits[1:], grid.horizon
    results: Results = {
        name: np.full((*cells, *map(grid.sizes.__getitem__, output.dims)), np.nan, np.float32)
        for output in outputs
        for name in output.variables
    }
    status = np.full(fits, Status.insufficient_data, np.uint8)
    return results | {"status": status, "reason": np.empty(fits, object)}


@dataclass
class _Fits:
    """Fills in the results of one indicator and base period. A row is a jump-off year."""

    forecaster: Forecaster
    windows: Windows
    grid: Grid
    outputs: Sequence[Output]
    results: Results
    position: tuple[int, int]

    def __post_init__(self) -> None:
        self.status, self.reason = (self.results[n][self.position] for n in ("status", "reason"))
        self.series = self.forecaster.series(self.grid.indicators[self.position[0]])

    def run(self, rows: Integers) -> None:
        """Forecast a batch of rows. Adjacent windows of one length and delay share a model call."""
        last = self.windows.last[rows]
        shapes = [last - self.windows.first[rows], self.windows.jump_off_years[rows] - last]
        # A user's model gets one window at a time, so that it cannot see another's future. So
        # does a model with others behind it, whose shocks are those known at each window's end.
        is_single = isinstance(self.forecaster.model, OwnModel | Follower | Ensemble)
        starts = np.diff(shapes).any(axis=0) | is_single
        calls: list[ModelCall] = []
        for call_rows in np.split(rows, np.flatnonzero(starts) + 1):
            calls += self._forecast(call_rows)
            if calls and (call_rows[-1] == rows[-1] or calls[-1].forecast.draws is not None):
                self._read(calls)  # draws are too large to keep for a whole batch
                calls = []

    def _read(self, calls: list[ModelCall]) -> None:
        """Compute every output under every jump-off rule, and store it in the results."""
        grid, (indicator, period) = self.grid, self.position
        rows = grid.rows_of(np.concatenate([call.jump_off_years for call in calls]))
        is_ok = self.status[rows] == Status.ok

        def note(flags: Flags, text: str) -> None:
            self._note(rows[flags], text)

        for forecast in under_each_rule(self.series, grid, self.position, calls, is_ok, note):
            for output in self.outputs:
                for name, values in output.function(forecast).items():
                    self.results[name][forecast.position][rows] = values
        cubes = [self.results[n][indicator, :, period] for o in self.outputs for n in o.variables]
        self._judge(forecast, rows, cubes)
        for cube in cubes:
            cube[:, rows[self.status[rows] != Status.ok]] = np.nan

    def _forecast(self, rows: Integers) -> Iterator[ModelCall]:
        """Call the model on rows of one length and delay. After an error, try each row alone."""
        try:
            call = self.forecaster.forecast(self.grid, self.series.indicator, self.windows, rows)
            forecast = call.forecast
            converged, *flags = (
                np.broadcast_to(np.asarray(flags, bool), rows.shape)
                for flags in (forecast.converged, *forecast.notes.values())
            )
        except ENDS_THE_RUN:
            raise
        except (Exception, SystemExit) as error:
            if rows.size == 1:
                self._mark(rows, Status.failed, f"{type(error).__name__}: {error}"[:200])
            else:
                for row in rows[:, None]:
                    yield from self._forecast(row)
            return
        self._mark(rows[~converged], Status.not_converged, "the fit did not converge")
        for text, applies in zip(forecast.notes, flags, strict=True):
            self._note(rows[applies], str(text))
        yield call

    def _judge(self, forecast: AnchoredForecast, rows: Integers, cubes: list[NDArray[Any]]) -> None:
        """Note impossible or missing values, and mark a window that has no value left as failed."""
        for window in np.flatnonzero(np.any([*forecast.impossible.values()], axis=0)):
            first = next(m for m, flags in forecast.impossible.items() if flags[window])
            row = rows[[window]]
            if any(np.isfinite(cube[:, row]).any() for cube in cubes):
                self._note(row, f"{IMPOSSIBLE_VALUES}, such as some of {first}")
            else:
                self._mark(row, Status.failed, f"the forecast gives an impossible {first}")
        if forecast.has_rates and self.series.indicator == "mx":
            young = np.searchsorted(self.series.population.schedules.ages.starts[:-1], _VERY_OLD)
            highest = forecast.unshifted()[:young].max(axis=(0, 1), initial=0)
            self._note(rows[highest > 2], _NO_SURVIVORS)
        age = forecast.first_age
        if lost := [str(m) for m in self.grid.measures if self.grid.ages[0] <= m.age < age]:
            what = " or ".join(lost) if len(lost) <= _MOST_NAMED else "values below it"
            who = "the model" if age > self.forecaster.population.first_age else "the population"
            self._note(rows, f"{who} starts at age {age}, so it gives no {what}")
        if self.forecaster.model.needs().indicators == ("e0",) and self.grid.measures != [E0]:
            self._note(rows, "the model forecasts e0 alone, so it gives no other measure")

    def _mark(self, rows: Integers, status: Status, reason: str) -> None:
        """Set the status and the reason of those rows that have no fault yet."""
        rows = rows[self.status[rows] == Status.ok]
        self.status[rows], self.reason[rows] = status, reason

    def _note(self, rows: Integers, text: str) -> None:
        """Add a remark to the reasons of those rows that have no fault."""
        for row in rows[self.status[rows] == Status.ok].tolist():
            if text not in (before := self.reason[row]):
                self.reason[row] = f"{before}; {text}" if before else text
