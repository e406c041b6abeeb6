"""One country's values, laid out by variable, sex, age and year, and cut into blocks."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from mortgrid.errors import InputError, some
from mortgrid.lifetable.kernel import Flags, Floats, Integers
from mortgrid.sources import limits
from mortgrid.sources.advice import Refusal, as_toml
from mortgrid.sources.series import LastGroup
from mortgrid.sources.tables.axes import AgeAxis, AxisError, age_axis, periods_of
from mortgrid.sources.tables.labels import REST, Extra, Span, parse_age
from mortgrid.sources.tables.names import BY_BIRTH
from mortgrid.sources.tables.pieces import OfCause, differ
from mortgrid.sources.tables.sums import Parts, added_up
from mortgrid.sources.tables.table import LabelledTable


@dataclass(frozen=True)
class AgeYearBlock:
    """One variable of one sex, in the years that share the same open age group."""

    variable: str
    sex: str
    ages: Integers
    last_group: LastGroup
    years: dict[int, int]
    values: Floats  # (age, year)
    cause: OfCause | None
    gaps: dict[int, str]  # for each year that lacks the row of an age, a sentence on that


def blocks_of(
    table: LabelledTable, parts: Parts | None, rows: Integers, last_years: dict[str, int]
) -> Iterator[AgeYearBlock]:
    """Yield the blocks of one country's `rows`, without the periods past a variable's last year."""
    axis, periods = _axes(table, rows)
    variables, sexes = (list(dict.fromkeys(f.used(rows))) for f in (table.variable, table.sex))
    last_year = max(last_years.values())
    periods = {span: n for span, n in periods.items() if span.first + n - 1 <= last_year}
    age_places = axis.places | {
        s: axis.starts.size + index for index, s in enumerate(axis.earlier_open)
    }
    shape = (len(variables), len(sexes), len(periods), axis.starts.size + len(axis.earlier_open))
    limits.check_values(table.rows.name, int(np.prod(shape)))
    width = table.rows.values.shape[1]
    *places, origins = np.broadcast_arrays(
        table.variable.placed(_numbered(variables), rows),
        table.sex.placed(_numbered(sexes), rows),
        table.year.placed(_numbered(periods), rows),
        table.age.placed(age_places, rows),
        rows[:, None] * width + np.arange(width),
    )
    kept = (places[2] >= 0) & (places[3] >= 0)
    if not kept.any():
        return
    cells, origins = np.ravel_multi_index([place[kept] for place in places], shape), origins[kept]
    numbers = table.rows.values[rows][kept]
    if parts:
        pairs, of_pair = np.unique([cells, parts.codes[rows][kept]], axis=1, return_inverse=True)
        numbers, origins = _dense(table, of_pair.ravel(), numbers, origins, pairs.shape[1:])
        cells, numbers = pairs[0], added_up(table, parts, pairs[0], numbers, origins, shape[-1])
    values, source = _dense(table, cells, numbers, origins, shape)
    source //= width

    causes = [label if isinstance(label, OfCause) else None for label in variables]
    variables = [
        "deaths" if cause else label for cause, label in zip(causes, variables, strict=True)
    ]
    _fill_with_zeros(values, source, [index for index, c in enumerate(causes) if c and c.name])

    first_years = np.array([span.first for span in periods])
    widths = np.array(list(periods.values()))
    for v, s in np.ndindex(shape[:2]):
        tops = _open_rows(values[v, s], axis)
        has_values = np.isfinite(values[v, s]).any(axis=1)
        has_values &= first_years + widths - 1 <= last_years.get(variables[v], last_year)
        gaps = _gaps(table, source[v, s], tops, has_values, axis, first_years, sexes[s])
        for top in np.unique(tops[has_values]):
            years = has_values & (tops == top)
            yield AgeYearBlock(
                variables[v],
                sexes[s],
                axis.starts[: top + 1],
                axis.last_group if top == axis.starts.size - 1 else LastGroup(),
                dict(zip(first_years[years].tolist(), widths[years].tolist(), strict=True)),
                np.ascontiguousarray(values[v, s, years, : top + 1].T),
                causes[v],
                {year: gap for year, gap in gaps.items() if year in first_years[years]},
            )


def _fill_with_zeros(values: Floats, source: Integers, causes: list[int]) -> None:
    """Set a cause's deaths to 0 where it has no row or number, but another cause has one.

    Both arrays are (variable, sex, year, age), and change in place.
    """
    if causes:
        is_known = np.isfinite(values[causes]).any(axis=0)
        values[causes] = np.where(is_known, np.nan_to_num(values[causes]), np.nan)
        source[causes] = source[causes].max(axis=0)


def _numbered(labels: Any) -> dict[Any, int]:
    return {label: index for index, label in enumerate(labels)}


def _axes(table: LabelledTable, rows: Integers) -> tuple[AgeAxis, dict[Span, int]]:
    # Eurostat leaves out the rows that have no value.
    labels = table.age.labels if table.format == "eurostat" else table.age.used(rows)
    ages = {label for label in labels if isinstance(label, Span)}
    texts = dict(zip(table.age.labels, table.age_texts.labels, strict=True))
    if not ages:
        raise InputError(f"{table.rows.name} has only totals over the ages; give values by age")
    facet = table.age
    try:
        axis, facet = age_axis(ages), table.year
        periods = periods_of(set(table.year.used(rows)), table.format == "wpp", may_roll=True)
    except AxisError as error:
        row = table.rows.layout.skip
        if len(facet.codes) > 1:
            row = table.rows.numbers[rows[facet.placed({error.label: 0}, rows).argmax()]]
        problem = f"{table.rows.name}, row {row}: {error.problem}"
        if not error.groups:
            raise InputError(problem) from None
        groups = {texts[label]: group for label, group in error.groups.items()}
        raise Refusal(
            f"{problem}. Add its rows; or if each age starts a group that ends at the next, give",
            age_labels=table.rows.options.age_labels | groups,
        ) from None
    if odd := [s for s, width in periods.items() if width == s.last - s.first in (2, 4)]:
        first, last = odd[0]
        table.rows.remark(
            f"{first}-{last} is read as ending with {last - 1}, as the next period starts in "
            f"{last}; if each stands for its middle year, write that"
        )
    if covered := sorted(ages - {*axis.places, *axis.earlier_open}):
        listed = some(repr(texts[label]) for label in covered)
        table.rows.remark(f"the ages {listed} are left out, as others cover them", warn=False)
    return axis, periods


def _dense(
    table: LabelledTable,
    cells: Integers,
    numbers: Floats,
    origins: Integers,
    shape: tuple[int, ...],
) -> tuple[Floats, Integers]:
    """Return each cell's value, and its place in the flat `rows.values`, or -1 if it has none."""
    values, source = np.full(np.prod(shape), np.nan), np.full(np.prod(shape), -1)
    source[cells] = origins
    is_given = np.isfinite(numbers)
    cells, numbers, origins = cells[is_given], numbers[is_given], origins[is_given]
    values[cells], source[cells] = numbers, origins
    if (wrong := np.flatnonzero(differ(numbers, values[cells]))).size:
        _refuse_conflict(table, origins[wrong[0]], source[cells[wrong[0]]])
    return values.reshape(shape), source.reshape(shape)


