"""The sheets of a workbook, and how they are written as an .xlsx file.

Every cell is written with its type, so no text can become a formula, a link or a number.
"""

import io
import math
import re
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from xlsxwriter import Workbook
from xlsxwriter.exceptions import FileCreateError

from mortgrid.errors import InputError

MOST_SHEETS, MOST_CELLS = 500, 5_000_000
MOST_ROWS, MOST_COLUMNS, LONGEST_NAME = 1_048_576, 16_384, 31  # Excel's own limits
FRONT = "Assumptions"
_ORANGE, _PALE_BLUE = "#D55E00", "#EEF2F5"
_LABEL_WIDTH, _TEXT_WIDTH, _WIDEST_COLUMN, _LINE_HEIGHT, _HIGHEST_ROW = 34, 110, 50, 15, 409


@dataclass(frozen=True)
class WorkbookSheet:
    """A table whose headings are in the first row, so that a program can read it as it is."""

    name: str
    description: str
    table: pd.DataFrame
    frozen_columns: int = 1
    # Excel's number formats by column: one for all rows, or one for each.
    formats: Mapping[Any, str | Sequence[str]] = field(default_factory=dict)
    has_filter: bool = False
    is_flagged: bool = False


@dataclass(frozen=True)
class Front:
    """The first sheet. Each section has rows of a label and a text."""

    title: str
    warnings: Sequence[str]
    before_contents: Mapping[str, Sequence[tuple[str, str]]]
    after_contents: Mapping[str, Sequence[tuple[str, str]]]


def check_size(*, sheets: int = 1, cells: int = 0, rows: int = 0, columns: int = 0) -> None:
    """Refuse a workbook that Excel could not open, or that nobody could find their way in."""
    for count, most, what in [
        (sheets, MOST_SHEETS, "sheets"),
        (rows + 1, MOST_ROWS, "rows in a sheet"),
        (columns, MOST_COLUMNS, "columns in a sheet"),
        (cells, MOST_CELLS, "cells"),
    ]:
        if count > most:
            raise InputError(
                f"the workbook would have more than {most:,} {what}; select fewer populations, "
                "methods or years with `sel`, or export to .csv or .parquet"
            )


def valid_name(text: str) -> str:
    """Replace what Excel forbids in a sheet's name, or counts as two characters."""
    return re.sub("[][:*?/\\\\'\0-\x1f\x7f\ud800-\udfff\ufffe-\U0010ffff]", "_", text)


def write_workbook(front: Front, sheets: Iterable[WorkbookSheet]) -> bytes:
    """Return the file. Only one sheet is in memory at a time."""
    file = io.BytesIO()
    with tempfile.TemporaryDirectory(prefix="mortgrid-") as folder:
        workbook = Workbook(file, {"constant_memory": True, "tmpdir": folder})
        style = cache(lambda **keys: workbook.add_format(keys))
        first, contents = workbook.add_worksheet(FRONT), []
        try:
            for sheet in sheets:
                worksheet = workbook.add_worksheet(sheet.name)
                _write_table(worksheet, sheet, style)
                worksheet._opt_close()  # or hundreds of temporary files would be open at once
                contents.append((sheet.name, sheet.description))
            _write_front(first, front, contents, style)
            workbook.close()
        except FileCreateError as error:
            raise error.args[0] from None  # the OSError, such as a full disk
        finally:
            for worksheet in workbook.worksheets():
                worksheet._opt_close()
    return file.getvalue()


