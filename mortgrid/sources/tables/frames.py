"""Sheets whose cells have types already: pandas and xarray objects, and those of workbooks."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mortgrid.errors import InputError, some
from mortgrid.sources import limits
from mortgrid.sources.tables.names import unit_and_date
from mortgrid.sources.tables.sheet import TOP_ROWS, Batch, Cells, Name, Sheet, as_text

Frame = pd.DataFrame | pd.Series | xr.Dataset | xr.DataArray
_CELLS_AT_ONCE = 2_000_000


@dataclass(kw_only=True)
class FrameSheet(Sheet):
    frame: pd.DataFrame  # its index has the rows' numbers

    def batches(self, skip: int, width: int, wanted: Sequence[int]) -> Iterator[Batch]:
        step = _CELLS_AT_ONCE // len(wanted) + 1
        for first in range(skip - 1, len(self.frame), step):
            part = self.frame.iloc[first : first + step]
            columns = {column: _cells(part.iloc[:, column]) for column in wanted}
            yield Batch(part.index.to_numpy(), columns)


@dataclass(kw_only=True)
class _Worksheet(Sheet):
    rows: dict[int, list[Any]]  # by their numbers

    def batches(self, skip: int, width: int, wanted: Sequence[int]) -> Iterator[Batch]:
        numbers = (number for number in self.rows if number > skip)
        while chosen := list(islice(numbers, _CELLS_AT_ONCE // len(wanted) + 1)):
            rows = [self.rows[number] for number in chosen]
            columns = {
                column: np.array([row[column] if column < len(row) else "" for row in rows], object)
                for column in wanted
            }
            yield Batch(np.array(chosen), columns)


def worksheet(rows: dict[int, list[Any]], name: str, names: list[str]) -> Sheet:
    top = [list(map(as_text, rows.get(number + 1, ()))) for number in range(TOP_ROWS)]
    return _Worksheet(name, names, top, rows=rows)


def frame_sheet(data: Frame, name: str = "", names: Sequence[str] = ()) -> Sheet:
    """Return the sheet of a pandas or xarray object. Its rows count from 0, as `iloc` does."""
    name, units = name or f"the {type(data).__name__}", units_of(data)
    if isinstance(data, xr.Dataset | xr.DataArray):
        limits.check_values(name, math.prod(data.sizes.values()))
        if bare := [dim for dim in data.dims if dim not in data.coords] if data.dims else ["age"]:
            raise InputError(f"{name} has no labels for {some(bare)}")
        if isinstance(data, xr.DataArray):
            data = data.to_dataset(name=data.name or "value")
        data = data.to_dataframe()
    elif isinstance(data, pd.Series):
        data = data.to_frame(data.name or "value")
    limits.check_values(name, data.size)
    header = [as_text(level) for level in data.index.names] + [
        Name(map(as_text, label))
        if isinstance(label, tuple)
        else Name([as_text(label), units.get(label, "")])
        for label in data.columns
    ]
    frame = data.set_axis(range(data.shape[1]), axis=1).reset_index(allow_duplicates=True)
    is_numbered = isinstance(data.index, pd.RangeIndex) and not (
        data.index.name or data.index.start
    )
    top = [header, *top_of(frame)]
    return FrameSheet(name, list(names), top, is_numbered=is_numbered, frame=frame)


def units_of(data: Frame) -> dict[Any, str]:
    """Return the units that scale values, as a dataset's attributes or Stata's labels give them."""
    if isinstance(data, xr.Dataset):
        texts = {name: variable.attrs.get("units") for name, variable in data.data_vars.items()}
    else:
        texts = data.attrs.get("variable_labels", {})
    scales = {name: unit_and_date(str(text)).scale for name, text in texts.items()}
    return {n: "thousands" if s > 1 else f"per {1 / s:.0f}" for n, s in scales.items() if s}


def top_of(frame: pd.DataFrame) -> list[list[str]]:
    return [list(map(as_text, row)) for row in frame.iloc[:TOP_ROWS].to_numpy(object)]


def _cells(column: "pd.Series[float]") -> Cells:
    if column.dtype.kind in "iuf":
        return column.to_numpy(float, na_value=np.nan)
    return column.to_numpy(object)
