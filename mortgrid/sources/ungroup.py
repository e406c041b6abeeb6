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
from mortgrid.sources.advice import Refusal
from mortgrid.sources.cube import check_scale
from mortgrid.sources.limits import THREADS, check_cube_size
from mortgrid.sources.remarks import Remarks
from mortgrid.sources.series import USUAL_OPEN_AGE, Series, completed, rates, sexes_add_up

# From 65+, the rates at 90 can come out at a third of their true value.
LOWEST_OPEN_AGE, SAFE_OPEN_AGE = 75, 85
_STEPS = (5, 10)  # of years, as between censuses


def ungroup_all(all_series: Sequence[Series], *, in_real_time: bool = False) -> list[Series]:
    """Ungroup every series, up to one open age group: 100+, or the highest that any has."""
    remarks = Remarks()
    all_series = [_with_years_between(series, remarks, in_real_time) for series in all_series]
    remarks.warn()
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


def _with_years_between(series: Series, remarks: Remarks, in_real_time: bool) -> Series:
    """Interpolate between single years at even steps, such as 1980, 1985 and 1990."""
    years, code = np.array(list(series.years)), series.country.code
    steps = set(np.diff(years).tolist())
    if (
        series.has_periods
        or years.size < 3
        or len(steps) > 1
        or (step := steps.pop()) not in _STEPS
    ):
        return series
    advice = f"If each year starts a period of {step}, give the option"
    if in_real_time:
        problem = f"{code} has only every {step}th year, and those between need later ones"
        raise Refusal(f"{problem}, so they cannot be made in real time. {advice}", year_width=step)
    done = f"the years are {step} apart, so those between them are interpolated"
    remarks.add(code, f"{done}. {advice} year_width = {step}")
    annual = np.arange(years[0], years[-1] + 1)
    before, offset = np.divmod(annual - years[0], step)
    after, share, values = before + (offset > 0), offset / step, {}
    for (name, sex), observed in completed(series).values.items():
        first, last = observed[:, before], observed[:, after]
        line = first + (last - first) * share
        if name == "repairs":
            values[name, sex] = first
        elif name == "mx":  # rates change by a constant factor, unless one of them is 0
            values[name, sex] = np.where(first * last > 0, first ** (1 - share) * last**share, line)
        elif name == "exposure":
            values[name, sex] = line
    country = replace(series.country, is_smoothed=True)
    return completed(
        replace(series, country=country, years=dict.fromkeys(annual.tolist(), 1), values=values)
    )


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
    if is_infancy_lost and 5 in starts and ("exposure", series.sexes[0]) in series.values:
        series = _with_under_fives_pooled(series)
        starts, is_infancy_lost = series.ages, False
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


def _with_under_fives_pooled(series: Series) -> Series:
    """Join groups such as 0-1 and 2-4 into 0-4, in which the share of infants is known."""
    rows = np.flatnonzero((series.ages == 0) | (series.ages >= 5))
    counts = {
        (name, sex): (np.maximum if name == "repairs" else np.add).reduceat(values, rows)
        for (name, sex), values in series.values.items()
        if name != "mx"
    }
    return completed(replace(series, ages=series.ages[rows], values=counts))


def _add_up_sexes(values: dict[tuple[str, str], Any]) -> None:
    for name in ("deaths", "exposure"):
        values[name, "total"] = values[name, "female"] + values[name, "male"]
    values["mx", "total"] = rates(values["deaths", "total"], values["exposure", "total"])
    values["repairs", "total"] = values["repairs", "female"] | values["repairs", "male"]
