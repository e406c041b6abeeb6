"""Text files with separators, streamed in blocks.

Arrow parses a block in which every row is as long as the header. Any other block, such as one
with footnotes, goes through Python's slower and more patient reader.
"""

import codecs
import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from mortgrid.errors import InputError
from mortgrid.sources import limits
from mortgrid.sources.files import File
from mortgrid.sources.tables.sheet import TOP_ROWS, Batch, NotATable, Sheet
from mortgrid.text import decode, is_web_page, marked_encoding

_SEPARATORS = "\t;,| "
_START = 2**18  # bytes in which the header is sought
_MOST_LINES = 500_000  # in one block
_WORD = re.compile(r'"([^"]*)"|(\S+)')


@dataclass(kw_only=True)
class _Delimited(Sheet):
    file: File
    encoding: str | None
    separator: str

    def batches(self, skip: int, width: int, wanted: Sequence[int]) -> Iterator[Batch]:
        row = 1 + skip
        for number, block in enumerate(self._whole_rows()):
            if number == 0:
                lines = io.StringIO(block.decode())
                for _ in islice(_cells(lines, self.separator), skip):
                    pass
                block = lines.read().encode()
            if block:
                batch = self._regular(block, row, width, wanted)
                batch = batch or self._irregular(block, row, width, wanted)
                row += batch.rows.size
                yield batch

    def _whole_rows(self) -> Iterator[bytes]:
        """Yield the text as UTF-8 with plain line ends, in blocks that end where a row ends."""
        rest = b""
        for block in (part for whole in self._transcoded() for part in _with_few_lines(whole)):
            block = rest + block
            end = block.rfind(b"\n") + 1 or block.rfind(b"\r") + 1
            if block.count(b'"', 0, end) % 2:  # the line ends within quotes, or a quote is stray
                opened = block.rfind(b"\n", 0, block.rfind(b'"', 0, end)) + 1
                end = opened if end - opened < limits.LONGEST_LINE // 2 else end
            block, rest = block[:end], block[end:]
            if len(rest) > limits.LONGEST_LINE:
                longest = limits.in_units(limits.LONGEST_LINE)
                raise InputError(f"{self.name} has a line longer than the limit of {longest}")
            if block:
                yield self._clean(block)
        yield self._clean(rest)

    def _clean(self, block: bytes) -> bytes:
        if block.isascii() and block.count(b"\r") == block.count(b"\r\n"):
            return block.replace(b"\r", b"")
        try:
            block.decode()
        except UnicodeDecodeError:
            self.has_guessed_encoding = True
        return decode(block).encode()

    def _transcoded(self) -> Iterator[bytes]:
        if not self.encoding:
            yield from self.file.blocks()
            return
        decoder = codecs.getincrementaldecoder(self.encoding)("replace")
        for block in self.file.blocks():
            yield decoder.decode(block).encode()

    def _regular(self, block: bytes, row: int, width: int, wanted: Sequence[int]) -> Batch | None:
        if self.separator == " " or b' "' in block:  # Arrow takes a quote after a blank for text
            return None
        names = [str(column) for column in range(width)]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(block),
                pyarrow.csv.ReadOptions(
                    use_threads=False, block_size=len(block) + 1, column_names=names
                ),
                pyarrow.csv.ParseOptions(
                    delimiter=self.separator, newlines_in_values=True, ignore_empty_lines=False
                ),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()),
                    include_columns=[names[column] for column in wanted],
                ),
            )
        except pa.ArrowInvalid:
            return None
        if b'"' in block and len(table) < block.count(b"\n") + (not block.endswith(b"\n")):
            return None  # a cell has several lines
        columns = {column: table[names[column]].combine_chunks() for column in wanted}
        return Batch(row + np.arange(len(table)), columns)

    def _irregular(self, block: bytes, row: int, width: int, wanted: Sequence[int]) -> Batch:
        rows: list[list[str]] = []
        misfits = {}
        try:
            for cells in _cells(io.StringIO(block.decode()), self.separator):
                # Between blanks, nothing shows which cell of a short row is the empty one.
                is_short = self.separator == " " and 0 < len(cells) < width
                if is_short or any(map(str.strip, cells[width:])):
                    misfits[row + len(rows)] = len(cells)
                if "\n" in (text := "".join(cells)) and self._holds_rows(text, width):
                    raise csv.Error
                rows.append(cells)
        except csv.Error:
            raise InputError(
                f"{self.name}, row {row + len(rows)}: a quote is opened and never closed; "
                "close it or remove it"
            ) from None
        limits.check_values(self.name, len(rows) * len(wanted))
        columns = {
            column: pa.array([r[column] if column < len(r) else "" for r in rows], pa.string())
            for column in wanted
        }
        return Batch(row + np.arange(len(rows)), columns, misfits)

    def _holds_rows(self, text: str, width: int) -> bool:
        """Tell whether a cell has swallowed whole rows, as happens after a stray quote."""
        lines = (line.split(self.separator) for line in text.split("\n"))
        return any(
            len(cells) >= width and sum(cell.strip()[-1:].isdecimal() for cell in cells) > 1
            for cells in lines
        )


def _with_few_lines(block: bytes) -> Iterator[bytes]:
    """Cut a block of very short lines, each of which takes far more memory than its bytes."""
    lines = block.count(b"\n") or block.count(b"\r")
    size = _MOST_LINES if lines > _MOST_LINES else len(block) + 1
    return (block[start : start + size] for start in range(0, len(block), size))


def delimited_sheets(file: File, encoding: str | None, names: list[str]) -> list[Sheet]:
    """Return a sheet for each separator that the file could have."""
    raw = file.start(_START)
    encoding = marked_encoding(raw) or encoding
    start = decode(raw, encoding)
    if is_web_page(start[:4096]):
        raise NotATable(f"{file} is an HTML web page, not data; download the file itself")
    if "\0" in start:
        raise NotATable(f"{file} is neither text nor of a known format; save it as CSV or xlsx")
    if re.match(r'\s*(\[\s*)?\{\s*"', start):
        advice = "read it with pandas, and give the frame"
        if '"MajorGroup"' in start:
            advice = "it only lists the UN's files. The source wpp2024 downloads those needed"
        raise NotATable(f"{file} is JSON, not a table; {advice}")
    if not start.strip():
        raise NotATable(f"{file} is empty")
    if len(raw) == _START:
        start = start.rpartition("\n")[0]
    encoding = None if encoding in ("utf-8", "utf-8-sig") else encoding
    return [
        _Delimited(
            str(file), names, _top(start, sign), separator=sign, file=file, encoding=encoding
        )
        for sign in _SEPARATORS
        if sign in start or sign == " "
    ]


def _top(start: str, separator: str) -> list[list[str]]:
    rows = []
    try:
        for cells in islice(_cells(io.StringIO(start), separator), TOP_ROWS):
            rows.append([cell.strip() for cell in cells])
    except csv.Error:  # with the wrong separator, or a quote that is never closed
        pass
    # R's write.table gives row names no cell in the header.
    body = [row for row in rows[1:] if row]
    is_longer = [len(row) == len(rows[0]) + 1 and row[-1] != "" for row in body]
    if sum(is_longer) > len(body) / 2 and len({row[0] for row in body}) == len(body):
        rows[0].insert(0, "")
    return rows


def _cells(lines: Iterator[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        return ([quoted or bare for quoted, bare in _WORD.findall(line)] for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)
