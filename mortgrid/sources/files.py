"""The files under a path: one file, a folder at any depth, or a zip archive."""

import os
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePath, PurePosixPath
from typing import IO

from mortgrid.errors import InputError

# The largest HMD table has 4 MB.
LARGEST_FILE = 64 * 2**20


@dataclass(frozen=True)
class File:
    path: PurePath  # through the archive, if it is in one
    open: Callable[[], IO[bytes]]
    named: bool = False  # by the user, and not merely found in a folder

    def __str__(self) -> str:
        return str(self.path)

    def read(self, size: int = LARGEST_FILE + 1) -> bytes:
        try:
            with self.open() as stream:
                raw = stream.read(size)
        except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(f"{self} cannot be read: {error}") from None
        if len(raw) > LARGEST_FILE:
            raise InputError(f"{self} is larger than the limit of {LARGEST_FILE >> 20} MB")
        return raw


def files_under(path: Path, archives: ExitStack) -> Iterator[File]:
    """Archives stay open until `archives` closes. One inside a folder is not looked into."""
    if path.is_dir():
        yield from _in_folder(path)
    elif not path.exists():
        raise InputError(f"{path} does not exist")
    elif not path.is_file():
        raise InputError(f"{path} is neither a file nor a folder")
    else:
        file = _on_disk(path, named=True)
        if file.read(4) == b"PK\3\4":
            yield from _in_archive(path, archives)
        else:
            yield file


def _on_disk(path: Path, *, named: bool) -> File:
    return File(path, lambda: path.open("rb"), named)


def _in_folder(top: Path) -> Iterator[File]:
    seen: set[str] = set()
    for folder, subfolders, names in os.walk(top.absolute(), followlinks=True):
        if (real := os.path.realpath(folder)) in seen or "zarr.json" in names:
            subfolders.clear()
            continue
        seen.add(real)
        subfolders[:] = sorted(name for name in subfolders if not _is_hidden(name))
        for path in (Path(folder, name) for name in sorted(names) if not _is_hidden(name)):
            if path.is_file():
                yield _on_disk(path, named=False)


def _in_archive(path: Path, archives: ExitStack) -> Iterator[File]:
    try:
        archive = archives.enter_context(zipfile.ZipFile(path))
    except zipfile.BadZipFile:
        raise InputError(f"{path} is a damaged or incomplete zip; download it again") from None
    for member in sorted(archive.infolist(), key=lambda member: member.filename):
        parts = PurePosixPath(member.filename.replace("\\", "/").lstrip("/")).parts
        if not member.is_dir() and not any(map(_is_hidden, parts)):
            yield File(path.joinpath(*parts), partial(archive.open, member))


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or name == "__MACOSX"
