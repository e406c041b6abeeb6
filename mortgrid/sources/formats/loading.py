"""Telling a file's format from its first bytes, and loading it within the limits."""

import bz2
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator
from typing import Any

from mortgrid.errors import InputError
from mortgrid.sources import limits
from mortgrid.sources.files import ZIP, File
from mortgrid.sources.formats.choice import Choice, Loaded
from mortgrid.sources.formats.isolation import LoadFailure, TooMuchMemory, isolated
from mortgrid.sources.formats.labelled import load_netcdf, load_stata
from mortgrid.sources.formats.r_data import load_r_data
from mortgrid.sources.formats.workbook import load_workbook

_WORKBOOK, _R_DATA, NETCDF, _PARQUET = "workbook", "R file", "NetCDF file", "Parquet file"
_STARTS = {
    _WORKBOOK: rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    _R_DATA: rb"RD[XA][23]\r?\n|X\n\0\0|BZh\d1AY|\xfd7zXZ",  # the last two are packed
    "Stata file": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\0",
    NETCDF: rb"CDF[\x01\x02]|\x89HDF",
    _PARQUET: rb"PAR1",
}
_LOADERS: dict[str, Callable[..., Iterator[Loaded]]] = {
    _WORKBOOK: load_workbook,
    _R_DATA: load_r_data,
    "Stata file": load_stata,
    NETCDF: load_netcdf,
}
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def format_of(file: File) -> str | None:
    """Return the name of the file's format, or None for text."""
    start = file.start(16)
    return next((name for name, pattern in _STARTS.items() if re.match(pattern, start)), None)


def load(file: File, kind: str, choice: Choice) -> Iterator[Loaded]:
    """Yield the sheets or tables of a file whose format is `kind`."""
    content = file.read()
    most_memory = limits.loading_memory(len(content))
    try:
        if kind == _PARQUET:
            yield "", _parquet(file, content)
            return
        if content.startswith(ZIP):
            _check_archive(file, content)
        elif content.startswith((b"BZh", b"\xfd7z")):
            content = _unpacked(file, content)
        yield from isolated(_LOADERS[kind], content, choice, most_memory=most_memory)
    except TooMuchMemory:
        limit = f"the limit of {most_memory >> 20} MB of memory for a file of its size"
        advice = "save its table as CSV"
        if kind == _WORKBOOK:
            advice = "a sheet may have a stray cell far from the others, so delete that"
        raise InputError(f"{file} needs more than {limit}; {advice}") from None
    except (LoadFailure, zipfile.BadZipFile, lzma.LZMAError, OSError, NotImplementedError) as error:
        raise InputError(f"{file} is a damaged {kind}, or not one of tables: {error}") from None


def _check_archive(file: File, content: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    limits.check_unpacked_size(file, unpacked, file.size)


def is_other_archive(file: File) -> bool:
    """Tell whether the file is a zip, or a document, but no workbook."""
    if file.start(4) != ZIP:
        return False
    try:
        with zipfile.ZipFile(io.BytesIO(file.read())) as archive:
            return _WORKBOOK_MEMBERS.isdisjoint(archive.namelist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise InputError(f"{file} is a damaged workbook: {error}") from None


def _unpacked(file: File, content: bytes) -> bytes:
    """Undo the packing of R's `save(compress = "xz")` or "bzip2". `File` undoes gzip."""
    unpacker = bz2.BZ2Decompressor() if content.startswith(b"BZh") else lzma.LZMADecompressor()
    unpacked = unpacker.decompress(content, limits.most_unpacked(file.size) + 1)
    limits.check_unpacked_size(file, len(unpacked), file.size)
    return unpacked


def _parquet(file: File, content: bytes) -> Any:
    import pyarrow as pa
    import pyarrow.parquet

    try:
        parquet = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
        about = parquet.metadata
        limits.check_values(file, about.num_rows * about.num_columns)
        unpacked = sum(
            about.row_group(index).total_byte_size for index in range(about.num_row_groups)
        )
        limits.check_unpacked_size(file, unpacked, file.size)
        return parquet.read().to_pandas()
    except InputError:
        raise
    except (pa.ArrowException, ValueError, KeyError, TypeError) as error:
        raise LoadFailure(error) from None
