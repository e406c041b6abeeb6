"""The steps that one model asks for:

    learn -> past errors -> pool errors -> forecast

Only a model with a group learns, and only one with calibrated intervals needs the next two.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mortgrid.backtest import calibration
from mortgrid.backtest.forecasting import Results, forecast_population
from mortgrid.backtest.grid import Grid
from mortgrid.backtest.learning import ALONE, Lessons, Membership, is_alone, learning_steps
from mortgrid.backtest.outputs.quantiles import QUANTILES
from mortgrid.backtest.outputs.registry import MEASURES, outputs_of
from mortgrid.backtest.population import NO_COUNTS
from mortgrid.backtest.step import ReadPopulation, Step
from mortgrid.lifetable.kernel import Integers
from mortgrid.models.own.packing import OwnModel
from mortgrid.models.protocol import Label, Model
from mortgrid.models.shared.costs import SECONDS_TO_PREPARE, seconds_to_fit
from mortgrid.models.shared.inputs import ModelWithInputs
from mortgrid.status import Status

if TYPE_CHECKING:
    import xarray as xr

# The seconds for one schedule: its life table, its error on a scale, and a simulated interval.
_LIFE_TABLE, _SCALE, _INTERVAL = 1.5e-7, 1.5e-6, 4e-4


class ModelSteps:
    """Plans one model's steps. Populations that need the same step get the same object."""

    def __init__(self, name: str, model: Model, grid: Grid, data: "xr.Dataset") -> None:
        self._name, self._model, self._grid = name, model, grid
        self._is_calibrated = model.calibrate and bool(grid.quantiles)
        self._first_year = int(data.year[0])
        self._past = calibration.past_grid(grid, self._first_year) if self._is_calibrated else grid
        group = model.learns_from()
        self._membership = group and Membership(group, data, f"models.{name}.{group.option}")
        self._learning_of = cache(partial(learning_steps, name, model, self._past))
        # Every country of the data lends its errors, so that no interval depends on the grid.
        codes = data.country.values
        self._lenders = codes[~data.is_aggregate.values].tolist() or codes.tolist()
        self._pool_of, self._lack = cache(self._pool), f"needs {model.needs().years} years"
        self.fits = 0  # the windows that can be fitted, in the populations planned so far

    def forecast(self, label: Label, lengths: Integers, has_counts: bool) -> tuple[Step, Model]:
        """Return the step that forecasts a population, and the model with only its inputs.

        `lengths` are those of the population's full base periods.
        """
        grid, model, needs = self._grid, self._model, self._learning(label)
        model = model.for_population(label) if isinstance(model, ModelWithInputs) else model
        lengths = lengths[lengths >= model.needs().years]
        if (years := model.needs().jump_off_years) is not None:
            lengths = np.ones(len(years) * len(grid.base_periods), int)
        elif model.needs().exposure and not has_counts:
            self._lack, lengths = NO_COUNTS, lengths[:0]
        elif (peers := self._membership) and is_alone(peers.group, label, peers.members(label)):
            self._lack, lengths = ALONE, lengths[:0]
        n_indicators = sum(not grid.why_not_applicable(model, name) for name in grid.indicators)
        lengths = np.tile(lengths, n_indicators)
        self.fits += lengths.size
        if self._is_calibrated:
            needs = self._pool_of(label[1]), *needs
        per_schedule = _LIFE_TABLE + _SCALE * (len(grid.scales) + grid.by_age)
        if grid.quantiles and not self._is_calibrated:
            per_schedule += _INTERVAL
        key = "forecast", f"{self._name} for {' '.join(label)}"
        function = partial(_forecast, model, grid, label)
        return Step(key, function, self._seconds(lengths, per_schedule), (label,), needs), model

    def problems(self) -> list[str]:
        """Say, for each indicator, why the model has nothing to fit."""
        why_not = partial(self._grid.why_not_applicable, self._model)
        return [f"{self._name} on {i}: {why_not(i) or self._lack}" for i in self._grid.indicators]

    def _learning(self, label: Label) -> tuple[Step, ...]:
        return self._learning_of(self._membership.members(label)) if self._membership else ()

    def _pool(self, sex: str) -> Step:
        lengths = np.array([last - first + 1 for _, first, last in self._past.windows(self._model)])
        parts = tuple(
            Step(
                ("past_errors", f"{self._name} for {code} {sex}"),
                partial(_past_errors, self._model, self._past, (code, sex)),
                SECONDS_TO_PREPARE + self._seconds(lengths, _LIFE_TABLE),
                ((code, sex),),
                self._learning((code, sex)),
            )
            for code in self._lenders
        )
        key, function = ("pool_errors", f"{self._name} for {sex}"), partial(_pool, self._grid)
        return Step(key, function, 0.02 * len(parts), (), parts, self._first_year)

    def _seconds(self, lengths: Integers, per_schedule: float) -> float:
        schedules = lengths.size * len(self._grid.rules) * self._grid.horizon
        return float(seconds_to_fit(self._model, lengths).sum()) + schedules * per_schedule


def _past_errors(
    model: Model, grid: Grid, label: Label, read: ReadPopulation, *lessons: Lessons
) -> calibration.PastErrors:
    population = read(label)
    results = forecast_population(population, model, grid, [MEASURES], Lessons.joined(lessons))
    # Our own models would only fail again in the same way.
    has_failed = (results["status"] == Status.failed).any(axis=(0, 1)) & isinstance(model, OwnModel)
    return calibration.past_errors(population, grid, results["forecast"], has_failed)


def _pool(grid: Grid, _: ReadPopulation, *errors: Any) -> calibration.PooledErrors:
    return calibration.pool_errors(grid, errors)


def _forecast(
    model: Model,
    grid: Grid,
    label: Label,
    read: ReadPopulation,
    *needed: Any,
    earlier: Mapping[str, Any] | None = None,
) -> Results:
    """Return a population's variables in a cube: a back-test's, or a real forecast's."""
    population, outputs = read(label), outputs_of(grid)
    if model.calibrate and grid.quantiles:
        pooled, needed = needed[0], needed[1:]
        calibrated = partial(calibration.calibrated_quantiles, population, pooled)
        outputs[outputs.index(QUANTILES)] = replace(QUANTILES, function=calibrated)
    lessons = Lessons.joined(needed)
    if not grid.is_real:
        results = forecast_population(population, model, grid, outputs, lessons, earlier)
        observed = population.in_years(population.observed(grid.measures), grid.target_years)
        # The error is of the forecast as stored, so an earlier window scores like a new one.
        error = np.subtract(results["forecast"], observed, out=np.empty_like(results["forecast"]))
        return results | {"error": error, "implausible": np.zeros(error.shape[:3], np.uint8)}

    # A real forecast starts from the population's own last year, and runs over calendar years.
    last_year = population.years[population.complete].max(initial=grid.jump_off_years[0])
    delay = int(last_year - grid.jump_off_years[0])
    grid = replace(grid, jump_off_years=np.array([last_year]), horizon=grid.horizon - delay)
    results = forecast_population(population, model, grid, outputs, lessons)
    by_year = {name: results.pop(name)[..., 0] for name in ("status", "reason")}
    for name, values in results.items():
        widths = [(delay if axis == 3 else 0, 0) for axis in range(values.ndim - 1)]
        by_year[name] = np.pad(values[:, :, :, 0], widths, constant_values=np.nan)
    return by_year | {"implausible": np.zeros(by_year["forecast"].shape[:3], np.uint8)}
