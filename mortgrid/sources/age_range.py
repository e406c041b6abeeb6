"""A mortality cube cut to the ages that the user asks for, with `ages` under `[data]`."""

from dataclasses import replace

import numpy as np
import xarray as xr

from mortgrid.errors import InputError, some
from mortgrid.lifetable.causes import Causes, held_in
from mortgrid.lifetable.extension import LOWEST_END
from mortgrid.lifetable.kernel import Integers
from mortgrid.sources.cube import assemble
from mortgrid.sources.dataset import split
from mortgrid.sources.last_age import with_closed_end
from mortgrid.sources.series import Series

_FEWEST_GROUPS = 3


def with_ages(data: xr.Dataset, first: int, last: int, open_age: int) -> xr.Dataset:
    """Return the mortality cube without the ages below `first`, and closed after `last`.

    If `last` reaches `open_age` or the data's open group, the higher ages stay, since they belong
    to the open group. Otherwise they are dropped, and an old-age curve takes their place.

    Raises:
        InputError: If the ages do not fit the data's age groups, or leave too few of them.
    """
    ages = data.age.values
    open_age = min(open_age, int(ages[-1]))
    is_closed = last < open_age
    _check_range(ages, first, last, is_closed)
    _check_enough_is_left(data, first, min(last, open_age))
    if first <= ages[0] and not is_closed:
        return data

    all_series = split(data.sel(age=slice(first, last if is_closed else None)))
    end = last + 1 if is_closed else None
    all_series = [_with_causes_between(series, first, end) for series in all_series]
    if end is not None:
        all_series = with_closed_end(all_series, end)
    cube = assemble(all_series, [])
    counts = {name: value for name, value in cube.attrs.items() if name == "repaired_cells"}
    cube.attrs = data.attrs | counts
    return cube


def _refusal(problem: str) -> InputError:
    return InputError(f"data.ages: {problem}")


def _check_range(ages: Integers, first: int, last: int, is_closed: bool) -> None:
    """Refuse a range that does not fit the groups that begin at `ages`."""
    if first > last:
        raise _refusal(f"the first age, {first}, is above the last, {last}")
    if first > ages[-1] or last < ages[0]:
        raise _refusal(
            f"{first} to {last} is beyond the data, which has the ages {ages[0]} to {ages[-1]}+"
        )
    if first > ages[0] and first not in ages:
        below, above = ages[ages < first][-1], ages[ages > first][0]
        raise _refusal(f"{first} does not start an age group; the nearest are {below} and {above}")
    if is_closed and last + 1 not in ages:
        start, following = ages[ages <= last][-1], ages[ages > last][0]
        raise _refusal(
            f"{last} does not end an age group; it is in the group {start}-{following - 1}"
        )
    if is_closed and last + 1 < LOWEST_END:
        raise _refusal(
            f"ages that stop at {last} cannot be extended to old age, as a life table needs; "
            f"the last age must be {LOWEST_END - 1} or more"
        )


def _check_enough_is_left(data: xr.Dataset, first: int, last: int) -> None:
    """Refuse a range in which the cube, or a country that has rates, has too few age groups."""
    is_kept = (data.age >= first) & (data.age <= last)
    if (count := int(is_kept.sum())) < _FEWEST_GROUPS:
        raise _refusal(
            f"only {count} age group(s) are left from {first} to {last}, counting an open group "
            f"as one; at least {_FEWEST_GROUPS} are needed"
        )
    has_rates = data.mx.notnull().any(["sex", "year"]).compute()
    is_short = has_rates.any("age") & ((has_rates & is_kept).sum("age") < _FEWEST_GROUPS)
    if is_short.any():
        raise _refusal(
            f"from {first} to {last}, fewer than {_FEWEST_GROUPS} age groups have rates in "
            f"{some(data.country.values[is_short.values])}; widen the ages, or leave the country "
            "out with data.countries"
        )


def _with_causes_between(series: Series, first: int, end: int | None) -> Series:
    cut = {sex: _causes_between(causes, first, end) for sex, causes in series.causes.items()}
    return replace(series, causes={sex: causes for sex, causes in cut.items() if causes})


def _causes_between(causes: Causes, first: int, end: int | None) -> Causes | None:
    """Keep the groups that lie wholly from `first` up to `end`, which differ from year to year.

    Models use the shares of the causes, and those of the last group then hold at all higher ages.
    """
    is_kept = causes.has_group & (causes.starts >= first)
    if end is not None:
        # A year's last group that starts by `end` is the first that reaches beyond the range.
        starts = np.where(causes.has_group & (causes.starts <= end), causes.starts, -1)
        is_kept &= causes.starts < starts.max(axis=1, keepdims=True)
    deaths = np.where(is_kept[:, None], causes.deaths, np.nan)
    return held_in(causes.names, causes.starts, causes.years, deaths.transpose(1, 2, 0))
