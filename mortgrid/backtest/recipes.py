"""What a model needs in order to forecast each population: its group's lessons, and a reference."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from mortgrid.backtest.forecaster import LONGEST_LAG, Recipe
from mortgrid.backtest.grid import Grid, ages_to_fit
from mortgrid.backtest.learning import Membership, is_alone, learning_steps
from mortgrid.backtest.step import Step
from mortgrid.backtest.windows import possible_windows, series_starts
from mortgrid.lifetable.kernel import Flags, Integers
from mortgrid.models.protocol import Label, Model
from mortgrid.models.shared.following import Follower
from mortgrid.models.shared.inputs import ModelWithInputs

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
        """Flag the years in which a population has every age."""
        return self.complete[self.rows[label[0]], self.sexes.index(label[1])]

    @cached_property
    def rows(self) -> dict[str, int]:
        """Each country's place in the cube."""
        return {code: row for row, code in enumerate(self.first_ages)}


class RecipeBook:
    """Makes the `Recipes` of a run's models."""

    def __init__(self, data: "xr.Dataset", coverage: Coverage) -> None:
        self.data, self.coverage = data, coverage

    def recipes(self, name: str, model: Model, *, shared: bool = True) -> "Recipes":
        """Return a model's recipes. If they may be `shared`, others can get the same object."""
        return Recipes(name, model, self)


class Recipes:
    """Plans what one model learns. Populations with the same group share the same steps.

    All who use it must call `serve` before any of them asks for a recipe.
    """

    def __init__(self, name: str, model: Model, book: RecipeBook) -> None:
        self.name, self.model, self.coverage = name, model, book.coverage
        self._grids: list[Grid] = []
        group = model.learns_from()
        self._membership = group and Membership(group, book.data, f"models.{name}.{group.option}")
        self._learning_of, self._members_of = cache(self._learning), cache(self._members)
        self._steps_of, self._followed = cache(self._steps), None
        if isinstance(model, Follower):
            self._followed = book.recipes(f"{name}.follows", model.follows, shared=False)

    def serve(self, grid: Grid) -> Self:
        """Add a grid whose windows the recipes must cover."""
        self._grids.append(grid)
        model, coverage = self.model, self.coverage
        if self._followed and isinstance(model, Follower):
            # The reference's data may end before the first jump-off year.
            earliest = grid.jump_off_years[0]
            row = coverage.rows[str(model.reference)]
            is_held = coverage.complete[row][coverage.complete[row].any(axis=1)].all(axis=0)
            first = coverage.years[is_held & (coverage.years <= earliest)].max(
                initial=earliest - LONGEST_LAG
            )
            years = np.arange(first, grid.jump_off_years[-1] + 1)
            self._followed.serve(replace(grid, jump_off_years=years, is_real=True))
        return self

    @cached_property
    def _grid(self) -> Grid:
        return widest(self._grids)

    def of(self, label: Label) -> tuple[Recipe, tuple[Step, ...]]:
        """Return a population's recipe, and the steps whose results it takes, in its order."""
        model, reference, of_reference = self.model, None, tuple[Step, ...]()
        steps = self._steps_of(*self._group_of(label)) if self._membership else ()
        if self._followed and isinstance(model, Follower):
            reference, of_reference = self._followed.of((str(model.reference), label[1]))
        model = model.for_population(label) if isinstance(model, ModelWithInputs) else model
        return Recipe(label, model, len(steps), reference), steps + of_reference

    def is_alone(self, label: Label) -> bool:
        """Tell whether the model needs other populations, and this one has none."""
        if not self._membership:
            return False
        return is_alone(self._membership.group, label, self._members_of(*self._group_of(label)))

    def _group_of(self, label: Label) -> tuple[Label, tuple[int, ...]]:
        """Return a population that has the same group, and the ages that this one fits."""
        assert self._membership
        ages = self._grid.ages[self._grid.ages >= self.coverage.first_ages[label[0]]]
        return self._membership.stand_in(label), tuple(ages_to_fit(self.model, ages).tolist())

    def _members(self, label: Label, ages: tuple[int, ...]) -> tuple[Label, ...]:
        """Return the members of a population's group that have all these ages."""
        assert self._membership
        first_age, first_ages = min(ages, default=999), self.coverage.first_ages
        return tuple(m for m in self._membership.members(label) if first_ages[m[0]] <= first_age)

    def _steps(self, label: Label, ages: tuple[int, ...]) -> tuple[Step, ...]:
        """Return the learning steps of a population's group, at these ages."""
        return self._learning_of(self._members_of(label, ages), ages) if ages else ()

    def _learning(self, members: tuple[Label, ...], ages: tuple[int, ...]) -> tuple[Step, ...]:
        model, coverage = self.model, self.coverage
        starts = series_starts(model, coverage.years, coverage.complete)
        windows = possible_windows(self._grid, model, ages[0], starts)
        return learning_steps(self.name, model, windows, members, np.array(ages))


def widest(grids: Sequence[Grid]) -> Grid:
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
