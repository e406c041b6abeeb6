"""Measures: a column of the life table at one age, such as e0, edag0 or mx80."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.kernel import Flags, Floats
from mortgrid.lifetable.table import life_table

# Each column of `LifeTable`, and whether it is a number of years left to live.
COLUMNS = {"e": True, "edag": True, "mx": False}
# No mean age at death can lie above the longest human life, 122 years.
_HIGHEST_MEAN_AGE = 125
_LARGEST_STORED = float(np.finfo(np.float32).max)


@dataclass(frozen=True)
class Measure:
    column: str
    age: int

    @classmethod
    def parse(cls, label: str) -> "Measure":
        match = re.fullmatch(rf"({'|'.join(COLUMNS)})(0|[1-9][0-9]{{0,2}})", label)
        if not match:
            raise ValueError(
                f"unknown measure {label!r}; write {', '.join(COLUMNS)} and an age, "
                "as in e0, e65, edag0 or mx80"
            )
        return cls(match[1], int(match[2]))

    def __str__(self) -> str:
        return f"{self.column}{self.age}"

    @property
    def is_in_years(self) -> bool:
        return COLUMNS[self.column]

    @property
    def highest(self) -> float:
        return _HIGHEST_MEAN_AGE - self.age if self.is_in_years else np.inf

    def is_possible(self, values: Floats) -> Flags:
        if self.is_in_years:
            return (values > 0) & (values <= self.highest)
        return (values >= 0) & (values <= _LARGEST_STORED)


E0 = Measure("e", 0)


def read_measures(mx: Floats, ages: AgeGroups, measures: Sequence[Measure]) -> Floats:
    """(measure, schedule) from `mx` (age, schedule). Each measure's age must start a group."""
    table = life_table(mx, ages, np.searchsorted(ages.starts, [m.age for m in measures]))
    return np.array([getattr(table, m.column)[row] for row, m in enumerate(measures)])
