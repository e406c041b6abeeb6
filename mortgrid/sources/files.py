"""The files under a path: one file, a folder at any depth, or a zip archive."""

import gzip
import hashlib
import io
import lzma
import os
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path, PurePath, PurePosixPath
from typing import IO, Any

from mortgrid.errors import InputError
from mortgrid.sources import limits
from mortgrid.store.history import without_reports

ZIP, GZIP = b"PK\3\4", b"\x1f\x8b"
_UNREADABLE = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)
# Other archives in a folder are mostly copies of what lies beside them.
_ZIPPED_TABLE = re.compile(r"(WPP\d{4}.*|.*\.[ct]sv)\.zip", re.IGNORECASE)


@dataclass(eq=False)
class File:
    """A file on disk or within a zip archive, which may be gzipped."""

    path: PurePath  # through the archive, if it is in one
    open: Callable[[], IO[bytes]]
    size: int
    packed_size: int  # in its archive
    named: bool = False  # by the user, and not merely found in a folder
    in_archive: bool = False
    sha256: str = field(default="", init=False)  # known once the file has been read to its end

    def __str__(self) -> str:
        return str(self.path)

    def start(self, size: int) -> bytes:
        with closing(self._blocks(size)) as blocks:
            return next(blocks, b"")

    def blocks(self, size: int = 2**23) -> Iterator[bytes]:
        """Return the content in blocks of `size` bytes, unpacked if it is gzipped."""
        limits.check_unpacked_size(self, self.size, self.packed_size)
        return self._blocks(size)

    def read(self, most: int = limits.LARGEST_FILE) -> bytes:
        content = io.BytesIO()
        for block in self.blocks():
            content.write(block)
            limits.check_size(self, max(self.size, content.tell()), most)
        return content.getvalue()

    def _blocks(self, size: int) -> Generator[bytes, None, None]:
        try:
            with self.open() as raw:
                hashed = _Hashed(raw)
                stream: Any = io.BufferedReader(hashed, min(size, 2**18))
                if stream.peek(2).startswith(GZIP):
                    stream = gzip.GzipFile(fileobj=stream)
                unpacked = 0
                for block in iter(partial(stream.read, size), b""):
                    unpacked += len(block)
                    limits.check_unpacked_size(self, unpacked, hashed.count)
                    yield block
                self.sha256 = hashed.digest.hexdigest()
        except _UNREADABLE as error:
            advice = "; it is cut off, so download it again" if isinstance(error, EOFError) else ""
            raise InputError(f"{self} cannot be read: {error}{advice}") from None


class _Hashed(io.RawIOBase):
    def __init__(self, stream: Any) -> None:
        self._stream, self.digest, self.count = stream, hashlib.sha256(), 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self._stream.readinto(buffer)
        self.digest.update(memoryview(buffer)[:count])
        self.count += count
        return count


def files_under(path: Path, archives: ExitStack) -> Iterator[File]:
    """Yield the files under a path. Zip archives stay open until `archives` closes."""
    spellings = (Path(unicodedata.normalize(form, str(path))) for form in ("NFC", "NFD"))
    path = next((spelling for spelling in (path, *spellings) if spelling.exists()), path)
    if path.is_dir():
        for file_path in in_folder(path):
            is_opened = _ZIPPED_TABLE.fullmatch(file_path.name)
            yield from _members(file_path, archives) if is_opened else [file_at(file_path)]
    elif not path.exists():
        raise InputError(f"{path} does not exist")
    elif not path.is_file():
        raise InputError(f"{path} is neither a file nor a folder")
    else:
        files = _members(path, archives)
        if len(files) == 1:
            files[0].named = True
        yield from files


def file_at(path: Path) -> File:
    size = path.stat().st_size
    return File(path, lambda: path.open("rb"), size, size)


def in_folder(top: Path) -> Iterator[Path]:
    """Yield a folder's files at any depth, except hidden ones, Zarr stores and reports."""
    seen: set[str] = set()
    for folder, subfolders, names in os.walk(top.absolute(), followlinks=True):
        if (real := os.path.realpath(folder)) in seen or "zarr.json" in names:
            subfolders.clear()
            continue
        seen.add(real)
        subfolders[:] = sorted(name for name in subfolders if not _is_hidden(name))
        paths = (
            Path(folder, name) for name in sorted(without_reports(names)) if not _is_hidden(name)
        )
        yield from filter(Path.is_file, paths)


def _members(path: Path, archives: ExitStack) -> list[File]:
    """Return the files in a zip archive, or the file itself if it is a workbook or no zip."""
    file = file_at(path)
    if file.start(4) != ZIP:
        return [file]
    limits.check_size(path, file.size, limits.LARGEST_ARCHIVE)
    try:
        archive = archives.enter_context(zipfile.ZipFile(path))
    except _UNREADABLE:
        raise InputError(f"{path} is a damaged or incomplete zip; download it again") from None
    if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
        return [file]
    files = []
    for member in sorted(archive.infolist(), key=lambda member: member.filename):
        parts = PurePosixPath(member.filename.replace("\\", "/").lstrip("/")).parts
        if not member.is_dir() and not any(map(_is_hidden, parts)):
            sizes = (member.file_size, member.compress_size)
            opener = partial(archive.open, member)
            files.append(File(path.joinpath(*parts), opener, *sizes, in_archive=True))
    return files


def _is_hidden(name: str) -> bool:
    """Tell whether a name is hidden, or is the lock file ~$name of a workbook open in Office."""
    return name.startswith((".", "~$")) or name == "__MACOSX"
