"""Our own arrays as lazy xarray variables, read straight from their chunks' bytes.

That is several times as fast as through Zarr. And where Zarr would give NaN for a chunk that a
finished store has lost, this says so.
"""

import json
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.core import indexing  # as xarray's guide to writing a back end has it

from mortgrid.errors import InputError
from mortgrid.store.chunks import decode
from mortgrid.store.folder import ROOT
from mortgrid.store.layout import FLAT, Variable
from mortgrid.store.location import Location


def is_ours(folder: Location) -> bool:
    """A copy that xarray has saved names its chunks otherwise, and may have cut them otherwise."""
    encoding = json.loads((folder / ROOT).read() or b"{}").get("chunk_key_encoding", {})
    return encoding.get("configuration", {}).get("separator") == FLAT["separator"]


class Chunks(xr.backends.BackendArray):
    def __init__(
        self, folder: Location, variable: Variable, shape: tuple[int, ...], attrs: dict[str, Any]
    ) -> None:
        self.folder, self.variable, self.shape = folder, variable, shape
        self.dtype = np.dtype(variable.dtype)
        self.is_complete = attrs.get("complete", 1)
        self.version = attrs.get("fingerprint")  # so that Dask tells it from an earlier run here

    def lazily(self) -> Any:
        lazy: Any = indexing.LazilyIndexedArray(self)
        return indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy))

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> NDArray[Any]:
        """Each part of `key` is a number, a slice or an array, and selects on its own axis."""
        picks = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        split, axes = self.variable.split, [np.atleast_1d(pick) for pick in picks]
        values = np.empty([axis.size for axis in axes], self.dtype)

        def fill(at: tuple[int, ...]) -> None:
            chunk = self._chunk(tuple(int(axis[i]) for axis, i in zip(axes, at, strict=False)))
            for axis, part in enumerate(key[split:]):
                kept = part if isinstance(part, slice) else axes[split + axis]
                chunk = chunk[(slice(None),) * axis + (kept,)]
            values[at] = chunk

        self.folder.each(fill, product(*map(range, values.shape[:split])))
        return values.reshape([pick.size for pick in picks if pick.ndim])

    def _chunk(self, index: tuple[int, ...]) -> NDArray[Any]:
        file, shape = self.folder / self.variable.chunk_name(index), self.shape[len(index) :]
        if (stored := file.read()) is None and not self.is_complete:
            return np.broadcast_to(self.variable.fill_value, shape)
        try:
            return decode(stored or b"", self.variable.dtype, shape)
        except ValueError:
            raise InputError(
                f"{file} is missing or damaged, or a run has changed the store since it was "
                "opened; the command that made the store mends it"
            ) from None
