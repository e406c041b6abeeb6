"""A sheet, with all that can be known of it before its rows are read."""

import re
import warnings
from dataclasses import dataclass, replace
from pathlib import PurePath

from mortgrid.errors import InputError, some
from mortgrid.sources.spec import TableOptions
from mortgrid.sources.tables.context import Context, general_context, knows_year, with_options
from mortgrid.sources.tables.eurostat import eurostat_context
from mortgrid.sources.tables.hcd import hcd_options, in_plain_words
from mortgrid.sources.tables.header import find_layout
from mortgrid.sources.tables.labels import parse_age
from mortgrid.sources.tables.layout import Key, Layout
from mortgrid.sources.tables.names import facets_of_column, facets_of_title, key_named
from mortgrid.sources.tables.sheet import Sheet
from mortgrid.sources.tables.wpp import wpp_context
from mortgrid.sources.tables.wpp_revisions import named_revision

_ALIKE = ({"mx", "qx"}, {"exposure", "population"})


@dataclass(frozen=True)
class Reading:
    sheet: Sheet
    layout: Layout
    context: Context
    options: TableOptions
    path: PurePath


def understand(readings: list[Sheet], options: TableOptions, path: PurePath) -> Reading:
    if of_hcd := next(filter(in_plain_words, readings), None):
        readings, options = [of_hcd], hcd_options(options)
    has_year = bool(options.year) or any(map(knows_year, readings))
    sheet, layout = find_layout(readings, options.columns, has_year)
    general = general_context(sheet, layout)
    has_plain_rates = not any(re.search("mx|central", name.lower()) for name in layout.header)
    if not options.variable and general.said.variable == "qx" and has_plain_rates:
        layout = _with_variable(layout, "qx")
    layout = _with_variable(layout, options.variable)
    held = {facets.variable for facets in layout.values.values()}
    if options.variable and not held & {options.variable, None}:
        raise InputError(f"{sheet.name} is given as {options.variable}, but holds {some(held)}")
    general = replace(general, revision=named_revision(*layout.title, path.name))
    context = wpp_context(sheet, layout, general, path)
    context = context or eurostat_context(sheet, layout, general) or general
    context = replace(context, format="hcd") if of_hcd else context
    if sheet.is_numbered and layout.keys.get("age") == Key(0):
        message = "has no column of ages, so its index is taken for them, from 0 on"
        warnings.warn(f"{sheet.name} {message}", stacklevel=1)
    if context.format == "table" and (lost := _likely_values(layout)):
        warnings.warn(
            f"{sheet.name}: the columns {some(map(repr, lost))} are not understood, and left out",
            stacklevel=1,
        )
    return Reading(sheet, layout, with_options(context, options), options, path)


def _with_variable(layout: Layout, variable: str | None) -> Layout:
    """Some names are loosely used: an actuary's "mortality rate" is qx."""
    if variable in {facets.variable for facets in layout.values.values()}:
        return layout
    loose = next((alike for alike in _ALIKE if variable in alike), set())
    values = {
        column: replace(facets, variable=variable) if facets.variable in loose else facets
        for column, facets in layout.values.items()
    }
    return replace(layout, values=values)


def _likely_values(layout: Layout) -> list[str]:
    """Columns of numbers that are left out, though they look like those that are read."""
    is_across = any(facets.age or facets.year for facets in layout.values.values())
    variables = {facets.variable for facets in layout.values.values()}
    last_key = max((key.column for key in layout.keys.values()), default=0)
    lost = []
    for (column, _), name in layout.unused.items():
        is_known = key_named(name) or facets_of_column(name) or parse_age(name)
        is_alike = facets_of_title(name).variable in variables - {None}
        is_among = is_across and last_key < column <= max(layout.values) + 1
        has_numbers = layout.mostly(column, re.compile(r"\d[\d\s.,eE+-]*").fullmatch)
        if name and not is_known and has_numbers and (is_alike or is_among):
            lost.append(name)
    return lost
