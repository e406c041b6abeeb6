"""Numbers as people write them.

"1,234" and "1.234" each have two readings. Such cells are read with the mark as a decimal one,
and noted. Which reading is right is settled for the whole sheet, once all of it has been seen.
"""

import math
import numbers
import re
from collections.abc import Mapping
from contextlib import suppress
from enum import IntEnum

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mortgrid.errors import InputError
from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.sources.advice import BLANK, Refusal
from mortgrid.sources.tables.sheet import Cells, as_text
from mortgrid.text import folded

Notes = NDArray[np.int8]


class Note(IntEnum):
    NONE = 0
    POINT = 1  # could be 1.234 or 1234
    COMMA = 2
    UNREADABLE = 3


_NOTE_OF = {".": Note.POINT, ",": Note.COMMA}
_MISSING = {"", ".", "..", "...", ":", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none"}
_FOOTNOTE = re.compile(r" ?(\*+|†|\([a-z]{1,2}\)|\[[\w ]{1,12}\])$")
_FLAGS = re.compile(r"(?<=[\d:]) ?[a-z@]{1,4}$")
_BLANK_GROUPS = re.compile(r"^[-+]?\d{1,3}([ '’]\d{3})+(?!\d)")  # noqa: RUF001
_PLAIN = re.compile(r"[-+]?(?:\d+(?P<a>[.,])?\d*|(?P<b>[.,])\d+)(?:e[-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(
    r"[-+]?[1-9]\d{0,2}(?P<group>[.,])(?:\d{2,3}(?P=group))*\d{3}(?:(?!(?P=group))[.,]\d*)?"
)
# With so many cells of exactly three digits, beside others of none, these are no decimals.
_ENOUGH_GROUPS = 50
_MORE_THAN_NOTES = 20  # rows
_LONGEST_NUMBER = 400  # characters


class NumberReader:
    """Reads the cells of one sheet, and keeps the evidence of its decimal mark."""

    def __init__(self, name: str, symbols: Mapping[str, float], has_flags: bool) -> None:
        self._name, self._has_flags = name, has_flags
        self._symbols = {folded(symbol): value for symbol, value in symbols.items()}
        # For each decimal mark, the first few cells that show it, by row.
        self._evidence: dict[str, dict[int, str]] = {".": {}, ",": {}}
        self.unreadable: dict[tuple[int, int], str] = {}  # by row and column: the first few

    def read(self, cells: Cells, rows: Integers, column: int) -> tuple[Floats, Notes]:
        """Return a column's numbers, and a note on each cell that is ambiguous or unreadable."""
        notes = np.zeros(rows.size, np.int8)
        if isinstance(cells, np.ndarray):
            values, cells = _numbers_and_text(cells)
            for symbol, value in self._symbols.items():
                with suppress(ValueError):
                    values = np.where(values == float(symbol), value, values)
            if cells is None:
                return values, notes
        elif (plain := self._plain(cells, rows)) is not None:
            return plain, notes
        else:
            values = np.full(rows.size, np.nan)

        encoded = cells.dictionary_encode()
        texts, codes = encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
        first_rows = rows[np.unique(codes, return_index=True)[1]].tolist()
        parsed = np.array(list(map(self._parse, texts, first_rows)))
        notes = parsed[codes, 1].astype(np.int8)
        if len(self.unreadable) < 100_000:
            for index in np.flatnonzero(notes == Note.UNREADABLE):
                self.unreadable[int(rows[index]), column] = texts[codes[index]].strip()
        return np.where(np.isnan(values), parsed[codes, 0], values), notes

    def _plain(self, cells: pa.Array, rows: Integers) -> Floats | None:
        """Read cells such as 1234.5 quickly, or return None if the sheet may write otherwise."""
        if self._symbols:
            return None
        try:
            values = pc.if_else(pc.equal(cells, ""), None, cells).cast(pa.float64())
        except pa.ArrowInvalid:
            return None
        if not self._is_sure(".") and pc.any(pc.match_substring(cells, ".")).as_py():
            for text, row in zip(cells[:200].to_pylist(), rows.tolist(), strict=False):
                self._parse(text, row)
            if not self._is_sure("."):
                return None
        return values.to_numpy(zero_copy_only=False)

    def _parse(self, cell: str, row: int) -> tuple[float, Note]:
        if len(text := folded(cell)) > _LONGEST_NUMBER:
            return math.nan, Note.UNREADABLE
        if text in self._symbols:
            return self._symbols[text], Note.NONE
        text = (_FLAGS if self._has_flags else _FOOTNOTE).sub("", text)
        if text in _MISSING:
            return math.nan, Note.NONE
        unit = 100 if text.endswith("%") else 1
        text = _BLANK_GROUPS.sub(lambda run: re.sub(r"[^-\d]", "", run[0]), text.rstrip("% "))
        plain, grouped = _PLAIN.fullmatch(text), _GROUPED.fullmatch(text)
        if plain and grouped:
            return float(text.replace(",", ".")) / unit, _NOTE_OF[grouped["group"]]
        if plain:
            mark = plain["a"] or plain["b"]
        elif grouped:
            mark, text = "." if grouped["group"] == "," else ",", text.replace(grouped["group"], "")
        else:
            return math.nan, Note.UNREADABLE
        if mark and not self._is_sure(mark):
            self._evidence[mark][row] = cell.strip()
        return float(text.replace(",", ".")) / unit, Note.NONE

    def _is_sure(self, mark: str) -> bool:
        return len(self._evidence[mark]) >= _MORE_THAN_NOTES

    def decimal_mark(self, data_rows: Integers, from_option: str | None) -> str | None:
        """Return the decimal mark that the data show or the user gives. Footnotes are ignored."""
        shown = {
            mark: f"{cells[rows[0]]!r} in row {rows[0]}"
            for mark, cells in self._evidence.items()
            if (rows := [r for r in cells if self._is_sure(mark) or r in data_rows])
        }
        if len(marks := {*shown, from_option} - {None}) > 1:
            problem = (
                f"lacks the decimal mark {from_option!r}" if from_option else "mixes decimal marks"
            )
            raise InputError(
                f"{self._name} {problem}: it has {' and '.join(shown.values())}; "
                "write all numbers with one mark, and give no other as the option decimal"
            )
        return next(iter(marks), None)

    def settle(
        self,
        values: Floats,
        notes: Notes,
        rows: Integers,
        decimal: str | None,
        separator: str | None,
    ) -> None:
        """Multiply by 1,000, in place, the `values` (row, column) whose mark is of thousands."""
        for mark, note in _NOTE_OF.items():
            noted = notes == note
            if noted.any() and not (
                mark == decimal
                if decimal
                else self._is_decimal(mark, values, notes, rows, separator)
            ):
                values[noted] = np.round(values[noted] * 1000)

    def _is_decimal(
        self, mark: str, values: Floats, notes: Notes, rows: Integers, separator: str | None
    ) -> bool:
        """Tell whether `mark` is decimal where no cell shows it, from the cells without one."""
        noted = notes == _NOTE_OF[mark]
        bare = values[(notes == Note.NONE) & noted.any(axis=0) & (values > 0)]
        if bare.size and bare.max() < 1000 and np.unique(values[noted]).size >= _ENOUGH_GROUPS:
            return False
        if separator == ",":  # whoever writes decimal commas separates by semicolons
            return mark == "."
        row, column = np.argwhere(noted)[0]
        cell = f"{values[row, column]:.3f}".replace(".", mark)
        other = "," if mark == "." else "."
        raise Refusal(
            f"{self._name}, row {rows[row]}: {cell} could be {cell.replace(mark, '')} or "
            f"{values[row, column]:g}, and no other number tells; give the option "
            f'decimal = "{other}" for the first, or "{mark}" for the second'
        ).having({"decimal": BLANK})


def _numbers_and_text(cells: NDArray[np.generic]) -> tuple[Floats, pa.Array | None]:
    """Split cells into numbers and text, so that numbers are never parsed again as text."""
    if cells.dtype.kind == "f":
        return cells.astype(float), None
    is_number = np.array([type(cell) is float or _is_number(cell) for cell in cells], bool)
    values = np.full(cells.size, np.nan)
    values[is_number] = cells[is_number]
    texts = np.full(cells.size, "", object)
    texts[~is_number] = list(map(as_text, cells[~is_number]))
    return values, None if is_number.all() else pa.array(texts, pa.string())


def _is_number(cell: object) -> bool:
    return isinstance(cell, numbers.Number) and not isinstance(cell, bool | complex)
