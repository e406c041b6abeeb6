"""One sheet, as a frame with a row for each value."""

import re
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mortgrid.errors import InputError, some
from mortgrid.lifetable.measures import Measure
from mortgrid.sources.forecast_options import BY_AGE, RATES, ForecastOptions
from mortgrid.sources.forecasts.header import facets_of, said_variable
from mortgrid.sources.forecasts.labels import CellLabels
from mortgrid.sources.tables.context import general_context
from mortgrid.sources.tables.data_rows import check_values, data_rows
from mortgrid.sources.tables.header import is_measured
from mortgrid.sources.tables.layout import Layout
from mortgrid.sources.tables.names import Facets
from mortgrid.sources.tables.numbers import NumberReader
from mortgrid.sources.tables.rows import Rows, read_rows
from mortgrid.sources.tables.sheet import Sheet

_VERY_OLD, _HIGHEST_RATE = 90, 10  # from that age on, a death rate may be above 1
_OLDEST_CHECKED = 110


@dataclass(frozen=True)
class Part:
    """A sheet's cells, in the columns row, code, name, sex, jump_off_year, horizon, variable,
    first and last (the ages of a rate, as written) and value. A label that nothing gives is empty.
    """

    cells: pd.DataFrame
    rows: Rows
    layout: Layout


def read_sheet(sheet: Sheet, layout: Layout, options: ForecastOptions) -> Part:
    variable = options.variable or said_variable(sheet, layout)
    if re.fullmatch(r"e\d+", variable or "") and not layout.has("age"):  # of "life expectancy"
        values = {
            c: replace(f, variable=variable) if f.variable == "ex" else f
            for c, f in layout.values.items()
        }
        layout = replace(layout, values=values)
    held = {facets.variable for facets in layout.values.values()}
    if options.variable and not held & {options.variable, None}:
        raise InputError(f"{sheet.name} is given as {variable}, but holds {some(held)}")
    age = layout.keys.get("age")
    if age and not layout.header[age.column]:
        if variable and variable not in BY_AGE:  # the column only numbers the rows
            layout = replace(layout, keys={r: key for r, key in layout.keys.items() if key != age})
        elif sheet.is_numbered:
            warnings.warn(f"the index of {sheet.name} is taken for ages, from 0 on", stacklevel=1)

    # Unused labels are read too, since one of them may explain a conflict.
    others = [k for k, n in layout.unused.items() if n and not layout.mostly(k.column, is_measured)]
    chosen = filter(None, map(layout.key_called, options.where))
    reader = NumberReader(sheet.name, options.symbols, has_flags=False)
    rows = read_rows(sheet, layout, [*layout.keys.values(), *others, *chosen], reader)
    is_data = data_rows(rows, layout, options)
    if "measure" in layout.keys and held == {None}:
        is_known = rows.labels[layout.keys["measure"]].each(facets_of)
        is_data &= is_known | ~is_known[is_data].any()
    check_values(rows, layout, is_data, reader)

    context = general_context(sheet, layout)
    if "sex" in context.doubts and not (options.sex or layout.has("sex")):
        raise InputError(f"{sheet.name}: {context.doubts['sex']}; give the option sex")
    said = Facets(variable, options.sex or context.said.sex, scale=context.said.scale)
    row, column = np.nonzero(np.isfinite(rows.values) & is_data[:, None])
    labels = CellLabels(rows, layout, said, row, column)
    cells = pd.DataFrame(
        {"row": row, "sex": labels.sexes(options.sex_labels)}
        | labels.places(options.country, context.country)
        | labels.variables()
        | labels.times(options.jump_off_year)
    )

    scale = labels.scales(options.scale)
    rows.notes *= is_data[:, None]
    mark = reader.decimal_mark(rows.numbers[is_data], options.decimal)
    if mark or (scale != 1).any():  # nothing else is in the thousands
        reader.settle(rows.values, rows.notes, rows.numbers, mark, sheet.separator)
    cells["value"] = rows.values[row, column] * scale
    cells = cells[cells.horizon > 0]
    _check_possible(cells, rows)
    return Part(cells, rows, layout)


def _check_possible(cells: pd.DataFrame, rows: Rows) -> None:
    for variable, own in cells.groupby("variable"):
        measure = None if variable in RATES else Measure.parse(str(variable))
        values, advice = own.value.to_numpy(), "life expectancies are in years"
        if measure and measure.column != "mx":
            is_wrong = ~measure.is_possible(values) & (measure.age <= _OLDEST_CHECKED)
        else:
            is_old = (measure.age if measure else own["first"].to_numpy()) >= _VERY_OLD
            is_wrong = values > np.where(is_old & (variable != "qx"), _HIGHEST_RATE, 1 + 1e-9)
            advice = "if the rates are per 1,000, give the option scale = 0.001"
        if is_wrong.any():
            at = is_wrong.argmax()
            rows.refuse(own.row.iloc[at], f"{variable} = {values[at]:g} is impossible; {advice}")
