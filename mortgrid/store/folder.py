"""Whose folder is this? Nothing but our own stores is ever overwritten."""

import json
import os
import re
import shutil
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mortgrid._version import __version__
from mortgrid.errors import InputError, some

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSIONS = {"mortality": 1, "validation": 1}
# Zarr's metadata, chunks and unfinished writes; and what file managers and NFS leave behind.
_ZARR_FILE = re.compile(r"zarr\.json|c(\.\d+)*|.+\.[0-9a-f]{32}\.partial")
_LITTER = re.compile(r"\.DS_Store|Thumbs\.db|desktop\.ini|\._.*|\.nfs.*")


def local_path(location: str | Path) -> Path:
    if not isinstance(location, str | os.PathLike):
        raise InputError(f"{location!r} is not a path")
    if "://" in str(location):
        scheme = str(location).split("://")[0]
        raise InputError(f"{scheme}:// addresses cannot be used; give a path")
    try:
        return Path(location).expanduser()
    except RuntimeError:  # a name that merely starts with ~
        return Path(location)


def stamp(kind: str) -> dict[str, Any]:
    """The attributes that mark a cube as ours."""
    return {
        "mortgrid_cube": kind,
        "format_version": FORMAT_VERSIONS[kind],
        "mortgrid_version": __version__,
    }


def our_attributes(path: Path) -> dict[str, Any]:
    """The attributes of the cube at `path`; empty if it is not one of ours."""
    try:
        attrs = dict(json.loads((path / "zarr.json").read_bytes())["attributes"])
        is_newer = attrs["format_version"] > FORMAT_VERSIONS[attrs["mortgrid_cube"]]
    except (OSError, ValueError, KeyError, TypeError):
        return {}
    if is_newer:
        raise InputError(
            f"{path} has format version {attrs['format_version']}, which is newer than "
            f"mortgrid {__version__} can read; upgrade mortgrid"
        )
    return attrs


def check_output(path: Path, kind: str, own_names: Collection[str]) -> dict[str, Any]:
    """Refuse `path` unless it is free or holds only our `kind` of cube. Give its attributes."""
    advice = "nothing was changed; choose another output path"
    if our_attributes(path.resolve().parent):
        raise InputError(f"{path} lies inside another mortgrid store; {advice}")
    if not path.exists():
        parent = next(parent for parent in path.absolute().parents if parent.exists())
        if not parent.is_dir():
            raise InputError(f"{path} cannot be made, because {parent} is a file")
        return {}
    if not path.is_dir():
        raise InputError(f"{path} is a file, not a mortgrid store; {advice}")
    if all(_LITTER.fullmatch(entry.name) for entry in path.iterdir()):
        return {}
    attrs = our_attributes(path)
    if not attrs:
        raise InputError(f"{path} is neither empty nor a mortgrid store; {advice}")
    if attrs["mortgrid_cube"] != kind:
        raise InputError(
            f"{path} holds a {attrs['mortgrid_cube']} cube, not a {kind} one; {advice}"
        )
    if foreign := list(islice(_foreign_files(path, own_names), 3)):
        raise InputError(f"{path} also holds other files, such as {some(foreign)}; {advice}")
    return attrs


def _foreign_files(path: Path, own_names: Collection[str]) -> Iterator[Path]:
    for folder, subfolders, names in os.walk(path):
        here = Path(folder).relative_to(path)
        for name in sorted(set(subfolders) - set(own_names)):
            subfolders.remove(name)
            yield here / name
        yield from (
            here / n for n in names if not (_ZARR_FILE.fullmatch(n) or _LITTER.fullmatch(n))
        )


def make_empty(path: Path) -> None:
    """Empty a path that `check_output` accepted. The mark of our store goes last."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be made: {error.strerror}") from None
    for entry in sorted(path.iterdir(), key=lambda entry: entry.name == "zarr.json"):
        if entry.is_dir() and not entry.is_symlink():
            shutil.rmtree(entry)
        else:
            entry.unlink()


def open_dataset(store: Any, *, use_dask: bool) -> "xr.Dataset":
    """Open a cube lazily, with its labels as plain Python strings."""
    import xarray as xr  # workers have no need of it

    cube: xr.Dataset = xr.open_zarr(store, consolidated=False, chunks={} if use_dask else None)
    labels = {
        name: (coord.dims, coord.values.astype(object) if coord.dtype.kind == "T" else coord.values)
        for name, coord in cube.coords.items()
    }
    # Without our chunk sizes and codecs, any selection can be saved in any format.
    return cube.assign_coords(labels).drop_encoding()
