"""Finding the header of a table of forecasts, and what each column under it holds."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

from mortgrid.sources.forecast_options import ForecastOptions
from mortgrid.sources.forecasts.levels import POINT, Mark, marks_of
from mortgrid.sources.forecasts.names import facets_of
from mortgrid.sources.forecasts.quantiles import (
    level_column,
    quantiles_of,
    settled,
    typical_number,
)
from mortgrid.sources.tables.context import BY_COHORT
from mortgrid.sources.tables.header import candidates, unrecognised
from mortgrid.sources.tables.labels import parse_period
from mortgrid.sources.tables.layout import Key, Layout, make_layout
from mortgrid.sources.tables.names import Facets, Vocabulary, key_named, same_name, with_ages
from mortgrid.sources.tables.sheet import NotATable, Sheet, is_measured
from mortgrid.text import words

_KEYS = {
    "jump_off_year": "(jumpoff|(forecast)?origin|launch)(year)?|baseyear|lastobservedyear",
    "horizon": "(forecast)?horizon|h|lead(time)?|(years|steps)ahead",
    "year": "(forecast|project(ion|ed)|target)year",
    "measure": "measure",
}


@dataclass(frozen=True)
class Header:
    """What the columns of a sheet hold.

    Attributes:
        layout: The columns of labels, of point forecasts and of quantiles.
        points: The same without the columns of quantiles.
        levels: The level of each of the layout's columns of values.
        level_key: The column that gives each row's level, if there is one.
        unread: The columns that look like quantiles, but whose meaning is in doubt.
    """

    layout: Layout
    points: Layout
    levels: list[float]
    level_key: Key | None
    unread: dict[str, Mark]


def _key(name: str) -> tuple[str, int] | None:
    bare = "".join(words(re.sub(r"\(.*\)", "", name[:100])))
    role = next((role for role, pattern in _KEYS.items() if re.fullmatch(pattern, bare)), None)
    return (role, -1) if role else key_named(name)


def find_header(readings: list[Sheet], options: ForecastOptions) -> tuple[Sheet, Header]:
    """Return the first header with years or horizons, and values, in a sheet's `readings`."""
    known = Vocabulary(_key, _facets_with_any_level, False, options.columns)
    nearest = Layout(0, [], [], [], known, {}, {}, {})
    for sheet in readings:
        _name_levels(sheet)
        for candidate in candidates(sheet, with_ages(known, options.age_labels)):
            header = _header_of(candidate, options)
            layout = header.layout
            if layout.values and _has_time(layout) and not any(map(is_measured, layout.header)):
                if BY_COHORT.search(" ".join([*sheet.names, *layout.title])):
                    raise NotATable(
                        f"{sheet.name} is by cohort, and not by period; "
                        "give forecasts by calendar year"
                    )
                return sheet, header
            nearest = max(nearest, layout, key=_merit)
    if not _merit(nearest):
        raise NotATable(
            f"{readings[0].name} has no header with years or horizons; "
            "put the names of the columns, such as year and e0, above the values"
        )
    what, role = ("year or horizon", "year") if nearest.values else ("mx, qx or a measure", "e0")
    raise unrecognised(readings[0].name, nearest, what, [role])


def _facets_with_any_level(name: str, h_is_male: bool = False) -> Facets | None:
    if (facets := facets_of(name, h_is_male)) or not (mark := marks_of([name]).get(name)):
        return facets
    return facets_of(mark.rest, h_is_male) if mark.rest else Facets()


def _name_levels(sheet: Sheet) -> None:
    """Rename columns such as 0.1 to q0.1, since a row with decimals is not taken for a header."""
    for index, row in enumerate(sheet.top):
        if any((key := _key(cell)) and key[0] in ("year", "horizon") for cell in row):
            sheet.top[index] = [re.sub(r"^(?=0[.,]\d+$)", "q", cell) for cell in row]
            break


