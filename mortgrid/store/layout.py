"""Labelled Zarr arrays, laid out so that plain xarray opens them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.codecs import BloscCodec

Array = zarr.Array[Any]
# Each coordinate's dimension and values. One that is named after its dimension labels it.
Coordinates = Mapping[str, tuple[str, NDArray[Any]]]
COMPRESSION: dict[str, Any] = {"cname": "lz4", "clevel": 3}
# With "/", each chunk would lie in folders of its own, nine deep.
_FLAT: Any = {"name": "default", "separator": "."}


@dataclass(frozen=True)
class Variable:
    dims: tuple[str, ...]
    split: int  # the leading dimensions have one chunk per label; the others are whole
    long_name: str
    dtype: type = np.float32
    attrs: Mapping[str, Any] = field(default_factory=dict)

    @property
    def fill_value(self) -> Any:
        return np.nan if issubclass(self.dtype, np.floating) else self.dtype()

    @property
    def all_attrs(self) -> dict[str, Any]:
        return {"long_name": self.long_name, **self.attrs}

    def create(self, group: zarr.Group, name: str, coords: Coordinates) -> Array:
        shape = tuple(coords[dim][1].size for dim in self.dims)
        extra = [c for c, (dim, _) in coords.items() if dim != c and dim in self.dims]
        return group.create_array(
            name,
            shape=shape,
            chunks=(1,) * self.split + shape[self.split :],
            dtype=self.dtype,
            fill_value=self.fill_value,
            compressors=BloscCodec(shuffle="shuffle", **COMPRESSION),
            chunk_key_encoding=_FLAT,
            dimension_names=self.dims,
            attributes={**self.all_attrs, "coordinates": " ".join(extra)},
        )


def write_coordinates(group: zarr.Group, coords: Coordinates) -> None:
    for name, (dim, values) in coords.items():
        is_text = values.dtype.kind in "OUT"
        data = values.astype(np.dtypes.StringDType()) if is_text else values
        group.create_array(
            name, data=data, compressors=None, chunk_key_encoding=_FLAT, dimension_names=[dim]
        )
