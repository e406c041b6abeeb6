"""The steps that one model asks for:

    learn -> past errors -> pool errors -> forecast, and each batch of sample paths

Only a model with a group learns, and only one with calibrated intervals needs the next two. A model
that follows another one's forecast also needs what that one learns, and an ensemble needs the steps
of `member_steps.py`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from mortgrid.backtest import calibrated_paths, calibration, outlook
from mortgrid.backtest.anchoring import ModelCall, Output, under_each_rule
from mortgrid.backtest.forecaster import Forecaster, KeptRates, Recipe
from mortgrid.backtest.forecasting import Results, forecast_population
from mortgrid.backtest.grid import Grid, ages_to_fit
from mortgrid.backtest.learning import ALONE
from mortgrid.backtest.observed import Observed
from mortgrid.backtest.outputs.quantiles import QUANTILES
from mortgrid.backtest.outputs.registry import MEASURES, outputs_of
from mortgrid.backtest.own_paths import own_simulation
from mortgrid.backtest.paths import Paths
from mortgrid.backtest.population import NO_COUNTS
from mortgrid.backtest.recipes import RecipeBook
from mortgrid.backtest.step import ReadPopulation, Step
from mortgrid.backtest.windows import planned_lengths
from mortgrid.lifetable.kernel import Integers
from mortgrid.models.intervals.random_numbers import DRAWS
from mortgrid.models.own.packing import OwnModel
from mortgrid.models.protocol import Label, Model
from mortgrid.models.shared.costs import SECONDS_TO_PREPARE, seconds_to_fit
from mortgrid.models.shared.shock_years import longest_delay
from mortgrid.status import Status

# The seconds for one schedule: its life table, its error on a scale, and a simulated interval.
_LIFE_TABLE, _SCALE, _INTERVAL = 1.5e-7, 1.5e-6, 1e-4
_PATHS = 3e-4  # for one year of a batch of paths


class ModelSteps:
    """Plans one model's steps. Populations that need the same step get the same object."""

    def __init__(
        self, name: str, model: Model, grid: Grid, book: RecipeBook, sexes: list[str]
    ) -> None:
        coverage = book.coverage
        self._name, self._model, self._grid, self._coverage = name, model, grid, coverage
        self._is_calibrated = model.calibrate and bool(grid.quantiles or grid.paths)
        self._first_year, widest = int(coverage.years[0]), grid
        if self._is_calibrated:
            widest = calibration.past_grid(self._pooled_grid(int(grid.ages[0])), self._first_year)
        widest = replace(widest, measures=grid.measures)
        self._recipes = self._of_women = book.recipes(name, model).serve(widest)
        if "female" not in sexes:  # men are still compared with women, from their last year alone
            years = grid.jump_off_years
            last_years = years[years >= min(coverage.earliest_end, years[-1])]
            ending = replace(grid, jump_off_years=last_years)
            self._of_women = book.recipes(name, model, shared=False).serve(ending)
        self.forecasts: dict[Label, Step] = {}  # the steps that are planned so far
        self._pool_of, self._problems = cache(self._pool), dict[str, None]()
        self.fits = 0  # the windows that can be fitted, in the populations planned so far

    def forecast(
        self, label: Label, has_counts: bool, skipped: Mapping[int, str], truth: Observed | None
    ) -> tuple[Step, Model]:
        """Return the step that forecasts a population, and the model with only its inputs.

        `skipped` has the jump-off years that are not wanted, each with the reason.
        """
        grid, (recipe, needs) = self._grid, self._recipes.of(label)
        model, first_age = recipe.model, self._coverage.first_ages[label[0]]
        wanted = grid.jump_off_years[~np.isin(grid.jump_off_years, list(skipped))]
        lengths = self._lengths(label, replace(grid, jump_off_years=wanted))
        lack = f"needs {model.needs().years} years"
        has_data = self._coverage.complete_years(label).any()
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
        needs += self._pools(label)
        per_schedule = _LIFE_TABLE + _SCALE * (len(grid.scales) + grid.by_age)
        if grid.quantiles and not self._is_calibrated:
            per_schedule += _INTERVAL
        if grid.quantiles and grid.period_measures != grid.measures:
            per_schedule += (
                _PATHS * max(grid.paths / DRAWS, 1) * grid.years_projected / grid.horizon
            )
        key = "forecast", f"{self._name} for {' '.join(label)}"
        function = partial(_forecast, recipe, women, grid, skipped, truth)
        reads = recipe.reads + (women.reads if women else ())
        scoring = Step(("score", key[1]), partial(_score_again, label, grid, truth), 0, (label,))
        seconds = self._seconds(lengths, per_schedule)
        self.forecasts[label] = Step(key, function, seconds, reads, needs, scoring=scoring)
        return self.forecasts[label], model

    def paths(self, label: Label, method: tuple[int, ...], batch: int) -> Step:
        """Return the step that draws a batch of paths for one indicator, rule and base period."""
        grid, (recipe, needs), (i, r, b) = self._grid, self._recipes.of(label), method
        chosen = replace(
            grid,
            indicators=[grid.indicators[i]],
            rules=[grid.rules[r]],
            base_periods=[grid.base_periods[b]],
        )
        key = "paths", f"{self._name} for {' '.join(label)}, from path {batch * DRAWS}"
        seconds = seconds_to_fit(self._model, np.array(30)) + 4 * _PATHS * grid.years_projected
        function = partial(_paths, recipe, chosen, batch)
        return Step(key, function, float(seconds), recipe.reads, needs + self._pools(label))

    def problems(self) -> list[str]:
        """List the reasons why the model could have nothing to fit in the populations planned."""
        return list(self._problems)

    def _lengths(self, label: Label, grid: Grid) -> Integers:
        """Return the lengths of a population's full base periods."""
        years, complete = self._coverage.years, self._coverage.complete_years(label)
        lengths = np.concatenate(
            [
                planned_lengths(self._model, period, grid.jump_off_years, years, complete)
                for period in grid.base_periods
            ]
        )
        return lengths[lengths >= self._model.needs().years]

    def _pools(self, label: Label) -> tuple[Step, ...]:
        """Return the step whose errors calibrate a population's intervals, if there is one."""
        first_age = self._coverage.first_ages[label[0]]
        return (self._pool_of(label[1], first_age),) if self._is_calibrated else ()

    def _pooled_grid(self, first_age: int) -> Grid:
        """Return the grid on which errors are pooled, with what sample paths need of them."""
        grid = self._grid
        ages = grid.ages[grid.ages >= first_age]
        if grid.needs_paths:
            first = ages_to_fit(self._model, ages).min(initial=ages[-1])
            guides = calibrated_paths.guiding_measures(ages[ages >= first])
            grid = replace(
                grid,
                horizon=grid.years_projected,
                measures=list(dict.fromkeys([*grid.period_measures, *guides])),
                quantiles=sorted({*grid.quantiles, *calibrated_paths.LEVELS}),
            )
        return calibration.with_delays(grid, longest_delay(self._model.shocks))

    def _pool(self, sex: str, first_age: int) -> Step:
        """Return the step that pools the errors of the populations with these ages."""
        pooled = self._pooled_grid(first_age)
        past, parts = calibration.past_grid(pooled, self._first_year), []
        for code in self._coverage.lenders(first_age):
            recipe, needs = self._recipes.of((code, sex))
            lengths = np.tile(self._lengths((code, sex), past), len(self._grid.indicators))
            seconds = SECONDS_TO_PREPARE + self._seconds(lengths, _LIFE_TABLE)
            key = "past_errors", f"{self._name} for {code} {sex}"
            function = partial(_past_errors, recipe, past)
            parts.append(Step(key, function, seconds, recipe.reads, needs))
        key = "pool_errors", f"{self._name} for {sex} from age {first_age}"
        pool = partial(_pool, pooled, self._first_year)
        return Step(key, pool, 0.02 * len(parts), (), tuple(parts), self._first_year)

    def _seconds(self, lengths: Integers, per_schedule: float) -> float:
        """Estimate the time to fit windows of these lengths, and to read their outputs."""
        schedules = lengths.size * len(self._grid.rules) * self._grid.horizon
        return float(seconds_to_fit(self._model, lengths).sum()) + schedules * per_schedule


