"""Where a store lies: on a disk, at an fsspec address, or in memory.

A location is a file or a folder. Every write is all or nothing. A location holds no credentials,
only its address: each process finds its own, so none travel with a task.
"""

import os
import re
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Any, Self, TypeVar

from mortgrid.errors import InputError

T = TypeVar("T")
R = TypeVar("R")

PARTIAL = re.compile(r".+\.[0-9a-f]{32}\.partial")  # left by a writer that was killed
_ABSENT = (FileNotFoundError, NotADirectoryError, IsADirectoryError)


@dataclass(frozen=True)
class Location(ABC):
    address: str
    shown: str = field(compare=False)  # as the user wrote it

    def __str__(self) -> str:
        return self.shown

    def __truediv__(self, name: str) -> Self:
        shown = f"{self.shown.rstrip('/')}/{name}"
        return replace(self, address=f"{self.address}/{name}", shown=shown)

    @property
    def name(self) -> str:
        return self.address.rpartition("/")[2]

    @property
    def parent(self) -> Self:
        address = self.address.rpartition("/")[0]
        return replace(self, address=address, shown=address)

    @abstractmethod
    def read(self) -> bytes | None:
        """None if there is no such file."""

    @abstractmethod
    def write(self, content: bytes) -> None: ...

    @abstractmethod
    def remove(self) -> None:
        """Remove the file, if it is there."""

    @abstractmethod
    def files(self) -> set[str]:
        """The files in this folder at any depth, relative to it."""

    @abstractmethod
    def for_zarr(self) -> Any:
        """What `xarray.open_zarr` takes."""

    def names(self) -> set[str]:
        """What lies directly in this folder."""
        return {file.partition("/")[0] for file in self.files()}

    def is_file(self) -> bool:
        return self.read() is not None

    def copy_to(self, other: "Location") -> None:
        if (content := self.read()) is None:
            raise FileNotFoundError(f"{self} has disappeared")
        other.write(content)

    def each(self, action: Callable[[T], R], items: Iterable[T]) -> list[R]:
        """Do something for many files, side by side where each has to wait."""
        return [action(item) for item in items]


def side_by_side(action: Callable[[T], R], items: Iterable[T], threads: int) -> list[R]:
    results: list[R] = []
    waiting = iter(items)
    with ThreadPoolExecutor(threads) as pool:
        while batch := list(islice(waiting, 16 * threads)):
            results += pool.map(action, batch)
    return results


@dataclass(frozen=True)
class OnDisk(Location):
    @property
    def path(self) -> Path:
        return Path(self.address or "/")

    def resolved(self) -> "OnDisk":
        return replace(self, address=Path(os.path.realpath(self.path)).as_posix())

    def read(self) -> bytes | None:
        try:
            return self.path.read_bytes()
        except _ABSENT:
            return None

    def write(self, content: bytes) -> None:
        def fill(partial: Path) -> None:
            with partial.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())

        self.put(fill)

    def put(self, make: Callable[[Path], object]) -> None:
        """Make the file under another name, and then move it here."""
        partial = Path(f"{self.address}.{uuid.uuid4().hex}.partial")
        try:
            for tries_left in (2, 1, 0):  # a driver that is leaving removes empty folders
                try:
                    make(partial)
                    break
                except FileNotFoundError:
                    if not tries_left:
                        raise
                    partial.parent.mkdir(parents=True, exist_ok=True)
            partial.replace(self.path)
        except OSError as error:
            raise type(error)(f"{self} cannot be written: {error.strerror or error}") from None
        finally:
            with suppress(OSError):
                partial.unlink()

    def copy_to(self, other: Location) -> None:
        """A hard link takes no room, and is safe because no file is ever changed in place."""
        if isinstance(other, OnDisk):
            with suppress(OSError):
                return other.put(lambda partial: os.link(self.path, partial))
        return super().copy_to(other)

    def remove(self) -> None:
        with suppress(FileNotFoundError):
            self.path.unlink()

    def is_file(self) -> bool:
        return self.path.is_file()

    def names(self) -> set[str]:
        try:
            return {entry.name for entry in self.path.iterdir()}
        except _ABSENT:
            return set()

    def files(self) -> set[str]:
        """A link counts as a file."""
        return set(_walk(self.path, ""))

    def for_zarr(self) -> Path:
        return self.resolved().path  # a lazy cube must not follow `latest` when that moves

    def each(self, action: Callable[[T], R], items: Iterable[T]) -> list[R]:
        return side_by_side(action, items, 4)


