"""Measures from rates, by life tables on the table's own age groups."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.extension import LOWEST_END, extended
from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.lifetable.last_group import judged_by_rates
from mortgrid.lifetable.measures import Measure, read_measures
from mortgrid.lifetable.prepare import Mortality, pooled_rate, prepare
from mortgrid.lifetable.schedules import Schedules
from mortgrid.sources.series import USUAL_OPEN_AGE, LastGroup
from mortgrid.sources.tables.axes import ends_of
from mortgrid.sources.tables.labels import OPEN, Span


def from_rates(
    cells: pd.DataFrame, ages: Integers, measures: Sequence[Measure], last_age: str | None
) -> Iterator[tuple[Integers, Floats, str]]:
    """Yield the measures that follow from rates, for each batch of schedules with the same ages.

    Each item has the schedules' slots, their values (schedule, measure), and the reason why they
    have no life table, or "" if they have one. Batches of mx come before those of qx.
    """
    cells = cells.assign(end=_ends(cells)).drop_duplicates(["slot", "variable", "first", "end"])
    for (variable, sex), of_sex in cells.groupby(["variable", "sex"]):
        wide = of_sex.pivot(index="slot", columns=["first", "end"], values="value").sort_index(
            axis=1
        )
        rates, groups = wide.to_numpy(), np.array(wide.columns.tolist())
        is_given = np.isfinite(rates)
        patterns = pd.Series(list(map(bytes, np.packbits(is_given, axis=1))))
        for batch in patterns.groupby(patterns).indices.values():
            has_group = is_given[batch[0]]
            starts, ends = groups[has_group].T
            mx = np.ascontiguousarray(rates[batch][:, has_group].T)
            if variable == "qx":
                mx = _to_rates(mx, starts, ends, str(sex))
            is_range = (of_sex["last"][of_sex["first"] == starts[-1]] > starts[-1]).all()
            width = 0 if ends[-1] == OPEN or np.isnan(mx[-1]).any() else int(ends[-1] - starts[-1])
            last_group = LastGroup(width, "label" if is_range else "number")
            last_group = last_group.with_option(last_age, starts)
            is_extended = np.zeros(len(measures), bool)
            if _needs_extension(mx, starts, ends, last_group, ages[-1]):
                end = starts[-1] + last_group.width
                is_extended = np.array([measure.age >= end for measure in measures])
                mx, starts, ends = _extended(mx, np.append(starts, end), ages[-1], str(sex))
            elif last_age == "open":
                ends = np.append(ends[:-1], OPEN)
            values, problem = _measured(mx, starts, ends, str(sex), ages, measures)
            values[:, is_extended] = np.nan  # what rests on the curve alone is not the forecast
            yield wide.index.to_numpy()[batch], values, problem


def _needs_extension(
    mx: Floats, starts: Integers, ends: Integers, last_group: LastGroup, open_age: int
) -> bool:
    """Tell whether the last group of `mx` (age, schedule) is closed, and is to be extended.

    Without the option `last_age`, only rates that reach the run's `open_age` are extended.
    """
    age, has_gaps = int(starts[-1]), (ends[:-1] != starts[1:]).any()
    if last_group.is_open_at(age) or has_gaps or age + last_group.width < LOWEST_END:
        return False
    if last_group.known_from == "option":
        return True
    if age < open_age:
        return False
    if last_group.known_from == "number":
        verdict = judged_by_rates(mx, np.full_like(mx, np.nan), starts, last_group.width)
        if verdict != "closed":
            return False
    warnings.warn(
        f"the forecasts' last age, {age}, is taken as closed, so the higher ages are added from "
        'an old-age curve; if it is open, give the option last_age = "open"',
        stacklevel=1,
    )
    return True


def _extended(
    mx: Floats, edges: Integers, open_age: int, sex: str
) -> tuple[Floats, Integers, Integers]:
    """Return the rates (age, schedule), starts and ends, with single ages added after `edges`."""
    added = np.arange(edges[-1], max(edges[-1], open_age, USUAL_OPEN_AGE) + 1)
    data = Schedules(mx, np.full_like(mx, np.nan), np.zeros(mx.shape, np.int64))
    starts = np.append(edges[:-1], added)
    return extended(data, edges, added, sex).mx, starts, np.append(starts[1:], OPEN)


def _ends(cells: pd.DataFrame) -> Integers:
    """Return the age after each cell's group. Each forecast may have age groups of its own."""
    labels = cells["first"].to_numpy() * (OPEN + 1) + cells["last"].to_numpy()
    ends = np.empty_like(labels)
    for rows in cells.groupby(["part", "variable", "country", "jump_off_year"]).indices.values():
        distinct, codes = np.unique(labels[rows], return_inverse=True)
        spans = [Span(*divmod(label, OPEN + 1)) for label in distinct.tolist()]
        closed, opens = [s for s in spans if s.last != OPEN], [s for s in spans if s.last == OPEN]
        are_groups = any(s.last > s.first for s in closed) or _is_abridged([s.first for s in spans])
        after = ends_of(closed, opens) if are_groups else {s: s.first + 1 for s in closed}
        ends[rows] = np.array([after.get(span, OPEN) for span in spans])[codes]
    return ends


