"""Where a sheet's header is, and which columns hold labels and which values."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import NamedTuple

from mortgrid.errors import some
from mortgrid.sources.spec import KEYS, VARIABLES, TableOptions
from mortgrid.sources.tables.labels import Span, parse_age, parse_period
from mortgrid.sources.tables.names import Facets, facets_of_column, key_named, same_name
from mortgrid.sources.tables.sheet import NotATable, Sheet
from mortgrid.store.mortality import SEXES

_PARSERS = {"age": parse_age, "year": parse_period}
_HEADER_WITHIN = 100


class Key(NamedTuple):
    """A column of labels. Eurostat packs several into one, with commas between them."""

    column: int
    part: int | None = None


@dataclass(frozen=True)
class Layout:
    skip: int  # the rows up to and including the header
    header: list[str]
    title: list[str]  # the rows above it
    named: dict[Key, str]  # every column that holds no values
    keys: dict[str, Key]  # by role
    values: dict[int, Facets]

    def has(self, axis: str) -> bool:
        return axis in self.keys or any(getattr(f, axis) for f in self.values.values())

    def key_called(self, name: str) -> Key | None:
        return next((key for key, own in self.named.items() if same_name(own, name)), None)


def find_layout(
    readings: list[Sheet], options: TableOptions, knows_year: bool
) -> tuple[Sheet, Layout]:
    """The first header with ages, years and values, in any of the `readings` of one sheet.

    If the sheet's name gives its year, a header without years will do.
    """
    nearest: tuple[Sheet, Layout] | None = None
    for sheet in readings:
        for layout in _candidates(sheet, options.columns):
            if layout.values and layout.has("age") and layout.has("year"):
                return sheet, layout
            if nearest is None or _merit(layout) > _merit(nearest[1]):
                nearest = sheet, layout
    if nearest is None:
        raise NotATable(f"{readings[0].name} holds no table with ages and years")
    sheet, layout = nearest
    if knows_year and layout.values and layout.has("age"):
        return nearest
    lacks = [axis for axis in ("age", "year") if not layout.has(axis)]
    what = " or ".join(lacks) or "deaths, exposure, population, mx or qx"
    role = lacks[0] if lacks else "deaths"
    shown = some([repr(name[:30]) for name in layout.header if name], 12)
    raise NotATable(
        f"{sheet.name} has no column that is recognised as {what}, among {shown}. If one is, name "
        f'it: columns = {{{role} = "..."}}, or --column {role}=NAME',
        is_near_miss=_merit(layout)[0] == 2
        and len(sheet.top) > layout.skip + 2
        and sheet.separator != " ",
    )


def _merit(layout: Layout) -> tuple[int, bool, int]:
    found = layout.has("age") + layout.has("year") + bool(layout.values)
    return found if layout.keys else 0, len(layout.header) > 1, len(layout.keys)


def _candidates(sheet: Sheet, mapping: Mapping[str, str]) -> Iterator[Layout]:
    rows = sheet.top
    for at, row in enumerate(rows[:_HEADER_WITHIN]):
        if not any(row) or sum(map(_is_measured, row)) > 1:
            continue
        title = [" ".join(filter(None, above)) for above in rows[:at] if any(above)]
        (lower, third), end = [*rows[at + 1 : at + 3], [], []][:2], at + 2
        if any(third) and all(map(key_named, filter(None, third))):  # pandas's names of the index
            named = max(column for column, cell in enumerate(third) if cell) + 1
            lower, end = third[:named] + lower[named:], end + 1
        if header := _joined(row, lower):
            yield _layout(end, header, title, rows[end:], mapping)
        yield _layout(at + 1, row, title, rows[at + 1 :], mapping)


def _is_measured(cell: str) -> bool:
    return bool(re.fullmatch(r"\d{5,}|\d+[.,]\d*[1-9]\d*", cell))


def _joined(upper: list[str], lower: list[str]) -> list[str] | None:
    """A header of two rows, in which a merged cell of the upper one spans several below."""
    below = [cell for cell in lower if cell]
    if sum(map(bool, upper)) < 2 or not below:
        return None
    header, spanning = [], ""
    for over, under in zip_longest(upper, lower, fillvalue=""):
        if under and key_named(under):
            header.append(under)
        elif under and (key_named(over) or not facets_of_column(f"{over or spanning} {under}")):
            return None
        else:
            spanning = "" if key_named(over) else over or spanning
            header.append(f"{spanning} {under}".strip() if under else over)
    return header


def _layout(
    skip: int,
    header: list[str],
    title: list[str],
    body: list[list[str]],
    mapping: Mapping[str, str],
) -> Layout:
    named = {Key(column): name for column, name in enumerate(header)}
    for column, name in enumerate(header):
        if packed := re.fullmatch(r"(\w+(?:,\w+)+)\\\w+", name):
            named |= {Key(column, at): part for at, part in enumerate(packed[1].split(","))}
    mapped = {
        key: role
        for key, name in named.items()
        for role, wanted in mapping.items()
        if same_name(name, wanted)
    }
    free = {key: name for key, name in named.items() if key not in mapped}
    keys: dict[str, Key] = {}
    for (role, _), key in sorted((found, k) for k, n in free.items() if (found := key_named(n))):
        keys.setdefault(role, key)
    keys |= {role: key for key, role in mapped.items() if role in KEYS}

    values = {key.column: _facets_of_role(role) for key, role in mapped.items() if role not in KEYS}
    taken = {(facets.variable, facets.sex) for facets in values.values()}
    is_life_table = "lx" in map(str.lower, header)
    for key, name in free.items():
        if is_life_table and name in ("Dx", "Ex"):
            continue
        facets = facets_of_column(name) if key.part is None and not key_named(name) else None
        if facets and (facets.variable, facets.sex) not in taken:
            values[key.column] = facets
    values = _one_kind(values, keys)
    named = {key: name for key, name in named.items() if key.column not in values}
    layout = Layout(skip, header, title, named, keys, values)
    return _with_corner(layout, body)


def _facets_of_role(role: str) -> Facets:
    parts = role.split("_")
    variable, sex = (next((p for p in parts if p in kind), None) for kind in (VARIABLES, SEXES))
    return Facets(variable, sex)


def _one_kind(values: dict[int, Facets], keys: Mapping[str, Key]) -> dict[int, Facets]:
    """Leave out columns that do not fit the others, such as a total beside the years."""
    for axis in ("year", "age"):
        across = {column: f for column, f in values.items() if getattr(f, axis)}
        if across and axis not in keys:
            values = across
            break
    values = {
        column: replace(facets, sex=None) if "sex" in keys and facets.sex == "total" else facets
        for column, facets in values.items()
        if not any(getattr(facets, axis) and axis in keys for axis in _PARSERS)
    }
    if variables := {facets.variable for facets in values.values() if facets.variable}:
        variables -= {"qx"} if "mx" in variables else set()
        return {column: facets for column, facets in values.items() if facets.variable in variables}
    return values


def _with_corner(layout: Layout, body: list[list[str]]) -> Layout:
    """A matrix may leave its column of ages, or of years, without a name that we know."""
    lacks = [axis for axis in _PARSERS if not layout.has(axis)]
    if len(lacks) != 1 or len(layout.values) < 2 or set(_PARSERS) & set(layout.keys):
        return layout
    for column in reversed(range(min(layout.values))):
        if parse_age(layout.header[column]) or parse_period(layout.header[column]):
            break  # this is a row of data, whose values only look like years or ages
        cells = [row[column] for row in body[:20] if column < len(row) and row[column]]
        fits = sum(isinstance(_PARSERS[lacks[0]](cell), Span) for cell in cells)
        if Key(column) not in layout.keys.values() and fits > len(cells) / 2:
            return replace(layout, keys={**layout.keys, lacks[0]: Key(column)})
    return layout
