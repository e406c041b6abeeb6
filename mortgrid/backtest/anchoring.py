"""A model's forecasts, anchored by a jump-off rule. All outputs are read from these."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from mortgrid.backtest.grid import Grid, gives
from mortgrid.backtest.histories import TimeSeries
from mortgrid.lifetable.indicators import SCHEDULE_INDICATORS
from mortgrid.lifetable.kernel import Flags, Floats, Integers, kernel
from mortgrid.lifetable.measures import Measure, read_surface
from mortgrid.models.intervals.uncertainty import ErrorSource
from mortgrid.models.numerics.adjustment import with_life_expectancy
from mortgrid.models.protocol import Forecast, History
from mortgrid.models.shared.jump_off import JumpOffRule, ProjectedPath

_RECENT_YEARS = 10


@dataclass(frozen=True)
class ModelCall:
    """The result of one call of a model, extended to the open age, with each rule's shift."""

    history: History
    forecast: Forecast
    start: Floats  # (window, 1, age): the path in the jump-off year
    path: Floats  # (window, horizon, age), and beyond the grid's horizon if cohorts need that
    shifts: list[Floats]  # for each jump-off rule, (window, horizon or 1, age)
    delay: int = 0  # the years from the history's last one to the jump-off year
    # The shifts at `start`. They are needed only if the data does not give the jump-off year.
    start_shifts: Sequence[Floats] = ()

    @classmethod
    def of(
        cls,
        series: TimeSeries,
        history: History,
        forecast: Forecast,
        grid: Grid,
        taper_age: int | None,
    ) -> "ModelCall":
        """Check a forecast's shape, add the ages above the model's last, and apply each rule."""
        if forecast.measures:
            values = forecast.values
            return cls(history, forecast, values[:, :1], values, [values] * len(grid.rules))
        forecast = completed(forecast, history, grid.horizon)
        graduated = cache(lambda: series.graduated(history.years[:, -1]))
        projected = ProjectedPath(
            history.values, forecast.values, forecast.fitted_values, graduated
        )
        if series.stops_early:
            projected = _with_oldest_ages(projected, series, history.years, taper_age)
        start, path = projected.path[:, :1], projected.path[:, 1:]
        if not forecast.shift:
            shifts = [forecast.carried(rule.shift(projected)) for rule in grid.rules]
            return cls(history, forecast, start, path, shifts)
        rows = np.minimum(np.arange(path.shape[2]), forecast.values.shape[2] - 1)
        shifts = [forecast.shift(rule)[..., rows] for rule in grid.rules]
        at_start = [shift[:, :1] for shift in shifts]
        return cls(history, forecast, start, path, [s[:, 1:] for s in shifts], 0, at_start)

    @property
    def jump_off_years(self) -> Integers:
        return self.history.years[:, -1] + self.delay

    def with_fewer_years(self, n_left_out: Integers) -> "ModelCall":
        """Widen the model's errors to allow for the `n_left_out` (window) years that were bridged.

        Its formula counted those years as observations, although they have no noise.
        """
        freedom, forecast = max(self.history.years.shape[1] - 2, 1), self.forecast
        left = np.where(n_left_out < freedom, freedom - n_left_out, np.nan)  # NaN: no intervals
        factors = np.sqrt(freedom / left)

        def uncertainty(rule: JumpOffRule) -> list[ErrorSource]:
            return [source.widened(factors) for source in forecast.uncertainty(rule)]

        return replace(self, forecast=replace(forecast, uncertainty=uncertainty))

    def delayed(self, years: int) -> "ModelCall":
        """Drop the first horizons, so that the rest count from a later jump-off year."""
        forecast, rest = self.forecast, slice(years - self.path.shape[1], None)
        later = replace(
            forecast,
            values=forecast.values[:, years:],
            draws=None if forecast.draws is None else np.asarray(forecast.draws)[..., rest, :],
            quantiles={level: np.asarray(z)[:, rest] for level, z in forecast.quantiles.items()},
            uncertainty=lambda rule: [each.delayed(years) for each in forecast.uncertainty(rule)],
        )
        shifts = [np.broadcast_to(shift, self.path.shape) for shift in self.shifts]
        now = [years - 1]
        return ModelCall(
            self.history,
            later,
            self.path[:, now],
            self.path[:, rest],
            [shift[:, rest] for shift in shifts],
            years,
            [shift[:, now] for shift in shifts],
        )

    def with_excess(self, actual: Floats, half_life: float) -> "ModelCall":
        """Add the fading excess of the `actual` values (window, age) of a delayed jump-off year."""
        remaining = 0.5 ** (np.arange(1, self.path.shape[1] + 1)[:, None] / half_life)
        excesses = [np.nan_to_num(actual[:, None] - self.start - s) for s in self.start_shifts]
        return replace(
            self,
            shifts=[s + e * remaining for s, e in zip(self.shifts, excesses, strict=True)],
            start_shifts=[s + e for s, e in zip(self.start_shifts, excesses, strict=True)],
        )