def _walk(folder: Path | str, prefix: str) -> Iterator[str]:
    with suppress(*_ABSENT), os.scandir(folder) as entries:
        for entry in entries:
            if entry.is_dir(follow_symlinks=False):
                yield from _walk(entry.path, f"{prefix}{entry.name}/")
            else:
                yield prefix + entry.name


@dataclass(frozen=True)
class Remote(Location):
    @contextmanager
    def _access(self) -> Iterator[tuple[Any, str]]:
        """The file system and the path in it. Each back end has its own kinds of error."""
        import fsspec

        try:
            yield fsspec.url_to_fs(self.address, use_listings_cache=False)
        except Exception as error:
            raise OSError(f"{self} cannot be reached: {error or type(error).__name__}") from None

    def read(self) -> bytes | None:
        with self._access() as (system, path), suppress(*_ABSENT):
            return bytes(system.cat_file(path))
        return None

    def write(self, content: bytes) -> None:
        with self._access() as (system, path):
            if not system.async_impl:  # object stores have no folders, and would make a bucket
                system.makedirs(path.rpartition("/")[0], exist_ok=True)
            system.pipe_file(path, content)

    def remove(self) -> None:
        with self._access() as (system, path), suppress(FileNotFoundError):
            system.rm_file(path)

    def is_file(self) -> bool:
        with self._access() as (system, path):
            return bool(system.isfile(path))

    def names(self) -> set[str]:
        with self._access() as (system, path), suppress(*_ABSENT):
            return set(_within(path, system.ls(path, detail=False)))
        return set()

    def files(self) -> set[str]:
        return set(self.versions()) - {""}

    def versions(self) -> dict[str, tuple[int, str]]:
        """Each file's size, and a text that changes when it does. A file itself is named ""."""
        with self._access() as (system, path), suppress(*_ABSENT):
            found = {k: v for k, v in system.find(path, detail=True).items() if k[-1] != "/"}
            names = _within(path, found) or dict(zip([""], found, strict=False))
            return {
                name: (found[key]["size"], repr(sorted(found[key].items())))
                for name, key in names.items()
            }
        return {}

    def download(self, target: Path) -> None:
        with self._access() as (system, path):
            system.get_file(path, str(target))

    def for_zarr(self) -> Any:
        from zarr.storage import FsspecStore

        options = {"use_listings_cache": False}
        return FsspecStore.from_url(self.address, options, read_only=True)

    def each(self, action: Callable[[T], R], items: Iterable[T]) -> list[R]:
        with self._access() as (system, _):
            threads = 16 if system.async_impl else 1  # others share one connection
        return side_by_side(action, items, threads)


def _within(folder: str, paths: Iterable[str]) -> dict[str, str]:
    start = folder.strip("/") + "/"
    plain = {path.strip("/"): path for path in paths}
    return {key.removeprefix(start): path for key, path in plain.items() if key.startswith(start)}


@dataclass(frozen=True)
class InMemory(Location):
    address: str = ""
    shown: str = "the cube in memory"
    held: dict[str, bytes] = field(default_factory=dict, compare=False)

    def read(self) -> bytes | None:
        return self.held.get(self.address)

    def write(self, content: bytes) -> None:
        self.held[self.address] = content

    def remove(self) -> None:
        self.held.pop(self.address, None)

    def files(self) -> set[str]:
        start = f"{self.address}/"
        return {key.removeprefix(start) for key in list(self.held) if key.startswith(start)}

    def for_zarr(self) -> Any:
        from zarr.buffer.cpu import Buffer
        from zarr.storage import MemoryStore

        files = {key: self.held[f"{self.address}/{key}"] for key in self.files()}
        return MemoryStore({k: Buffer.from_bytes(v) for k, v in files.items()}, read_only=True)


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
    if isinstance(given, str):
        given = given.removeprefix("file://")
        if is_url(given):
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
    return Remote(address.rstrip("/"), address.rstrip("/"))
