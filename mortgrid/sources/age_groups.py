"""A mortality cube in wider age groups, as asked for with `age_groups` under `[data]`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from mortgrid.errors import InputError, some
from mortgrid.lifetable.ages import OLD_AGE, AgeGroups
from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.lifetable.table import whole_table
from mortgrid.sources.cube import assemble
from mortgrid.sources.dataset import split
from mortgrid.sources.series import Series, rates

_FEWEST_GROUPS = 3


def group_starts(ages: Integers, groups: int | Sequence[int]) -> Integers:
    """Return the first ages of the new groups, for data whose groups start at `ages`.

    `groups` lists them, or is their width. A width keeps infants apart, as in 0, 1-4, 5-9.

    Raises:
        InputError: If a group would cut through one of the data's, or too few groups are left.
    """
    if isinstance(groups, int):
        requested = np.union1d([1] if 1 in ages else [], np.arange(0, ages[-1] + 1, groups))
    else:
        requested = np.array(groups)
    starts = np.union1d(ages[:1], requested[requested > ages[0]]).astype(np.int64)
    if (wrong := np.setdiff1d(starts, ages)).size:
        raise InputError(
            f"data.age_groups: no group can start at {some(wrong)}, as the data's groups start at "
            f"{some(ages, 25)}. Choose among those, or set ungroup = true"
        )
    if starts.size < _FEWEST_GROUPS:
        raise InputError(f"data.age_groups: at least {_FEWEST_GROUPS} groups are needed")
    return starts


def in_age_groups(data: xr.Dataset, starts: Integers) -> xr.Dataset:
    """Return the mortality cube in the groups that begin at those of `starts` that it has."""
    if np.isin(data.age, starts).all():
        return data
    cube = assemble([_grouped(series, starts) for series in split(data)], [])
    cube.attrs = data.attrs
    return cube


def _grouped(series: Series, starts: Integers) -> Series:
    """Sum the counts. Rates alone are weighted by the person-years of their life table."""
    rows = np.flatnonzero(np.isin(series.ages, starts))
    if not rows.size:
        raise InputError(
            f"data.age_groups: {series.country.code} has none of the groups; choose other groups, "
            "or leave the country out with data.countries"
        )
    values: dict[tuple[str, str], Floats] = {}
    for sex in series.sexes:
        mx = series.values["mx", sex]
        values["mx", sex] = _grouped_rates(mx, AgeGroups(series.ages, sex), rows)
        if ("exposure", sex) in series.values:
            counts = np.array([series.values[name, sex] for name in ("deaths", "exposure")])
            deaths, exposure = _grouped_counts(counts, series.ages, rows)
            values["deaths", sex], values["exposure", sex] = deaths, exposure
            values["mx", sex] = np.where(exposure >= 0, rates(deaths, exposure), values["mx", sex])
        if ("repairs", sex) in series.values:
            flags = series.values["repairs", sex].astype(np.uint8)
            values["repairs", sex] = np.bitwise_or.reduceat(flags, rows).astype(float)
    return replace(series, ages=series.ages[rows], values=values)


def _grouped_counts(counts: Floats, ages: Integers, rows: Integers) -> Floats:
    """Sum deaths and exposure (2, age, year). A gap leaves its group unknown, except in old age."""
    is_known = np.isfinite(counts).all(axis=0)
    sums = np.add.reduceat(np.where(is_known, counts, 0), rows, axis=1)
    is_whole = np.logical_and.reduceat(is_known | (ages >= OLD_AGE)[:, None], rows)
    return np.where(is_whole & np.logical_or.reduceat(is_known, rows), sums, np.nan)


def _grouped_rates(mx: Floats, ages: AgeGroups, rows: Integers) -> Floats:
    """Return each group's rate (age, year): its deaths over its person-years in the life table."""
    is_known = np.isfinite(mx)
    closable = np.where(is_known, mx, 0).clip(0, 1)
    closable[-1] = np.where(closable[-1] > 0, closable[-1], 1)
    lived = np.where(is_known, whole_table(closable, ages)["person_years"], np.nan)
    return rates(*_grouped_counts(np.array([mx * lived, lived]), ages.starts, rows))