def completed(forecast: Forecast, history: History, horizon: int) -> Forecast:
    """Return a forecast that has fitted values, and whose `values` start in the jump-off year.

    Years for which the model gives nothing count as fitted exactly.
    """
    (windows, _, ages), values = history.values.shape, np.asarray(forecast.values, float)
    if values.shape not in [(windows, horizon, ages), (windows, horizon + 1, ages)]:
        raise ValueError(
            f"the forecast has the shape {values.shape}, but (window, horizon, age) is "
            f"{windows, horizon, ages}"
        )
    if values.shape[1] == horizon:
        in_sample = history.values if forecast.fitted is None else forecast.fitted_values()
        values = np.concatenate([in_sample[:, -1:], values], axis=1)
    fitted = forecast.fitted
    if fitted is None:
        fitted = np.concatenate([history.values[:, :-1], values[:, :1]], axis=1)
    return replace(forecast, values=values, fitted=fitted)


def _with_oldest_ages(
    projected: ProjectedPath, series: TimeSeries, years: Integers, taper_age: int | None
) -> ProjectedPath:
    """Add the ages above a model's last, without which there is no life table.

    They keep their distance from the oldest fitted age, as it was over the last ten years. With a
    taper, they follow a share of its later changes, which falls linearly to 0 at `taper_age`.
    """
    observed, fitted = series.population.in_years(series.values, years), projected.fitted()
    recent = observed[:, -_RECENT_YEARS:, fitted.shape[2] :] - fitted[:, -_RECENT_YEARS:, -1:]
    distances = recent.mean(axis=1, keepdims=True)

    def extended(values: Floats) -> Floats:
        return np.concatenate([values, values[..., -1:] + distances], axis=2)

    path = extended(projected.path)
    if taper_age:
        ages, last = series.population.schedules.ages.starts, series.ages.starts[-1]
        lost = ((ages - last) / (taper_age - last)).clip(0, 1)
        path -= lost * (path - path[:, :1])
    return replace(projected, observed=observed, path=path, fitted=lambda: extended(fitted))


