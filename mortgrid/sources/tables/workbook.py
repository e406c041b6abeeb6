"""Excel workbooks, one sheet at a time."""

import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from mortgrid.errors import InputError
from mortgrid.sources import limits
from mortgrid.sources.files import File
from mortgrid.sources.tables.sheet import TOP_ROWS, Batch, NotATable, Sheet, as_text

_ROWS_AT_ONCE = 20_000
_LAST_CELL = re.compile(rb'<(?:\w+:)?dimension ref="[A-Z]+\d+:([A-Z]{1,3})(\d{1,9})"')


@dataclass(kw_only=True)
class _Worksheet(Sheet):
    cells: Any

    def batches(self, skip: int, width: int, wanted: Sequence[int]) -> Iterator[Batch]:
        rows, row = islice(self.cells.iter_rows(), skip, None), 1 + skip
        while some_rows := list(islice(rows, _ROWS_AT_ONCE)):
            grid = np.array(some_rows, object)
            yield Batch(row + np.arange(len(grid)), {column: grid[:, column] for column in wanted})
            row += len(grid)


def worksheets(file: File, names: list[str], is_wanted: Callable[[str], bool]) -> Iterator[Sheet]:
    """The visible sheets that have any cells."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    content = file.read()
    try:
        _check_size(file, content)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for about in workbook.sheets_metadata:
            if about.visible != SheetVisibleEnum.Visible or not is_wanted(about.name):
                continue
            cells = workbook.get_sheet_by_name(about.name)
            if cells.height:
                top = [list(map(as_text, row)) for row in islice(cells.iter_rows(), TOP_ROWS)]
                name = f"{file}, sheet {about.name!r}"
                yield _Worksheet(name, [about.name, *names], top, cells=cells)
    except (CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        raise InputError(f"{file} is a damaged workbook: {error}") from None


def _check_size(file: File, content: bytes) -> None:
    """A sheet is loaded whole, with every empty cell up to its last one."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        if "xl/workbook.xml" not in archive.namelist():
            problem = "is a zip or a document, not an xlsx workbook; save it as one"
            raise NotATable(f"{file} {problem}", is_near_miss=file.path.suffix.lower() != ".zip")
        limits.check_unpacked_size(file, sum(member.file_size for member in members), file.size)
        for member in members:
            with archive.open(member) as stream:
                last = _LAST_CELL.search(stream.read(4096))
            if last:
                columns = sum((c - 64) * 26**at for at, c in enumerate(reversed(last[1])))
                sheet = f"{file}, with a sheet that reaches to cell {(last[1] + last[2]).decode()},"
                limits.check_values(sheet, columns * int(last[2]))
