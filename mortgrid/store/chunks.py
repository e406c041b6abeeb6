"""Whole chunks of the arrays that `layout.Variable` makes.

Indexing a Zarr array takes over a millisecond, in hand-overs between threads, which for cheap
models is a fifth of a run. So a chunk goes straight to a store that can be called synchronously.
"""

from typing import Any

import numpy as np
from numcodecs import Blosc, VLenUTF8
from numpy.typing import ArrayLike, NDArray
from zarr.abc.store import SupportsSyncStore
from zarr.buffer.cpu import Buffer
from zarr.storage import StorePath

from mortgrid.store.layout import COMPRESSION, Array

_BLOSC = Blosc(shuffle=Blosc.SHUFFLE, **COMPRESSION)


def write_chunk(array: Array, index: tuple[int, ...], values: ArrayLike) -> None:
    """`array[index] = values`, where `index` picks exactly one chunk."""
    is_text = array.dtype.kind == "T"
    values = np.asarray(values, object if is_text else array.dtype.newbyteorder("<"))
    chunk = np.ascontiguousarray(np.broadcast_to(values, array.chunks))
    if isinstance(array.store, SupportsSyncStore):
        encoded = _BLOSC.encode(VLenUTF8().encode(chunk.copy()) if is_text else chunk)
        _path(array, index).set_sync(Buffer.from_bytes(encoded))
    else:
        array[tuple(slice(i, i + 1) for i in index)] = chunk


def read_chunk(array: Array, index: tuple[int, ...]) -> NDArray[Any]:
    """`array[index]` for an array of numbers; read-only."""
    if isinstance(array.store, SupportsSyncStore) and (stored := _path(array, index).get_sync()):
        values = np.frombuffer(_BLOSC.decode(stored.to_bytes()), array.dtype.newbyteorder("<"))
        return values.reshape(array.chunks[len(index) :])
    return np.asarray(array[index])


def _path(array: Array, index: tuple[int, ...]) -> StorePath:
    position = index + (0,) * (array.ndim - len(index))
    return array.store_path / array.metadata.encode_chunk_key(position)
