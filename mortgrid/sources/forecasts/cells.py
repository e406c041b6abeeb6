"""One sheet, as a frame with a row for each value."""

import re
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mortgrid.errors import InputError, some
from mortgrid.lifetable.measures import Measure
from mortgrid.sources.advice import BLANK, Refusal
from mortgrid.sources.forecast_options import BY_AGE, RATES, ForecastOptions
from mortgrid.sources.forecasts.header import Header
from mortgrid.sources.forecasts.labels import CellLabels
from mortgrid.sources.forecasts.levels import POINT, Mark
from mortgrid.sources.forecasts.names import facets_of, said_variable
from mortgrid.sources.forecasts.quantiles import Quantiles, quantiles_by_row
from mortgrid.sources.remarks import Remarks
from mortgrid.sources.tables.context import general_context
from mortgrid.sources.tables.data_rows import (
    NoneSelected,
    check_values,
    data_rows,
    with_known_labels,
)
from mortgrid.sources.tables.facets import facet_of, within_years
from mortgrid.sources.tables.labels import parse_period
from mortgrid.sources.tables.layout import Layout
from mortgrid.sources.tables.names import Facets, same_name
from mortgrid.sources.tables.other_columns import report_other_columns
from mortgrid.sources.tables.rows import Rows, read_rows
from mortgrid.sources.tables.sheet import NotATable, Sheet, Unwanted

_VERY_OLD, _HIGHEST_RATE = 90, 10  # from that age on, a death rate may be above 1
_OLDEST_CHECKED = 110


@dataclass(frozen=True)
class ForecastSheet:
    """A sheet's cells, with a row for each.

    The columns are row, column, code, name, sex, jump_off_year, horizon, variable, first and last
    (the ages of a rate, as written), level and value. A label that nothing gives is empty. A period
    has the horizon of its first year, a width, and from_mid_year.
    """

    cells: pd.DataFrame
    rows: Rows
    unread: dict[str, Mark]  # names that look like quantiles, but whose meaning is in doubt
    has_level_by_row: bool  # rather than in the names of its columns
    quantile_error: InputError | None = None  # why only the point forecasts were read

    @property
    def layout(self) -> Layout:
        return self.rows.layout


def read_sheet(
    sheet: Sheet, header: Header, options: ForecastOptions, remarks: Remarks
) -> ForecastSheet:
    """Read a sheet's cells. A fault in its quantiles is kept for a run that wants to score them."""
    try:
        return _read(sheet, header.layout, options, remarks, header)
    except InputError as error:
        # These two kinds of error pass the sheet over, so that the other sheets are still read.
        if isinstance(error, NoneSelected):
            raise Unwanted(str(error)) from None
        if not header.points.values:
            raise NotATable(str(error)) from None
        return replace(_read(sheet, header.points, options, remarks, None), quantile_error=error)


