"""The steps that an ensemble needs, in this order:

    fit each member -> its errors -> weights -> the ensemble's forecast

A member that is in the grid too has its own block computed in the step that fits it.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np

from mortgrid.backtest import calibration
from mortgrid.backtest.forecaster import Forecaster, KeptRates, Recipe
from mortgrid.backtest.forecasting import forecast_population
from mortgrid.backtest.grid import Grid
from mortgrid.backtest.recipes import Coverage, RecipeBook, Recipes, widest
from mortgrid.backtest.situation import situations
from mortgrid.backtest.step import ReadPopulation, Step
from mortgrid.backtest.weights import FARTHEST, MemberErrors, Weights, learn_weights
from mortgrid.backtest.windows import planned_lengths
from mortgrid.lifetable.closure import closed
from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.lifetable.measures import Measure, read_measures
from mortgrid.models.ensemble import LEARNED, Ensemble, indicator_of
from mortgrid.models.protocol import Label, Model
from mortgrid.models.shared.costs import SECONDS_TO_PREPARE, seconds_to_fit
from mortgrid.models.shared.jump_off import JumpOffRule
from mortgrid.models.shared.shock_years import longest_delay
from mortgrid.models.shared.versions import parts_of

if TYPE_CHECKING:
    import xarray as xr

Key = TypeVar("Key")


class Member:
    """Plans the steps that fit one model for all the ensembles that have it."""

    def __init__(self, recipes: Recipes) -> None:
        self.recipes, self._grids = recipes, list[Grid]()
        self.fit_steps: dict[Label, Step] = {}

    def serve(self, grid: Grid) -> None:
        """Plan to fit the member on this grid too."""
        self._grids.append(replace(grid, indicators=[indicator_of(self.recipes.model)]))
        self.recipes.serve(self._grids[-1])

    def of(self, label: Label) -> tuple[Recipe, tuple[Step, ...]]:
        """Return a population's recipe and steps, ending with the step that fits the member."""
        (recipe, steps), coverage = self.recipes.of(label), self.recipes.coverage
        if label not in self.fit_steps:
            grid, complete = widest(self._grids), coverage.complete_years(label)
            lengths = [
                planned_lengths(recipe.model, period, grid.jump_off_years, coverage.years, complete)
                for period in grid.base_periods
            ]
            seconds = SECONDS_TO_PREPARE + seconds_to_fit(recipe.model, np.array(lengths)).sum()
            key = "fit_member", f"{self.recipes.name} for {' '.join(label)}"
            function = partial(fit_member, recipe, grid)
            self.fit_steps[label] = Step(key, function, float(seconds), recipe.reads, steps)
        return replace(recipe, has_kept_rates=True), (*steps, self.fit_steps[label])


class EnsembleBook(RecipeBook):
    """A recipe book that can plan ensembles. All ensembles with one member share its recipes."""

    def __init__(self, data: "xr.Dataset", coverage: Coverage, models: Iterable[Model]) -> None:
        super().__init__(data, coverage)
        self._members: dict[str, Member | None] = {}
        for model in (waiting := list(models)):
            waiting += parts_of(model)
            if isinstance(model, Ensemble):
                self._members |= dict.fromkeys(map(_identity, model.members.values()))

    def recipes(self, name: str, model: Model, *, shared: bool = True) -> Recipes:
        if shared and self._members and _identity(model) in self._members:
            return self.member(name, model).recipes
        if isinstance(model, Ensemble):
            return EnsembleRecipes(name, model, self)
        return Recipes(name, model, self)

    def member(self, name: str, model: Model) -> Member:
        """Return the planner of a member, which is made on first use."""
        member = self._members[key := _identity(model)]
        self._members[key] = member = member or Member(self.recipes(name, model, shared=False))
        return member

    def fit_steps(self, model: Model) -> dict[Label, Step]:
        """Return the steps that fit a model as a member, by population."""
        member = self._members.get(_identity(model)) if self._members else None
        return member.fit_steps if member else {}


