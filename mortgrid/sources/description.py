"""How a table was understood, in lines for a user to check."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from mortgrid.errors import some
from mortgrid.lifetable.kernel import Flags, Floats
from mortgrid.sources.tables.names import Facets
from mortgrid.sources.tables.observations import population_date
from mortgrid.sources.tables.reading import Reading
from mortgrid.sources.tables.table import LabelledTable

_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "blanks"}
_MOST_ALIKE = 5


def describe_table(
    reading: Reading, read: tuple[LabelledTable, Flags, Floats] | None
) -> Iterator[str]:
    """Yield the header and each column's role, and the units and labels if the rows were `read`."""
    layout, context = reading.layout, reading.context
    if context.format != "table":
        yield f"Producer: {context.format}"
    if layout.title:
        yield f"Title: {' / '.join(layout.title)[:200]!r}"
    separator = _SEPARATORS.get(reading.sheet.separator or "")
    yield f"Header: ends in row {layout.skip}" + (f", with {separator}" if separator else "")
    yield "Columns:"
    yield from _columns(reading)
    said = {**context.said.labels, "country": context.country}
    has_country = {"country", "country_name"} & {*layout.keys}
    unsaid = [
        f"{kind} {label}"
        for kind, label in said.items()
        if label and not (has_country if kind == "country" else layout.has(kind))
    ]
    if unsaid:
        yield f"From its title, its name or the options: {', '.join(unsaid)}"
    if read:
        yield from _units(*read)
        yield from _labels(*read[:2])


def _columns(reading: Reading) -> Iterator[str]:
    layout = reading.layout
    roles = {key: role for role, key in layout.keys.items()}
    roles |= {key: "added up" for key in map(layout.key_called, layout.known.summed) if key}
    chosen = {layout.key_called(name): label for name, label in reading.options.where.items()}
    columns = {
        column: (layout.label_of(column), _role_of(f)) for column, f in layout.values.items()
    }
    lines = [(column, *line) for column, line in columns.items()]
    for key, name in layout.named.items():
        if name or layout.cells(key.column):
            only = f"only {chosen[key]!r}" if key in chosen else ""
            role = ", ".join(filter(None, [roles.get(key), only])) or "left out"
            lines.append((key.column, name or layout.label_of(key.column), role))
    width = min(max(len(repr(name)) for _, name, _ in lines), 50)
    # Of a run of columns that differ only in their age or year, the ends are enough.
    for _, run in groupby(sorted(lines), lambda line: re.sub(r"(age|year) [^,]+", "", line[2])):
        shown = [f"  {name!r:{width}}  {role}" for _, name, role in run]
        is_long = len(shown) > _MOST_ALIKE and "left out" not in shown[0]
        yield from [*shown[:2], f"  ... {len(shown) - 3} more", shown[-1]] if is_long else shown


def _role_of(facets: Facets) -> str:
    across = [f"{kind} {label}" for kind in ("age", "year") if (label := getattr(facets, kind))]
    return ", ".join(filter(None, [facets.variable or "values", facets.sex, *across]))


def _units(table: LabelledTable, is_data: Flags, scale: Floats) -> Iterator[str]:
    shape = table.rows.values.shape
    scales, codes = (np.broadcast_to(a, shape)[is_data] for a in (scale, table.variable.codes))
    units: dict[str, None] = {}
    for code in np.unique(codes):
        variable = table.variable.labels[code]
        factors = some(f"{factor:g}" for factor in np.unique(scales[codes == code]))
        date = f", counted on {population_date(table, is_data)}" if variable == "population" else ""
        units[f"{variable} {'as written' if factors == '1' else f'times {factors}'}{date}"] = None
    yield f"Units: {'; '.join(units)}"
    if missing := np.isnan(table.rows.values[is_data]).sum():
        yield f"Missing: {missing:,} of {codes.size:,} values"


def _labels(table: LabelledTable, is_data: Flags) -> Iterator[str]:
    rows = np.flatnonzero(is_data)
    yield f"Ages: {_ends(table.age_texts.used(rows))}"
    yield f"Years: {_ends(table.year_texts.used(rows))}"
    yield f"Sexes: {some(dict.fromkeys(table.sex.used(rows)))}"
    for role in ("country", "country_name", "cause"):
        if labels := table.rows.keyed(role):
            yield f"{role.replace('_', ' ').capitalize()}: {_ends(labels.among(is_data))}"


def _ends(labels: Sequence[str]) -> str:
    """List the first and the last few labels, in the order in which the table has them."""
    shown = list(map(repr, dict.fromkeys(labels)))
    if len(shown) <= 6:
        return ", ".join(shown)
    return f"{', '.join([*shown[:3], '...', *shown[-2:]])} ({len(shown):,} in all)"