def _refuse_conflict(table: LabelledTable, first: int, second: int) -> NoReturn:
    """Refuse two values of one cell, which are at these places in the flat `rows.values`."""
    rows, layout = table.rows, table.rows.layout
    (row, other), places = np.divmod([first, second], rows.values.shape[1])
    both = " and ".join(f"{rows.values[r, c]:.10g}" for r, c in zip((row, other), places))  # noqa: B905
    if row == other:
        rows.refuse_columns(row, [list(layout.values)[place] for place in places], both)
    problem = f"this conflicts with row {rows.numbers[row]} of the same age, year and sex ({both})"
    if not (telling := rows.telling_apart(row, other)):
        rows.refuse(other, f"{problem}; remove one, or add a column for what tells them apart")
    name, label = next(iter(telling.items()))
    key, problem = layout.key_called(name), f"{problem}; {name!r} tells them apart"
    texts = rows.labels[key].texts if key else []
    totals = [text for text in texts if parse_age(text) is Extra.TOTAL]
    where = rows.options.where | {name: totals[0] if totals else label}
    if key == layout.keys.get("cause"):
        problem += ", but exposures must be the same beside each cause"
    elif key in layout.unused:
        problem += ". If it holds countries or sexes, name it with the option columns"
    is_count = not {"deaths", "exposure", "population"}.isdisjoint(table.variable.labels)
    if totals or not (is_count and key in layout.unused):
        rows.refuse(other, f"{problem}. To read one of its labels, give", where=where)
    if not BY_BIRTH.fullmatch(name):
        problem += f". To read one of its labels, give {as_toml({'where': where})}"
    rows.refuse(other, f"{problem}. To add up, give", sum_over=[*layout.known.summed, name])


def _open_rows(values: Floats, axis: AgeAxis) -> Integers:
    """Return each year's open group in `values` (year, age), and move its value into that place."""
    top = axis.starts.size - 1
    tops = np.full(len(values), top)
    if REST in axis.places or axis.earlier_open:
        known = np.isfinite(values[:, :top])
        after_known = np.where(known.any(axis=1), top - known[:, ::-1].argmax(axis=1), top)
        columns = {row: top + 1 + index for index, row in enumerate(axis.earlier_open.values())}
        for year in np.flatnonzero(after_known < top):
            row = after_known[year]
            rest = values[year, top] if REST in axis.places else np.nan
            value = values[year, columns[row]] if row in columns else np.nan
            if np.isfinite(value := value if np.isfinite(value) else rest):
                tops[year], values[year, row] = row, value
    return tops


def _gaps(
    table: LabelledTable,
    source: Integers,
    tops: Integers,
    has_values: Flags,
    axis: AgeAxis,
    years: Integers,
    sex: str,
) -> dict[int, str]:
    """Describe each year that lacks a row. `source` (year, age) is each cell's row, or -1."""
    ages, gaps = np.arange(axis.starts.size), {}
    is_needed = (ages < tops[:, None]) | (tops[:, None] == ages[-1])
    lacks = (source[:, : ages.size] < 0) & is_needed & has_values[:, None]
    for year in np.flatnonzero(lacks.any(axis=1)) if table.format != "eurostat" else ():
        age, present = lacks[year].argmax(), np.flatnonzero(source[year] >= 0)
        row = table.rows.numbers[source[year, present[np.abs(present - age + 0.5).argmin()]]]
        gaps[int(years[year])] = (
            f"{table.rows.name}, row {row}: {years[year]}, {sex}, has no row for age "
            f"{axis.starts[age]} next to this one, so its ages have a gap; add the row, with 0 if "
            "there were none, or leave the year out with the option years"
        )
    return gaps
