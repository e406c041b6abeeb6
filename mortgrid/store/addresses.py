"""From a path or address, as a user writes it, to a location."""

import os
import re
from pathlib import Path
from urllib.parse import unquote

from mortgrid.errors import InputError
from mortgrid.store.disk import OnDisk
from mortgrid.store.location import Location
from mortgrid.store.remote import Remote


def is_url(given: object) -> bool:
    return isinstance(given, str) and "://" in given


def local_path(given: str | os.PathLike[str]) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{given!r} is not a path")
    if re.match(r"(s3|gs|gcs|az|abfss?):/", str(given)):
        raise InputError("give an address as text, with two slashes, as in s3://bucket/run.zarr")
    try:
        return Path(given).expanduser()
    except RuntimeError:  # a name that merely starts with ~
        return Path(given)


def locate(given: str | os.PathLike[str]) -> Location:
    """From a path, or an address such as s3://bucket/run.zarr."""
    if isinstance(given, str) and given.startswith("file://"):
        given = unquote(re.sub("^file://(localhost(?=/))?", "", given))
    elif isinstance(given, str) and is_url(given):
        return _remote(given)
    path = local_path(given)
    return OnDisk(path.absolute().as_posix().rstrip("/"), str(path))


def _remote(address: str) -> Remote:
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
