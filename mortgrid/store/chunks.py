"""The bytes of whole chunks, for the arrays that `layout` describes.

Indexing a Zarr array takes over a millisecond, in hand-overs between threads, which for cheap
models is a fifth of a run. Bytes can also be checked, and moved without being decoded.
"""

from typing import Any

import numpy as np
from numcodecs import Blosc, VLenUTF8, blosc
from numpy.typing import ArrayLike, NDArray

from mortgrid.store.layout import COMPRESSION

_BLOSC = Blosc(shuffle=Blosc.SHUFFLE, **COMPRESSION)
blosc.use_threads = False  # as Zarr sets it; with threads, equal values can give other bytes


def encode(values: ArrayLike, dtype: type, shape: tuple[int, ...]) -> bytes:
    """Return the compressed bytes of a chunk, with `values` broadcast to its `shape`."""
    values = np.asarray(values, object if dtype is str else np.dtype(dtype).newbyteorder("<"))
    chunk = np.ascontiguousarray(np.broadcast_to(values, shape))
    return bytes(_BLOSC.encode(VLenUTF8().encode(chunk.copy()) if dtype is str else chunk))


def decode(stored: bytes, dtype: type, shape: tuple[int, ...]) -> NDArray[Any]:
    """Return a chunk's values as a read-only array. A damaged chunk raises ValueError."""
    # Blosc trusts its header, whose bytes 12 to 15 give the size of the whole.
    if len(stored) < 16 or int.from_bytes(stored[12:16], "little") != len(stored):
        raise ValueError("the chunk is cut off")
    try:
        content = _BLOSC.decode(stored)
    except RuntimeError as error:
        raise ValueError(error) from None
    if dtype is str:
        return VLenUTF8().decode(content).reshape(shape)
    return np.frombuffer(content, np.dtype(dtype).newbyteorder("<")).reshape(shape)
