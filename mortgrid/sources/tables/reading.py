"""A sheet of observations, with all that can be known of it before its rows are read."""

import re
import warnings
from dataclasses import dataclass, replace
from pathlib import PurePath

from mortgrid.errors import InputError, some
from mortgrid.sources.producers.eurostat import eurostat_context
from mortgrid.sources.producers.wpp import wpp_context
from mortgrid.sources.producers.wpp_revisions import named_revision
from mortgrid.sources.spec import TableOptions
from mortgrid.sources.tables.context import Context, general_context, knows_year, with_options
from mortgrid.sources.tables.header import find_layout
from mortgrid.sources.tables.layout import Key, Layout
from mortgrid.sources.tables.names import SURELY_MX, Vocabulary, key_or_cause, with_ages
from mortgrid.sources.tables.sheet import Sheet

_ALIKE = ({"mx", "qx"}, {"exposure", "population"})


@dataclass(frozen=True)
class Reading:
    """A sheet with its layout, its context and the user's options."""

    sheet: Sheet
    layout: Layout
    context: Context
    options: TableOptions
    path: PurePath


def understand(
    readings: list[Sheet], options: TableOptions, path: PurePath, producer: str = ""
) -> Reading:
    """Find the header and the context. `producer` names the one whose layout it is, if known."""
    known = Vocabulary(key_or_cause, named=options.columns, summed=options.sum_over or ())
    has_year = bool(options.year) or any(map(knows_year, readings))
    sheet, layout = find_layout(readings, with_ages(known, options.age_labels), has_year)
    general = general_context(sheet, layout)
    # A title may make qx of any "rate". A file's name cannot overrule "death rate".
    is_titled = general_context(replace(sheet, names=[]), layout).said.variable == "qx"
    surely_mx = re.compile("(?i)mx|central") if is_titled else SURELY_MX
    has_plain_rates = not any(surely_mx.search(layout.header[column]) for column in layout.values)
    if not options.variable and general.said.variable == "qx" and has_plain_rates:
        layout = _with_variable(layout, "qx")
    layout = _with_variable(layout, options.variable)
    variables = {facets.variable for facets in layout.values.values()}
    if options.variable and not variables & {options.variable, None}:
        raise InputError(
            f"{sheet.name} is given as {options.variable}, but holds {some(variables)}; "
            "correct or remove the option variable"
        )
    general = replace(general, revision=named_revision(*layout.title, path.name))
    context = replace(general, format=producer) if producer else None
    context = context or wpp_context(sheet, layout, general, path)
    context = context or eurostat_context(sheet, layout, general) or general
    if sheet.is_numbered and layout.keys.get("age") == Key(0):
        message = "has no column of ages, so its index is taken for them, from 0 on"
        warnings.warn(f"{sheet.name} {message}", stacklevel=1)
    return Reading(sheet, layout, with_options(context, options, sheet.name), options, path)


def _with_variable(layout: Layout, variable: str | None) -> Layout:
    """Give `variable` to loosely named columns: an actuary's "mortality rate", for one, is qx."""
    if variable in {facets.variable for facets in layout.values.values()}:
        return layout
    loose = next((alike for alike in _ALIKE if variable in alike), set())
    values = {
        column: replace(facets, variable=variable) if facets.variable in loose else facets
        for column, facets in layout.values.items()
    }
    return replace(layout, values=values)
