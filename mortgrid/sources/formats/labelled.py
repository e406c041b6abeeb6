"""Stata's files and NetCDF, each of which holds one table."""

import io
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from mortgrid.sources.formats.choice import Choice, Loaded

if TYPE_CHECKING:
    import xarray as xr


def load_stata(content: bytes, choice: Choice) -> Iterator[Loaded]:
    """Yield the table, with its value labels in place of their codes."""
    import pandas as pd

    reader: Any
    with pd.read_stata(io.BytesIO(content), iterator=True) as reader:
        frame = reader.read()
        frame.attrs["variable_labels"] = reader.variable_labels()
    yield "", frame


def load_netcdf(content: bytes, choice: Choice) -> Iterator[Loaded]:
    """Yield the dataset of a classic file, or of the root group of a NetCDF-4 file."""
    import xarray as xr

    engine = "scipy" if content.startswith(b"CDF") else "h5netcdf"
    # A variable in "years" or "days" is a number.
    data = xr.load_dataset(io.BytesIO(content), engine=engine, decode_timedelta=False)
    texts = {
        name: labels.str.decode("utf-8")
        for name, labels in data.coords.items()
        if _is_bytes(labels)
    }
    yield "", data.assign_coords(texts).drop_encoding()


def _is_bytes(coordinate: "xr.DataArray") -> bool:
    return coordinate.size > 0 and isinstance(coordinate.values.flat[0], bytes)
