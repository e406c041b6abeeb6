"""Reporting the columns of numbers that are not read, and those that claim another's meaning."""

import re
from collections.abc import Callable, Collection

import numpy as np

from mortgrid.errors import some
from mortgrid.lifetable.kernel import Flags
from mortgrid.sources.advice import as_toml
from mortgrid.sources.countries import iso_country
from mortgrid.sources.tables.labels import Extra, Span, parse_age
from mortgrid.sources.tables.layout import LABEL_PARSERS, Key
from mortgrid.sources.tables.names import RATES, is_of_life_table
from mortgrid.sources.tables.rows import Rows
from mortgrid.sources.tables.sheet import is_number
from mortgrid.store.mortality import MORTALITY_NAMES

_PLACES = ("country", "country_name")


def report_other_columns(rows: Rows, is_data: Flags, elsewhere: Collection[str] = ()) -> None:
    """Warn of each column of numbers that is left out, unless its name is reported `elsewhere`."""
    layout = rows.layout
    lost: list[str] = []
    second: list[str] = []
    used = [*map(layout.key_called, [*rows.options.where, *layout.known.summed])]
    for key, name in layout.unused.items():
        if key in used or name in elsewhere or _is_second_label(rows, key, is_data):
            continue
        cells = rows.labels[key].among(is_data) if key in rows.labels else layout.cells(key.column)
        if sum(map(bool, map(is_number, cells))) * 2 > sum(map(bool, cells)) - 2 and any(
            map(is_number, cells)
        ):
            meaning = layout.meanings.get(key.column)
            if _adds_nothing(rows, key):
                continue
            is_rate = meaning and meaning.facets.variable in RATES
            (second if is_rate else lost).append(repr(layout.label_of(key.column)))
    if lost:
        rows.remark(f"the columns {some(lost, 20)} are not understood or not needed, and left out")
    if second:
        rows.remark(
            f"the columns {some(second, 20)} are left out, as other columns give the rates; "
            "to choose, name those to read with the option columns"
        )
    if _has_deaths_of_life_table(rows):
        rows.remark(
            "its deaths are the life table's, and not those that were counted; give the counts, "
            "or take the columns of deaths and person-years out"
        )
    read = (meaning for column, meaning in layout.meanings.items() if column in layout.values)
    unknown = {part: None for meaning in read for part in meaning.unknown}
    if unknown:
        rows.remark(f"in the header, {some(map(repr, unknown))} is not understood, and passed over")


def _has_deaths_of_life_table(rows: Rows) -> bool:
    """Tell whether the first deaths that are read are the fall in a column of survivors."""
    layout = rows.layout
    deaths = [
        index for index, facets in enumerate(layout.values.values()) if facets.variable == "deaths"
    ]
    for column in (c for c, meaning in layout.meanings.items() if meaning.facets.variable == "lx"):
        first_two = " ".join(re.sub(r"[ ,]", "", cell) for cell in layout.cells(column)[:2])
        if match := re.fullmatch(r"(10{3,7})(?:\.0+)? (\d{1,8}\.?\d*)", first_two):
            fall = float(match[1]) - float(match[2])
            return bool((abs(rows.values[:3, deaths] - fall) <= 1).any())
    return False


def _adds_nothing(rows: Rows, key: Key) -> bool:
    """Tell whether a column numbers the rows, follows from those that are read, or is unwanted."""
    layout, name = rows.layout, rows.layout.named[key]
    meaning = layout.meanings.get(key.column)
    variables = {facets.variable for facets in layout.values.values()}
    is_index = name in ("", "X", "index", "Unnamed: 0") and key.column < min(layout.values)
    is_total = parse_age(name) is Extra.TOTAL and any(
        f.age or f.year for f in layout.values.values()
    )
    is_function = is_of_life_table(name) or (meaning and meaning.facets.variable == "lx")
    is_unchosen = meaning and any(other.is_named for other in layout.meanings.values())
    is_of_cube = name in MORTALITY_NAMES and not meaning
    return bool(
        is_index or is_total or is_unchosen or is_of_cube or (is_function and variables & {*RATES})
    )


def _is_second_label(rows: Rows, key: Key, is_data: Flags) -> bool:
    """Tell whether a column has the role of another. If they disagree, refuse or warn."""
    layout, name = rows.layout, rows.layout.named[key]
    if not (claim := layout.known.key(name)) or claim[0] not in layout.keys:
        return False
    role, first = claim[0], layout.keys[claim[0]]
    parse = iso_country if role in _PLACES else LABEL_PARSERS.get(role)
    if role in layout.known.named or key not in rows.labels or not parse:
        return role in layout.known.named or parse is None
    ours, theirs = (_meanings(rows, column, parse) for column in (first, key))
    are_known = is_data & (ours != "") & (theirs != "")
    if (differ := are_known & (ours != theirs)).any():
        row, chosen = int(differ.argmax()), layout.named[first]
        problem = (
            f"both {chosen!r} and {name!r} could give the {role.removesuffix('_name')}, as "
            f"{rows.labels[first].at(row)!r} and {rows.labels[key].at(row)!r}"
        )
        if chosen == name:
            rows.refuse(row, f"{problem}; put tables that stand side by side below each other")
        advice = as_toml({"columns": {role: name}})
        rows.remark(f"{problem}. {chosen!r} is read; for the other, give {advice}")
    elif role in _PLACES and not are_known.any():
        _report_parts_of_places(rows, key, is_data)
    return bool(are_known.any())


def _report_parts_of_places(rows: Rows, part: Key, is_data: Flags) -> None:
    """Warn if a column such as "state" has several labels within one country."""
    is_labelled = is_data & rows.labels[part].each(bool)
    places = np.zeros(is_labelled.sum(), np.int64)
    for labels in filter(None, map(rows.keyed, _PLACES)):
        places = places * len(labels.texts) + labels.codes[is_labelled]
    _, first, of_place = np.unique(places, return_index=True, return_inverse=True)
    parts = rows.labels[part].codes[is_labelled]
    if (parts != parts[first][of_place]).any():
        name = rows.layout.named[part]
        rows.remark(
            f"rows with different labels under {name!r} are read as one population; to keep them "
            f"apart, give {as_toml({'columns': {'country': name}})}"
        )


def _meanings(rows: Rows, key: Key, parse: Callable[[str], object]) -> np.ndarray:
    """Return what each row's label stands for, as text. A group stands for its start."""

    def meaning(text: str) -> str:
        parsed = parse(text)
        return str(parsed.first if isinstance(parsed, Span) else parsed or "")

    return rows.labels[key].each(meaning, object)
