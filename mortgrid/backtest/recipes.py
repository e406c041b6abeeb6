"""What a model needs in order to forecast each population: lessons, a reference, or members."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from mortgrid.backtest import member_steps
from mortgrid.backtest.forecaster import LONGEST_LAG, Recipe
from mortgrid.backtest.grid import Grid, ages_to_fit
from mortgrid.backtest.learning import Membership, is_alone, learning_steps
from mortgrid.backtest.log_rates import indicator_of
from mortgrid.backtest.step import Step
from mortgrid.backtest.windows import planned_lengths, possible_windows, series_starts
from mortgrid.lifetable.kernel import Flags, Integers
from mortgrid.lifetable.prepare import first_held, preparable_years
from mortgrid.models.ensemble import LEARNED, Ensemble
from mortgrid.models.protocol import Label, Model
from mortgrid.models.shared.costs import SECONDS_TO_PREPARE, seconds_to_fit
from mortgrid.models.shared.following import Follower
from mortgrid.models.shared.inputs import ModelWithInputs
from mortgrid.models.shared.versions import parts_of

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Coverage:
    """The ages and years that each population of a mortality cube has."""

    first_ages: dict[str, int]  # by country, in the cube's order
    sexes: list[str]
    years: Integers
    complete: Flags  # (country, sex, year)
    countries: list[str]  # without the aggregates, unless there is nothing else

    @classmethod
    def of(cls, data: "xr.Dataset") -> "Coverage":
        mx, ages = data.mx.values, data.age.values
        first_ages = zip(data.country.values, ages[first_held(mx, ages)].tolist(), strict=True)
        sexes = data.sex.values.tolist()
        exposure = data.exposure.values if "exposure" in data else [None] * len(mx)
        complete = np.array(
            [preparable_years(*country, ages) for country in zip(mx, exposure, strict=True)]
        )
        codes = data.country.values
        countries = codes[~data.is_aggregate.values].tolist() or codes.tolist()
        return cls(dict(first_ages), sexes, data.year.values, complete, countries)

    def lenders(self, first_age: int) -> list[str]:
        """List the countries whose past errors count for a population that starts at this age.

        They are those of the data, so that no result depends on the countries of the grid.
        """
        return [code for code in self.countries if self.first_ages[code] == first_age]

    @property
    def earliest_end(self) -> int:
        """The last complete year of the population whose data ends first."""
        ends = np.where(self.complete, self.years, 0).max(axis=-1)
        return int(ends[ends > 0].min(initial=self.years[-1]))

    def complete_years(self, label: Label) -> Flags:
        return self.complete[[*self.first_ages].index(label[0]), self.sexes.index(label[1])]


class RecipeBook:
    """Makes the `Recipes` of a run's models. All who use an ensemble's member share its own."""

    def __init__(self, data: "xr.Dataset", coverage: Coverage, models: Iterable[Model]) -> None:
        self.data, self.coverage = data, coverage
        self._of_members: dict[str, Recipes | None] = {}
        for model in (waiting := list(models)):
            waiting += parts_of(model)
            if isinstance(model, Ensemble):
                self._of_members |= dict.fromkeys(map(_identity, model.members.values()))

    def recipes(self, name: str, model: Model) -> "Recipes":
        if not self._of_members or (key := _identity(model)) not in self._of_members:
            return Recipes(name, model, self)
        recipes = self._of_members[key] = self._of_members[key] or Recipes(name, model, self)
        return recipes


def _identity(model: Model) -> str:
    return repr((type(model).__name__, model.model_dump()))


class Recipes:
    """Plans what one model learns. Populations with the same group share the same steps.

    All who use it must call `serve` before any of them asks for a recipe.
    """

    def __init__(self, name: str, model: Model, book: RecipeBook) -> None:
        self._name, self._model, self._coverage = name, model, book.coverage
        self._grids: list[Grid] = []
        self._grids_as_member: list[Grid] = []
        group = model.learns_from()
        self._membership = group and Membership(group, book.data, f"models.{name}.{group.option}")
        self._learning_of, self._weights_of = cache(self._learning), cache(self._weights)
        self._followed: Recipes | None = None
        if isinstance(model, Follower):
            self._followed = Recipes(f"{name}.follows", model.follows, book)
        members = model.members if isinstance(model, Ensemble) else {}
        self._parts = {label: book.recipes(label, own) for label, own in members.items()}
        self.fit_steps: dict[Label, Step] = {}  # those that fit it as a member, so far

    def serve(self, grid: Grid) -> Self:
        """Plan for this grid too."""
        self._grids.append(grid)
        model, coverage = self._model, self._coverage
        if self._followed and isinstance(model, Follower):
            # The reference's data may end before the first jump-off year.
            earliest = grid.jump_off_years[0]
            row = [*coverage.first_ages].index(str(model.reference))
            is_held = coverage.complete[row][coverage.complete[row].any(axis=1)].all(axis=0)
            first = coverage.years[is_held & (coverage.years <= earliest)].max(
                initial=earliest - LONGEST_LAG
            )
            years = np.arange(first, grid.jump_off_years[-1] + 1)
            self._followed.serve(replace(grid, jump_off_years=years, is_real=True))
        if isinstance(model, Ensemble) and "mx" in grid.indicators:
            wider = member_steps.members_grid(model, grid, int(coverage.years[0]))
            for member in self._parts.values():
                theirs = replace(wider, indicators=[indicator_of(member._model)])
                member.serve(theirs)._grids_as_member.append(theirs)
        return self

    def of(self, label: Label) -> tuple[Recipe, tuple[Step, ...]]:
        """Return a population's recipe, and the steps whose results it takes, in its order."""
        recipe, steps = self._without_weights(label)
        if recipe.members and isinstance(self._model, Ensemble) and self._model.weights in LEARNED:
            weights = self._weights_of(label[1], self._coverage.first_ages[label[0]])
            return replace(recipe, has_weights=True), (*steps, weights)
        return recipe, steps

    def _without_weights(self, label: Label) -> tuple[Recipe, tuple[Step, ...]]:
        model, ages, reference, members = self._model, self._ages(label), None, {}
        steps = self._learning_of(self._members(label), *ages.tolist()) if ages.size else ()
        n_lessons = len(steps)
        if self._followed and isinstance(model, Follower):
            reference, of_reference = self._followed.of((str(model.reference), label[1]))
            steps += of_reference
        for name, member in self._parts.items() if "mx" in self._grid.indicators else ():
            members[name], of_member = member._as_member(label)
            steps += of_member
        model = model.for_population(label) if isinstance(model, ModelWithInputs) else model
        return Recipe(label, model, n_lessons, reference, members), steps

    def _as_member(self, label: Label) -> tuple[Recipe, tuple[Step, ...]]:
        """Return what `of` does, with the step that fits all windows that ensembles need."""
        recipe, steps = self.of(label)
        if label not in self.fit_steps:
            grid = _widest(self._grids_as_member)
            held = self._coverage.years, self._coverage.complete_years(label)
            lengths = [
                planned_lengths(self._model, period, grid.jump_off_years, *held)
                for period in grid.base_periods
            ]
            seconds = SECONDS_TO_PREPARE + seconds_to_fit(self._model, np.array(lengths)).sum()
            key = "fit_member", f"{self._name} for {' '.join(label)}"
            function = partial(member_steps.fit_member, recipe, grid)
            self.fit_steps[label] = Step(key, function, float(seconds), recipe.reads, steps)
        return replace(recipe, has_kept_rates=True), (*steps, self.fit_steps[label])

    def _weights(self, sex: str, first_age: int) -> Step:
        """Return the step that learns weights from the populations with these ages."""
        model, first_year, parts = self._model, int(self._coverage.years[0]), []
        assert isinstance(model, Ensemble)
        grid = member_steps.members_grid(model, self._grid, first_year)
        for code in self._coverage.lenders(first_age):
            recipe, needs = self._without_weights((code, sex))
            key = "member_errors", f"{self._name} for {code} {sex}"
            function = partial(member_steps.member_errors, recipe, grid)
            parts.append(Step(key, function, 5 * SECONDS_TO_PREPARE, recipe.reads, needs))
        years = member_steps.weighted_grid(model, self._grid).jump_off_years
        key = "weights", f"{self._name} for {sex} from age {first_age}"
        pool = partial(member_steps.pool_weights, model, grid, years, first_year)
        return Step(key, pool, 0.01 * years.size, (), tuple(parts), first_year)

    @cached_property
    def _grid(self) -> Grid:
        return _widest(self._grids)

    def is_alone(self, label: Label) -> bool:
        """Tell whether the model needs other populations, and this one has none."""
        return bool(
            self._membership and is_alone(self._membership.group, label, self._members(label))
        )

    def _ages(self, label: Label) -> Integers:
        ages = self._grid.ages
        return ages_to_fit(self._model, ages[ages >= self._coverage.first_ages[label[0]]])

    def _members(self, label: Label) -> tuple[Label, ...]:
        """Return the members of a population's group that have all the ages that it fits."""
        if not self._membership:
            return ()
        first_age, first_ages = self._ages(label).min(initial=999), self._coverage.first_ages
        return tuple(m for m in self._membership.members(label) if first_ages[m[0]] <= first_age)

    def _learning(self, members: tuple[Label, ...], *ages: int) -> tuple[Step, ...]:
        if not self._membership:
            return ()
        model, coverage = self._model, self._coverage
        starts = series_starts(model, coverage.years, coverage.complete)
        windows = possible_windows(self._grid, model, ages[0], starts)
        return learning_steps(self._name, model, windows, members, np.array(ages))


def _widest(grids: Sequence[Grid]) -> Grid:
    """Return a grid that has the windows, horizons and rules of all of these."""
    if len(grids) == 1:
        return grids[0]
    years = np.concatenate([grid.jump_off_years for grid in grids])
    lists: dict[str, Any] = {
        axis: list(dict.fromkeys(label for grid in grids for label in getattr(grid, axis)))
        for axis in ("indicators", "rules", "base_periods")
    }
    return replace(
        grids[0].projecting(max(grid.years_projected for grid in grids)),
        jump_off_years=np.arange(years.min(), years.max() + 1),
        is_real=any(grid.is_real for grid in grids),
        **lists,
    )
