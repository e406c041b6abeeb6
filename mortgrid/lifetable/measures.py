"""Measures: the numbers that are read from life tables, such as e0, q65 or annuity65."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.closure import closed
from mortgrid.lifetable.cohort import CohortTotals
from mortgrid.lifetable.kernel import Flags, Floats
from mortgrid.lifetable.lifespans import gini, modal_age
from mortgrid.lifetable.table import life_table, whole_table


@dataclass(frozen=True)
class Kind:
    """What all measures of one kind have in common."""

    name: str
    unit: str
    # The values that it can take. The intervals of a rate are set in logarithms.
    values: Literal["years left", "age", "rate", "probability", "share", "positive", "any"]
    rises: bool  # whether it rises as mortality improves
    is_cohort: bool = False


KINDS = {
    "e": Kind("period life expectancy", "years", "years left", rises=True),
    "edag": Kind("lifespan disparity", "years", "years left", rises=False),
    "mx": Kind("the death rate", "deaths per person-year", "rate", rises=False),
    "q": Kind("the probability of dying", "deaths per person", "probability", rises=False),
    "l": Kind("the share of survivors", "survivors per person", "share", rises=True),
    "mode": Kind("the modal age at death", "years", "age", rises=True),
    "gini": Kind("the Gini coefficient of lifetimes", "Gini units", "share", rises=False),
    "cohort_e": Kind("cohort life expectancy", "years", "years left", rises=True, is_cohort=True),
    "annuity": Kind("the annuity", "yearly payments", "positive", rises=True, is_cohort=True),
    "own": Kind("", "units", "any", rises=False),  # a user's function; the cube says if it rises
}
_AGE = "(0|[1-9][0-9]{0,2})"
_LABEL = re.compile(rf"(e|edag|mx|q|l|gini|cohort_e|annuity){_AGE}(?:_{_AGE})?")
# No mean age at death can lie above the longest human life, 122 years.
_HIGHEST_MEAN_AGE, _FEWEST_YEARS_LEFT = 125, 5
_YOUNGEST_FOR_MODE = 65  # a table that starts later may have missed it
_LARGEST_STORED = float(np.finfo(np.float32).max)

# From the columns (age, schedule) of life tables and their ages, to a value for each schedule.
TableFunction = Callable[[dict[str, Floats], AgeGroups], Floats]


@dataclass(frozen=True)
class Measure:
    """One measure. It reads the ages from `age` on, and up to `end` if that is given."""

    kind: str
    age: int
    end: int | None = None
    interest: float = 0  # of an annuity
    name: str = ""  # of a user's function
    function: TableFunction | None = field(default=None, compare=False)

    @classmethod
    def parse(cls, label: str, first_age: int = 0, interest: float = 0) -> "Measure":
        """Return the measure with this label, in data that starts at `first_age`."""
        if label == "mode":
            return cls("mode", _YOUNGEST_FOR_MODE)
        if not (match := _LABEL.fullmatch(label)) or (match[3] and not KINDS[match[1]].is_cohort):
            raise ValueError(
                f"unknown measure {label!r}; write e, edag, mx, q, l, gini, cohort_e or annuity "
                "and an age, as in e0 or annuity65; annuity65_85 for one that ends; or mode"
            )
        kind, age, end = match[1], int(match[2]), int(match[3]) if match[3] else None
        if end is not None and end <= age:
            raise ValueError(f"the measure {label} must end at an age above {age}")
        if kind == "l":
            return cls(kind, min(first_age, age), age)
        return cls(kind, age, end, interest if kind == "annuity" else 0)

    def __str__(self) -> str:
        if self.kind in ("own", "mode"):
            return self.name or self.kind
        if self.kind == "l":
            return f"l{self.end}"
        return f"{self.kind}{self.age}" + (f"_{self.end}" if self.end else "")

    @property
    def is_cohort(self) -> bool:
        return KINDS[self.kind].is_cohort

    @property
    def is_rate(self) -> bool:
        return KINDS[self.kind].values in ("rate", "probability")

    def later_years(self, open_age: int) -> int:
        """Return how many years after its own it needs, as a cohort grows older."""
        return (self.end or open_age + 1) - self.age - 1 if self.is_cohort else 0

    @property
    def lowest(self) -> float:
        return -_LARGEST_STORED if KINDS[self.kind].values == "any" else 0

    @property
    def highest(self) -> float:
        years_left = max(_HIGHEST_MEAN_AGE - self.age, _FEWEST_YEARS_LEFT)
        limits = {"years left": years_left, "age": _HIGHEST_MEAN_AGE, "probability": 1, "share": 1}
        return limits.get(KINDS[self.kind].values, _LARGEST_STORED)

    def is_possible(self, values: Floats) -> Flags:
        """Flag the values that this measure can take."""
        is_above = values > 0 if KINDS[self.kind].values == "years left" else values >= self.lowest
        return is_above & (values <= self.highest)


E0 = Measure("e", 0)


def read_measures(mx: Floats, ages: AgeGroups, measures: Sequence[Measure]) -> Floats:
    """Return period measures (measure, schedule) from the death rates `mx` (age, schedule).

    Each measure's ages must start a group.
    """
    tables = _PeriodTables(*closed(mx, ages), measures)
    return np.array([*map(tables.read, range(len(measures)))]).reshape(-1, mx.shape[1])


def read_over_years(
    years: Iterable[Floats], ages: AgeGroups, measures: Sequence[Measure], shape: tuple[int, int]
) -> Floats:
    """Return any measures (measure, year, schedule) from successive years' rates (age, schedule).

    `shape` has the numbers of years and schedules to return. Later years serve the cohorts, and a
    cohort for which the years run out is NaN.
    """
    values = np.full((len(measures), *shape), np.nan)
    periods = [row for row, measure in enumerate(measures) if not measure.is_cohort]
    cohorts = {
        row: CohortTotals(m.age, m.end, m.interest if m.kind == "annuity" else None, *shape)
        for row, m in enumerate(measures)
        if m.is_cohort
    }
    n_years, table_ages = 0, ages
    for n_years, rates in enumerate(years, 1):
        mx, table_ages = closed(rates, ages)
        if periods and n_years <= shape[0]:
            values[periods, n_years - 1] = read_measures(
                mx, table_ages, [measures[r] for r in periods]
            )
        for followed in cohorts.values():
            followed.add_year(mx, table_ages)
    for row, followed in cohorts.items():
        n_whole = max(n_years - measures[row].later_years(int(table_ages.starts[-1])), 0)
        values[row, :n_whole] = followed.totals[:n_whole]
    return values


def read_surface(mx: Floats, ages: AgeGroups, measures: Sequence[Measure], n_years: int) -> Floats:
    """Return any measures (measure, year, schedule) for the first `n_years` of `mx`.

    `mx` is (age, year, schedule). This is faster than `read_over_years`.
    """
    values = np.empty((len(measures), n_years, mx.shape[2]))
    is_cohort = np.array([measure.is_cohort for measure in measures], bool)
    if periods := [measure for measure in measures if not measure.is_cohort]:
        side_by_side = mx[:, :n_years].reshape(len(mx), -1)
        values[~is_cohort] = read_measures(side_by_side, ages, periods).reshape(
            -1, *values.shape[1:]
        )
    if cohorts := [measure for measure in measures if measure.is_cohort]:
        rates, table_ages = closed(mx.reshape(len(mx), -1), ages)
        by_year = rates.reshape(-1, *mx.shape[1:]).swapaxes(0, 1)
        values[is_cohort] = read_over_years(by_year, table_ages, cohorts, values.shape[1:])
    return values


def possible_table(mx: Floats, ages: AgeGroups) -> dict[str, Floats]:
    """Return `whole_table`, with NaN for what is impossible or has no rate."""
    table = whole_table(mx, ages)
    for name, kind in (("ex", "e"), ("edag", "edag")):
        for values, age in zip(table[name], ages.starts.tolist(), strict=True):
            values[~Measure(kind, age).is_possible(values)] = np.nan
    for name in ("ax", "person_years"):  # in the open group, these follow from life expectancy
        table[name][-1, np.isnan(table["ex"][-1])] = np.nan
    return {name: np.where(np.isnan(mx), np.nan, column) for name, column in table.items()}


class _PeriodTables:
    """The life tables of `mx` (age, schedule), of which only what the measures need is built."""

    def __init__(self, mx: Floats, ages: AgeGroups, measures: Sequence[Measure]) -> None:
        self._mx, self._ages, self._measures = mx, ages, measures
        self._rows = np.searchsorted(ages.starts, [measure.age for measure in measures])

    @cached_property
    def _at_rows(self) -> dict[str, Floats]:
        return vars(life_table(self._mx, self._ages, self._rows))

    @cached_property
    def _whole(self) -> dict[str, Floats]:
        return whole_table(self._mx, self._ages)

    def read(self, position: int) -> Floats:
        """Return the measure at this position, for each schedule."""
        measure, row, ages = self._measures[position], int(self._rows[position]), self._ages
        match measure.kind:
            case "e" | "edag":
                return self._at_rows[measure.kind][position]
            case "mx":
                return self._mx[row]
            case "q":
                return self._whole["qx"][row]
            case "l":
                end = np.searchsorted(ages.starts, measure.end or 0)
                return np.prod(1 - self._whole["qx"][row:end], axis=0)
            case "mode":
                return modal_age(self._whole, ages)
            case "gini":
                return gini(self._whole, ages, row)
        assert measure.function
        from_its_age = AgeGroups(ages.starts[row:], ages.sex)
        return measure.function(whole_table(self._mx[row:], from_its_age), from_its_age)