def _read(
    sheet: Sheet, layout: Layout, options: ForecastOptions, remarks: Remarks, header: Header | None
) -> ForecastSheet:
    """Read a sheet's cells. Without a `header` to give levels, all are read as point forecasts."""
    variable = options.variable or said_variable(sheet, layout)
    if re.fullmatch(r"e\d+", variable or "") and not layout.has("age"):  # of "life expectancy"
        values = {
            c: replace(f, variable=variable) if f.variable == "ex" else f
            for c, f in layout.values.items()
        }
        layout = replace(layout, values=values)
    variables = {facets.variable for facets in layout.values.values()}
    if options.variable and not variables & {options.variable, None}:
        raise InputError(
            f"{sheet.name} is given as {variable}, but holds {some(variables)}; "
            "correct or remove the option variable"
        )
    age = layout.keys.get("age")
    if age and not layout.header[age.column]:
        if variable and variable not in BY_AGE:  # the column only numbers the rows
            layout = replace(layout, keys={r: key for r, key in layout.keys.items() if key != age})
        elif sheet.is_numbered:
            warnings.warn(f"the index of {sheet.name} is taken for ages, from 0 on", stacklevel=1)

    level_key = header.level_key if header else None
    rows = read_rows(sheet, layout, options, remarks, needed=[level_key])
    if header:
        # In a column that is named as that of levels, `where` only chooses the point forecast.
        named = options.columns.get("quantile", "")
        where = {name: text for name, text in options.where.items() if not same_name(name, named)}
        is_data = data_rows(rows, where)
        row_levels, quantiles = quantiles_by_row(rows, layout, level_key, is_data, options)
        column_levels, unread = np.array(header.levels), header.unread | quantiles.unread
    else:
        is_data, quantiles, unread = data_rows(rows, options.where), Quantiles(), {}
        row_levels, column_levels = np.full(is_data.size, POINT), np.full(len(layout.values), POINT)
    is_data &= ~np.isnan(row_levels)
    if (measures := rows.keyed("measure")) and variables == {None}:
        texts = measures.among(is_data)
        if any(map(facets_of, texts)) or {*quantiles.facets.values()} - {Facets()}:
            known = {text for text in texts if facets_of(text) or text in quantiles.facets}
            is_data = with_known_labels(rows, measures, known, is_data)
    if options.years and not layout.has("year"):
        raise InputError(f"{sheet.name} has no years for the option years to choose among")
    is_data = within_years(rows, facet_of(rows, "year", str).parsed(parse_period), is_data)
    check_values(rows, is_data)
    if header:  # the quantiles' columns are reported once the run's levels are known
        report_other_columns(rows, is_data, [*unread, *quantiles.columns])

    context = general_context(sheet, layout)
    if "sex" in context.doubts and not (options.sex or layout.has("sex")):
        raise Refusal(f"{sheet.name}: {context.doubts['sex']}; give the option", sex=BLANK)
    said = Facets(variable, options.sex or context.said.sex, scale=context.said.scale)
    row, column = np.nonzero(np.isfinite(rows.values) & is_data[:, None])
    labels = CellLabels(rows, said, row, column, quantiles.facets)
    cells = pd.DataFrame(
        {"row": row, "column": column, "sex": labels.sexes()}
        | labels.places(options.country, context.country)
        | labels.variables()
        | labels.times(options.jump_off_year)
        | {
            "level": np.where(
                column_levels[column] == POINT, row_levels[row], column_levels[column]
            )
        }
    )

    scale = labels.scales(options.scale)
    rows.notes *= is_data[:, None]
    mark = rows.reader.decimal_mark(rows.numbers[is_data], options.decimal)
    if mark or (scale != 1).any():  # only scaled rates can have a thousands separator
        rows.reader.settle(rows.values, rows.notes, rows.numbers, mark, sheet.separator)
    cells["value"] = rows.values[row, column] * scale
    cells = cells[cells.horizon + cells.width > 1]
    _check_possible(cells, rows)
    return ForecastSheet(cells, rows, unread, bool((column_levels == POINT).all()))


def _check_possible(cells: pd.DataFrame, rows: Rows) -> None:
    for variable, of_variable in cells.groupby("variable"):
        measure = None if variable in RATES else Measure.parse(str(variable))
        values, advice, scale = of_variable.value.to_numpy(), "life expectancies are in years", {}
        if measure and measure.kind != "mx":
            is_wrong = ~measure.is_possible(values) & (measure.age <= _OLDEST_CHECKED)
        else:
            is_old = (measure.age if measure else of_variable["first"].to_numpy()) >= _VERY_OLD
            is_wrong = values > np.where(is_old & (variable != "qx"), _HIGHEST_RATE, 1 + 1e-9)
            advice, scale = "if the rates are per 1,000, give the option", {"scale": 0.001}
        if is_wrong.any():
            first_wrong = is_wrong.argmax()
            problem = f"{variable} = {values[first_wrong]:g} is impossible; {advice}"
            rows.refuse(of_variable.row.iloc[first_wrong], problem, **scale)
