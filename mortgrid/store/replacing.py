"""Cubes that are written in one go, in place of whatever cube was there."""

import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from mortgrid.store.checksums import write_checksums
from mortgrid.store.disk import OnDisk, retry_while_in_use
from mortgrid.store.folder import ROOT, being_made, group_file, our_attributes, remove_files
from mortgrid.store.location import Location
from mortgrid.store.lock import locked, running

# A staging folder holds the cube being written, the one being replaced, and the writer's lock.
_NEW, _OLD, _LOCKS = "new", "old", "locks"


@contextmanager
def replacing(store: Location, attrs: Mapping[str, Any]) -> Iterator[Location]:
    """Yield an empty place for the cube's files. `attrs` are written last, as they are by then.

    On a disk that place lies beside `store`, so that a failure leaves an old cube whole.
    """
    with _staged(store) if isinstance(store, OnDisk) else nullcontext(store) as place:
        (place / ROOT).commit(being_made(attrs["mortgrid_cube"]))
        remove_files(place, place.files() - {ROOT})
        yield place
        write_checksums(place, attrs)
        place.flush()
        (place / ROOT).commit(group_file(attrs))


@contextmanager
def _staged(store: OnDisk) -> Iterator[Location]:
    """Yield a place in a hidden folder beside `store`, and then move its contents to `store`."""
    path = store.resolved().path
    path.parent.mkdir(parents=True, exist_ok=True)
    for abandoned in _abandoned_beside(path):
        with suppress(OSError):  # it may be another user's
            _clear(abandoned, path)
    staging = Path(tempfile.mkdtemp(prefix=f".{path.name}.", dir=path.parent))
    folder = OnDisk(staging.as_posix(), str(staging))
    try:
        with locked(folder / _LOCKS, str(store)) as lock:
            yield OnDisk((folder / _NEW).address, str(store))
            lock.check()
            if path.exists():
                _move(path, staging / _OLD)
            _move(staging / _NEW, path)
    finally:
        _clear(staging, path)


def _abandoned_beside(path: Path) -> Iterator[Path]:
    """Find the staging folders that killed writers of the store at `path` have left."""
    parent = OnDisk(path.parent.as_posix(), str(path.parent))
    for name in parent.names():
        if re.fullmatch(rf"\.{re.escape(path.name)}\.[a-z0-9_]{{8}}", name):
            folder = parent / name
            parts = folder.names()
            is_ours = _LOCKS in parts or any(our_attributes(folder / part) for part in parts)
            if is_ours and parts <= {_NEW, _OLD, _LOCKS} and not running(folder / _LOCKS):
                yield folder.path


def _clear(staging: Path, path: Path) -> None:
    """Remove a staging folder. If the store was moved into it and not replaced, move it back."""
    if (staging / _OLD).exists() and not path.exists():
        _move(staging / _OLD, path)
    with suppress(FileNotFoundError):
        retry_while_in_use(lambda: shutil.rmtree(staging))


def _move(folder: Path, target: Path) -> None:
    retry_while_in_use(lambda: folder.rename(target))