def _identity(model: Model) -> str:
    """Return a key that is equal for models of the same class with the same options."""
    return repr((type(model).__name__, model.model_dump()))


class EnsembleRecipes(Recipes):
    """Plans an ensemble's members and its weights."""

    def __init__(self, name: str, ensemble: Ensemble, book: EnsembleBook) -> None:
        super().__init__(name, ensemble, book)
        self._ensemble, self._first_year = ensemble, int(book.coverage.years[0])
        self._parts = {
            label: book.member(label, model) for label, model in ensemble.members.items()
        }
        self._weights_of = cache(self._weights)

    def serve(self, grid: Grid) -> Self:
        for member in self._parts.values() if "mx" in grid.indicators else ():
            member.serve(members_grid(self._ensemble, grid, self._first_year))
        return super().serve(grid)

    def of(self, label: Label) -> tuple[Recipe, tuple[Step, ...]]:
        if "mx" not in self._grid.indicators:  # then it does not apply
            return super().of(label)
        recipe, steps = self._with_members(label)
        if self._ensemble.weights not in LEARNED:
            return recipe, steps
        weights = self._weights_of(label[1], self.coverage.first_ages[label[0]])
        return replace(recipe, has_weights=True), (*steps, weights)

    def _with_members(self, label: Label) -> tuple[Recipe, tuple[Step, ...]]:
        """Return the ensemble's recipe and steps with those of its members, but no weights."""
        (recipe, steps), members = super().of(label), {}
        for name, member in self._parts.items():
            members[name], of_member = member.of(label)
            steps += of_member
        return replace(recipe, members=members), steps

    def _weights(self, sex: str, first_age: int) -> Step:
        """Return the step that learns weights from the populations with these ages."""
        grid, parts = members_grid(self._ensemble, self._grid, self._first_year), []
        for code in self.coverage.lenders(first_age):
            recipe, needs = self._with_members((code, sex))
            key = "member_errors", f"{self.name} for {code} {sex}"
            function = partial(member_errors, recipe, grid)
            parts.append(Step(key, function, 5 * SECONDS_TO_PREPARE, recipe.reads, needs))
        years = weighted_grid(self._ensemble, self._grid).jump_off_years
        key = "weights", f"{self.name} for {sex} from age {first_age}"
        pool = partial(pool_weights, self._ensemble, grid, years, self._first_year)
        return Step(key, pool, 0.01 * years.size, (), tuple(parts), self._first_year)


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
    population = ensemble.bridging.calm_years_alone()
    grid = grid.projecting(min(grid.horizon, FARTHEST))
    assert ensemble.members
    members = list(ensemble.members.forecasters.values())
    shape = len(grid.base_periods), len(grid.rules), years.size, grid.horizon, len(members)
    errors = np.full(shape, np.nan)
    if not ensemble.why_not_applicable(grid, "mx"):
        age = max(
            int(forecaster.series(indicator_of(forecaster.model)).ages.starts[0])
            for forecaster in [ensemble, *members]
        )
        observed = population.in_years(population.observed([Measure("e", age)]), grid.target_years)
        observed[~np.isin(years, population.years[population.complete])] = np.nan
        for position, member in enumerate(members):
            errors[..., position] = _life_expectancies(member, grid, age) - observed[..., 0]
    return MemberErrors(errors, situations(population, years))


def _life_expectancies(member: Forecaster, grid: Grid, age: int) -> Floats:
    """Return a member's life expectancies at `age` (base period, rule, jump-off year, horizon)."""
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
    positions = (years - grid.jump_off_years[0]).tolist()
    weights = Weights(grid.rules, first_year, {})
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
    """Compute a member's block, and then fit only those windows that the block did not need."""
    kept: KeptRates = {}
    block = compute_block(read, *needed[:n_needs], kept=kept)
    return fit(read, *needed[n_needs:], kept=kept)[0], block


def _block_of(_: ReadPopulation, both: tuple[KeptRates, Any], earlier: Any = None) -> Any:
    """Return the block from the result of `_both`."""
    return dict(both[1])
