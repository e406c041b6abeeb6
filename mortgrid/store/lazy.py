"""Our own arrays as lazy xarray variables, read straight from their chunks' bytes.

That is several times as fast as through Zarr. Each chunk is also checked against the checksum that
it had when the cube was opened. So a damaged chunk gives an error, and so does one that a later run
has replaced by that of another country or model.
"""

import json
import zlib
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.core import indexing  # only the names that xarray documents for back ends

from mortgrid.store.checksums import Damaged
from mortgrid.store.chunks import decode
from mortgrid.store.folder import ROOT, our_attributes
from mortgrid.store.layout import FLAT, Variable
from mortgrid.store.location import Location

_NO_CHECKSUM = -1


def is_ours(folder: Location) -> bool:
    """Tell whether mortgrid wrote the array in this folder.

    A copy that xarray has saved names its chunks differently, and may have other chunk sizes.
    """
    encoding = json.loads((folder / ROOT).read() or b"{}").get("chunk_key_encoding", {})
    return encoding.get("configuration", {}).get("separator") == FLAT["separator"]


@dataclass(frozen=True)
class Snapshot:
    """A store as it was when it was opened."""

    store: Location
    attrs: Mapping[str, Any]
    checksums: Mapping[str, int] | None  # by file; None if the store has none


def identity_of(attrs: Mapping[str, Any]) -> int:
    """Return a number that changes when a cube with these attributes is replaced by another."""
    lasting = {key: attrs[key] for key in attrs.keys() - {"complete", "reasons", "files"}}
    return zlib.crc32(json.dumps(lasting, sort_keys=True).encode())


class _Lazy(xr.backends.BackendArray):
    """An array whose values are made when they are asked for."""

    dims: tuple[Any, ...]
    shape: tuple[int, ...]

    def lazily(self) -> xr.Variable:
        """Return a variable that reads values when they are needed, and keeps them once loaded."""
        return xr.open_dataset(self, engine=_Backend)["lazy"].variable  # type: ignore[arg-type]

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    @abstractmethod
    def _read(self, key: tuple[Any, ...]) -> NDArray[Any]:
        """Return the selected values.

        Each part of `key` is a number, a slice or an array, and selects on its own axis.
        """


def by_country(like: xr.Variable, of_country: Callable[[int], NDArray[Any]]) -> xr.Variable:
    """Return a lazy variable like another, whose values a function gives for each country's row."""
    return xr.Variable(like.dims, _ByCountry(like, of_country).lazily(), like.attrs)


class _ByCountry(_Lazy):
    def __init__(self, like: xr.Variable, of_country: Callable[[int], NDArray[Any]]) -> None:
        self.dims, self.shape, self.dtype = like.dims, like.shape, like.dtype
        self._of_country = of_country

    def _read(self, key: tuple[Any, ...]) -> NDArray[Any]:
        picks = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        rows, *within = axes = [np.atleast_1d(pick) for pick in picks]
        values = np.empty([axis.size for axis in axes], self.dtype)
        for position, row in enumerate(rows.tolist() if values.size else ()):
            values[position] = _picked(self._of_country(row), [*map(_as_slice, within)])
        return values.reshape([pick.size for pick in picks if pick.ndim])


class Chunks(_Lazy):
    """A stored variable, whose chunks are checked as they are read."""

    def __init__(
        self, opened: Snapshot, name: str, variable: Variable, shape: tuple[int, ...]
    ) -> None:
        self.store, self.name, self.variable, self.shape = opened.store, name, variable, shape
        self.sizes = dict(zip(variable.dims, shape, strict=True))
        self.dims, self.dtype = variable.dims, np.dtype(variable.dtype)
        self.is_complete = opened.attrs.get("complete", 1)
        self.identity = identity_of(opened.attrs)
        self.checksums: NDArray[np.int64] | None = None  # by the index of the chunk
        if (known := opened.checksums) is not None:
            files = map(self._file, np.ndindex(counts := variable.chunk_counts(self.sizes)))
            listed = [known.get(file, _NO_CHECKSUM) for file in files]
            self.checksums = np.reshape(listed, counts)

    def _read(self, key: tuple[Any, ...]) -> NDArray[Any]:
        picks = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        split, axes = self.variable.split, [np.atleast_1d(pick) for pick in picks]
        values = np.empty([axis.size for axis in axes], self.dtype)
        within = [k if isinstance(k, slice) else a for k, a in zip(key, axes, strict=True)][split:]

        def fill(position: tuple[int, ...]) -> None:
            index = tuple(int(axis[i]) for axis, i in zip(axes, position, strict=False))
            if not self.variable.batch:
                values[position] = _picked(self._chunk(index), within)
                return
            batches, positions = np.divmod(axes[-1], self.variable.batch)
            for batch in np.unique(batches).tolist():
                places = np.flatnonzero(batches == batch)
                parts = [*within[:-1], _as_slice(positions[places])]
                values[position][..., _as_slice(places)] = _picked(
                    self._chunk((*index, batch)), parts
                )

        self.store.each(fill, product(*map(range, values.shape[:split])))
        if self.checksums is None and identity_of(our_attributes(self.store)) != self.identity:
            raise Damaged(self.store, ROOT)
        return values.reshape([pick.size for pick in picks if pick.ndim])

    def _file(self, index: tuple[int, ...]) -> str:
        return f"{self.name}/{self.variable.chunk_name(index)}"

    def _chunk(self, index: tuple[int, ...]) -> NDArray[Any]:
        file, shape = self._file(index), self.variable.chunk_shape(self.sizes)
        checksum = None if self.checksums is None else self.checksums[index]
        if checksum == _NO_CHECKSUM and not self.is_complete:  # its block was still pending
            return np.broadcast_to(self.variable.fill_value, shape)
        stored = (self.store / file).read() or b""
        if checksum is not None and zlib.crc32(stored) != checksum:
            raise Damaged(self.store, file)
        try:
            return decode(stored, self.variable.dtype, shape)
        except ValueError:
            raise Damaged(self.store, file) from None


def _as_slice(positions: NDArray[np.intp]) -> slice | NDArray[np.intp]:
    """Return successive positions as a slice, which selects them without a copy."""
    is_successive = (np.diff(positions) == 1).all()
    return slice(positions[0], positions[-1] + 1) if is_successive else positions


def _picked(chunk: NDArray[Any], parts: Sequence[Any]) -> NDArray[Any]:
    """Select on each axis by its own slice or array."""
    for axis, part in enumerate(parts):
        chunk = chunk[(slice(None),) * axis + (part,)]
    return chunk


class _Backend(xr.backends.BackendEntrypoint):
    """Open a lazy array through xarray, which adds caching and copying on write."""

    def open_dataset(self, filename_or_obj: Any, *, drop_variables: Any = None) -> xr.Dataset:
        array: _Lazy = filename_or_obj
        return xr.Dataset({"lazy": (array.dims, indexing.LazilyIndexedArray(array))})
