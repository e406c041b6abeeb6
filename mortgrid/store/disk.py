"""Files on a local or shared disk. Every write is all or nothing."""

import ctypes
import os
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from mortgrid.store.location import ABSENT, Location

T = TypeVar("T")

IS_WINDOWS = sys.platform == "win32"
_PAUSES = [0.001 * 2**attempt for attempt in range(11)]  # in seconds, and two in all


def retry_while_in_use(action: Callable[[], T]) -> T:
    """Return the result of an action on a file, which on Windows is tried for up to two seconds.

    Windows refuses to rename, replace or remove what another process has open, such as a reader or
    a virus scanner, and to open a file that is being replaced. Other systems mean their refusals.
    """
    for pause in _PAUSES if IS_WINDOWS else ():
        try:
            return action()
        except PermissionError:
            time.sleep(pause)
    return action()


@dataclass(frozen=True)
class OnDisk(Location):
    """A file or folder on a local or shared disk."""

    @property
    def path(self) -> Path:
        return Path(self.address or "/")

    def resolved(self) -> "OnDisk":
        return replace(self, address=Path(os.path.realpath(self.path)).as_posix())

    def read(self) -> bytes | None:
        if IS_WINDOWS and self.path.is_dir():  # reading it would look like a lack of rights
            return None
        try:
            return retry_while_in_use(self.path.read_bytes)
        except ABSENT:
            return None

    def write(self, content: bytes) -> None:
        self.put(lambda partial: partial.write_bytes(content))

    def commit(self, content: bytes) -> None:
        def fill(partial: Path) -> None:
            with partial.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())

        self.put(fill)
        _on_folder(self.path.parent, os.fsync)

    def flush(self) -> None:
        """Flush the whole file system, which is far quicker than flushing each file."""
        if sys.platform == "linux":
            _on_folder(self.path, ctypes.CDLL(None).syncfs)
        elif sys.platform != "win32":
            os.sync()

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
            retry_while_in_use(lambda: partial.replace(self.path))
        except OSError as error:
            raise type(error)(f"{self} cannot be written: {error.strerror or error}") from None
        finally:
            with suppress(OSError):
                partial.unlink()

    def copy_to(self, other: Location) -> None:
        """Copy the file, as a hard link if possible.

        A link takes no room, and is safe because no file is ever changed in place.
        """
        if isinstance(other, OnDisk):
            with suppress(OSError):
                return other.put(lambda partial: os.link(self.path, partial))
        return super().copy_to(other)

    def remove(self) -> None:
        with suppress(FileNotFoundError):
            retry_while_in_use(self.path.unlink)

    def is_file(self) -> bool:
        return self.path.is_file()

    def names(self) -> set[str]:
        try:
            return {entry.name for entry in self.path.iterdir()}
        except ABSENT:
            return set()

    def files(self) -> set[str]:
        """Return the files in this folder at any depth. A link counts as a file."""
        return set(_walk(self.path, ""))

    def size(self) -> int:
        return sum((self.path / name).lstat().st_size for name in self.files())

    def for_zarr(self) -> Path:
        return self.path


def _on_folder(folder: Path, flush: Callable[[int], object]) -> None:
    with suppress(OSError):  # not every system opens or flushes a folder
        handle = os.open(folder, os.O_RDONLY)
        try:
            flush(handle)
        finally:
            os.close(handle)


def _walk(folder: Path | str, prefix: str) -> Iterator[str]:
    with suppress(*ABSENT), os.scandir(folder) as entries:
        for entry in entries:
            if entry.is_dir(follow_symlinks=False):
                yield from _walk(entry.path, f"{prefix}{entry.name}/")
            else:
                yield prefix + entry.name
