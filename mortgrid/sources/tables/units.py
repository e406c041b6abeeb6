"""Values in persons, and rates per person."""

import numpy as np

from mortgrid.lifetable.kernel import Flags, Floats
from mortgrid.sources.tables.data_rows import facets_of_label
from mortgrid.sources.tables.gather import Table
from mortgrid.sources.tables.numbers import NumberReader
from mortgrid.sources.tables.reading import Reading


def convert_units(reading: Reading, table: Table, is_data: Flags, reader: NumberReader) -> None:
    """Decide on the marks of thousands, and then scale the table's values in place."""
    rows, is_wpp = table.rows, reading.context.format == "wpp"
    is_rate = np.isin(table.variable.labels, ["mx", "qx"])[table.variable.codes]
    rows.values[~is_data] = np.nan
    rows.notes *= is_data[:, None]
    scale = _scale(reading, table, is_rate)
    mark = reader.decimal_mark(rows.numbers[is_data], reading.options.decimal)
    if not mark:  # no rate per person has thousands
        rows.notes *= ~(is_rate & (scale == 1))
    separator = "," if is_wpp else reading.sheet.separator
    reader.settle(rows.values, rows.notes, rows.numbers, mark, separator)

    if is_wpp and not (reading.context.said.scale or reading.options.scale):
        # A user's extract, which is in persons if its counts are whole.
        fractions = np.abs(rows.values - rows.values.round()) > 1e-6
        scale = np.where(~is_rate & (fractions & ~is_rate).any(), 1000.0, scale)
    rows.values *= scale

    is_probability = np.isin(table.variable.labels, ["qx"])[table.variable.codes]
    if is_probability.any() and (wrong := is_probability & (rows.values > 1 + 1e-9)).any():
        row, column = np.argwhere(wrong)[0]
        problem = f"a probability of {rows.values[row, column]:g} is above 1"
        rows.refuse(row, f"{problem}; if they are per 1,000, give the option scale = 0.001")


def _scale(reading: Reading, table: Table, is_rate: Flags) -> Floats:
    """It broadcasts against the values (row, column), as `is_rate` does."""
    layout, said = reading.layout, reading.context.said.scale or 1.0
    if reading.options.scale:
        return np.array(reading.options.scale)
    own = np.array([[facets.scale or np.nan for facets in layout.values.values()]])
    if "variable" in layout.keys:
        labels = table.rows.labels[layout.keys["variable"]]
        by_row = labels.each(lambda text: facets_of_label(text).scale, float)
        own = np.where(np.isnan(own), by_row[:, None], own)
    # A title's "thousands" is about counts, and its "per 1,000" about rates.
    scale = np.where(np.isnan(own), np.where(is_rate, min(said, 1), max(said, 1)), own)
    has_percent_signs = [
        layout.mostly(column, lambda cell: "%" in cell) for column in layout.values
    ]
    return np.where(has_percent_signs, 1.0, scale) if any(has_percent_signs) else scale
