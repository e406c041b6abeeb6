"""The steps that one model asks for:

    learn -> past errors -> pool errors -> forecast

Only a model with a group learns, and only one with calibrated intervals needs the next two. A model
that follows another one's forecast also needs what that one learns.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mortgrid.backtest import calibration, outlook
from mortgrid.backtest.forecaster import Recipe
from mortgrid.backtest.forecasting import Results, forecast_population
from mortgrid.backtest.grid import Grid
from mortgrid.backtest.learning import ALONE
from mortgrid.backtest.outputs.quantiles import QUANTILES
from mortgrid.backtest.outputs.registry import MEASURES, outputs_of
from mortgrid.backtest.population import NO_COUNTS
from mortgrid.backtest.recipes import Coverage, Recipes
from mortgrid.backtest.step import ReadPopulation, Step
from mortgrid.backtest.windows import planned_lengths
from mortgrid.lifetable.kernel import Integers
from mortgrid.models.own.packing import OwnModel
from mortgrid.models.protocol import Label, Model
from mortgrid.models.shared.costs import SECONDS_TO_PREPARE, seconds_to_fit
from mortgrid.models.shared.shock_years import longest_delay
from mortgrid.status import Status

if TYPE_CHECKING:
    import xarray as xr

# The seconds for one schedule: its life table, its error on a scale, and a simulated interval.
_LIFE_TABLE, _SCALE, _INTERVAL = 1.5e-7, 1.5e-6, 4e-4


class ModelSteps:
    """Plans one model's steps. Populations that need the same step get the same object."""

    def __init__(
        self,
        name: str,
        model: Model,
        grid: Grid,
        data: "xr.Dataset",
        coverage: Coverage,
        sexes: list[str],
    ) -> None:
        self._name, self._model, self._grid, self._coverage = name, model, grid, coverage
        self._is_calibrated = model.calibrate and bool(grid.quantiles)
        self._first_year, self._pooled, self._past = int(data.year[0]), grid, grid
        if self._is_calibrated:
            self._pooled = calibration.with_delays(grid, longest_delay(model.shocks))
            self._past = calibration.past_grid(self._pooled, self._first_year)
        self._recipes = self._of_women = Recipes(name, model, self._past, data, coverage)
        if "female" not in sexes:  # men are still compared with women, from their last year alone
            years = grid.jump_off_years
            last_years = years[years >= min(coverage.earliest_end, years[-1])]
            ending = replace(grid, jump_off_years=last_years)
            self._of_women = Recipes(name, model, ending, data, coverage)
        # Every country of the data lends its errors, so that no interval depends on the grid.
        codes = data.country.values
        self._lenders = codes[~data.is_aggregate.values].tolist() or codes.tolist()
        self._pool_of, self._problems = cache(self._pool), dict[str, None]()
        self.fits = 0  # the windows that can be fitted, in the populations planned so far

    def forecast(self, label: Label, has_counts: bool) -> tuple[Step, Model]:
        """Return the step that forecasts a population, and the model with only its inputs."""
        grid, (recipe, needs) = self._grid, self._recipes.of(label)
        model, first_age = recipe.model, self._coverage.first_ages[label[0]]
        lengths = self._lengths(label, grid)
        lack, has_data = (
            f"needs {model.needs().years} years",
            self._coverage.complete_years(label).any(),
        )
        if (years := model.needs().jump_off_years) is not None:
            lengths = np.ones(len(years) * len(grid.base_periods), int)
        elif model.needs().exposure and not has_counts:
            lack, lengths = NO_COUNTS, lengths[:0]
        elif self._recipes.is_alone(label):
            lack, lengths = ALONE, lengths[:0]
        why_not = {i: grid.why_not_applicable(model, i, first_age) for i in grid.indicators}
        lengths = np.tile(lengths, [*why_not.values()].count(""))
        self.fits += lengths.size
        for indicator, why in why_not.items() if has_data else ():
            self._problems[f"{self._name} on {indicator}: {why or lack}"] = None

        women = None
        if (
            label[1] == "male"
            and "female" in self._coverage.sexes
            and outlook.is_judged(model, grid)
        ):
            women, of_women = self._of_women.of((label[0], "female"))
            needs += of_women
        if self._is_calibrated:
            needs += (self._pool_of(label[1], first_age),)
        per_schedule = _LIFE_TABLE + _SCALE * (len(grid.scales) + grid.by_age)
        if grid.quantiles and not self._is_calibrated:
            per_schedule += _INTERVAL
        key = "forecast", f"{self._name} for {' '.join(label)}"
        function = partial(_forecast, recipe, women, grid)
        reads = recipe.reads + (women.reads if women else ())
        return Step(key, function, self._seconds(lengths, per_schedule), reads, needs), model

    def problems(self) -> list[str]:
        """Say why the model has nothing to fit, if it has not, in the populations so far."""
        return list(self._problems)

    def _lengths(self, label: Label, grid: Grid) -> Integers:
        """Return the lengths of a population's full base periods."""
        held = self._coverage.years, self._coverage.complete_years(label)
        lengths = np.concatenate(
            [planned_lengths(self._model, p, grid.jump_off_years, *held) for p in grid.base_periods]
        )
        return lengths[lengths >= self._model.needs().years]

    def _pool(self, sex: str, first_age: int) -> Step:
        """Return the step that pools the errors of the populations with these ages."""
        parts = []
        for code in self._lenders:
            if self._coverage.first_ages[code] == first_age:
                recipe, needs = self._recipes.of((code, sex))
                lengths = np.tile(
                    self._lengths((code, sex), self._past), len(self._grid.indicators)
                )
                seconds = SECONDS_TO_PREPARE + self._seconds(lengths, _LIFE_TABLE)
                key = "past_errors", f"{self._name} for {code} {sex}"
                function = partial(_past_errors, recipe, self._past)
                parts.append(Step(key, function, seconds, recipe.reads, needs))
        key = "pool_errors", f"{self._name} for {sex} from age {first_age}"
        pool = partial(_pool, self._pooled)
        return Step(key, pool, 0.02 * len(parts), (), tuple(parts), self._first_year)

    def _seconds(self, lengths: Integers, per_schedule: float) -> float:
        schedules = lengths.size * len(self._grid.rules) * self._grid.horizon
        return float(seconds_to_fit(self._model, lengths).sum()) + schedules * per_schedule


