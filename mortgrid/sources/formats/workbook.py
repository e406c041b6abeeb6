"""Workbooks: xlsx, xlsm, xlsb, xls and ods."""

import io
from collections.abc import Iterator
from typing import Any

from mortgrid.sources.formats.choice import HIDDEN, Choice, Loaded


def load_workbook(content: bytes, choice: Choice) -> Iterator[Loaded]:
    """Yield each sheet, as its rows that are not empty by their numbers, counted from 1."""
    from python_calamine import CalamineError

    try:
        yield from _sheets(content, choice)
    except CalamineError as error:
        raise MemoryError if "limit exceeded" in str(error) else error from None


def _sheets(content: bytes, choice: Choice) -> Iterator[Loaded]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
    for about in workbook.sheets_metadata:
        if about.typ != SheetTypeEnum.WorkSheet:
            continue
        if not choice.takes(about.name):
            yield about.name, None
        elif about.visible != SheetVisibleEnum.Visible and not choice.named:
            yield about.name, HIDDEN
        else:
            yield about.name, _filled_rows(workbook.get_sheet_by_name(about.name))


def _filled_rows(sheet: Any) -> dict[int, list[Any]]:
    """Return the rows without the empty cells at their ends."""
    rows = {}
    for number, row in enumerate(sheet.iter_rows() if sheet.height else (), 1):
        if row.count("") < len(row):
            while row[-1] == "":
                row.pop()
            rows[number] = row
    return rows
