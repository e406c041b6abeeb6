"""Give every series an open last age group, and all of them the same one where that can be done.

A closed last age, as in a table of the ages 55 to 89, is extended by an old-age curve. Taken for
an open group, it would keep its rate for ever, and add years to every life expectancy.
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mortgrid.errors import InputError
from mortgrid.lifetable.extension import LOWEST_END, OLDEST, extended
from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.lifetable.last_group import Verdict, agreed, judged_by_counts, judged_by_rates
from mortgrid.lifetable.plausibility import REPAIRS
from mortgrid.lifetable.prepare import pooled_rate
from mortgrid.sources.cube import check_scale
from mortgrid.sources.remarks import Remarks
from mortgrid.sources.series import (
    USUAL_OPEN_AGE,
    LastGroup,
    Series,
    completed,
    rates,
    sexes_add_up,
)

_LOWEST_SAFE_AGE = 70
_IF_CLOSED = 'if it is closed, give the option last_age = "closed"'
_IF_OPEN = 'if it is open, give the option last_age = "open"'
_GUESS = "Most deaths come later, so life expectancies are a guess, and can be years off"


def with_open_groups(all_series: Sequence[Series]) -> list[Series]:
    """Decide which last ages are closed, extend those, and warn of what was done."""
    remarks = Remarks()
    ends = [_closed_end(series, remarks) for series in all_series]
    open_age = max(
        USUAL_OPEN_AGE,
        *(int(series.ages[-1]) for series in all_series),
        *(_open_age_after(end) for end in ends if end),
    )
    result = [
        _extended(series, end, open_age) if end else replace(series, last_group=LastGroup())
        for series, end in zip(all_series, ends, strict=True)
    ]
    remarks.warn()
    return result


def with_closed_end(all_series: Sequence[Series], end: int) -> list[Series]:
    """Extend series that the user has chosen to stop just before the age `end`."""
    if end <= _LOWEST_SAFE_AGE:
        added = f"the ages from {end} on are added from an old-age curve"
        warnings.warn(f"{added}. {_GUESS}", stacklevel=1)
    return [_extended(series, end, _open_age_after(end)) for series in all_series]


def _open_age_after(end: int) -> int:
    """Return the open age to which a series is extended that stops just before the age `end`."""
    return max(end, OLDEST) if end > USUAL_OPEN_AGE else USUAL_OPEN_AGE


def _closed_end(series: Series, remarks: Remarks) -> int | None:
    """Return the age after the last group if that is closed, and None if it is open."""
    group, age, code = series.last_group, int(series.ages[-1]), series.country.code
    if group.is_open_at(age):
        return None
    end = age + group.width
    label = f"the last age, {age}," if group.width == 1 else f"the last group, {age}-{end - 1},"
    is_closed, reason = True, "is closed"
    if group.known_from == "number":
        label = f"the last age, {age},"
        verdict = _judged(completed(series))
        is_closed = verdict == "closed" if verdict else _is_closed_in_doubt(age, group.width)
        evidence = "its values show" if verdict else "its values do not tell"
        reason = f"is taken as {'closed' if is_closed else 'the open group'} ({evidence})"

    if is_closed and end < LOWEST_END:
        problem = f"ages that stop below {LOWEST_END} cannot be extended to old age"
        if group.known_from == "option":
            raise InputError(f'{code}: last_age is "closed", but {problem}')
        remarks.add(
            code,
            f"{label} is taken as the open group, since {problem}. Life expectancies are "
            'meaningless unless it is one; if so, give the option last_age = "open"',
        )
        return None
    if not is_closed:
        remarks.add(code, f"{label} {reason}; {_IF_CLOSED}")
        return None
    done = f"{label} {reason}, so the higher ages are added from an old-age curve"
    if end <= _LOWEST_SAFE_AGE:
        remarks.add(code, f"{done}; {_IF_OPEN}. {_GUESS}")
    elif group.known_from != "option":
        remarks.add(code, f"{done}; {_IF_OPEN}")
    return end


def _ends_in_extension(series: Series) -> bool:
    """Tell whether the last group holds ages that were added from the old-age curve."""
    return any(
        (flags[-1].astype(int) & REPAIRS["extended_age"]).any()
        for (name, _), flags in series.values.items()
        if name == "repairs"
    )


def _judged(series: Series) -> Verdict:
    """Judge from the rates and the exposures whether the last age is open or closed."""
    by_sex = [series.schedules(sex) for sex in series.sexes]
    mx = np.hstack([schedules.mx for schedules in by_sex])
    exposure = np.hstack([schedules.exposure for schedules in by_sex])
    by_rates = judged_by_rates(mx, exposure, series.ages, series.last_group.width)
    return agreed([by_rates, judged_by_counts(exposure, series.ages)])


def _is_closed_in_doubt(age: int, width: int) -> bool:
    """Tell whether to take a last age as closed when its values do not decide.

    Closed gives the smaller error, except at the ages where tables usually have their open group.
    """
    return age % 5 != 0 or age < (95 if width == 1 else 80)


def _extended(series: Series, end: int, open_age: int) -> Series:
    """Add the ages from `end` on: single ones, or groups of five after a wider last group."""
    series = completed(series)
    check_scale(series)
    step = 1 if series.last_group.width == 1 else 5
    added = np.unique([end, *range(end + -end % step, open_age, step), open_age])
    new = slice(series.ages.size, None)
    values: dict[tuple[str, str], Floats] = {}
    for sex in series.sexes:
        data = extended(series.schedules(sex), np.append(series.ages, end), added, sex)
        values["mx", sex], values["repairs", sex] = data.mx, data.repairs.astype(float)
        if ("exposure", sex) in series.values:
            deaths = (data.mx * data.exposure)[new]
            values["exposure", sex] = data.exposure
            values["deaths", sex] = np.vstack([series.values["deaths", sex], deaths])
        elif ("deaths", sex) in series.values:  # beside rates, in a cube without exposures
            unknown = np.full_like(data.mx[new], np.nan)
            values["deaths", sex] = np.vstack([series.values["deaths", sex], unknown])
    if sexes_add_up(series):
        for name in ("deaths", "exposure"):
            values[name, "total"][new] = values[name, "female"][new] + values[name, "male"][new]
        of_sums = rates(values["deaths", "total"][new], values["exposure", "total"][new])
        np.copyto(values["mx", "total"][new], of_sums, where=np.isfinite(of_sums))
    ages = np.append(series.ages, added)
    return replace(series, ages=ages, values=values, last_group=LastGroup())


def with_one_open_age(all_series: Sequence[Series]) -> list[Series]:
    """Give one open age to series that have the same groups at the ages that they share.

    Higher ages are pooled only where that loses little: from age 100 on, or in a series that was
    extended. An open group that is lower than that is split, so that the others keep their ages.
    """
    # The groups are those of the longest series that has the common open age.
    by_open_age = sorted(all_series, key=lambda series: (series.ages[-1], series.ages[0]))
    ages = next(s.ages for s in by_open_age if _can_pool_all(all_series, int(s.ages[-1])))
    open_age = int(ages[-1])
    remarks, result = Remarks(), []
    for series in all_series:
        if series.ages[-1] > open_age and open_age in series.ages:
            remark = f"the highest ages are pooled into {open_age}+, the open group of the others"
            remarks.add(series.country.code, remark)
            series = _pooled_from(completed(series), int(np.searchsorted(series.ages, open_age)))
        elif series.ages[-1] < open_age and _is_single(series.ages) and _is_single(ages):
            series = _with_open_group_split(series, open_age, remarks)
        result.append(series)
    remarks.warn()
    return result


def _can_pool_all(all_series: Sequence[Series], open_age: int) -> bool:
    """Tell whether every series loses little if its ages are pooled from `open_age` on."""
    longer = (series for series in all_series if series.ages[-1] > open_age)
    return open_age >= USUAL_OPEN_AGE or all(map(_ends_in_extension, longer))


def _is_single(ages: Integers) -> bool:
    return bool((np.diff(ages) == 1).all())


def _with_open_group_split(series: Series, open_age: int, remarks: Remarks) -> Series:
    """Ungroup the open group of a series in single ages, up to `open_age`."""
    # Most data needs no ungrouping, whose import takes time.
    from mortgrid.sources.ungroup import LOWEST_OPEN_AGE, SAFE_OPEN_AGE, ungroup_series

    code, age = series.country.code, int(series.ages[-1])
    if age < LOWEST_OPEN_AGE or series.ages.size < 3:
        raise InputError(
            f"{code} has the ages {series.ages[0]} to {age}+, and the others go on to {open_age}+. "
            f"An open group can be split only if it starts at {LOWEST_OPEN_AGE} or later, after "
            "at least two other ages; read them into separate cubes"
        )
    quality = "a guess" if age < SAFE_OPEN_AGE else "estimates"
    remarks.add(
        code,
        f"the open group {age}+ is split into single ages up to {open_age}+, the open group of "
        f"the others. It keeps its deaths and exposure, but the rates within it are {quality}",
    )
    # Each period is split by itself, so it can stand for a single year.
    ungrouped = ungroup_series(open_age, replace(series, years=dict.fromkeys(series.years, 1)))
    return replace(series, ages=ungrouped.ages, values=ungrouped.values)


def _pooled_from(series: Series, row: int) -> Series:
    """Make one open group of the groups from this row on."""
    pooled = {}
    for (name, sex), values in series.values.items():
        if name == "repairs":
            pooled[name, sex] = np.bitwise_or.reduce(values[row:].astype(int))
        elif name == "mx":
            with np.errstate(divide="ignore"):
                pooled[name, sex] = pooled_rate(values[row:], series.ages[row:], sex)
        else:  # an empty cell at the highest ages counts as 0
            pooled[name, sex] = values[row] + np.nansum(values[row + 1 :], axis=0)
    for sex in (sex for name, sex in series.values if name == "exposure"):
        of_counts = rates(pooled["deaths", sex], pooled["exposure", sex])
        pooled["mx", sex] = np.where(np.isfinite(of_counts), of_counts, pooled["mx", sex])
    cut = {key: np.vstack([series.values[key][:row], last]) for key, last in pooled.items()}
    return replace(series, ages=series.ages[: row + 1], values=cut)
