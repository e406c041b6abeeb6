"""Recognise mortgrid's own stores, so that no other folder is ever overwritten."""

import json
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from mortgrid._version import __version__
from mortgrid.errors import InputError, some
from mortgrid.store.disk import OnDisk
from mortgrid.store.location import PARTIAL, Location
from mortgrid.store.lock import Lock, locked

FORMAT_VERSIONS = {"mortality": 1, "validation": 1, "forecast": 1}
ROOT = "zarr.json"
# What is no part of a cube lies in a subgroup, since Zarr warns of other files at the top.
LOCKS, SPARE = "records/locks", "records/spare"
CHECKSUMS = f"checksums/{ROOT}"
_ZARR_FILE = re.compile(r"zarr\.json|c(\.\d+)*")
_SPARE_FILE = re.compile(rf"{SPARE}/[0-9a-f]+\.\w+")
# What file managers and NFS leave behind.
_LITTER = re.compile(r"\.DS_Store|Thumbs\.db|desktop\.ini|\._.*|\.nfs.*")
_ADVICE = "nothing was changed; choose another output path"


def stamp(kind: str) -> dict[str, Any]:
    """Return the attributes that mark a cube as mortgrid's."""
    return {
        "mortgrid_cube": kind,
        "format_version": FORMAT_VERSIONS[kind],
        "mortgrid_version": __version__,
    }


def group_file(attrs: Mapping[str, Any]) -> bytes:
    """Return the `zarr.json` of a group with these attributes."""
    metadata = {"attributes": dict(attrs), "zarr_format": 3, "node_type": "group"}
    return json.dumps(metadata, indent=2).encode()


def being_made(kind: str) -> bytes:
    """Return the root file of a store whose arrays may not fit each other yet."""
    return group_file({**stamp(kind), "complete": 0, "layout": ""})


def our_attributes(store: Location) -> dict[str, Any]:
    """Return the attributes of the cube at `store`, or {} if it is not one of mortgrid's."""
    try:
        attrs = dict(json.loads((store / ROOT).read() or b"")["attributes"])
        is_newer = attrs["format_version"] > FORMAT_VERSIONS[attrs["mortgrid_cube"]]
    except (ValueError, KeyError, TypeError):
        return {}
    if is_newer:
        raise InputError(
            f"{store} has format version {attrs['format_version']}, which is newer than "
            f"mortgrid {__version__} can read; upgrade mortgrid"
        )
    return attrs


def kind_in_checksums(store: Location) -> str:
    """Return the kind of cube that the checksums name, or "". This works if the root is lost."""
    try:
        kind = json.loads((store / CHECKSUMS).read() or b"")["attributes"]["kind"]
        return kind if kind in FORMAT_VERSIONS else ""
    except (ValueError, KeyError, TypeError):
        return ""


def check_folder(folder: Location) -> None:
    """Refuse a place where no folder of ours can be."""
    if folder.is_file():
        raise InputError(f"{folder} is a file, not a folder or a mortgrid store; {_ADVICE}")
    if isinstance(folder, OnDisk):
        nearest = next(p for p in (folder.path, *folder.path.parents) if os.path.lexists(p))
        if not nearest.is_dir():
            kind = "a file" if nearest.exists() else "a link to nothing"
            raise InputError(f"{folder} cannot be made, because {nearest} is {kind}")
        if not os.access(nearest, os.W_OK):
            raise InputError(f"{folder} cannot be written: {nearest} is read-only")
    above = folder.resolved().parent
    with suppress(OSError):  # one may have rights to a folder and none to those above
        while "/" in above.address.rstrip("/"):
            if our_attributes(above):
                raise InputError(f"{folder} lies inside another mortgrid store; {_ADVICE}")
            above = above.parent


@contextmanager
def claimed(folder: Location, locks: str) -> Iterator[Lock]:
    """Lock `folder`. If nothing gets written, it is left as it was found."""
    was_there = isinstance(folder, OnDisk) and folder.path.exists()
    try:
        with locked(folder / locks, str(folder)) as lock:
            yield lock
    finally:
        if isinstance(folder, OnDisk):
            for path in ((folder / locks).path, *(folder / locks).path.parents):
                if path == folder.path.parent or (was_there and path == folder.path):
                    break
                with suppress(OSError):  # it is not empty
                    path.rmdir()


def check_output(store: Location, kind: str, own_names: Collection[str]) -> dict[str, Any]:
    """Refuse `store` unless it is free or holds only our `kind` of cube. Give its attributes."""
    check_folder(store)
    attrs = our_attributes(store)
    if not attrs and (damaged := kind_in_checksums(store)):
        attrs = {"mortgrid_cube": damaged}
    if not attrs:
        names = {name for name in store.names() if not is_stray(name)}
        if names - {"records"} or (names and not all(map(is_stray, store.files()))):
            raise InputError(f"{store} is neither empty nor a mortgrid store; {_ADVICE}")
        return {}
    if attrs["mortgrid_cube"] != kind:
        raise InputError(
            f"{store} holds a {attrs['mortgrid_cube']} cube, not a {kind} one; {_ADVICE}"
        )
    if foreign := sorted(file for file in store.files() if not _is_ours(file, own_names)):
        raise InputError(f"{store} also holds other files, such as {some(foreign, 3)}; {_ADVICE}")
    return attrs


def is_stray(file: str) -> bool:
    """Tell whether a file is a lock, half written, or litter, and so makes no folder foreign."""
    name = file.rpartition("/")[2]
    return bool(file.startswith(f"{LOCKS}/") or _LITTER.fullmatch(name) or PARTIAL.fullmatch(name))


def _is_ours(file: str, own_names: Collection[str]) -> bool:
    *folders, name = file.split("/")
    is_zarr = _ZARR_FILE.fullmatch(name) and all(folder in own_names for folder in folders)
    return bool(
        is_zarr or file.endswith(CHECKSUMS) or is_stray(file) or _SPARE_FILE.fullmatch(file)
    )


def remove_files(store: Location, files: Iterable[str]) -> None:
    """Remove files from a store that `check_output` accepted, except for locks and litter."""
    doomed = [
        file
        for file in files
        if not (file.startswith(f"{LOCKS}/") or _LITTER.fullmatch(file.rpartition("/")[2]))
    ]
    store.each(lambda file: (store / file).remove(), doomed)


def remove_empty_folders(store: Location) -> None:
    """Remove a store's empty folders, of which Zarr would warn."""
    if isinstance(store, OnDisk):
        for folder, _, names in os.walk(store.path, topdown=False):
            if not names:
                with suppress(OSError):
                    Path(folder).rmdir()


def remove_store(store: Location) -> None:
    """Remove a store of ours. It counts as unfinished first, and its root goes last."""
    (store / ROOT).commit(being_made(our_attributes(store)["mortgrid_cube"]))
    remove_files(store, store.files() - {ROOT})
    (store / ROOT).remove()
    remove_empty_folders(store)


def cube_files(files: Iterable[str]) -> list[str]:
    """Return the files of the cube itself, without locks, litter and blocks that were set aside."""
    return [file for file in files if not (is_stray(file) or file.startswith(SPARE))]
