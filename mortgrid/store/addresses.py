"""Turn a path or an address, as a user writes it, into a location."""

import os
import re
from pathlib import Path
from urllib.parse import unquote

from mortgrid.errors import InputError
from mortgrid.store.disk import OnDisk
from mortgrid.store.location import Location
from mortgrid.store.remote import Remote


def is_url(address: object) -> bool:
    return isinstance(address, str) and "://" in address


def local_path(path: str | os.PathLike[str]) -> Path:
    """Return a local path with ~ expanded. Refuse a cloud address that has lost a slash."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{path!r} is not a path")
    if re.match(r"(s3|gs|gcs|az|abfss?):/", str(path)):
        raise InputError("give an address as text, with two slashes, as in s3://bucket/run.zarr")
    try:
        return Path(path).expanduser()
    except RuntimeError:  # a name that merely starts with ~
        return Path(path)


def locate(address: str | os.PathLike[str]) -> Location:
    """Return the location of a path, or of an address such as s3://bucket/run.zarr."""
    if isinstance(address, str) and address.startswith("file://"):
        address = unquote(re.sub("^file://(localhost(?=/))?", "", address))
    elif isinstance(address, str) and is_url(address):
        return _remote(address)
    path = local_path(address)
    return OnDisk(path.absolute().as_posix().rstrip("/"), str(path))


def _remote(address: str) -> Remote:
    """Return the location of an fsspec address, if a store can lie there."""
    import fsspec

    scheme, _, rest = address.partition("://")
    if re.search(r"^[^@]*:[^@]*@|\?", rest):
        raise InputError(
            f"a {scheme}:// address must hold no password or query; give credentials in the "
            "environment or in fsspec's configuration"
        )
    if "::" in scheme or scheme.lower() in ("http", "https"):
        raise InputError(f"a store cannot lie at a {scheme}:// address; give a path, or s3://...")
    if not rest.strip("/"):
        raise InputError(f"{address} names no bucket or folder")
    try:
        fsspec.get_filesystem_class(scheme)
    except ValueError:
        raise InputError(f"{scheme}:// is not a kind of address that fsspec knows") from None
    except ImportError as error:
        advice = "install mortgrid with the extra [s3]" if scheme in ("s3", "s3a") else error
        raise InputError(f"{scheme}:// addresses need another package: {advice}") from None
    address = f"{scheme}://{re.sub('/+', '/', rest).rstrip('/')}"
    return Remote(address, address)