def _past_errors(
    recipe: Recipe, grid: Grid, read: ReadPopulation, *needed: Any
) -> calibration.PastErrors:
    """Back-test a model on one population, and return its errors for calibration."""
    forecaster = recipe.make(read, iter(needed))
    results = forecast_population(forecaster, grid, [MEASURES])
    # Our own models would only fail again in the same way.
    has_failed = (results["status"] == Status.failed).any(axis=(0, 1))
    has_failed &= isinstance(recipe.model, OwnModel)
    population = forecaster.bridging.for_intervals()
    return calibration.past_errors(population, grid, results["forecast"], has_failed)


def _pool(grid: Grid, first_year: int, _: ReadPopulation, *errors: Any) -> calibration.PooledErrors:
    return calibration.pool_errors(grid, errors, first_year)


def _forecast(
    recipe: Recipe,
    of_women: Recipe | None,
    grid: Grid,
    skipped: Mapping[int, str],
    truth: Observed | None,
    read: ReadPopulation,
    *needed: Any,
    earlier: Mapping[str, Any] | None = None,
    kept: KeptRates | None = None,
) -> Results:
    """Return a population's variables in a cube: a back-test's, or a real forecast's.

    The forecasts' log rates are added to `kept`, if that is given.
    """
    # The results come in the order in which `ModelSteps.forecast` lists its needs.
    results_of_needs, outputs = iter(needed), outputs_of(grid)
    forecaster = recipe.make(read, results_of_needs)
    forecaster.kept = kept
    women = of_women.make(read, results_of_needs) if of_women else None
    outputs = [
        replace(o, function=partial(o.function, truth=truth)) if o.reads_later_years else o
        for o in outputs
    ]
    of_periods, paths = _intervals(forecaster, results_of_needs)
    if grid.quantiles:
        quantiles = partial(paths.with_cohorts, of_periods)
        outputs[outputs.index(QUANTILES)] = replace(QUANTILES, function=quantiles)
    if grid.paths:
        outputs.append(Output(paths.remarks, (), (), lambda grid: True))
    if not grid.is_real:
        results = forecast_population(forecaster, grid, outputs, earlier, skipped)
        results["implausible"] = outlook.implausible(forecaster, women, grid)
        return _scored(results, grid, truth or Observed.of(forecaster.population, grid.measures))

    grid, lead = _from_last_year(grid, forecaster)
    results = forecast_population(forecaster, grid, outputs)
    by_year = {"implausible": outlook.implausible(forecaster, women, grid, results)}
    by_year |= {name: results.pop(name)[..., 0] for name in ("status", "reason")}
    for name, values in results.items():
        widths = [(lead if axis == 3 else 0, 0) for axis in range(values.ndim - 1)]
        by_year[name] = np.pad(values[:, :, :, 0], widths, constant_values=np.nan)
    return by_year


