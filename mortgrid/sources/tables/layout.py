"""Which columns under a header hold labels, and which hold values."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from mortgrid.sources.tables.labels import (
    SEX_WORDS,
    Span,
    parse_age,
    parse_period,
    parse_sex,
    plain_label,
)
from mortgrid.sources.tables.names import (
    RATES,
    Facets,
    Vocabulary,
    facets_of_column,
    is_of_life_table,
    same_name,
    unit_and_date,
    unknown_words,
)
from mortgrid.sources.tables.sheet import is_number
from mortgrid.text import folded, words

LABEL_PARSERS: dict[str, Callable[[str], object]] = {
    "age": parse_age,
    "year": parse_period,
    "sex": parse_sex,
}
_AXES = ("age", "year")
# The hyphen in a word that is broken to fit its cell, or the letter of a footnote.
_STRAY = re.compile(r"(?<=[a-z])-\s*(?=[a-z])|(?<=[a-z]) [a-e]$")


class Key(NamedTuple):
    """A column of labels. Eurostat packs several into one, with commas between them."""

    column: int
    part: int | None = None


class Meaning(NamedTuple):
    """What the name of a column of values says."""

    facets: Facets
    unknown: tuple[str, ...] = ()  # the parts of the name that are not understood
    is_named: bool = False  # in the option `columns`


@dataclass(frozen=True)
class Layout:
    """A sheet's header, and which of its columns hold labels (`keys`) and which hold `values`."""

    skip: int  # the rows up to and including the header
    header: list[str]
    title: list[str]  # the rows above it
    body: list[list[str]]  # the first rows below it
    known: Vocabulary
    keys: dict[str, Key]  # by role
    values: dict[int, Facets]
    meanings: dict[int, Meaning]  # of every column that could hold values, whether taken or not

    @cached_property
    def named(self) -> dict[Key, str]:
        """Every column that holds no values."""
        return {key: n for key, n in _names(self.header).items() if key.column not in self.values}

    @property
    def unused(self) -> dict[Key, str]:
        taken = self.keys.values()
        return {key: n for key, n in self.named.items() if key not in taken and "\\" not in n}

    def has(self, axis: str) -> bool:
        return axis in self.keys or any(getattr(f, axis) for f in self.values.values())

    def label_of(self, column: int) -> str:
        """Return what to call a column: its name, or "#3" if it is the third and has none."""
        return self.header[column] or f"#{column + 1}"

    def key_called(self, name: str) -> Key | None:
        return next(
            (key for key, key_name in self.named.items() if _is_called(name, key, key_name)), None
        )

    def has_name(self, name: str) -> bool:
        """Tell whether an option that names a column so has any effect here."""
        is_within = any(
            meaning.is_named and folded(name) in folded(self.header[column])
            for column, meaning in self.meanings.items()
        )
        return is_within or any(
            _is_called(name, *key_and_name) for key_and_name in _names(self.header).items()
        )

    def cells(self, column: int) -> list[str]:
        """Return the column's cells in the top of the sheet, but for empty ones."""
        return [row[column] for row in self.body if column < len(row) and row[column]]

    def first_cells(self, column: int) -> list[str]:
        return [row[column] for row in self.body[:20] if column < len(row) and row[column]]

    def share(self, column: int, judge: Callable[[str], object]) -> float:
        cells = self.first_cells(column)
        return sum(bool(judge(plain_label(cell))) for cell in cells) / max(len(cells), 1)

    def mostly(self, column: int, judge: Callable[[str], object]) -> bool:
        return self.share(column, judge) > 0.5


def make_layout(
    skip: int, header: list[str], title: list[str], body: list[list[str]], known: Vocabulary
) -> Layout:
    """Give each column under a header its role, by the user's options, its name or its cells."""
    named = _names(header)
    summed = {
        k for k, n in named.items() if any(_is_called(wanted, k, n) for wanted in known.summed)
    }
    mapped = {
        key: role
        for key, name in named.items()
        for role, wanted in known.named.items()
        if _is_called(wanted, key, name)
    }
    free = {key: name for key, name in named.items() if key not in mapped and key not in summed}
    keys: dict[str, Key] = {}
    for (role, _), key in sorted(
        (ranked_role, k) for k, n in free.items() if (ranked_role := known.key(n))
    ):
        keys.setdefault(role, key)
    keys |= {role: key for key, role in mapped.items() if known.key(role)}

    layout = Layout(skip, header, title, body, known, keys, {}, {})
    meanings = _meanings(layout, free, mapped)
    # A part that is above every column, and is not understood, is as good as a title.
    first = next(iter(meanings.values()), Meaning(Facets()))
    shared = [part for part in first.unknown if all(part in m.unknown for m in meanings.values())]
    meanings = {
        column: meaning._replace(
            unknown=tuple(part for part in meaning.unknown if part not in shared)
        )
        for column, meaning in meanings.items()
    }
    layout = replace(layout, title=title + shared, meanings=meanings)
    layout = replace(layout, values=_one_kind(layout))
    if "age" in keys and "age" not in mapped.values() and _numbers_rows(layout, keys["age"].column):
        del keys["age"]
    return _with_corner(_by_content(layout, {*mapped, *summed})) if layout.values else layout


