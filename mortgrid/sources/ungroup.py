"""Countries' series in single ages and single calendar years."""

import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mortgrid.errors import InputError, some
from mortgrid.lifetable.single_ages import split_infancy, to_single_ages
from mortgrid.lifetable.single_years import to_single_years
from mortgrid.sources.cube import check_scale
from mortgrid.sources.limits import THREADS, check_cube_size
from mortgrid.sources.series import USUAL_OPEN_AGE, Series, completed, rates, sexes_add_up

# From 65+, the rates at 90 can come out at a third of their true value.
LOWEST_OPEN_AGE, SAFE_OPEN_AGE = 75, 85


def ungroup_all(all_series: Sequence[Series], *, in_real_time: bool = False) -> list[Series]:
    """All end in one open group: 100+, or the highest among them."""
    open_age = max(USUAL_OPEN_AGE, *(int(series.ages[-1]) for series in all_series))
    years = max(sum(series.years.values()) for series in all_series)
    sexes = max(len(series.sexes) for series in all_series)
    check_cube_size("the ungrouped data", len(all_series), sexes, open_age + 1, years)
    with ThreadPoolExecutor(THREADS) as pool:
        ungroup = partial(ungroup_series, open_age, in_real_time=in_real_time)
        ungrouped = list(pool.map(ungroup, all_series))
    if low := [series.country.code for series in all_series if series.ages[-1] < SAFE_OPEN_AGE]:
        problem = f"the open group starts below {SAFE_OPEN_AGE}, so its single ages are a guess"
        warnings.warn(f"{some(low)}: {problem}", stacklevel=1)
    return ungrouped


def ungroup_series(open_age: int, series: Series, *, in_real_time: bool = False) -> Series:
    """Return the series in single years, and in single ages up to the open group `open_age`."""
    starts, years = series.ages, np.array(list(series.years))
    ages = np.arange(starts[0], open_age + 1)
    has_periods, has_groups = series.has_periods, starts.size < ages.size
    if not (has_periods or has_groups):
        return series
    series = completed(series)
    check_scale(series)
    is_infancy_lost = starts[0] == 0 and starts[:2].max() not in (1, 5)
    if starts.size < 3 or starts[-1] < LOWEST_OPEN_AGE or is_infancy_lost:
        raise InputError(
            f"{series.country.code} is too coarse to ungroup: that needs at least three age "
            f"groups, an open one from {LOWEST_OPEN_AGE} or later, and a first one of 0 or 0-4 "
            "if they start at birth"
        )
    if holds_infancy := starts[0] == 0 and starts[1] == 5:
        starts = np.insert(starts, 1, 1)

    values: dict[tuple[str, str], Any] = {}
    for sex in series.sexes:
        data = series.schedules(sex)
        if holds_infancy:
            data = split_infancy(data)
        if has_periods:
            data, years = to_single_years(
                data, starts, series.years, series.from_mid_year, in_real_time=in_real_time
            )
        if has_groups:
            data = to_single_ages(data, starts, open_age)
        values["mx", sex], values["repairs", sex] = data.mx, data.repairs.astype(np.uint8)
        if ("exposure", sex) in series.values:
            values["exposure", sex] = data.exposure
            values["deaths", sex] = np.where(data.exposure == 0, 0, data.mx * data.exposure)
    if sexes_add_up(series):
        _add_up_sexes(values)
    country, within = series.country, series.within_periods
    if in_real_time:
        within |= {*years.tolist()} - {first + width - 1 for first, width in series.years.items()}
    elif has_periods:
        country = replace(country, is_smoothed=True)
    by_year = dict.fromkeys(years.tolist(), 1)
    return Series(country, ages, by_year, values, causes=series.causes, within_periods=within)


def _add_up_sexes(values: dict[tuple[str, str], Any]) -> None:
    for name in ("deaths", "exposure"):
        values[name, "total"] = values[name, "female"] + values[name, "male"]
    values["mx", "total"] = rates(values["deaths", "total"], values["exposure", "total"])
    values["repairs", "total"] = values["repairs", "female"] | values["repairs", "male"]
