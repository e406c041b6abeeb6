"""Cubes that are written in one go, in place of whatever cube was there."""

import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from mortgrid.store.disk import OnDisk
from mortgrid.store.folder import ROOT, being_made, group_file, remove_files
from mortgrid.store.location import Location


@contextmanager
def replacing(store: Location, attrs: Mapping[str, Any]) -> Iterator[Location]:
    """Give an empty place for the cube's files. `attrs` are written last, as they are by then.

    On a disk that place lies beside `store`, so that a failure leaves an old cube whole.
    """
    with _beside(store) if isinstance(store, OnDisk) else nullcontext(store) as place:
        (place / ROOT).commit(being_made(attrs["mortgrid_cube"]))
        remove_files(place, place.files() - {ROOT})
        yield place
        place.flush()
        (place / ROOT).commit(group_file(attrs))


@contextmanager
def _beside(store: OnDisk) -> Iterator[Location]:
    path = store.resolved().path
    path.parent.mkdir(parents=True, exist_ok=True)
    staging = Path(tempfile.mkdtemp(prefix=f".{path.name}.", dir=path.parent))
    try:
        yield OnDisk(f"{staging.as_posix()}/new", str(store))
        if path.exists():
            path.rename(staging / "old")
        (staging / "new").rename(path)
    finally:
        if (staging / "old").exists() and not path.exists():
            (staging / "old").rename(path)
        shutil.rmtree(staging)
