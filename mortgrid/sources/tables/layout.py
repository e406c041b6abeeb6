"""Which columns under a header hold labels, and which hold values."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from mortgrid.sources.tables.labels import SEX_WORDS, Span, parse_age, parse_period, plain_label
from mortgrid.sources.tables.names import Facets, Vocabulary, facets_of_column, same_name
from mortgrid.text import folded, words

_PARSERS = {"age": parse_age, "year": parse_period}


class Key(NamedTuple):
    """A column of labels. Eurostat packs several into one, with commas between them."""

    column: int
    part: int | None = None


@dataclass(frozen=True)
class Layout:
    skip: int  # the rows up to and including the header
    header: list[str]
    title: list[str]  # the rows above it
    body: list[list[str]]  # the first rows below it
    keys: dict[str, Key]  # by role
    values: dict[int, Facets]

    @property
    def named(self) -> dict[Key, str]:
        """Every column that holds no values."""
        return {key: n for key, n in _names(self.header).items() if key.column not in self.values}

    @property
    def unused(self) -> dict[Key, str]:
        taken = self.keys.values()
        return {key: n for key, n in self.named.items() if key not in taken and "\\" not in n}

    def has(self, axis: str) -> bool:
        return axis in self.keys or any(getattr(f, axis) for f in self.values.values())

    def key_called(self, name: str) -> Key | None:
        return next((key for key, own in self.named.items() if same_name(own, name)), None)

    def first_cells(self, column: int) -> list[str]:
        return [row[column] for row in self.body[:20] if column < len(row) and row[column]]

    def mostly(self, column: int, judge: Callable[[str], object]) -> bool:
        cells = self.first_cells(column)
        return sum(bool(judge(plain_label(cell))) for cell in cells) > len(cells) / 2


def make_layout(
    skip: int,
    header: list[str],
    title: list[str],
    body: list[list[str]],
    mapping: Mapping[str, str],
    known: Vocabulary,
) -> Layout:
    named = _names(header)
    mapped = {
        key: role
        for key, name in named.items()
        for role, wanted in mapping.items()
        if same_name(name, wanted)
    }
    free = {key: name for key, name in named.items() if key not in mapped}
    keys: dict[str, Key] = {}
    for (role, _), key in sorted((found, k) for k, n in free.items() if (found := known.key(n))):
        keys.setdefault(role, key)
    keys |= {role: key for key, role in mapped.items() if known.key(role)}

    values = {key.column: facets for key, role in mapped.items() if (facets := known.facets(role))}
    taken = {(facets.variable, facets.sex) for facets in values.values()}
    values |= {
        column: facets
        for column, facets in _value_columns(free, known).items()
        if (facets.variable, facets.sex) not in taken
    }
    values = _one_kind(dict(sorted(values.items())), keys, known)
    layout = Layout(skip, header, title, body, keys, values)
    if "age" in keys and "age" not in mapped.values() and _numbers_rows(layout, keys["age"].column):
        del keys["age"]
    return _with_corner(_by_content(layout, set(mapped))) if layout.values else layout


def _names(header: list[str]) -> dict[Key, str]:
    named = {Key(column): name for column, name in enumerate(header)}
    for column, name in enumerate(header):
        if packed := re.fullmatch(r"(\w+(?:,\w+)+)\\\w+", name):
            named |= {Key(column, at): part for at, part in enumerate(packed[1].split(","))}
    return named


def _value_columns(named: Mapping[Key, str], known: Vocabulary) -> dict[int, Facets]:
    names = {key.column: n for key, n in named.items() if key.part is None and not known.key(n)}
    if "lx" in map(str.lower, names.values()):  # where these are no counts
        names = {column: name for column, name in names.items() if name not in ("Dx", "Ex")}
    has_h = any("h" in words(name) and known.facets(name, True) for name in names.values())
    found = {column: known.facets(name, has_h) for column, name in names.items()}
    return {column: facets for column, facets in found.items() if facets}


def _one_kind(
    values: dict[int, Facets], keys: Mapping[str, Key], known: Vocabulary
) -> dict[int, Facets]:
    """Leave out columns that do not fit the others, such as a total beside the years."""
    for axis in ("year", "age"):
        across = {column: f for column, f in values.items() if getattr(f, axis)}
        if across and axis not in keys:
            values = across
            break
    values = {
        column: facets
        for column, facets in values.items()
        if not any(getattr(facets, axis) and axis in keys for axis in _PARSERS)
    }
    if variables := {facets.variable for facets in values.values() if facets.variable}:
        variables -= {"qx"} if "mx" in variables else set()
        values = {column: f for column, f in values.items() if f.variable in variables}
    has_sexes = {"female", "male"} & {facets.sex for facets in values.values()}
    if "sex" in keys or (known.is_total_by_default and not has_sexes):
        # "Total deaths" are then those of the row's sex, or the table's.
        return {c: replace(f, sex=None) if f.sex == "total" else f for c, f in values.items()}
    return values


def _by_content(layout: Layout, mapped: set[Key]) -> Layout:
    """Sexes and variables are known by their labels, whatever their column is called."""

    def names_variable(label: str) -> bool:
        return (facets_of_column(label) or Facets()).variable is not None

    keys = dict(layout.keys)
    judges = {"sex": lambda label: folded(label) in SEX_WORDS, "variable": names_variable}
    loose = [*layout.unused, *(keys[role] for role in ("country_name", "variable") if role in keys)]
    for role, judge in judges.items():
        for key in sorted(key for key in loose if key not in mapped and key.part is None):
            is_open = role not in keys and not all(getattr(f, role) for f in layout.values.values())
            is_total = layout.mostly(key.column, lambda label: folded(label) in ("total", "all"))
            if is_open and layout.mostly(key.column, judge) and not is_total:
                keys = {other: own for other, own in keys.items() if own != key} | {role: key}
    return replace(layout, keys=keys)


def _numbers_rows(layout: Layout, column: int) -> bool:
    """R writes its row names 1, 2, 3 under no name, and reads them back as X."""
    return layout.header[column] in ("", "X") and layout.first_cells(column)[:3] == ["1", "2", "3"]


def _with_corner(layout: Layout) -> Layout:
    """A matrix may leave its column of ages, or of years, without a name that we know."""
    lacks = [axis for axis in _PARSERS if not layout.has(axis)]
    if len(lacks) != 1 or len(layout.values) < 2 or set(_PARSERS) & set(layout.keys):
        return layout
    before = [key.column for key in layout.unused if key.column < min(layout.values)]
    # With a named column beside it, an unnamed one only numbers the rows.
    for column in reversed([column for column in before if layout.header[column]] or before):
        if parse_age(layout.header[column]) or parse_period(layout.header[column]):
            break  # this is a row of data, whose values only look like years or ages
        fits = layout.mostly(column, lambda label: isinstance(_PARSERS[lacks[0]](label), Span))
        if fits and not _numbers_rows(layout, column):
            return replace(layout, keys={**layout.keys, lacks[0]: Key(column)})
    return layout
