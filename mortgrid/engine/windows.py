"""A population as one model sees it: on its ages and an indicator's scale, cut into windows."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mortgrid.engine.population import Population
from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.models.protocol import Windows


class Series:
    def __init__(self, population: Population, indicator: str, ages: Integers) -> None:
        """`ages` are the starts of the groups to fit. Life tables begin at the first."""
        self.population, self.indicator = population.from_age(int(ages[0])), indicator
        self.ages = AgeGroups(ages, population.label[1])
        self.values = self.population.transformed(indicator)  # (year, row), up to the open age
        self.stops_early = bool(ages[-1] < self.population.schedules.ages.starts[-1])

    @cached_property
    def _arrays(self) -> dict[str, Floats]:
        """(year, age), at the ages to fit."""
        own, size = self.population.schedules, self.ages.starts.size
        by_age = {name: getattr(own, name) for name in ("deaths", "shared_deaths", "exposure")}
        by_age["rates"] = own.positive
        values = self.values[:, :size] if self.stops_early else self.values
        return {"values": values} | {name: array[:size].T for name, array in by_age.items()}

    def cut(self, name: str, years: Integers) -> Floats:
        """A read-only copy, with the axes of `years` and then the age; NaN beyond the data."""
        array, rows = self._arrays[name], years - self.population.years[0]
        is_inside = rows.min() >= 0 and rows.max() < len(array)
        cut = np.ascontiguousarray(array[rows] if is_inside else self.population.at(array, years))
        cut.flags.writeable = False
        return cut

    def windows(self, years: Integers, group: Sequence[Any] = ()) -> Windows:
        """`years` is (window, year)."""
        labels = [self.population.label] * len(years)

        def read(name: str) -> Floats:
            return self.cut(name, years)

        return Windows(
            read("values"),
            years,
            self.ages,
            self.indicator,
            labels,
            read,
            group,
            lambda _: self.population.causes,
        )


def side_by_side(members: Sequence[Series], years: Integers) -> Windows:
    """The same `years` of each member, as a window each."""

    def read(name: str) -> Floats:
        return np.array([member.cut(name, years) for member in members])

    labels, like = [member.population.label for member in members], members[0]
    sexes = {sex for _, sex in labels}
    ages = AgeGroups(like.ages.starts, sexes.pop() if len(sexes) == 1 else "total")
    causes = [member.population.causes for member in members]
    all_years = np.broadcast_to(years, (len(members), years.size))
    return Windows(
        read("values"), all_years, ages, like.indicator, labels, read, (), causes.__getitem__
    )