def _is_abridged(ages: list[int]) -> bool:
    """Tell whether ages start groups, as 0, 1, 5, 10 do. Scattered ones, as 0, 20, 65, do not."""
    steps = np.diff(ages)
    return all(age < 5 or age % 5 == 0 for age in ages) and 2 * (steps == 5).sum() > steps.size


def _to_rates(qx: Floats, starts: Integers, ends: Integers, sex: str) -> Floats:
    """Convert `qx` (age, schedule) to death rates in place, and return them.

    Each group is converted by itself, since the ages may have gaps. A probability of 1 in the last
    group gives no rate.
    """
    is_certain = qx[-1] >= 1
    for q, start, end in zip(qx, starts, np.where(ends == OPEN, starts + 1, ends), strict=True):
        q[:] = AgeGroups(np.array([start, end]), sex).to_rates(np.array([q, q]))[0]
    qx[-1, is_certain] = np.nan
    return qx


def _measured(
    mx: Floats,
    starts: Integers,
    ends: Integers,
    sex: str,
    ages: Integers,
    measures: Sequence[Measure],
) -> tuple[Floats, str]:
    """Return the measures (schedule, measure) of `mx` (age, schedule), and why any are missing.

    The run's age groups start at `ages`.
    """
    is_open, gaps = ends[-1] == OPEN or starts[-1] >= ages[-1], ends[:-1] != starts[1:]
    lacks_last = ~(mx[-1] > 0) & is_open
    mx[-1, lacks_last] = np.nan  # a life table cannot close on a rate of 0
    last_age, problem = starts[-1], ""
    if gaps.any():
        problem = f"its ages have a gap or an overlap after {starts[gaps.argmax()]}"
    elif not is_open:
        problem = (
            f"its ages stop at {ends[-1] - 1}; if the last is open, write it {last_age}+, or else "
            'have them extended with the option last_age = "closed"'
        )
    elif lacks_last.any():
        mx[-1, lacks_last] = _repaired_last(mx[:, lacks_last], starts, sex)
    top = min(int(np.searchsorted(starts, ages[-1])), starts.size - 1)
    if top < starts.size - 1 and not gaps[top:].any():
        mx = np.vstack([mx[:top], pooled_rate(mx[top:], starts[top:], sex)])
        starts, ends = starts[: top + 1], ends[: top + 1]

    groups = list(zip(starts, [*ends[:-1], OPEN if is_open else ends[-1]], strict=True))
    of_run = dict(zip(ages, [*ages[1:], OPEN], strict=True))
    values = np.full((mx.shape[1], len(measures)), np.nan)
    for column, measure in enumerate(measures):
        if measure.kind == "mx" and (group := (measure.age, of_run.get(measure.age))) in groups:
            values[:, column] = mx[groups.index(group)]
    lived = [
        column for column, m in enumerate(measures) if _is_in_life_table(m, starts, groups, of_run)
    ]
    if lived and not problem:
        wanted = [measures[column] for column in lived]
        values[:, lived], problem = _from_life_table(mx, AgeGroups(starts, sex), wanted)
    # What rests on the repaired rate alone is not the table's forecast.
    values[np.ix_(lacks_last, [measure.age == last_age for measure in measures])] = np.nan
    return values, problem


def _is_in_life_table(
    measure: Measure, starts: Integers, groups: list[tuple[int, int]], of_run: dict[int, int]
) -> bool:
    """Tell whether a period life table with these groups gives what the run means by a measure."""
    if measure.kind == "q":
        return (measure.age, of_run.get(measure.age)) in groups
    has_ages = measure.age in starts and (measure.end or measure.age) in starts
    return has_ages and measure.kind != "mx" and not measure.is_cohort


def _from_life_table(mx: Floats, ages: AgeGroups, measures: list[Measure]) -> tuple[Floats, str]:
    """Return the measures (schedule, measure) of `mx` (age, schedule), and why any are NaN."""
    values, problem = read_measures(mx, ages, measures), ""
    for measure, of_measure in zip(measures, values, strict=True):
        if (is_wrong := ~measure.is_possible(of_measure)).any():
            problem = f"they give {measure} = {of_measure[is_wrong][0]:.0f}; check their scale"
            of_measure[is_wrong] = np.nan
    if np.isnan(mx[-1]).any():
        problem = f"the open group, {ages.starts[-1]}+, has no death rate; give it as mx"
    return values.T, problem


def _repaired_last(mx: Floats, starts: Integers, sex: str) -> Floats:
    """Return the open group's rate for `mx` (age, schedule), repaired as in observed data."""
    unknown = np.full_like(mx, np.nan)
    country = {sex: Mortality(mx, unknown, unknown)}
    return prepare(country, starts, sex, starts[-1], "repair").observed[-1]
