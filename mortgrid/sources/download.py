"""Files from the web, kept in a cache.

A file is written under a temporary name and renamed when it is complete. Its record, which holds
its checksum, is written last, and a file that does not match its record is fetched again.
"""

import hashlib
import http.client
import json
import os
import re
import ssl
import time
import urllib.error
import urllib.request
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote, urlsplit

import platformdirs

from mortgrid._version import __version__
from mortgrid.errors import InputError
from mortgrid.messages import progress, say
from mortgrid.sources import limits
from mortgrid.store.disk import retry_while_in_use
from mortgrid.text import decode, is_web_page

TIME_OUT = 30.0  # seconds of silence
PAUSES = (1.0, 3.0, 9.0)  # before each new try
_ABANDONED_SECONDS = 3600
_PASSING = (408, 425, 429, 500, 502, 503, 504)
_VALIDATORS = {"ETag": "If-None-Match", "Last-Modified": "If-Modified-Since"}


class Unreachable(OSError):
    """A download has failed, but may succeed if it is tried again."""


class NoAnswer(Unreachable):
    """The server does not answer at all, as when this machine is offline."""


class NotThere(InputError):
    """The server has answered, but not with the file."""


def _cache_folder() -> Path:
    folder = os.environ.get("MORTGRID_CACHE")
    return Path(folder).expanduser() if folder else platformdirs.user_cache_path("mortgrid")


def folder_for(address: str) -> Path:
    """Return an address's own cache folder, so that a mirror never stands in for its original."""
    host = re.sub(r"[^\w.-]", "_", urlsplit(address).hostname or "")
    return _cache_folder() / f"{host}-{hashlib.sha256(address.encode()).hexdigest()[:8]}"


def download_address(address: str, *, must_ask: bool = False) -> Path:
    """Download a file to the cache, and return its path.

    The server is asked each time whether the file has changed. If the server is down, the cached
    copy is used with a warning, unless `must_ask` is set.
    """
    address = checked_address(address)
    name = re.sub(r"[^\w.+-]", "_", unquote(urlsplit(address).path.rpartition("/")[2]))
    path = folder_for(address) / (name.lstrip(".")[-150:] or "download")
    try:
        fetch(address, path)
    except Unreachable as error:
        if must_ask or not (record := intact_record(path)):
            raise
        warnings.warn(f"{error}; using the copy of {record['fetched']}", stacklevel=1)
    return path


def checked_address(address: str, name: str = "a web address") -> str:
    """Return a web address with its special characters quoted, or refuse an invalid one."""
    try:
        parts = urlsplit(address)
        is_valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_valid = False
    if not is_valid:
        raise InputError(f"{name} must begin with https:// and a host, and any port be a number")
    if "@" in parts.netloc:
        raise InputError(f"{name} must not hold a password; download the file yourself")
    return quote(address, safe="%/:=&?~#+!$,;'()*[]")


def intact_record(path: Path) -> dict[str, Any] | None:
    """Return a cached file's record, or None if either is missing or the checksum differs."""
    try:
        record: dict[str, Any] = json.loads(_record_of(path).read_bytes())
        with path.open("rb") as file:
            is_intact = hashlib.file_digest(file, "sha256").hexdigest() == record["sha256"]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return record if is_intact else None


def fetch(address: str, path: Path, check: Callable[[Path], None] = lambda path: None) -> None:
    """Bring `path` up to date, with retries. `check` may refuse a new file before it is kept."""
    record = intact_record(path) or {}
    headers = {ask: record[told] for told, ask in _VALIDATORS.items() if record.get(told)}
    for pause in PAUSES:
        try:
            return _fetch_once(address, path, headers, check)
        except Unreachable as error:
            say(f"{error}; trying again in {pause:g} s")
            time.sleep(pause)
    return _fetch_once(address, path, headers, check)


def _fetch_once(
    address: str, path: Path, headers: dict[str, str], check: Callable[[Path], None]
) -> None:
    shown = unquote(address.partition("?")[0])  # a query may hold a key
    request = urllib.request.Request(
        address, headers={"User-Agent": f"mortgrid/{__version__}", **headers}
    )
    try:
        with _network(shown):
            response = urllib.request.urlopen(request, timeout=TIME_OUT)
    except _NotModified:
        return
    digest = hashlib.sha256()
    with response, replacing(path) as partial:
        with partial.open("wb") as file:
            for block in _blocks(response, shown, path.name):
                digest.update(block)
                file.write(block)
            file.flush()
            os.fsync(file.fileno())
        try:
            check(partial)
        except InputError as error:
            problem = str(error).removeprefix(f"{partial} ").partition(";")[0]
            raise Unreachable(f"{shown} arrived damaged ({problem})") from None
    record = {
        "address": shown,
        "sha256": digest.hexdigest(),
        "fetched": f"{datetime.now(UTC):%Y-%m-%d}",
        **{name: response.headers[name] for name in _VALIDATORS},
    }
    with replacing(_record_of(path)) as partial:
        partial.write_text(json.dumps(record, indent=1), encoding="utf-8")


def _blocks(response: Any, shown: str, name: str) -> Iterator[bytes]:
    size, received = response.length or 0, 0
    limits.check_size(shown, size, limits.LARGEST_ARCHIVE)
    say(f"Downloading {name}" + (f" ({size / 1e6:.0f} MB)" if size > 1e6 else ""))
    with progress("Downloading", size if size > 1e6 else None) as advance:
        while True:
            with _network(shown):
                block = response.read(2**18)
            if not received and is_web_page(decode(block[:1024])):
                raise NotThere(
                    f"{shown} answers with an HTML web page, not the file: it has moved, or a "
                    "proxy or a login stands in the way"
                )
            if not block:
                break
            received += len(block)
            limits.check_size(shown, received, limits.LARGEST_ARCHIVE)
            advance(len(block))
            yield block
    if received < max(size, 1):
        raise Unreachable(f"{shown} broke off after {received:,} bytes")


class _NotModified(Exception):
    pass


@contextmanager
def _network(shown: str) -> Iterator[None]:
    """Turn the network's errors into this module's, so that they differ from those of the disk."""
    try:
        yield
    except urllib.error.HTTPError as error:
        error.close()
        if error.code == 304:
            raise _NotModified from None
        kind = Unreachable if error.code in _PASSING else NotThere
        raise kind(f"{shown} answers {error.code} {error.reason}") from None
    except (OSError, http.client.HTTPException, ValueError) as error:
        cause = getattr(error, "reason", error)
        if isinstance(cause, ssl.SSLCertVerificationError):
            raise OSError(f"{shown} has a certificate that is not trusted: {cause}") from None
        raise NoAnswer(f"{shown} cannot be reached ({cause})") from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary file to write, which replaces `path` if nothing goes wrong."""
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.touch()
        _remove_leftovers(path.parent)
    except OSError as error:
        raise InputError(
            f"the cache {path.parent} cannot be written ({error.strerror}); "
            "set MORTGRID_CACHE to another folder"
        ) from None
    try:
        yield partial
        retry_while_in_use(lambda: partial.replace(path))
    finally:
        partial.unlink(missing_ok=True)


def _remove_leftovers(folder: Path) -> None:
    """Delete the partial files that killed downloads have left behind."""
    for partial in folder.glob(".*.partial"):
        with suppress(OSError):
            if time.time() - partial.stat().st_mtime > _ABANDONED_SECONDS:
                partial.unlink()


def _record_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.json")
