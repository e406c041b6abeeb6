"""Windows whose life tables are built together, and what became of each."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from mortgrid.engine.grid import Grid
from mortgrid.engine.groups import LEFT_OUT, GroupFits
from mortgrid.engine.paths import measure_paths
from mortgrid.engine.quantiles import Quantiles
from mortgrid.engine.schedule_errors import schedule_rmse
from mortgrid.engine.windows import Series
from mortgrid.lifetable.indicators import SCHEDULE_INDICATORS
from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.models.own.adapters import Unavailable
from mortgrid.models.protocol import Fit, Model, Windows
from mortgrid.models.shared.jump_off import Projection
from mortgrid.models.shared.oldest_ages import OldestAges
from mortgrid.status import IMPOSSIBLE_VALUES, Status

NO_INTERVALS = "the model gives no intervals"
_MOST_NAMED = 4
_VERY_OLD = 90
_NO_SURVIVORS = (
    f"the path reaches a death rate above 2 before age {_VERY_OLD}, which nobody survives"
)


@dataclass
class Batch:
    series: Series
    model: Model
    grid: Grid
    group: GroupFits | None
    jump_off_years: Integers

    def __post_init__(self) -> None:
        self.status = np.full(self.jump_off_years.size, Status.ok, np.uint8)
        self.reason = np.full(self.jump_off_years.size, "", object)
        grid = self.grid
        shape = len(grid.rules), self.status.size, grid.horizon, grid.with_quantiles
        self.quantiles = np.full((*shape, len(grid.quantiles)), np.nan, np.float32)

    def run(self, lengths: Integers) -> Floats:
        """(rule, window, horizon, column): the measures, and then the errors on each scale."""
        parts: list[list[Floats]] = []
        for length in dict.fromkeys(lengths.tolist()):  # equal lengths lie side by side
            at = np.flatnonzero(lengths == length)
            parts += self._project(self.jump_off_years[at, None] + np.arange(1 - length, 1), at)
        grid = self.grid
        columns = len(grid.measures) + len(grid.scales)
        values = np.full((len(grid.rules), lengths.size, grid.horizon, columns), np.nan)
        if parts:
            joined = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
            path, *shifts = joined
            self._measure(path, shifts, np.flatnonzero(self.status != Status.failed), values)
        values[:, self.status != Status.ok] = self.quantiles[:, self.status != Status.ok] = np.nan
        return values

    def _project(self, years: Integers, at: Integers) -> Iterator[list[Floats]]:
        """The path and each rule's shift, for the windows on which the model raises no error."""
        series, group, grid = self.series, self.group, self.grid
        keys = [(series.indicator, int(own[0]), int(own[-1])) for own in years] if group else []
        try:
            windows = series.windows(years, [*map(group.fit_of, keys)] if group else ())
            fit = self.model.fit(windows)
            projection = Projection(windows.values, fit.project(grid.horizon), fit.fitted)
            if series.stops_early:
                observed, fitted = series.values[years - series.population.years[0]], fit.fitted()
                oldest = OldestAges.of(observed, fitted)
                path = oldest.added_to(projection.path)
                projection = Projection(observed, path, partial(oldest.added_to, fitted))
            shifts = [fit.carried(rule.shift(projection), grid.horizon) for rule in grid.rules]
            converged, notes = np.broadcast_to(fit.converged(), at.shape), fit.notes()
        except (MemoryError, Unavailable):
            raise
        except (Exception, SystemExit) as error:
            if at.size == 1:
                self._mark(at, Status.failed, f"{type(error).__name__}: {error}"[:200])
            else:  # find the windows at fault
                for one in range(at.size):
                    yield from self._project(years[one : one + 1], at[one : one + 1])
        else:
            self._mark(at[~converged], Status.not_converged, "the fit did not converge")
            if group:
                self._note(at[[*map(group.is_partial, keys)]], LEFT_OUT)
            for text, applies in notes.items():
                self._note(at[applies], text)
            if grid.quantiles and not self.model.calibrate:
                self._add_quantiles(fit, windows, [projection.path[:, 1:] + s for s in shifts], at)
            yield [projection.path[:, 1:], *shifts]

    def _add_quantiles(
        self, fit: Fit, windows: Windows, centres: list[Floats], at: Integers
    ) -> None:
        """Round each rule's forecasts. Where intervals fail, the point forecast is kept."""
        grid, series = self.grid, self.series
        given = grid.measures_from(series.indicator, int(series.ages.starts[0]))
        if not (given := [column for column in given if column < grid.with_quantiles]):
            return
        measures, ages = [grid.measures[c] for c in given], series.population.schedules.ages
        quantiles = Quantiles(np.array(grid.quantiles), series.indicator, ages, measures)
        wanted, random = self.status[at] == Status.ok, partial(windows.random, purpose="intervals")
        found = []
        try:
            for rule, centre in zip(grid.rules, centres, strict=True):
                if not (sources := fit.uncertainty(grid.horizon, rule)):
                    self._note(at, NO_INTERVALS)
                    return
                found.append(quantiles.round(centre, sources, wanted, random))
        except MemoryError:
            raise
        except Exception as error:
            self._note(at, f"no intervals: {error}"[:200])
            return
        values = np.array(found, np.float32)
        is_finite = np.asarray(np.isfinite(values).all(axis=-1))
        values[~is_finite] = np.nan
        self._note(at[~is_finite.all(axis=(0, 2, 3))], "no intervals where they are not finite")
        for column, own in zip(given, np.moveaxis(values, 3, 0), strict=True):
            self.quantiles[:, :, :, column][:, at] = own

    def _measure(self, path: Floats, shifts: list[Floats], at: Integers, values: Floats) -> None:
        grid, indicator, population = self.grid, self.series.indicator, self.series.population
        first_age = int(self.series.ages.starts[0])
        given = grid.measures_from(indicator, first_age)
        measures, score = [grid.measures[column] for column in given], None
        if grid.scales and indicator != "e0" and first_age == grid.ages[0]:
            years = (grid.horizons[:, None] + self.jump_off_years[at]).ravel()
            score = partial(schedule_rmse, population, grid.scales, years)
            given += range(len(grid.measures), values.shape[-1])
        ages = population.schedules.ages
        measured, mended = measure_paths(path, shifts, indicator, ages, measures, score)
        for column, forecasts in zip(given, measured, strict=True):
            values[..., column][:, at] = forecasts.transpose(0, 2, 1)
        self._blank_impossible(values, given[: len(measures)], at)
        if indicator == "mx":
            young = path[..., : np.searchsorted(ages.starts[:-1], _VERY_OLD)]
            self._note(at[young.max(axis=(1, 2), initial=0) > np.log(2)], _NO_SURVIVORS)
        if mended.any():
            self._note(at[mended], SCHEDULE_INDICATORS[indicator].mending)
        if lost := [str(m) for m in grid.measures if grid.ages[0] <= m.age < first_age]:
            what = " or ".join(lost) if len(lost) <= _MOST_NAMED else "values below it"
            self._note(at, f"the model starts at age {first_age}, so it gives no {what}")

    def _blank_impossible(self, values: Floats, columns: list[int], at: Integers) -> None:
        """Make impossible values NaN, each on its own, so that no cell depends on the others.

        `columns` are the measures that the model gives. A window with no value left has failed.
        """
        measures = [self.grid.measures[column] for column in columns]
        is_possible = np.stack(
            [m.is_possible(values[..., c]) for m, c in zip(measures, columns, strict=True)], axis=-1
        )  # (rule, window, horizon, measure)
        for window in at[~is_possible[:, at].all(axis=(0, 2, 3))]:
            is_blank, only = ~is_possible[:, window], np.array([window])
            for position in np.flatnonzero(is_blank.any(axis=(0, 1))):
                column, cells = columns[position], is_blank[..., position]
                values[:, window, :, column][cells] = np.nan
                if column < self.grid.with_quantiles:
                    self.quantiles[:, window, :, column][cells] = np.nan
            first = measures[is_blank.any(axis=(0, 1)).argmax()]
            if is_blank.all():
                self._mark(only, Status.failed, f"the forecast gives an impossible {first}")
            else:
                self._note(only, f"{IMPOSSIBLE_VALUES}, such as some of {first}")
        errors = values[..., len(self.grid.measures) :]
        errors[np.isinf(errors)] = np.nan

    def _mark(self, at: Integers, status: Status, reason: str) -> None:
        """A window keeps the first fault that is found."""
        at = at[self.status[at] == Status.ok]
        self.status[at], self.reason[at] = status, reason

    def _note(self, at: Integers, text: str) -> None:
        at = at[self.status[at] == Status.ok]
        self.reason[at] = [f"{before}; {text}" if before else text for before in self.reason[at]]