def _is_called(wanted: str, key: Key, name: str) -> bool:
    return same_name(wanted, name) or (wanted == f"#{key.column + 1}" and key.part is None)


def _names(header: list[str]) -> dict[Key, str]:
    named = {Key(column): name for column, name in enumerate(header)}
    for column, name in enumerate(header):
        if packed := re.fullmatch(r"(\w+(?:,\w+)+)\\\w+", name):
            named |= {Key(column, index): part for index, part in enumerate(packed[1].split(","))}
    return named


def _meanings(
    layout: Layout, free: Mapping[Key, str], mapped: Mapping[Key, str]
) -> dict[int, Meaning]:
    known = layout.known
    names = {k.column: n for k, n in free.items() if n and k.part is None and not known.key(n)}
    has_survivors = any((known.facets(n) or Facets()).variable == "lx" for n in names.values())
    if has_survivors or "Lx" in names.values():
        # In a life table, these are no counts.
        names = {column: name for column, name in names.items() if name not in ("Dx", "Ex")}
    has_h = any("h" in words(name) and known.facets(name, True) for name in names.values())
    roles = {role: name for role, name in known.named.items() if known.facets(role)}
    within = {role: name for role, name in roles.items() if role not in mapped.values()}
    meanings = {column: _meaning(name, known, within, has_h) for column, name in names.items()}
    for (column, _), role in mapped.items():
        if role in roles:
            name = layout.header[column]
            said = _meaning(name, known, {}, has_h) if getattr(name, "parts", ())[1:] else None
            facets = said.facets if said else unit_and_date(name)
            meanings[column] = Meaning(facets.overlaid(known.facets(role)), is_named=True)
    return {column: meaning for column, meaning in sorted(meanings.items()) if meaning}


def _meaning(name: str, known: Vocabulary, roles: Mapping[str, str], has_h: bool) -> Meaning | None:
    """Read a name part by part, of which the lower ones prevail; or else as a whole.

    The user's `roles` may name a part, or the words beside a year or an age: "Kuolleet 2018".
    """
    parts: list[str] = list(getattr(name, "parts", [name]))
    named = Facets()
    is_named = False
    for role, wanted in roles.items():
        for index, part in enumerate(parts):
            rest, times = re.subn(rf"\b{re.escape(folded(wanted))}(?!\w)", " ", folded(part))
            beside = known.facets(rest.strip(" ,:-")) if rest.strip() else Facets()
            if times and beside and not beside.variable:
                parts[index], is_named = "", True
                named = named.overlaid(beside).overlaid(known.facets(role))
    are_understood = parts[1:] and all(known.facets(part, has_h) for part in parts)
    if not (is_named or are_understood) and (whole := known.facets(name, has_h)):
        return Meaning(whole)
    facets, unknown, is_understood = Facets(), [], is_named
    for part in filter(None, parts):
        tidied = _STRAY.sub("", part) if parts[1:] else part
        if of_part := known.facets(part, has_h) or known.facets(tidied, has_h):
            facets, is_understood = facets.overlaid(of_part), True
        elif is_of_life_table(part) and not is_named:
            return None
        else:
            facets = facets.overlaid(unit_and_date(part))
            if unknown_words(part) and not known.key(part):
                unknown.append(part)
    return Meaning(facets.overlaid(named), tuple(unknown), is_named) if is_understood else None


