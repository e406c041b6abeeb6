"""Converting counts to persons and rates to per person, by the units that a table states.

A unit is never guessed from the values having fractions.
"""

import re
from collections.abc import Mapping

import numpy as np

from mortgrid.lifetable.kernel import Flags, Floats, Integers
from mortgrid.sources.countries import Country
from mortgrid.sources.producers import wpp_tables
from mortgrid.sources.tables.data_rows import facets_of_label
from mortgrid.sources.tables.facets import headings
from mortgrid.sources.tables.names import facets_of_title
from mortgrid.sources.tables.rows import Rows
from mortgrid.sources.tables.table import LabelledTable
from mortgrid.text import folded

_COLUMN_OF_UNITS = re.compile(r"units?( of measure| measure)?|uom|scalar factor|einheit|eenheid")


def convert_units(
    table: LabelledTable, is_data: Flags, by_country: Mapping[Country, Integers]
) -> Floats:
    """Decide on the marks of thousands, scale the table's values in place, and return the scale."""
    rows, is_wpp = table.rows, table.format == "wpp"
    rows.values[~is_data] = np.nan
    rows.notes *= is_data[:, None]
    scale = _scale(table)
    mark = rows.reader.decimal_mark(rows.numbers[is_data], rows.options.decimal)
    if not mark:  # no rate per person has thousands
        rows.notes *= ~(table.variable.each(("mx", "qx").__contains__) & (scale == 1))
    separator = "," if is_wpp else table.reading.sheet.separator
    rows.reader.settle(rows.values, rows.notes, rows.numbers, mark, separator)
    if is_wpp and not rows.options.scale and np.all(scale == 1):
        scale = wpp_tables.scale_of_extract(table, by_country)
    elif (doubt := table.reading.context.doubts.get("scale")) and np.all(scale == 1):
        advice = "put it in the column's name, or give the option scale if it holds for all"
        rows.remark(f"{doubt}, so none is applied; {advice}", warn=not rows.options.scale)
    rows.values *= scale

    if (wrong := table.variable.each(lambda name: name == "qx") & (rows.values > 1 + 1e-9)).any():
        row, column = np.argwhere(wrong)[0]
        base = 1000 if np.nanmax(rows.values[wrong]) <= 1000 else 100_000
        problem = f"a probability of {rows.values[row, column]:g} is above 1"
        rows.refuse(row, f"{problem}; if they are per {base:,}, give the option", scale=1 / base)
    return scale


def _scale(table: LabelledTable) -> Floats:
    """Return what the values (row, column) are multiplied by, in a shape that broadcasts."""
    rows, said = table.rows, table.reading.context.said.scale or 1.0
    if rows.options.scale:
        return np.array(rows.options.scale)
    blocks = headings(rows, "scale", lambda: said)
    if blocks and {*map(float, filter(None, blocks.texts))} - {said}:
        rows.remark(
            "the unit in a block's heading is not applied; put each block in a sheet or a file "
            "of its own, or give the option scale if one unit holds for all"
        )
    stated = np.array([[facets.scale or np.nan for facets in rows.layout.values.values()]])
    if labels := rows.keyed("variable"):
        by_row = labels.each(lambda text: facets_of_label(text).scale, float)
        stated = np.where(np.isnan(stated), by_row[:, None], stated)
    # A title's "thousands" is about counts, and its "per 1,000" about rates. So is a row's unit.
    units = _units_by_row(rows, said)
    is_rate = table.variable.each(("mx", "qx").__contains__)
    scale = np.where(
        np.isnan(stated), np.where(is_rate, units.clip(max=1), units.clip(min=1)), stated
    )
    has_percent_signs = [
        rows.layout.mostly(c, lambda cell: "%" in cell) for c in rows.layout.values
    ]
    return np.where(has_percent_signs, 1.0, scale) if any(has_percent_signs) else scale


def _units_by_row(rows: Rows, default: float) -> Floats:
    units = np.array([[default]])
    for key, labels in rows.labels.items():
        if _COLUMN_OF_UNITS.fullmatch(folded(rows.layout.named[key]).replace("_", " ")):
            stated = labels.each(lambda text: facets_of_title(text).scale, float)[:, None]
            units = units if np.isnan(stated).all() else np.where(np.isnan(stated), units, stated)
    return units
