"""A population as one model sees it: on its ages and an indicator's scale, cut into windows."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from mortgrid.backtest.bridging import Bridging
from mortgrid.backtest.population import Population
from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.indicators import SCHEDULE_INDICATORS
from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.models.protocol import History


class TimeSeries:
    """A population's whole series, from which histories are cut. No model is handed it."""

    def __init__(
        self, bridging: Bridging, indicator: str, ages: Integers, seen: Population | None = None
    ) -> None:
        """`ages` are the starts of the groups to fit. Life tables begin at the first."""
        self._bridging, self._seen, self.indicator = bridging, seen or bridging.bridged, indicator
        self.population = self._seen.from_age(int(ages[0]))
        self.ages = AgeGroups(ages, self.population.label[1])
        self.values = self.population.transformed(indicator)  # (year, age), up to the open age
        self.stops_early = bool(ages[-1] < self.population.schedules.ages.starts[-1])

    @cached_property
    def actual(self) -> Population:
        """The population with its shock years as they were, against which forecasts are scored."""
        return self._bridging.actual.from_age(self.population.first_age)

    def known_in(self, year: int) -> "TimeSeries":
        """Return the series from which to cut a window that ends in `year`, calm or not."""
        if (seen := self._bridging.known_in(year)) is self._seen:
            return self
        return TimeSeries(self._bridging, self.indicator, self.ages.starts, seen)

    def graduated(self, years: Integers, *, actual: bool = False) -> Floats:
        """Return the values (year, age) of graduated rates, up to the open age."""
        population, whole = (
            (self.actual, self._bridging.actual) if actual else (self.population, self._seen)
        )
        if self.indicator == "e0":
            return population.in_years(population.transformed("e0"), years)
        ages = population.schedules.ages
        rates = np.array([*map(whole.graduated, years.tolist())])[:, -ages.starts.size :]
        return SCHEDULE_INDICATORS[self.indicator].values(rates, ages)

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
        read, members = partial(self.cut, years), [self.population] * len(years)
        return _history(members, years, self.ages, self.indicator, read, learned)


def side_by_side(members: Sequence[TimeSeries], years: Integers, sex: str) -> History:
    """Return the history in which the same `years` of each member are a window."""

    def read(name: str) -> Floats:
        return np.array([member.cut(years, name) for member in members])

    ages, indicator = AgeGroups(members[0].ages.starts, sex), members[0].indicator
    all_years = np.broadcast_to(years, (len(members), years.size))
    return _history([member.population for member in members], all_years, ages, indicator, read)


def _history(
    populations: Sequence[Population],
    years: Integers,
    ages: AgeGroups,
    indicator: str,
    read: Any,
    learned: Sequence[Any] = (),
) -> History:
    """Return the history that has a window of each population, and no way to its other years."""
    labels, causes = [p.label for p in populations], [p.causes for p in populations]
    left_out = [
        [year for year in population.left_out if year <= last]
        for population, last in zip(populations, years[:, -1].tolist(), strict=True)
    ]
    values = read("values")
    return History(
        values, years, ages, indicator, labels, read, learned, causes.__getitem__, left_out
    )