def _past_errors(
    recipe: Recipe, grid: Grid, read: ReadPopulation, *needed: Any
) -> calibration.PastErrors:
    forecaster = recipe.make(read, iter(needed))
    results = forecast_population(forecaster, grid, [MEASURES])
    # Our own models would only fail again in the same way.
    has_failed = (results["status"] == Status.failed).any(axis=(0, 1))
    has_failed &= isinstance(recipe.model, OwnModel)
    calm = forecaster.bridging.calm_years_alone()
    return calibration.past_errors(calm, grid, results["forecast"], has_failed)


def _pool(grid: Grid, _: ReadPopulation, *errors: Any) -> calibration.PooledErrors:
    return calibration.pool_errors(grid, errors)


def _forecast(
    recipe: Recipe,
    of_women: Recipe | None,
    grid: Grid,
    read: ReadPopulation,
    *needed: Any,
    earlier: Mapping[str, Any] | None = None,
) -> Results:
    """Return a population's variables in a cube: a back-test's, or a real forecast's."""
    # The results come in the order in which `ModelSteps.forecast` lists its needs.
    results_of_needs, outputs = iter(needed), outputs_of(grid)
    forecaster = recipe.make(read, results_of_needs)
    women = of_women.make(read, results_of_needs) if of_women else None
    population = forecaster.population
    if recipe.model.calibrate and grid.quantiles:
        calm, pooled = forecaster.bridging.calm_years_alone(), next(results_of_needs)
        calibrated = partial(calibration.calibrated_quantiles, calm, pooled)
        outputs[outputs.index(QUANTILES)] = replace(QUANTILES, function=calibrated)
    if not grid.is_real:
        results = forecast_population(forecaster, grid, outputs, earlier)
        observed = population.in_years(population.observed(grid.measures), grid.target_years)
        # The error is of the forecast as stored, so an earlier window scores like a new one.
        error = np.subtract(results["forecast"], observed, out=np.empty_like(results["forecast"]))
        return results | {
            "error": error,
            "implausible": outlook.implausible(forecaster, women, grid),
        }

    # A real forecast starts from the population's own last year, and runs over calendar years.
    last_year = max(population.last_year, int(grid.jump_off_years[0]))
    lead = int(last_year - grid.jump_off_years[0])
    grid = replace(grid, jump_off_years=np.array([last_year]), horizon=grid.horizon - lead)
    results = forecast_population(forecaster, grid, outputs)
    by_year = {"implausible": outlook.implausible(forecaster, women, grid, results)}
    by_year |= {name: results.pop(name)[..., 0] for name in ("status", "reason")}
    for name, values in results.items():
        widths = [(lead if axis == 3 else 0, 0) for axis in range(values.ndim - 1)]
        by_year[name] = np.pad(values[:, :, :, 0], widths, constant_values=np.nan)
    return by_year