def _scored(results: Mapping[str, Any], grid: Grid, truth: Observed) -> Results:
    """Return the results with their errors.

    Errors are taken from the forecasts as stored, so that a reused window scores like a new one.
    """
    forecast, observed = results["forecast"], truth.in_years(grid.target_years)
    return {**results, "error": np.subtract(forecast, observed, out=np.empty_like(forecast))}


def _score_again(
    label: Label,
    grid: Grid,
    truth: Observed | None,
    read: ReadPopulation,
    earlier: Mapping[str, Any] | None,
) -> Results:
    """Score stored forecasts against a new truth, without fitting them again."""
    if not earlier:
        raise OSError(
            f"the stored forecasts for {' '.join(label)} were lost during the run; run again"
        )
    return _scored(earlier, grid, truth or Observed.of(read(label), grid.measures))


def _paths(recipe: Recipe, grid: Grid, batch: int, read: ReadPopulation, *needed: Any) -> Results:
    """Return a batch of a real forecast's paths, under the grid's only method."""
    results_of_needs = iter(needed)
    forecaster = recipe.make(read, results_of_needs)
    _, paths = _intervals(forecaster, results_of_needs)
    grid, lead = _from_last_year(grid, forecaster)
    call, notes = forecaster.from_last_year(grid, grid.indicators[0], grid.base_periods[0]), []
    results: Results = {"forecast_path": np.array(np.nan), "mx_path": np.array(np.nan)}
    if isinstance(call, ModelCall):
        series, is_ok = forecaster.series(grid.indicators[0]), np.array([True])
        (forecast,) = under_each_rule(
            series, grid, (0, 0), [call], is_ok, lambda _, text: notes.append(text)
        )
        with np.errstate(all="ignore"):
            for name, values in paths.batch(forecast, batch, min(grid.paths, DRAWS)).items():
                widths = [(lead, 0), (0, 0), (0, 0)]
                results[name] = np.pad(values, widths, constant_values=np.nan) if lead else values
    # These two are not stored, but tell whether the next run should try again.
    status = Status.ok if isinstance(call, ModelCall) else call
    return results | {"status": np.array([status]), "reason": np.array(["; ".join(notes)], object)}


def _intervals(forecaster: Forecaster, results_of_needs: Iterator[Any]) -> tuple[Any, Paths]:
    """Return the function that gives quantiles of period measures, and the sample paths.

    Both are calibrated if pooled errors are left among the results, and else are the model's own.
    """
    if not (pooled := next(results_of_needs, None)):
        return QUANTILES.function, Paths(own_simulation, forecaster.random_numbers)
    population, half_life = forecaster.bridging.for_intervals(), forecaster.model.shock_half_life
    calibrated = calibration.Calibration(population, pooled, bool(half_life))
    simulation = partial(calibrated_paths.calibrated_simulation, calibrated)
    return calibrated.quantiles, Paths(simulation, forecaster.random_numbers)


def _from_last_year(grid: Grid, forecaster: Forecaster) -> tuple[Grid, int]:
    """Return a real forecast's grid for one population, and the calendar years that it skips."""
    last_year = max(forecaster.population.last_year, int(grid.jump_off_years[0]))
    lead = int(last_year - grid.jump_off_years[0])
    return replace(grid, jump_off_years=np.array([last_year]), horizon=grid.horizon - lead), lead