@dataclass
class AnchoredForecast:
    """A batch of one population's windows, on one indicator and under one jump-off rule."""

    series: TimeSeries
    grid: Grid
    position: tuple[int, int, int]  # of the indicator, the rule and the base period in the grid
    calls: Sequence[ModelCall]
    jump_off_years: Integers
    is_ok: Flags  # the windows whose results will be kept
    note: Callable[[Any, str], None]  # adds a remark to the reasons of the flagged windows
    unshifted: Callable[[], Floats]  # the exponential of the path (age, horizon, window)
    impossible: dict[Measure, Any] = field(default_factory=dict)  # where each was left blank

    @property
    def target_years(self) -> Integers:
        """The years that are forecast, as (window, horizon)."""
        return self.jump_off_years[:, None] + self.grid.horizons

    @property
    def delays(self) -> Integers:
        """The number of years from each window's last calm year to its jump-off year."""
        return np.concatenate([np.full(len(call.path), call.delay) for call in self.calls])

    def call_of(self, window: int) -> tuple[ModelCall, int]:
        """Return the model call that forecast a window, and the window's row in that call."""
        return [(call, row) for call in self.calls for row in range(len(call.path))][window]

    @property
    def first_age(self) -> int:
        return int(self.series.ages.starts[0])

    @property
    def has_rates(self) -> bool:
        """Whether the forecast implies death rates, which a forecast of e0 or a table does not."""
        return self.series.indicator != "e0" and not self.calls[0].forecast.measures

    @cached_property
    def rates(self) -> Floats:
        """The death rates (age, year, window) from `first_age` on, in every projected year."""
        indicator, values = SCHEDULE_INDICATORS[self.series.indicator], self.unshifted()
        shifts = [call.shifts[self.position[1]] for call in self.calls]
        steps = max(shift.shape[1] for shift in shifts)
        shift = np.concatenate([s.repeat(steps // s.shape[1], axis=1) for s in shifts])
        _multiply(values, _exp_by_age(shift), shifted := np.empty_like(values))
        ages = self.series.population.schedules.ages
        mx, is_mended = indicator.invert(shifted.reshape(len(shifted), -1), ages)
        if np.any(is_mended):
            self.note(np.reshape(is_mended, values.shape[1:]).any(axis=0), indicator.mending)
        return mx.reshape(-1, *values.shape[1:])

    def in_jump_off_year(self) -> "AnchoredForecast":
        """Return the forecast for the jump-off year itself, from calls with `start_shifts`."""
        calls = [replace(p, path=p.start, shifts=list(p.start_shifts)) for p in self.calls]
        return replace(
            self,
            grid=self.grid.projecting(1),
            calls=calls,
            unshifted=lambda: _exp_by_age(np.concatenate([call.path for call in calls])),
        )

    @cached_property
    def measures(self) -> Floats:
        """The grid's measures, as (window, horizon, measure)."""
        return self.read(self.grid.measures)

    def read(self, measures: Sequence[Measure]) -> Floats:
        """Return measures (window, horizon, measure). What is not given, or impossible, is NaN."""
        if self.calls[0].forecast.measures:
            return self.given(measures)[..., 0]
        values = np.full((len(measures), self.grid.horizon, self.jump_off_years.size), np.nan)
        rows = [
            r for r, m in enumerate(measures) if gives(m, self.series.indicator, self.first_age)
        ]
        if self.series.indicator == "e0":
            e0 = np.concatenate([p.path + p.shifts[self.position[1]] for p in self.calls])
            values[rows] = e0[:, : self.grid.horizon].T
        elif rows:
            ages, available = self.series.population.schedules.ages, [measures[row] for row in rows]
            values[rows] = read_surface(self.rates, ages, available, self.grid.horizon)
        for row in rows:
            is_impossible = ~measures[row].is_possible(values[row])
            values[row][is_impossible] = np.nan
            before = self.impossible.get(measures[row], False)
            self.impossible[measures[row]] = is_impossible.any(axis=0) | before
        return values.T

    def given(self, measures: Sequence[Measure]) -> Floats:
        """Return a table's measures, as (window, horizon, measure, 1 + quantile level)."""
        by_call = [[call.forecast.measures[str(m)] for m in measures] for call in self.calls]
        return np.concatenate([np.stack(arrays, axis=2) for arrays in by_call])


@dataclass(frozen=True)
class Output:
    """A quantity that is computed from a forecast, and perhaps from what was observed.

    It returns each of its `variables` as (window, horizon, *dims), or leaves out those that the
    forecast cannot give.
    """

    function: Callable[..., Mapping[str, Floats]]
    variables: tuple[str, ...]
    dims: tuple[str, ...]
    is_wanted: Callable[[Grid], bool]
    # Whether it compares the forecast with what happened. Its function then takes a `truth` too.
    reads_later_years: bool = False


def under_each_rule(
    series: TimeSeries,
    grid: Grid,
    position: tuple[int, int],
    calls: Sequence[ModelCall],
    is_ok: Flags,
    note: Callable[[Any, str], None],
) -> Iterator[AnchoredForecast]:
    """Yield the forecast under each jump-off rule.

    `position` is that of the indicator and the base period in the grid. The forecasts share one
    exponential of the path, and one record of impossible values.
    """
    years = np.concatenate([call.jump_off_years for call in calls])
    impossible: dict[Measure, Any] = {}
    paths = [call.path for call in calls]
    unshifted = cache(lambda: _exp_by_age(np.concatenate(paths) if paths[1:] else paths[0]))
    for rule in range(len(grid.rules)):
        place = position[0], rule, position[1]
        yield AnchoredForecast(
            series, grid, place, calls, years, is_ok, note, unshifted, impossible
        )


def log_rates_of(call: ModelCall, series: TimeSeries) -> Floats:
    """Return the log rates (window, rule, step, age), from the jump-off year on.

    A forecast of e0 alone gets the graduated rates of its last year, moved to have that e0.
    """
    shifts = [np.broadcast_to(shift, call.path.shape) for shift in call.shifts]
    at_start = call.start_shifts or [shift[:, :1] for shift in shifts]
    by_rule = [
        np.concatenate([call.start + first, call.path + later], axis=1)
        for first, later in zip(at_start, shifts, strict=True)
    ]
    values, ages = np.stack(by_rule, axis=1), series.population.schedules.ages
    if series.indicator == "mx":
        return values
    if series.indicator == "e0":
        last = np.log([*map(series.population.graduated, call.history.years[:, -1].tolist())])
        targets = values.reshape(len(values), -1)
        schedules = np.repeat(last[:, None], targets.shape[1], axis=1)
        log_rates = with_life_expectancy(schedules, targets, ages)
    else:
        flat = values.reshape(-1, values.shape[-1])
        log_rates = np.log(SCHEDULE_INDICATORS[series.indicator].rates(flat, ages))
    return np.asarray(log_rates.reshape(*values.shape[:-1], -1))


def on_all_ages(by_age: Floats, n_ages: int) -> Floats:
    """Extend `by_age` (age, ...) to `n_ages`, so that older ages move with the model's last."""
    if len(by_age) == n_ages:
        return by_age
    return by_age[np.minimum(np.arange(n_ages), len(by_age) - 1)]


def _exp_by_age(values: Floats) -> Floats:
    """Return the exponential of `values` (window, horizon, age) as (age, horizon, window)."""
    by_age = np.array(values.T, float, order="C")
    return np.exp(by_age, out=by_age)


@kernel
def _multiply(values: Floats, factors: Floats, product: Floats) -> None:
    """Multiply as NumPy would when it broadcasts `factors` over horizons, three times as fast."""
    n_ages, horizon, n_windows = values.shape
    for x in range(n_ages):
        for h in range(horizon):
            step = min(h, factors.shape[1] - 1)
            for i in range(n_windows):
                product[x, h, i] = values[x, h, i] * factors[x, step, i]
