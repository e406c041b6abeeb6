"""The validation cube in Zarr, written block by block.

A block is done when its record says so; the presence of its files proves nothing. The record is
written after the block's data and removed before it, and holds a fingerprint of everything that
the block depends on.
"""

import hashlib
import json
import warnings
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.storage import MemoryStore

from mortgrid.errors import InputError
from mortgrid.store.chunks import write_chunk
from mortgrid.store.folder import (
    check_output,
    make_empty,
    open_dataset,
    our_attributes,
    stamp,
)
from mortgrid.store.layout import Array, Coordinates, write_coordinates
from mortgrid.store.mortality import MORTALITY_NAMES
from mortgrid.store.schema import FAMILIES, RECORDS, VARIABLES

if TYPE_CHECKING:
    import xarray as xr

_OWN_NAMES = {*VARIABLES, "records", *RECORDS, "mortality", *MORTALITY_NAMES}
BlockData = Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class Block:
    family: str
    index: tuple[int, ...]  # positions of the country, the sex and, for forecasts, the model
    fingerprint: str


@dataclass(frozen=True)
class ValidationStore:
    """A handle by which workers write the cube."""

    root: zarr.Group
    arrays: dict[str, Array]
    records: dict[str, Array]
    origin: Literal["new", "resumed", "replaced"]

    @classmethod
    def start(
        cls, path: Path | None, coords: Coordinates, attrs: Mapping[str, Any]
    ) -> "ValidationStore":
        """Reopen the store at `path` if it has these coordinates, or else make it afresh."""
        attrs = {**stamp("validation"), **attrs, "layout": _layout(coords), "complete": 0}
        if path is None:
            return cls(*_create(MemoryStore(), coords, attrs), "new")
        if not is_resumable(path, coords):
            was_ours = bool(our_attributes(path))
            make_empty(path)
            return cls(*_create(path.absolute(), coords, attrs), "replaced" if was_ours else "new")
        root = zarr.open_group(path.absolute(), mode="r+")
        root.attrs.put(attrs)
        arrays = {name: zarr.open_array(root.store, path=name) for name in VARIABLES}
        records = {name: zarr.open_array(root.store, path=f"records/{name}") for name in RECORDS}
        return cls(root, arrays, records, "resumed")

    def mortality_group(self) -> zarr.Group:
        """An empty place for the data that the run reads."""
        return self.root.create_group("mortality", overwrite=True)

    def pending(self, blocks: Iterable[Block]) -> list[Block]:
        """The blocks still to compute. Those that are out of date are erased first."""
        if self.origin != "resumed":
            return list(blocks)
        done = {family: _read_records(array) for family, array in self.records.items()}
        pending = [
            b for b in blocks if done[b.family].get(b.index, {}).get("fingerprint") != b.fingerprint
        ]
        for block in pending:
            if block.index in done[block.family]:
                self._record(block, "")
                for name in reversed(FAMILIES[block.family]):
                    write_chunk(self.arrays[name], block.index, self.arrays[name].fill_value)
        return pending

    def check_reachable(self) -> None:
        """A worker that cannot see the store would read its missing chunks as NaN."""
        try:
            zarr.open_group(self.root.store, mode="r", zarr_format=3, use_consolidated=False)
        except FileNotFoundError:
            raise OSError(
                f"a worker cannot reach {self.root.store}; put the store on a disk that all share"
            ) from None

    def write(self, block: Block, data: BlockData) -> None:
        texts: dict[int, str] = {}
        if "reason" in data:
            keys, texts = _as_keys(data["reason"])
            data = {**data, "reason": keys}
        for name in FAMILIES[block.family]:
            write_chunk(self.arrays[name], block.index, data[name])
        self._record(block, json.dumps({"fingerprint": block.fingerprint, "reasons": texts}))

    def _record(self, block: Block, record: str) -> None:
        write_chunk(self.records[block.family], block.index, record)

    def finish(self) -> "xr.Dataset":
        """Mark the store as complete, and open it."""
        self.root.update_attributes({"complete": 1, "reasons": _reason_texts(self.root.store)})
        return open_dataset(self.root.store, use_dask=False)


def _create(
    store: Any, coords: Coordinates, attrs: dict[str, Any]
) -> tuple[zarr.Group, dict[str, Array], dict[str, Array]]:
    # The layout is recorded last: a store that was cut off while being made is not resumed.
    root = zarr.create_group(store, attributes={**attrs, "layout": ""})
    write_coordinates(root, coords)
    arrays = {name: v.create(root, name, coords) for name, v in VARIABLES.items()}
    group = root.create_group("records")
    labels = {name: coord for name, coord in coords.items() if name == coord[0]}
    records = {name: v.create(group, name, labels) for name, v in RECORDS.items()}
    return root.update_attributes(attrs), arrays, records


def _read_records(array: Array) -> dict[tuple[int, ...], dict[str, Any]]:
    return {at: json.loads(text) for at, text in np.ndenumerate(np.asarray(array[...])) if text}


def _as_keys(texts: NDArray[np.object_]) -> tuple[NDArray[np.uint32], dict[int, str]]:
    """A text's key is its checksum, so workers agree on it without a word. "" has the key 0."""
    flat = texts.ravel().tolist()
    key_of = {text: zlib.crc32(text.encode(errors="replace")) for text in sorted(set(flat))}
    keys = np.array([key_of[text] for text in flat], np.uint32).reshape(texts.shape)
    return keys, {key: text for text, key in key_of.items() if text}


def _reason_texts(store: Any) -> str:
    records = _read_records(zarr.open_array(store, path="records/forecasts", mode="r"))
    texts = {key: text for record in records.values() for key, text in record["reasons"].items()}
    return json.dumps(texts, sort_keys=True)


def _layout(coords: Coordinates) -> str:
    labels = {name: values.tolist() for name, (_, values) in coords.items()}
    return hashlib.sha256(json.dumps(labels).encode()).hexdigest()


def is_resumable(path: Path, coords: Coordinates) -> bool:
    """Whether `path` holds a run with these coordinates. Refuses a path that is not ours."""
    attrs = check_output(path, "validation", _OWN_NAMES | set(coords))
    if attrs.get("complete") and not (path / "records").exists():
        raise InputError(
            f"{path} is a saved copy of a validation cube, not the store of a run; "
            "nothing was changed; choose another output path"
        )
    arrays = (*coords, *VARIABLES, *(f"records/{family}" for family in RECORDS))
    is_whole = all((path / name / "zarr.json").exists() for name in arrays)
    return is_whole and attrs.get("layout") == _layout(coords)


def open_cube(path: Path, *, use_dask: bool = True) -> "xr.Dataset":
    """Open either cube lazily."""
    attrs = our_attributes(path)
    if not attrs:
        problem = "is not a mortgrid store" if path.exists() else "does not exist"
        raise InputError(f"{path} {problem}")
    if attrs.get("layout") == "":
        raise InputError(f"{path} holds no results, for its run was cut off; run it again")
    cube = open_dataset(path, use_dask=use_dask)
    if not attrs.get("complete", 1):
        warnings.warn(f"{path} is unfinished; run it again to fill its pending cells", stacklevel=3)
        if (path / "records").exists():
            cube.attrs["reasons"] = _reason_texts(path)
    return cube
