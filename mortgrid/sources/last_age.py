"""Give every series an open last age group, and all of them the same one where that can be done.

A closed last age, as in a table of the ages 55 to 89, is extended by an old-age curve. Taken for
an open group, it would keep its rate for ever, and add years to every life expectancy.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mortgrid.errors import InputError
from mortgrid.lifetable.extension import LOWEST_END, OLDEST, extended
from mortgrid.lifetable.kernel import Floats
from mortgrid.lifetable.last_group import Verdict, agreed, judged_by_counts, judged_by_rates
from mortgrid.lifetable.plausibility import REPAIRS
from mortgrid.lifetable.prepare import pooled_rate
from mortgrid.sources.cube import check_scale
from mortgrid.sources.series import (
    USUAL_OPEN_AGE,
    LastGroup,
    Series,
    completed,
    rates,
    sexes_add_up,
)
from mortgrid.sources.tables.remarks import Remarks

_LOWEST_SAFE_AGE = 70
_IF_CLOSED = 'if it is closed, give the option last_age = "closed"'
_IF_OPEN = 'if it is open, give the option last_age = "open"'


def with_open_groups(all_series: Sequence[Series]) -> list[Series]:
    """Decide which last ages are closed, extend those, and warn of what was done."""
    remarks = Remarks()
    ends = [_closed_end(series, remarks) for series in all_series]
    open_age = max(
        USUAL_OPEN_AGE,
        *(int(series.ages[-1]) for series in all_series),
        *(max(end, OLDEST) for end in ends if end and end > USUAL_OPEN_AGE),
    )
    result = [
        _extended(series, end, open_age) if end else replace(series, last_group=LastGroup())
        for series, end in zip(all_series, ends, strict=True)
    ]
    remarks.warn()
    return result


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
        guess = "Most deaths come later, so life expectancies are a guess, and can be years off"
        remarks.add(code, f"{done}; {_IF_OPEN}. {guess}")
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
    by_sex = [series.schedules(sex) for sex in series.sexes]
    mx = np.hstack([schedules.mx for schedules in by_sex])
    exposure = np.hstack([schedules.exposure for schedules in by_sex])
    by_rates = judged_by_rates(mx, exposure, series.ages, series.last_group.width)
    return agreed([by_rates, judged_by_counts(exposure, series.ages)])


def _is_closed_in_doubt(age: int, width: int) -> bool:
    """Closed is the reading that errs less, except where tables usually have their open group."""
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
    """Pool the highest ages of series that differ from the others only in their open age.

    That is done only where it loses little: from age 100 on, or in a series that was extended.
    """
    ages = min((series.ages for series in all_series), key=lambda ages: ages[-1])
    remarks, result = Remarks(), []
    for series in all_series:
        is_longer = series.ages.size > ages.size and np.array_equal(series.ages[: ages.size], ages)
        if is_longer and (ages[-1] >= USUAL_OPEN_AGE or _ends_in_extension(series)):
            remark = f"the highest ages are pooled into {ages[-1]}+, the open group of the others"
            remarks.add(series.country.code, remark)
            series = _pooled_from(completed(series), ages.size - 1)
        result.append(series)
    remarks.warn()
    return result


def _pooled_from(series: Series, row: int) -> Series:
    """Make one open group of the groups from this row on."""
    pooled = {}
    for (name, sex), values in series.values.items():
        if name == "repairs":
            pooled[name, sex] = np.bitwise_or.reduce(values[row:].astype(int))
        elif name == "mx":
            with np.errstate(divide="ignore"):
                pooled[name, sex] = pooled_rate(values[row:], series.ages[row:], sex)
        else:  # an empty cell at the highest ages is nobody
            pooled[name, sex] = values[row] + np.nansum(values[row + 1 :], axis=0)
    for sex in (sex for name, sex in series.values if name == "exposure"):
        of_counts = rates(pooled["deaths", sex], pooled["exposure", sex])
        pooled["mx", sex] = np.where(np.isfinite(of_counts), of_counts, pooled["mx", sex])
    cut = {key: np.vstack([series.values[key][:row], last]) for key, last in pooled.items()}
    return replace(series, ages=series.ages[: row + 1], values=cut)
