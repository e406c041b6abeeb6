"""Labelled Zarr arrays, laid out so that plain xarray opens them.

Zarr itself writes their metadata and coordinates, but into memory, so that a caller decides when
and in what order each file reaches a store.
"""

import pickle
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Each coordinate's dimension and values. One that is named after its dimension labels it.
Coordinates = Mapping[str, tuple[str, NDArray[Any]]]
COMPRESSION: dict[str, Any] = {"cname": "lz4", "clevel": 3}
# With "/", each chunk would lie in folders of its own, nine deep.
FLAT: Any = {"name": "default", "separator": "."}


@dataclass(frozen=True)
class Variable:
    """How one variable of a cube is stored: its dimensions, chunks, type and attributes."""

    dims: tuple[str, ...]
    split: int  # the leading dimensions have one chunk per label; the others are whole
    long_name: str
    dtype: type = np.float32
    attrs: Mapping[str, Any] = field(default_factory=dict)
    batch: int = 0  # if given, the last dimension is cut into chunks of this length too

    @property
    def fill_value(self) -> Any:
        return np.nan if issubclass(self.dtype, np.floating) else self.dtype()

    @property
    def all_attrs(self) -> dict[str, Any]:
        return {"long_name": self.long_name, **self.attrs}

    def chunk_shape(self, sizes: Mapping[str, int]) -> tuple[int, ...]:
        """Return the shape of a chunk, without the leading dimensions of length 1."""
        shape = tuple(sizes[dim] for dim in self.dims[self.split :])
        return (*shape[:-1], min(shape[-1], self.batch)) if self.batch else shape

    def chunk_counts(self, sizes: Mapping[str, int]) -> tuple[int, ...]:
        """Return the number of chunks along the leading dimensions, and then any batches."""
        batches = [-(-sizes[self.dims[-1]] // self.batch)] if self.batch else []
        return (*(sizes[dim] for dim in self.dims[: self.split]), *batches)

    def chunk_name(self, index: tuple[int, ...]) -> str:
        """Return the file name of the chunk with this index, such as c.3.0.0."""
        whole = [0] * (len(self.dims) - len(index))
        return ".".join(["c", *map(str, [*index[: self.split], *whole, *index[self.split :]])])


def sizes_of(coords: Coordinates) -> dict[str, int]:
    return {dim: values.size for dim, values in coords.values()}


def skeleton(
    variables: Mapping[str, Variable], coords: Coordinates, *, labelled: bool = True
) -> dict[str, bytes]:
    """Return each file of a group but its root and its variables' chunks."""
    arrays, sizes = dict[str, dict[str, Any]](), sizes_of(coords)
    for name, (dim, values) in coords.items() if labelled else ():
        dtype = "T" if values.dtype.kind in "OUT" else values.dtype.str
        arrays[name] = {"data": (values.tolist(), dtype), "dimension_names": [dim]}
    for name, variable in variables.items():
        extra = [c for c, (dim, _) in coords.items() if dim != c and dim in variable.dims]
        arrays[name] = {
            "shape": tuple(sizes[dim] for dim in variable.dims),
            "chunks": (1,) * variable.split + variable.chunk_shape(sizes),
            "dtype": variable.dtype,
            "fill_value": variable.fill_value,
            "dimension_names": variable.dims,
            "attributes": {
                **variable.all_attrs,
                "coordinates": " ".join(extra if labelled else []),
            },
        }
    return {
        f"{name}/{file}": content
        for name, options in arrays.items()
        for file, content in _array_files(pickle.dumps(options)).items()
    }


@lru_cache(512)
def _array_files(pickled_options: bytes) -> dict[str, bytes]:
    """Have Zarr write one array. That takes milliseconds, and most arrays recur from run to run."""
    import zarr  # workers have no need of it
    from zarr.codecs import BloscCodec

    options, files = pickle.loads(pickled_options), dict[str, Any]()
    if "data" in options:
        options |= {"data": np.array(*options["data"]), "compressors": None}
    else:
        options["compressors"] = BloscCodec(shuffle="shuffle", **COMPRESSION)
    zarr.create_array(files, chunk_key_encoding=FLAT, **options)
    return {name: content.to_bytes() for name, content in files.items()}