def _header_of(candidate: Layout, options: ForecastOptions) -> Header:
    """Find the point forecasts as if there were no quantiles, and then add the quantiles."""
    mapping = dict(options.columns)
    if level_name := mapping.get("quantile") or level_column(candidate, mapping.values()):
        mapping["quantile"] = level_name
    marks, named = _marks_of_columns(candidate, mapping, options.interval)
    sure = {name: mark for name, mark in marks.items() if mark.level}

    mapping = {role: name for role, name in mapping.items() if not marks_of([role])}
    again = partial(_layout_with, candidate, mapping, options.age_labels)
    points = again(dict.fromkeys(sure))
    quantiles = quantiles_of(
        marks, {points.header[c]: facets for c, facets in points.values.items()}
    )
    taken = [
        (quantiles.facets[name], quantiles.levels[name]) for name in named & set(quantiles.facets)
    ]
    added = {
        column: quantiles.facets[name]
        for column, name in enumerate(points.header)
        if name in quantiles.facets
        and (name in named or (quantiles.facets[name], quantiles.levels[name]) not in taken)
    }
    keys = points.keys if points.values else again(quantiles.facets).keys
    layout = replace(points, keys=keys, values=points.values | added)
    levels = [quantiles.levels[layout.header[c]] if c in added else POINT for c in layout.values]
    # Beside a column of ages, a column called 10 is not an age. It may be a percentile.
    numbers = [name for name in layout.unused.values() if (facets_of(name) or Facets()).age]
    unread = dict.fromkeys(numbers, Mark("", None, "short")) | quantiles.unread
    level_key = layout.key_called(level_name) if level_name else None
    return Header(layout, points, levels, level_key, unread)


def _marks_of_columns(
    layout: Layout, mapping: Mapping[str, str], interval: float | None
) -> tuple[dict[str, Mark], set[str]]:
    """Return the columns' marks by name, and the names whose marks come from `mapping`."""
    roles = {n: role for n in layout.header for role, m in mapping.items() if same_name(n, m)}
    free = [name for name in layout.header if name not in roles and not _key(name)]
    marks = marks_of(free, interval)
    marks = settled(marks, "age" in layout.keys, partial(typical_number, layout))
    of_roles = marks_of(roles.values(), interval)
    named = {name: of_roles[role] for name, role in roles.items() if role in of_roles}
    return marks | named, set(named)


def _layout_with(
    layout: Layout,
    mapping: dict[str, str],
    age_labels: Mapping[str, str],
    special: Mapping[str, Facets | None],
) -> Layout:
    """Read the header again, with the `special` names holding what is said there."""

    def facets(name: str, h_is_male: bool = False) -> Facets | None:
        return special[name] if name in special else facets_of(name, h_is_male)

    known = with_ages(Vocabulary(_key, facets, False, mapping), age_labels)
    header = [str(name) if name in special else name for name in layout.header]  # without parts
    return _with_keys(make_layout(layout.skip, header, layout.title, layout.body, known))


def _with_keys(layout: Layout) -> Layout:
    # Under the role of variable, labels such as e0 would be left out as unknown.
    keys = {role.replace("variable", "measure"): key for role, key in reversed(layout.keys.items())}
    if not (layout.has("year") or layout.header[0]) and layout.mostly(0, parse_period):
        keys["year"] = Key(0)  # row names
    # Eurostat calls its column of variants "projection".
    values = {c: f for c, f in layout.values.items() if f != Facets() or not _is_text(layout, c)}
    return replace(layout, keys=keys, values=values)


def _is_text(layout: Layout, column: int) -> bool:
    return layout.mostly(
        column, lambda cell: cell[:1].isalpha() and cell.lower() not in ("na", "nan")
    )


def _merit(layout: Layout) -> int:
    return len(layout.keys) + any(facets.variable for facets in layout.values.values())


def _has_time(layout: Layout) -> bool:
    """Tell whether a layout has years or horizons, in a column or across its header.

    Neither "Base year, 2008" above a table, nor a row of data, is a header with years across.
    """
    across = [c for c, f in layout.values.items() if f.year and not layout.mostly(c, parse_period)]
    roles = set(layout.keys) - {"jump_off_year"}
    return bool(roles & {"year", "horizon"}) or len(across) + bool(roles) > 1
