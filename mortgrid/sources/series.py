"""One country's data, as every reader gives it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from mortgrid.lifetable.causes import Causes
from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.sources.countries import Country

Period = tuple[int, int]  # its first year, and its length


@dataclass(frozen=True)
class Series:
    country: Country
    ages: Integers  # the first age of each group; the last is open
    years: Mapping[int, int]  # the first year and the length of each period, in order
    values: Mapping[tuple[str, str], Floats]  # (variable, sex): (age, year)
    causes: Mapping[str, Causes] = field(default_factory=dict, kw_only=True)  # by sex
    from_mid_year: bool = False  # the UN's periods run from 1 July to 30 June

    @property
    def sexes(self) -> list[str]:
        return list(dict.fromkeys(sex for _, sex in self.values))


def first_overlap(periods: Iterable[Period]) -> tuple[Period, Period] | None:
    pairs = pairwise(sorted(periods))
    return next(((early, late) for early, late in pairs if sum(early) > late[0]), None)


def completed(series: Series) -> Series:
    """With exposures, deaths give rates and rates give deaths."""
    values = dict(series.values)
    for sex in (sex for name, sex in series.values if name == "exposure"):
        if ("mx", sex) not in values:
            values["mx", sex] = rates(values["deaths", sex], values["exposure", sex])
        elif ("deaths", sex) not in values:
            values["deaths", sex] = values["mx", sex] * values["exposure", sex]
    return replace(series, values=values)


def rates(deaths: Floats, exposure: Floats) -> Floats:
    """Deaths over exposure, and NaN where nobody was exposed."""
    return np.divide(deaths, exposure, out=np.full(deaths.shape, np.nan), where=exposure > 0)
