"""Tables that have types already: pandas and xarray objects, and Parquet files."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from mortgrid.errors import InputError, some
from mortgrid.sources import limits
from mortgrid.sources.files import File
from mortgrid.sources.tables.sheet import TOP_ROWS, Batch, Cells, Sheet, as_text

Frame = pd.DataFrame | pd.Series | xr.Dataset | xr.DataArray
_ROWS_AT_ONCE = 500_000


@dataclass(kw_only=True)
class _FrameSheet(Sheet):
    """Its rows count from 0, as `iloc` does."""

    frame: pd.DataFrame

    def batches(self, skip: int, width: int, wanted: Sequence[int]) -> Iterator[Batch]:
        for first in range(skip - 1, len(self.frame), _ROWS_AT_ONCE):
            part = self.frame.iloc[first : first + _ROWS_AT_ONCE]
            columns = {column: _cells(part.iloc[:, column]) for column in wanted}
            yield Batch(first + np.arange(len(part)), columns)


def frame_sheet(data: Frame, name: str = "", names: Sequence[str] = ()) -> Sheet:
    name = name or f"the {type(data).__name__}"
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
        " ".join(map(as_text, label)) if isinstance(label, tuple) else as_text(label)
        for label in data.columns
    ]
    frame = data.set_axis(range(data.shape[1]), axis=1).reset_index(allow_duplicates=True)
    top = [header, *([as_text(cell) for cell in row] for row in frame[:TOP_ROWS].to_numpy(object))]
    is_numbered = isinstance(data.index, pd.RangeIndex) and not (
        data.index.name or data.index.start
    )
    return _FrameSheet(name, list(names), top, is_numbered=is_numbered, frame=frame)


def parquet_sheet(file: File, names: list[str]) -> Sheet:
    import pyarrow.parquet

    try:
        parquet = pyarrow.parquet.ParquetFile(pa.BufferReader(file.read()))
        about = parquet.metadata
        limits.check_values(file, about.num_rows * about.num_columns)
        unpacked = sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
        limits.check_unpacked_size(file, unpacked, file.size)
        frame = parquet.read().to_pandas()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{file} is a damaged Parquet file: {error}") from None
    return frame_sheet(frame, str(file), names)


def _cells(column: "pd.Series[float]") -> Cells:
    if column.dtype.kind in "iuf":
        return column.to_numpy(float, na_value=np.nan)
    return column.to_numpy(object)
