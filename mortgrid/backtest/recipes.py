"""What a model needs in order to forecast each population: its group's lessons, and a reference."""

from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from mortgrid.backtest.forecaster import LONGEST_LAG, Recipe
from mortgrid.backtest.grid import Grid, ages_to_fit
from mortgrid.backtest.learning import Membership, is_alone, learning_steps
from mortgrid.backtest.step import Step
from mortgrid.backtest.windows import possible_windows, series_starts
from mortgrid.lifetable.kernel import Flags, Integers
from mortgrid.lifetable.prepare import first_held, preparable_years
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

    @classmethod
    def of(cls, data: "xr.Dataset") -> "Coverage":
        mx, ages = data.mx.values, data.age.values
        first_ages = zip(data.country.values, ages[first_held(mx, ages)].tolist(), strict=True)
        sexes = data.sex.values.tolist()
        exposure = data.exposure.values if "exposure" in data else [None] * len(mx)
        complete = np.array(
            [preparable_years(*country, ages) for country in zip(mx, exposure, strict=True)]
        )
        return cls(dict(first_ages), sexes, data.year.values, complete)

    @property
    def earliest_end(self) -> int:
        """The last complete year of the population whose data ends first."""
        ends = np.where(self.complete, self.years, 0).max(axis=-1)
        return int(ends[ends > 0].min(initial=self.years[-1]))

    def complete_years(self, label: Label) -> Flags:
        return self.complete[[*self.first_ages].index(label[0]), self.sexes.index(label[1])]


class Recipes:
    """Plans what one model learns. Populations with the same group share the same steps."""

    def __init__(
        self, name: str, model: Model, grid: Grid, data: "xr.Dataset", coverage: Coverage
    ) -> None:
        self._name, self._model, self._grid, self._coverage = name, model, grid, coverage
        group = model.learns_from()
        self._membership = group and Membership(group, data, f"models.{name}.{group.option}")
        self._learning_of, self._followed = cache(self._learning), None
        if isinstance(model, Follower):
            # The reference's data may end before the first jump-off year.
            earliest = grid.jump_off_years[0]
            row = [*coverage.first_ages].index(str(model.reference))
            is_held = coverage.complete[row][coverage.complete[row].any(axis=1)].all(axis=0)
            first = coverage.years[is_held & (coverage.years <= earliest)].max(
                initial=earliest - LONGEST_LAG
            )
            years = np.arange(first, grid.jump_off_years[-1] + 1)
            theirs = replace(grid, jump_off_years=years, is_real=True)
            self._followed = Recipes(f"{name}.follows", model.follows, theirs, data, coverage)

    def of(self, label: Label) -> tuple[Recipe, tuple[Step, ...]]:
        """Return a population's recipe, and the steps whose results it takes, in its order."""
        model, reference, of_reference = self._model, None, tuple[Step, ...]()
        ages = self._ages(label)
        steps = self._learning_of(self._members(label), *ages.tolist()) if ages.size else ()
        if self._followed and isinstance(model, Follower):
            reference, of_reference = self._followed.of((str(model.reference), label[1]))
        model = model.for_population(label) if isinstance(model, ModelWithInputs) else model
        return Recipe(label, model, len(steps), reference), steps + of_reference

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
