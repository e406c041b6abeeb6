"""Where a store lies: on a disk, at an fsspec address, or in memory.

A location is a file or a folder. It holds no credentials, only its address: each process finds
its own, so none travel with a task.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

T = TypeVar("T")
R = TypeVar("R")

PARTIAL = re.compile(r".+\.[0-9a-f]{32}\.partial")  # left by a writer that was killed
ABSENT = (FileNotFoundError, NotADirectoryError, IsADirectoryError)


@dataclass(frozen=True)
class Location(ABC):
    """A file or a folder, with the few operations that a store needs."""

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
        shown, _, name = self.shown.rpartition("/")
        return replace(
            self, address=address, shown=shown if shown and name == self.name else address
        )

    def resolved(self) -> Self:
        """Return this location with any links followed."""
        return self

    @abstractmethod
    def read(self) -> bytes | None:
        """Return the file's bytes, or None if there is no such file."""

    @abstractmethod
    def write(self, content: bytes) -> None:
        """Write the file, replacing any that is there."""

    @abstractmethod
    def remove(self) -> None:
        """Remove the file, if it is there."""

    @abstractmethod
    def files(self) -> set[str]:
        """Return the files in this folder at any depth, relative to it."""

    @abstractmethod
    def for_zarr(self) -> Any:
        """Return the argument with which `xarray.open_zarr` opens this folder."""

    def commit(self, content: bytes) -> None:
        """Write the file so that it outlasts a power cut."""
        self.write(content)

    def flush(self) -> None:  # noqa: B027  (only a disk needs it)
        """Make all that was written in this folder outlast a power cut."""

    def names(self) -> set[str]:
        """Return the names of the files and folders directly in this folder."""
        return {file.partition("/")[0] for file in self.files()}

    def size(self) -> int:
        """Return the number of bytes in this folder's files, at any depth."""
        return sum(len((self / name).read() or b"") for name in self.files())

    def is_file(self) -> bool:
        return self.read() is not None

    def copy_to(self, other: "Location") -> None:
        if (content := self.read()) is None:
            raise FileNotFoundError(f"{self} has disappeared")
        other.write(content)

    def each(self, action: Callable[[T], R], items: Iterable[T]) -> list[R]:
        """Return the result of `action` for each item. A remote store runs them concurrently."""
        return [action(item) for item in items]


@dataclass(frozen=True)
class InMemory(Location):
    """A store that is kept in a dictionary, for a run without an output path."""

    address: str = ""
    shown: str = "the cube in memory"
    contents: dict[str, bytes] = field(default_factory=dict, compare=False)

    def read(self) -> bytes | None:
        return self.contents.get(self.address)

    def write(self, content: bytes) -> None:
        self.contents[self.address] = content

    def remove(self) -> None:
        self.contents.pop(self.address, None)

    def files(self) -> set[str]:
        start = f"{self.address}/"
        return {key.removeprefix(start) for key in list(self.contents) if key.startswith(start)}

    def for_zarr(self) -> Any:
        from zarr.buffer.cpu import Buffer
        from zarr.storage import MemoryStore

        files = {key: self.contents[f"{self.address}/{key}"] for key in self.files()}
        return MemoryStore({k: Buffer.from_bytes(v) for k, v in files.items()}, read_only=True)