def _one_kind(layout: Layout) -> dict[int, Facets]:
    """Leave out columns that do not fit the others, such as a total beside the years."""
    keys, meanings = layout.keys, layout.meanings
    named = [meaning.facets for meaning in meanings.values() if meaning.is_named]
    taken = {(f.variable, f.sex) for f in named}
    taken |= {(rate, f.sex) for f in named if f.variable in RATES for rate in RATES}
    said = {kind for meaning in meanings.values() for kind in meaning.facets.labels}
    values = {
        column: meaning.facets
        for column, meaning in meanings.items()
        if meaning.is_named or (meaning.facets.variable, meaning.facets.sex) not in taken
        if meaning.is_named or not (meaning.unknown and set(meaning.facets.labels) < said)
    }
    # A column of flags may stand beside each column of values, under the same merged cell.
    numeric = {f for c, f in values.items() if re.search(r"\d", "".join(layout.cells(c)))}
    labels = {tuple(facets.labels.items()) for facets in numeric}
    values = {
        column: facets
        for column, facets in values.items()
        if tuple(facets.labels.items()) not in labels
        or not re.fullmatch(r"\D+", "".join(layout.cells(column)))
    }
    for axis in ("year", "age"):
        across = {column: f for column, f in values.items() if getattr(f, axis)}
        if across and axis not in keys:
            values = across
            break
    values = {
        column: facets
        for column, facets in values.items()
        if not any(getattr(facets, axis) and axis in keys for axis in _AXES)
    }
    if variables := needed_variables({facets.variable for facets in values.values()}):
        values = {column: f for column, f in values.items() if f.variable in variables}
    has_sexes = {"female", "male"} & {facets.sex for facets in values.values()}
    if "sex" in keys or (layout.known.is_total_by_default and not has_sexes):
        # "Total deaths" are then those of the row's sex, or the table's.
        return {c: replace(f, sex=None) if f.sex == "total" else f for c, f in values.items()}
    return values


def needed_variables(variables: set[str | None]) -> set[str | None]:
    """Return the variables to read: mx is preferred to qx, and lx is read only if it is alone."""
    variables = variables - {None, "qx" if "mx" in variables else None}
    return variables - {"lx"} or variables


def _by_content(layout: Layout, taken: set[Key]) -> Layout:
    """Find the columns of sexes and of variables by their labels, whatever they are called."""

    def names_variable(label: str) -> bool:
        return (facets_of_column(label) or Facets()).variable is not None

    keys = dict(layout.keys)
    loose = [*layout.unused, *(keys[role] for role in ("country_name", "variable") if role in keys)]
    loose = sorted(key for key in loose if key not in taken and key.part is None)
    loose = [key for key in loose if not all(map(is_number, layout.first_cells(key.column)[:9]))]
    # Only one or two of a life table's many functions are variables of ours.
    judges = [
        ("sex", lambda label: folded(label) in SEX_WORDS, 0.5),
        ("variable", names_variable, 0),
    ]
    for role, judge, least in judges:
        if role in keys or all(getattr(facets, role) for facets in layout.values.values()):
            continue
        for key in sorted(loose, key=lambda key: not layout.mostly(key.column, judge)):
            is_total = layout.mostly(key.column, lambda label: folded(label) in ("total", "all"))
            if layout.share(key.column, judge) > least and not is_total:
                keys = {
                    other: other_key for other, other_key in keys.items() if other_key != key
                } | {role: key}
                break
    return replace(layout, keys=keys)


def _numbers_rows(layout: Layout, column: int) -> bool:
    """Tell whether a column is R's row names 1, 2, 3, which have no name or are called X."""
    return layout.header[column] in ("", "X") and layout.first_cells(column)[:3] == ["1", "2", "3"]


def _with_corner(layout: Layout) -> Layout:
    """Find a matrix's column of ages or years by its labels, if its name is not recognised."""
    lacks = [axis for axis in _AXES if not layout.has(axis)]
    if not lacks or len(layout.values) < 2 or set(_AXES) & set(layout.keys):
        return layout
    before = [key.column for key in layout.unused if key.column < min(layout.values)]
    before = [column for column in before if column not in layout.meanings] or before
    # With a named column beside it, an unnamed one only numbers the rows.
    named = [column for column in before if layout.header[column]]
    for column in reversed(named or before) if len(lacks) == 1 or not named else ():
        if parse_age(layout.header[column]) or parse_period(layout.header[column]):
            break  # this is a row of data, whose values only look like years or ages
        parse = LABEL_PARSERS[lacks[0]]
        fits = layout.mostly(column, lambda label: isinstance(parse(label), Span))  # noqa: B023
        is_index = len(lacks) > 1 and all(map(str.isdecimal, layout.first_cells(column)))
        if fits and not (_numbers_rows(layout, column) or is_index):
            return replace(layout, keys={**layout.keys, lacks[0]: Key(column)})
    return layout
