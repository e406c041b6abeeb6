"""Measures from rates, by life tables on the table's own age groups."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.lifetable.measures import Measure, read_measures
from mortgrid.lifetable.prepare import Mortality, pooled_rate, prepare
from mortgrid.sources.tables.axes import ends_of
from mortgrid.sources.tables.labels import OPEN, Span


def from_rates(
    cells: pd.DataFrame, ages: Integers, measures: Sequence[Measure]
) -> Iterator[tuple[Integers, Floats, str]]:
    """Batches of schedules with the same ages: their `slot`s, their values (schedule, measure),
    and why they have no life table, if so. mx comes before qx."""
    cells = cells.assign(end=_ends(cells)).drop_duplicates(["slot", "variable", "first", "end"])
    for (variable, sex), own in cells.groupby(["variable", "sex"]):
        wide = own.pivot(index="slot", columns=["first", "end"], values="value").sort_index(axis=1)
        rates, groups = wide.to_numpy(), np.array(wide.columns.tolist())
        is_given = np.isfinite(rates)
        patterns = pd.Series(list(map(bytes, np.packbits(is_given, axis=1))))
        for batch in patterns.groupby(patterns).indices.values():
            held = is_given[batch[0]]
            starts, ends = groups[held].T
            mx = np.ascontiguousarray(rates[batch][:, held].T)
            if variable == "qx":
                mx = _to_rates(mx, starts, ends, str(sex))
            yield (
                wide.index.to_numpy()[batch],
                *_measured(mx, starts, ends, str(sex), ages, measures),
            )


def _ends(cells: pd.DataFrame) -> Integers:
    """The age after each cell's group. Each forecast of a table may have groups of its own."""
    labels = cells["first"].to_numpy() * (OPEN + 1) + cells["last"].to_numpy()
    ends = np.empty_like(labels)
    for own in cells.groupby(["part", "variable", "country", "jump_off_year"]).indices.values():
        distinct, codes = np.unique(labels[own], return_inverse=True)
        spans = [Span(*divmod(label, OPEN + 1)) for label in distinct.tolist()]
        closed, opens = [s for s in spans if s.last != OPEN], [s for s in spans if s.last == OPEN]
        are_groups = any(s.last > s.first for s in closed) or _is_abridged([s.first for s in spans])
        after = ends_of(closed, opens) if are_groups else {s: s.first + 1 for s in closed}
        ends[own] = np.array([after.get(span, OPEN) for span in spans])[codes]
    return ends


def _is_abridged(ages: list[int]) -> bool:
    """As 0, 1, 5, 10 are. Scattered ages, such as 0, 20, 65, 80, are single ones."""
    steps = np.diff(ages)
    return all(age < 5 or age % 5 == 0 for age in ages) and 2 * (steps == 5).sum() > steps.size


def _to_rates(qx: Floats, starts: Integers, ends: Integers, sex: str) -> Floats:
    """Of `qx` (age, schedule), in place and group by group, since there may be gaps.

    Certain death in the last gives no rate.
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
    """(schedule, measure) from `mx` (age, schedule), for a run whose groups start at `ages`."""
    is_open, gaps = ends[-1] == OPEN or starts[-1] >= ages[-1], ends[:-1] != starts[1:]
    lacks_last = ~(mx[-1] > 0) & is_open
    mx[-1, lacks_last] = np.nan  # a life table cannot close on a rate of 0
    last_age, problem = starts[-1], ""
    if gaps.any():
        problem = f"its ages have a gap or an overlap after {starts[gaps.argmax()]}"
    elif not is_open:
        problem = f"its ages stop at {ends[-1] - 1}; if the last is open, write it {last_age}+"
    elif lacks_last.any():
        mx[-1, lacks_last] = _repaired_last(mx[:, lacks_last], starts, sex)
    top = min(int(np.searchsorted(starts, ages[-1])), starts.size - 1)
    if top < starts.size - 1 and not gaps[top:].any():
        mx = np.vstack([mx[:top], pooled_rate(mx[top:], starts[top:], sex)])
        starts, ends = starts[: top + 1], ends[: top + 1]

    groups = list(zip(starts, [*ends[:-1], OPEN if is_open else ends[-1]], strict=True))
    of_run = dict(zip(ages, [*ages[1:], OPEN], strict=True))
    values = np.full((mx.shape[1], len(measures)), np.nan)
    for at, measure in enumerate(measures):
        if measure.column == "mx" and (group := (measure.age, of_run.get(measure.age))) in groups:
            values[:, at] = mx[groups.index(group)]
    lived = [at for at, m in enumerate(measures) if m.column != "mx" and m.age in starts]
    if lived and not problem:
        wanted = [measures[at] for at in lived]
        values[:, lived], problem = _from_life_table(mx, AgeGroups(starts, sex), wanted)
    # What rests on the repaired rate alone is not the table's forecast.
    values[np.ix_(lacks_last, [measure.age == last_age for measure in measures])] = np.nan
    return values, problem


def _from_life_table(mx: Floats, ages: AgeGroups, measures: list[Measure]) -> tuple[Floats, str]:
    """(schedule, measure) from `mx` (age, schedule); and why any are NaN."""
    values, problem = read_measures(mx, ages, measures), ""
    for measure, own in zip(measures, values, strict=True):
        if (is_wrong := ~measure.is_possible(own)).any():
            problem = f"they give {measure} = {own[is_wrong][0]:.0f}; check their scale"
            own[is_wrong] = np.nan
    if np.isnan(mx[-1]).any():
        problem = f"the open group, {ages.starts[-1]}+, has no death rate; give it as mx"
    return values.T, problem


def _repaired_last(mx: Floats, starts: Integers, sex: str) -> Floats:
    """The rate of the open group of `mx` (age, schedule), as it is repaired in observed data."""
    unknown = np.full_like(mx, np.nan)
    country = {sex: Mortality(mx, unknown, unknown)}
    return prepare(country, starts, sex, starts[-1], "repair").observed[-1]
