"""One country's data, as every reader gives it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Literal

import numpy as np

from mortgrid.lifetable.causes import Causes
from mortgrid.lifetable.extension import OLDEST
from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.lifetable.schedules import Schedules
from mortgrid.sources.countries import Country

Period = tuple[int, int]  # its first year, and its length
USUAL_OPEN_AGE = 100


@dataclass(frozen=True)
class LastGroup:
    """What a source says of its last age group. A plain number may be open or closed."""

    width: int = 0  # the years that it spans if it is closed; 0 if it is known to be open
    known_from: Literal["label", "number", "option"] = "label"

    def with_option(self, last_age: str | None, ages: Integers) -> "LastGroup":
        """Let the user's option `last_age` overrule the source, whose groups start at `ages`."""
        if last_age is None:
            return self
        width = self.width or usual_width(ages)
        return LastGroup(width if last_age == "closed" else 0, "option")

    def is_open_at(self, age: int) -> bool:
        """Tell whether the group is open without a look at its values, if it starts at `age`.

        A plain number of 100 or more is taken as open: it is usually meant so, and few live longer.
        """
        is_centenarian = self.known_from == "number" and age >= USUAL_OPEN_AGE
        return not self.width or is_centenarian or age + self.width > OLDEST


def usual_width(ages: Integers) -> int:
    """Return the width that a last group would have if it were like the one before it."""
    return int(ages[-1] - ages[-2]) if ages.size > 1 else 1


@dataclass(frozen=True)
class Series:
    """One country's deaths, exposures and rates, by sex, age and year."""

    country: Country
    ages: Integers  # the first age of each group
    years: Mapping[int, int]  # the first year and the length of each period, in order
    values: Mapping[tuple[str, str], Floats]  # (variable, sex): (age, year)
    causes: Mapping[str, Causes] = field(default_factory=dict, kw_only=True)  # by sex
    last_group: LastGroup = field(default=LastGroup(), kw_only=True)
    # After ungrouping in real time: the years whose values depend on later years of their period.
    within_periods: frozenset[int] = field(default=frozenset(), kw_only=True)
    from_mid_year: bool = False  # the UN's periods run from 1 July to 30 June

    @property
    def sexes(self) -> list[str]:
        return list(dict.fromkeys(sex for _, sex in self.values))

    @property
    def has_periods(self) -> bool:
        return max(self.years.values()) > 1

    def schedules(self, sex: str) -> Schedules:
        """Return one sex's rates, exposures and repairs. The series must have been `completed`."""
        mx = self.values["mx", sex]
        exposure = self.values.get(("exposure", sex), np.full_like(mx, np.nan))
        repairs = self.values.get(("repairs", sex), np.zeros_like(mx))
        return Schedules(mx, exposure, repairs.astype(np.int64))


def first_overlap(periods: Iterable[Period]) -> tuple[Period, Period] | None:
    """Return the first two periods that overlap, or None if none do."""
    pairs = pairwise(sorted(periods))
    return next(((early, late) for early, late in pairs if sum(early) > late[0]), None)


def completed(series: Series) -> Series:
    """Return the series with rates from deaths, or deaths from rates, where it has exposures."""
    values = dict(series.values)
    for sex in (sex for name, sex in series.values if name == "exposure"):
        if ("mx", sex) not in values:
            values["mx", sex] = rates(values["deaths", sex], values["exposure", sex])
        elif ("deaths", sex) not in values:
            values["deaths", sex] = values["mx", sex] * values["exposure", sex]
    return replace(series, values=values)


def sexes_add_up(series: Series) -> bool:
    """Tell whether the total's counts are the sum of the sexes', up to published rounding."""
    if not all(("exposure", sex) in series.values for sex in ("female", "male", "total")):
        return False
    counts = series.values
    return all(
        np.isfinite(counts[name, "total"]).any()
        and np.allclose(
            counts[name, "female"] + counts[name, "male"],
            counts[name, "total"],
            rtol=0,
            atol=0.11,
            equal_nan=True,
        )
        for name in ("deaths", "exposure")
    )


def rates(deaths: Floats, exposure: Floats) -> Floats:
    """Return deaths over exposure, and NaN where nobody was exposed."""
    return np.divide(deaths, exposure, out=np.full(deaths.shape, np.nan), where=exposure > 0)
