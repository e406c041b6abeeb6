"""Whose folder is this? Nothing but our own stores is ever overwritten."""

import json
import shutil
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mortgrid._version import __version__
from mortgrid.errors import InputError, some

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSIONS = {"mortality": 1, "validation": 1}
_LEFT_BY_FILE_MANAGERS = {".DS_Store", "Thumbs.db", "desktop.ini"}


def local_path(location: str | Path) -> Path:
    if "://" in str(location):
        raise InputError(
            f"{str(location).split('://')[0]}:// addresses cannot be used; give a path"
        )
    return Path(location).expanduser()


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
    if not path.exists():
        parent = next(parent for parent in path.absolute().parents if parent.exists())
        if not parent.is_dir():
            raise InputError(f"{path} cannot be made, because {parent} is a file")
        return {}
    if not path.is_dir():
        raise InputError(f"{path} is a file, not a mortgrid store; {advice}")
    names = {entry.name for entry in path.iterdir()} - _LEFT_BY_FILE_MANAGERS
    if not names:
        return {}
    attrs = our_attributes(path)
    if not attrs:
        raise InputError(f"{path} is neither empty nor a mortgrid store; {advice}")
    if attrs["mortgrid_cube"] != kind:
        raise InputError(
            f"{path} holds a {attrs['mortgrid_cube']} cube, not a {kind} one; {advice}"
        )
    foreign = [n for n in names - {"zarr.json", *own_names} if not n.endswith(".partial")]
    if foreign:
        raise InputError(f"{path} also holds {some(sorted(foreign))}, not ours; {advice}")
    return attrs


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
