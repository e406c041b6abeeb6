"""A population as one model sees it: on its ages and an indicator's scale, cut into windows."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from mortgrid.backtest.population import Population
from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.models.protocol import History


class TimeSeries:
    """A population's whole series, from which histories are cut. No model is handed it."""

    def __init__(self, population: Population, indicator: str, ages: Integers) -> None:
        """`ages` are the starts of the groups to fit. Life tables begin at the first."""
        self.population, self.indicator = population.from_age(int(ages[0])), indicator
        self.ages = AgeGroups(ages, population.label[1])
        self.values = self.population.transformed(indicator)  # (year, age), up to the open age
        self.stops_early = bool(ages[-1] < self.population.schedules.ages.starts[-1])

    @cached_property
    def _arrays(self) -> dict[str, Floats]:
        schedules, size = self.population.schedules, self.ages.starts.size
        counts = {n: getattr(schedules, n) for n in ("deaths", "shared_deaths", "exposure")}
        arrays = {n: array[:size].T for n, array in {**counts, "rates": schedules.positive}.items()}
        return arrays | {"values": self.values[:, :size] if self.stops_early else self.values}

    def cut(self, years: Integers, name: str) -> Floats:
        """Return a read-only copy of one array, as (*years, age). It is NaN beyond the data."""
        array, rows = self._arrays[name], years - self.population.years[0]
        is_inside = rows.min() >= 0 and rows.max() < len(array)
        cut = array[rows] if is_inside else self.population.in_years(array, years)
        cut = np.ascontiguousarray(cut)
        cut.flags.writeable = False
        return cut

    def history(self, years: Integers, learned: Sequence[Any] = ()) -> History:
        """Return the history whose windows are the rows of `years` (window, year)."""
        years.flags.writeable = False
        read, labels = partial(self.cut, years), [self.population.label] * len(years)
        causes = [self.population.causes] * len(years)
        indicator, values = self.indicator, read("values")
        return History(
            values, years, self.ages, indicator, labels, read, learned, causes.__getitem__
        )


def side_by_side(members: Sequence[TimeSeries], years: Integers, sex: str) -> History:
    """Return the history in which the same `years` of each member are a window."""

    def read(name: str) -> Floats:
        return np.array([member.cut(years, name) for member in members])

    labels, causes = zip(*((m.population.label, m.population.causes) for m in members), strict=True)
    ages, indicator = AgeGroups(members[0].ages.starts, sex), members[0].indicator
    all_years = np.broadcast_to(years, (len(members), years.size))
    return History(read("values"), all_years, ages, indicator, labels, read, (), causes.__getitem__)