def _write_table(worksheet: Any, sheet: WorkbookSheet, style: Callable[..., Any]) -> None:
    columns = [_values(column) for _, column in sheet.table.items()]
    styles: list[Sequence[Any]] = []
    for index, (heading, column) in enumerate(sheet.table.items()):
        is_number = column.dtype.kind in "iuf"
        number_format = sheet.formats.get(heading) or _number_format(column)
        codes = [number_format] if isinstance(number_format, str) else number_format
        styles.append([style(num_format=code) for code in codes] * (len(column) // len(codes)))
        longest = (
            8 if is_number else max((len(str(text)) for text in set(columns[index])), default=0)
        )
        width = max(longest, len(str(heading)) + (3 if sheet.has_filter else 0)) + 3
        worksheet.set_column(index, index, min(width, _WIDEST_COLUMN))
        align = "right" if is_number and not sheet.has_filter else "left"
        heading_style = style(bold=True, bg_color=_PALE_BLUE, bottom=1, align=align)
        _write_cell(worksheet, 0, index, heading, heading_style)
    worksheet.write_comment(0, 0, _storable(sheet.description), {"x_scale": 3, "y_scale": 2.5})
    for row, values in enumerate(zip(*columns, strict=True)):
        for index, value in enumerate(values):
            _write_cell(worksheet, row + 1, index, value, styles[index][row])
    worksheet.freeze_panes(1, sheet.frozen_columns)
    if sheet.has_filter:
        worksheet.autofilter(0, 0, len(sheet.table), len(columns) - 1)
        worksheet.fit_to_pages(1, 0)
    else:
        worksheet.repeat_columns(0)
    if sheet.is_flagged:
        worksheet.set_tab_color(_ORANGE)
    worksheet.set_landscape()
    worksheet.repeat_rows(0)
    worksheet.set_header("&C&A")  # the sheet's name


def _values(column: "pd.Series[Any]") -> list[Any]:
    """Return a column as Python's own values. Single precision keeps its seven true digits."""
    if column.dtype == np.float32:
        return [float(f"{value:.7g}") for value in column.tolist()]
    return column.astype(object).where(column.notna(), None).tolist()


def _number_format(column: "pd.Series[Any]") -> str:
    """Choose a format that shows about four digits of a column's typical value."""
    if column.dtype.kind != "f":
        return "General" if column.dtype.kind in "iub" else "@"
    sizes = np.abs(column.to_numpy())
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    if not sizes.size or (sizes == sizes.round()).all():
        return "General"
    decimals = 3 - math.floor(math.log10(np.median(sizes)))
    return "0.000E+00" if decimals > 8 else "0." + "0" * max(decimals, 2)


def _write_cell(worksheet: Any, row: int, column: int, value: object, style: Any) -> None:
    if isinstance(value, float) and math.isnan(value):
        return
    if isinstance(value, bool | np.bool_):
        worksheet.write_boolean(row, column, bool(value), style)
    elif isinstance(value, float | int | np.integer) and math.isfinite(value):
        worksheet.write_number(row, column, value, style)
    elif value is not None and (text := _storable(str(value))):
        worksheet.write_string(row, column, text, style)


def _storable(text: str) -> str:
    """Cut a text to what a cell holds, and replace what is no valid Unicode."""
    return text[:32_000].encode(errors="replace").decode()


def _write_front(
    worksheet: Any, front: Front, contents: Sequence[tuple[str, str]], style: Callable[..., Any]
) -> None:
    worksheet.set_column(0, 0, _LABEL_WIDTH)
    worksheet.set_column(1, 1, _TEXT_WIDTH)
    worksheet.hide_gridlines(2)
    worksheet.set_landscape()
    worksheet.fit_to_pages(1, 0)
    worksheet.set_row(0, 24)
    _write_cell(worksheet, 0, 0, front.title, style(bold=True, font_size=15))
    wrapped = {"text_wrap": True, "valign": "top", "num_format": "@"}
    sections = {
        "Read this first": [("Warning", text) for text in front.warnings],
        **front.before_contents,
        "Contents": contents,
        **front.after_contents,
    }
    row = 0
    for heading, rows in sections.items():
        if not rows:
            continue
        row += 2
        heading_style = style(bold=True, bg_color=_PALE_BLUE, bottom=1)
        worksheet.write_string(row, 0, heading, heading_style)
        worksheet.write_blank(row, 1, None, heading_style)
        for label, text in rows:
            row += 1
            lines = max(-(-len(text) // _TEXT_WIDTH), -(-len(label) // _LABEL_WIDTH), 1)
            worksheet.set_row(row, min(lines * _LINE_HEIGHT, _HIGHEST_ROW))
            if rows is contents:
                link = style(font_color="#005A8E", underline=1, valign="top")
                worksheet.write_url(row, 0, f"internal:'{label}'!A1", link, label)
            else:
                colour = _ORANGE if label == "Warning" else "black"
                _write_cell(worksheet, row, 0, label, style(font_color=colour, **wrapped))
            _write_cell(worksheet, row, 1, text, style(text_wrap=True, valign="top"))
