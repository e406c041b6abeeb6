"""One country's cells, laid out by variable, sex, age and year, and cut into pieces."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Generic, NoReturn, TypeVar

import numpy as np
from numpy.typing import NDArray

from mortgrid.errors import InputError, some
from mortgrid.lifetable.kernel import Flags, Floats, Integers
from mortgrid.sources import limits
from mortgrid.sources.series import LastGroup
from mortgrid.sources.tables.axes import AgeAxis, AxisError, age_axis, periods_of
from mortgrid.sources.tables.labels import REST, Span
from mortgrid.sources.tables.pieces import OfCause, differ
from mortgrid.sources.tables.rows import Labels, Rows

T = TypeVar("T")


@dataclass(frozen=True)
class Facet(Generic[T]):
    """One of the things that tell a table's cells apart."""

    labels: list[T]
    codes: NDArray[Any]  # (row, 1), (1, column) or (row, column)

    def of(self, rows: Integers) -> NDArray[Any]:
        return self.codes[rows] if len(self.codes) > 1 else self.codes

    def used(self, rows: Integers) -> list[T]:
        return [self.labels[code] for code in np.unique(self.of(rows))]

    def placed(self, places: dict[T, int], rows: Integers) -> Integers:
        """-1 for a label that has no place."""
        return np.array([places.get(label, -1) for label in self.labels])[self.of(rows)]


@dataclass(frozen=True)
class Table:
    rows: Rows
    variable: Facet[Any]
    sex: Facet[Any]
    age: Facet[Any]
    year: Facet[Any]
    unused: list[str]  # the names of the other columns
    header_row: int
    format: str
    causes: tuple[str, Labels] | None = None  # the name of their column, and its labels


@dataclass(frozen=True)
class Block:
    variable: str
    sex: str
    ages: Integers
    last_group: LastGroup
    years: dict[int, int]
    values: Floats  # (age, year)
    cause: OfCause | None


def blocks_of(table: Table, rows: Integers, last_years: dict[str, int]) -> Iterator[Block]:
    """From one country's `rows`. Periods that reach past a variable's last year are left out."""
    axis, periods = _axes(table, rows)
    variables, sexes = (list(dict.fromkeys(f.used(rows))) for f in (table.variable, table.sex))
    last_year = max(last_years.values())
    periods = {span: n for span, n in periods.items() if span.first + n - 1 <= last_year}
    age_places = axis.places | {s: axis.starts.size + at for at, s in enumerate(axis.earlier_open)}
    shape = (len(variables), len(sexes), len(periods), axis.starts.size + len(axis.earlier_open))
    limits.check_values(table.rows.name, int(np.prod(shape)))
    places = np.broadcast_arrays(
        table.variable.placed(_numbered(variables), rows),
        table.sex.placed(_numbered(sexes), rows),
        table.year.placed(_numbered(periods), rows),
        table.age.placed(age_places, rows),
        np.empty((rows.size, table.rows.values.shape[1]), bool),
    )[:4]
    kept = (places[2] >= 0) & (places[3] >= 0)
    if not kept.any():
        return
    cells = np.ravel_multi_index([place[kept] for place in places], shape)
    from_row = np.broadcast_to(rows[:, None], kept.shape)[kept]
    values, source = _dense(table, cells, table.rows.values[rows][kept], from_row, shape)

    causes = [label if isinstance(label, OfCause) else None for label in variables]
    variables = [
        "deaths" if cause else label for cause, label in zip(causes, variables, strict=True)
    ]
    _fill_with_zeros(values, source, [at for at, c in enumerate(causes) if c and c.name])

    first_years = np.array([span.first for span in periods])
    widths = np.array(list(periods.values()))
    for v, s in np.ndindex(shape[:2]):
        tops = _open_rows(values[v, s], axis)
        has_values = np.isfinite(values[v, s]).any(axis=1)
        has_values &= first_years + widths - 1 <= last_years[variables[v]]
        _check_whole(table, source[v, s], tops, has_values, axis, first_years, sexes[s])
        for top in np.unique(tops[has_values]):
            years = has_values & (tops == top)
            yield Block(
                variables[v],
                sexes[s],
                axis.starts[: top + 1],
                axis.last_group if top == axis.starts.size - 1 else LastGroup(),
                dict(zip(first_years[years].tolist(), widths[years].tolist(), strict=True)),
                np.ascontiguousarray(values[v, s, years, : top + 1].T),
                causes[v],
            )


