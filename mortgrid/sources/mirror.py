"""Files at an fsspec address, copied to the cache under the same names."""

import json
from contextlib import suppress
from pathlib import Path, PurePosixPath

from mortgrid.errors import InputError
from mortgrid.sources.download import folder_for, replacing
from mortgrid.sources.limits import LARGEST_ARCHIVE, check_size
from mortgrid.store.remote import Remote


def mirror(remote: Remote) -> Path:
    """Copy a remote file or folder to the cache, and return the copy's path.

    Only files that have changed are fetched, and those that were deleted remotely are deleted here.
    """
    cache = folder_for(remote.address)
    top, listing = _within(cache / "files", remote.name), cache / "versions.json"
    versions = remote.versions()
    # Some tools mark a folder with an empty object of its name.
    folders = {str(folder) for name in versions for folder in PurePosixPath(name).parents}
    versions = {name: version for name, version in versions.items() if name not in folders}
    if not versions:
        raise InputError(f"{remote} does not exist")
    check_size(remote, sum(size for size, _ in versions.values()), LARGEST_ARCHIVE)
    paths = {name: _within(top, name) for name in versions}
    for path in set((cache / "files").rglob("[!.]*")) - set(paths.values()):
        if not path.is_dir():
            path.unlink(missing_ok=True)
    cached_versions = {}
    with suppress(OSError, ValueError):
        cached_versions = json.loads(listing.read_bytes())
    for name, path in paths.items():
        if not (path.exists() and cached_versions.get(name) == list(versions[name])):
            with replacing(path) as partial:
                (remote / name if name else remote).download(partial)
    with replacing(listing) as partial:
        partial.write_text(json.dumps(versions), encoding="utf-8")
    return top


def _within(folder: Path, key: str) -> Path:
    """Return the path of an object's key within `folder`, dropping parts that would lead out."""
    path = folder.joinpath(*(part for part in key.replace("\\", "/").split("/") if part != ".."))
    if not path.is_relative_to(folder):
        raise InputError(f"{key!r} cannot be the name of a file on this machine")
    return path
