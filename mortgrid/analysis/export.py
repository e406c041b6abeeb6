"""Results and cubes as long tables, in CSV or Parquet."""

import json
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from mortgrid.analysis.columns import as_columns, can_be_columns
from mortgrid.analysis.interval_scores import QUANTILES
from mortgrid.analysis.reading import check_labels, is_forecast
from mortgrid.errors import InputError
from mortgrid.store.files import check_file, check_not_source, put_file
from mortgrid.store.location import Location
from mortgrid.store.schema import BY_AGE

SUFFIXES = (".csv", ".parquet")
_FORMULA_SIGNS = ("=", "+", "-", "@", "\t", "\r", "\n")
_ROWS_AT_ONCE = 500_000


def export(result: xr.Dataset, file: Location) -> None:
    """Write a result or a cube to a CSV or Parquet file, as a long table."""
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet

    check_file(file, SUFFIXES)
    check_not_source(file, result.attrs)
    is_csv = file.name.lower().endswith(".csv")

    def convert(table: pd.DataFrame) -> pa.Table:
        arrow_table = pa.Table.from_pandas(
            as_text(table) if is_csv else table, preserve_index=False
        )
        # A column of text that has no rows would have no type.
        types = [f.with_type(pa.string()) if f.type == pa.null() else f for f in arrow_table.schema]
        return arrow_table.cast(pa.schema(types))

    def write(path: Path) -> None:
        tables = map(convert, long_tables(result))
        first = next(tables)
        kind = pyarrow.csv.CSVWriter if is_csv else pyarrow.parquet.ParquetWriter
        with path.open("wb") as sink, kind(sink, first.schema) as writer:
            for table in chain([first], tables):
                writer.write_table(table.cast(first.schema))

    put_file(file, write)


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Put a quote before any text that a spreadsheet would run as a formula."""
    quoted = {}
    for name, column in table.select_dtypes(exclude=["number", "bool"]).items():
        risky = [x for x in column.unique() if str(x).lstrip(" ").startswith(_FORMULA_SIGNS)]
        if risky:
            quoted[str(name)] = column.replace({text: f"'{text}" for text in risky})
    return table.assign(**quoted)


def long_tables(result: xr.Dataset) -> Iterator[pd.DataFrame]:
    """Yield the long table in pieces.

    It has a row for each value of the main variable, with all that has no other dimension.
    """
    if not result.data_vars:
        raise InputError("there is no variable to export")
    main = _main_variable(result)
    dims, by_age = main.dims, is_forecast(result) and main.name in BY_AGE
    is_long = main.name == QUANTILES or bool({"interval", "quantile"} & set(dims))
    wide = [name for name, variable in result.items() if can_be_columns(variable) and not is_long]
    if wide and by_age:
        check_labels(result, ["age", "measure", "quantile"])
    result = result[
        [n for n, variable in result.items() if set(variable.dims) <= set(dims) or n in wide]
    ]
    if not dims:
        result, dims = result.expand_dims("row"), ("row",)
    size = int(np.prod([result.sizes[dim] for dim in dims[1:]]))
    step = max(1, _ROWS_AT_ONCE // max(1, size))
    for start in range(0, max(1, result.sizes[dims[0]]), step):
        piece = result.isel({dims[0]: slice(start, start + step)}).compute()
        piece = as_columns(piece, by_age=by_age) if wide else piece
        yield _table(piece.drop_dims(set(piece.dims) - set(dims)), dims)


def _main_variable(result: xr.Dataset) -> xr.DataArray:
    """Return the variable that sets the table's rows: a cube's forecasts, or else the largest."""
    by_age = BY_AGE if is_forecast(result) else ["mx"]  # a fit's `ax` is a parameter
    scores = ["count"] if "interval" in result.dims else []
    if "draw" in result.dims and "fitted" in result:  # `draws` gives the rest
        return result.fitted
    if names := [
        name for name in (*by_age, "forecast", "error", *scores) if name in result.data_vars
    ]:
        return result[names[0]]
    return max(result.data_vars.values(), key=lambda variable: (variable.size, variable.ndim))


def _table(piece: xr.Dataset, dims: tuple[object, ...]) -> pd.DataFrame:
    """Return a loaded piece as a long table, without the rows that have no value."""
    sizes = {dim: piece.sizes[dim] for dim in dims}
    main = [v.variable for v in piece.data_vars.values() if v.ndim == len(dims)]
    present = [v.notnull().transpose(*dims).values for v in main if v.dtype.kind == "f"]
    rows = np.logical_or.reduce(present) if present else np.ones(tuple(sizes.values()), bool)
    names = [*(dim for dim in dims if dim in piece.coords), *piece.coords, *piece.data_vars]
    table = pd.DataFrame(
        {str(n): piece.variables[n].set_dims(sizes).values[rows] for n in dict.fromkeys(names)}
    )
    if "status" in table and (meanings := piece.status.attrs.get("flag_meanings")):
        table["status"] = table.status.map(dict(enumerate(meanings.split()))).astype("string")
    if "reason" in table and "reasons" in piece.attrs:
        texts = {int(key): text for key, text in json.loads(piece.attrs["reasons"]).items()}
        table["reason"] = table.reason.map(texts).astype("string")
    return table.assign(data="simulated") if "title" in piece.attrs else table