def _fill_with_zeros(values: Floats, source: Integers, causes: list[int]) -> None:
    """A cause that has no row or number, where another has one, had no deaths there.

    Both arrays are (variable, sex, year, age), and change in place.
    """
    if causes:
        is_known = np.isfinite(values[causes]).any(axis=0)
        values[causes] = np.where(is_known, np.nan_to_num(values[causes]), np.nan)
        source[causes] = source[causes].max(axis=0)


def _numbered(labels: Any) -> dict[Any, int]:
    return {label: at for at, label in enumerate(labels)}


def _axes(table: Table, rows: Integers) -> tuple[AgeAxis, dict[Span, int]]:
    ages = table.age.used(rows)
    if table.format == "eurostat":  # which leaves out the rows that have no value
        ages = [label for label in table.age.labels if isinstance(label, Span)]
    facet = table.age
    try:
        axis, facet = age_axis(set(ages)), table.year
        return axis, periods_of(set(table.year.used(rows)), table.format == "wpp")
    except AxisError as error:
        if len(facet.codes) == 1:
            where = f"{table.rows.name}, row {table.header_row}"
            raise InputError(f"{where}: {error.problem}") from None
        is_culprit = facet.placed({error.label: 0}, rows)[:, 0] == 0
        table.rows.refuse(rows[is_culprit.argmax()], error.problem)


def _dense(
    table: Table, cells: Integers, given: Floats, from_row: Integers, shape: tuple[int, ...]
) -> tuple[Floats, Integers]:
    """Each cell's value, and the row that it is from, which is -1 if there is none."""
    values, source = np.full(np.prod(shape), np.nan), np.full(np.prod(shape), -1)
    source[cells] = from_row
    is_given = np.isfinite(given)
    cells, given, from_row = cells[is_given], given[is_given], from_row[is_given]
    values[cells], source[cells] = given, from_row
    if (wrong := np.flatnonzero(differ(given, values[cells]))).size:
        at = wrong[0]
        _refuse_conflict(table, from_row[at], source[cells[at]], given[at], values[cells[at]])
    return values.reshape(shape), source.reshape(shape)


def _refuse_conflict(table: Table, row: int, other: int, first: float, second: float) -> NoReturn:
    both = f"{first:.10g} and {second:.10g}"
    if row == other:
        advice = "name the one to use, as in columns = {deaths = ...}"
        table.rows.refuse(row, f"two columns give the same thing, as {both}; {advice}")
    advice = "remove one, or add a column for what tells them apart"
    if table.unused:
        advice = (
            f"if {some(table.unused)} tells them apart, choose with the option "
            f'where = {{{table.unused[0]} = "..."}}, or name it as the column of sex or country'
        )
    if table.causes and table.causes[1].at(row) != table.causes[1].at(other):
        advice = (
            f"exposures must be the same beside each cause; if {table.causes[0]} tells them "
            f'apart, choose with the option where = {{{table.causes[0]} = "..."}}'
        )
    problem = f"this conflicts with row {table.rows.numbers[row]} of the same age, year and sex"
    table.rows.refuse(other, f"{problem} ({both}); {advice}")


def _open_rows(values: Floats, axis: AgeAxis) -> Integers:
    """The open group of each year in `values` (year, age), whose value is moved into its place."""
    top = axis.starts.size - 1
    tops = np.full(len(values), top)
    if REST in axis.places or axis.earlier_open:
        known = np.isfinite(values[:, :top])
        after_known = np.where(known.any(axis=1), top - known[:, ::-1].argmax(axis=1), top)
        columns = {row: top + 1 + at for at, row in enumerate(axis.earlier_open.values())}
        for year in np.flatnonzero(after_known < top):
            row = after_known[year]
            rest = values[year, top] if REST in axis.places else np.nan
            value = values[year, columns[row]] if row in columns else np.nan
            if np.isfinite(value := value if np.isfinite(value) else rest):
                tops[year], values[year, row] = row, value
    return tops


def _check_whole(
    table: Table,
    source: Integers,
    tops: Integers,
    has_values: Flags,
    axis: AgeAxis,
    years: Integers,
    sex: str,
) -> None:
    """`source` (year, age) is the row that each cell is from, or -1."""
    if table.format == "eurostat":
        return
    rows = np.arange(axis.starts.size)
    is_needed = (rows < tops[:, None]) | (tops[:, None] == rows[-1])
    lacking = np.argwhere((source[:, : rows.size] < 0) & is_needed & has_values[:, None])
    if lacking.size:
        year, age = lacking[0]
        present = np.flatnonzero(source[year] >= 0)
        table.rows.refuse(
            source[year, present[np.abs(present - age + 0.5).argmin()]],
            f"{years[year]}, {sex}, has no row for age {axis.starts[age]} next to this one, so its "
            "ages have a gap; add the row, with 0 if there were none",
        )
