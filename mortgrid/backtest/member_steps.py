"""The work that an ensemble asks for:

    fit each member -> its errors -> weights -> the ensemble's forecast

A member that is in the grid too has its own block computed in the step that fits it.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np

from mortgrid.backtest import calibration
from mortgrid.backtest.forecaster import Forecaster, KeptRates, Recipe
from mortgrid.backtest.forecasting import forecast_population
from mortgrid.backtest.grid import Grid
from mortgrid.backtest.log_rates import indicator_of
from mortgrid.backtest.situation import situations
from mortgrid.backtest.step import ReadPopulation, Step
from mortgrid.backtest.weights import FARTHEST, MemberErrors, Weights, learn_weights
from mortgrid.lifetable.closure import closed
from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.lifetable.measures import Measure, read_measures
from mortgrid.models.ensemble import LEARNED, Ensemble
from mortgrid.models.shared.jump_off import JumpOffRule
from mortgrid.models.shared.shock_years import longest_delay

Key = TypeVar("Key")


def weighted_grid(ensemble: Ensemble, grid: Grid) -> Grid:
    """Return the years, horizons and rules for which an ensemble needs its members' forecasts."""
    rules = grid.rules or [JumpOffRule.parse("fitted")]
    plain = replace(grid, horizon=grid.years_projected, rules=rules, measures=[], quantiles=[])
    return calibration.with_delays(replace(plain, is_real=True), longest_delay(ensemble.shocks))


def members_grid(ensemble: Ensemble, grid: Grid, first_year: int) -> Grid:
    """Add to `weighted_grid` the earlier years from whose errors any weights are learned."""
    grid = weighted_grid(ensemble, grid)
    if ensemble.weights not in LEARNED:
        return grid
    past = calibration.past_grid(grid.projecting(min(grid.horizon, FARTHEST)), first_year)
    return past.projecting(grid.horizon)


def fit_member(
    recipe: Recipe, grid: Grid, read: ReadPopulation, *needed: Any, kept: KeptRates | None = None
) -> tuple[KeptRates, None]:
    """Return a member's log rates in all windows of the grid. Those in `kept` are not fitted."""
    member = recipe.make(read, iter(needed))
    member.kept, years = {} if kept is None else kept, grid.jump_off_years
    for period in () if member.why_not_applicable(grid, grid.indicators[0]) else grid.base_periods:
        windows = member.windows(grid.indicators[0], period, years)
        done = {
            int(years[row]): "kept" for row in range(years.size) if windows.span(row) in member.kept
        }
        forecast_population(member, replace(grid, base_periods=[period]), [], skipped=done)
    return member.kept, None


def member_errors(recipe: Recipe, grid: Grid, read: ReadPopulation, *needed: Any) -> MemberErrors:
    """Return the errors of an ensemble's members in one population's calm years."""
    ensemble, years = recipe.make(read, iter(needed)), grid.jump_off_years
    population, grid = (
        ensemble.bridging.calm_years_alone(),
        grid.projecting(min(grid.horizon, FARTHEST)),
    )
    assert ensemble.members
    members = list(ensemble.members.forecasters.values())
    shape = len(grid.base_periods), len(grid.rules), years.size, grid.horizon, len(members)
    errors = np.full(shape, np.nan)
    if not ensemble.why_not_applicable(grid, "mx"):
        age = max(
            int(own.series(indicator_of(own.model)).ages.starts[0]) for own in [ensemble, *members]
        )
        observed = population.in_years(population.observed([Measure("e", age)]), grid.target_years)
        observed[~np.isin(years, population.years[population.complete])] = np.nan
        for position, member in enumerate(members):
            errors[..., position] = _life_expectancies(member, grid, age) - observed[..., 0]
    return MemberErrors(errors, situations(population, years))


def _life_expectancies(member: Forecaster, grid: Grid, age: int) -> Floats:
    """Return a member's forecasts, as (base period, rule, jump-off year, horizon)."""
    years, ages = grid.jump_off_years, member.population.from_age(age).schedules.ages
    shape = ages.starts.size, len(grid.base_periods), len(grid.rules), years.size, grid.horizon
    log_rates = np.full(shape, np.nan)
    for position, period in enumerate(grid.base_periods):
        windows = member.windows(indicator_of(member.model), period, years)
        for row in np.flatnonzero(
            (windows.obstacles == "") & (years < member.population.last_year)
        ):
            if (kept := member.kept_rates(grid, windows, int(row))) is not None:
                log_rates[:, position, :, row] = np.moveaxis(kept[:, 1:, -shape[0] :], -1, 0)
    with np.errstate(all="ignore"):
        mx, groups = closed(np.exp(log_rates.reshape(shape[0], -1)), ages)
        values = read_measures(mx, groups, [measure := Measure("e", age)])[0]
    return np.where(measure.is_possible(values), values, np.nan).reshape(shape[1:])


def pool_weights(
    ensemble: Ensemble,
    grid: Grid,
    years: Integers,
    first_year: int,
    _: ReadPopulation,
    *errors: MemberErrors,
) -> Weights:
    """Learn the weights for these jump-off `years`, from errors on the `members_grid`."""
    positions, weights = (
        (years - grid.jump_off_years[0]).tolist(),
        Weights(grid.rules, first_year, {}),
    )
    for number, period in enumerate(grid.base_periods if errors else ()):
        learned = learn_weights(errors, number, positions, ensemble.weights, ensemble.by_situation)
        for position, of_year in learned.items():
            weights.by_window[period, int(grid.jump_off_years[position])] = of_year
    return weights


def with_shared_fits(steps: Mapping[Key, Step], fits: Mapping[Step, Step]) -> dict[Key, Step]:
    """Let one step both compute a member's block and fit it for ensembles.

    `fits` has the step that fits the member, for each such block's step.
    """
    blocks = {fit: block for block, fit in fits.items()}

    @cache
    def shared(step: Step) -> Step:
        if step in fits and blocks[fits[step]] is step:
            needs = (shared(fits[step]),)
            return replace(step, function=_block_of, seconds=0, reads=(), needs=needs)
        if block := blocks.get(step):
            step = replace(
                step,
                function=partial(_both, block.function, len(block.needs), step.function),
                seconds=max(block.seconds, step.seconds),
                reads=tuple(dict.fromkeys(block.reads + step.reads)),
                needs=block.needs + step.needs,
            )
        return replace(step, needs=tuple(map(shared, step.needs)))

    return {key: shared(step) if fits else step for key, step in steps.items()}


def _both(
    compute_block: Callable[..., Any],
    n_needs: int,
    fit: Callable[..., Any],
    read: ReadPopulation,
    *needed: Any,
) -> tuple[KeptRates, Any]:
    kept: KeptRates = {}
    block = compute_block(read, *needed[:n_needs], kept=kept)
    return fit(read, *needed[n_needs:], kept=kept)[0], block


def _block_of(_: ReadPopulation, both: tuple[KeptRates, Any], earlier: Any = None) -> Any:
    return dict(both[1])
