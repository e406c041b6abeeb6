"""A sheet's rows in compact form: a code for each label, and a number for each value."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mortgrid.errors import InputError
from mortgrid.lifetable.kernel import Flags, Floats, Integers
from mortgrid.sources import limits
from mortgrid.sources.tables.labels import plain_label
from mortgrid.sources.tables.layout import Key, Layout
from mortgrid.sources.tables.numbers import Notes, NumberReader
from mortgrid.sources.tables.sheet import Cells, Sheet, as_text

Codes = NDArray[np.int32]


@dataclass
class Labels:
    """One column of labels. Whatever is worked out for a label is so once, for all its rows."""

    texts: list[str]
    codes: Codes  # of each row

    def each(self, judge: Callable[[str], object], dtype: type = bool) -> Any:
        return np.array([judge(text) for text in self.texts], dtype)[self.codes]

    def at(self, row: int) -> str:
        return self.texts[self.codes[row]]

    def among(self, rows: Flags) -> list[str]:
        counts = np.bincount(self.codes[rows], minlength=len(self.texts))
        return [self.texts[code] for code in np.flatnonzero(counts)]

    def fill_down(self, gaps: Flags, givers: Flags) -> None:
        """Give the `gaps` the label of the nearest of the `givers` above."""
        if gaps.any():
            above = np.maximum.accumulate(np.where(givers, np.arange(gaps.size), -1))
            self.codes = np.where(gaps & (above >= 0), self.codes[above], self.codes)


@dataclass
class Rows:
    name: str
    numbers: Integers  # as the user's editor shows them
    labels: dict[Key, Labels]
    values: Floats  # (row, column of values)
    notes: Notes
    misfits: dict[int, int]

    def refuse(self, row: int | np.integer[Any], problem: str) -> NoReturn:
        raise InputError(f"{self.name}, row {self.numbers[row]}: {problem}")


def read_rows(sheet: Sheet, layout: Layout, keys: Iterable[Key], reader: NumberReader) -> Rows:
    keys = list(keys)
    known: dict[int, dict[str, int]] = {key.column: {} for key in keys}
    parts: dict[object, list[Any]] = defaultdict(list)
    misfits, count = {}, 0
    for batch in sheet.batches(layout.skip, len(layout.header), [*known, *layout.values]):
        count += batch.rows.size
        limits.check_values(sheet.name, count * len(layout.values))
        read = [reader.read(batch.columns[column], batch.rows, column) for column in layout.values]
        parts["values"].append(np.column_stack([values for values, _ in read]))
        parts["notes"].append(np.column_stack([notes for _, notes in read]))
        parts["rows"].append(batch.rows.astype(np.int32))
        for column, codes in known.items():
            parts[column].append(_encode(batch.columns[column], codes))
        misfits.update(batch.misfits)
    if not count:
        raise InputError(f"{sheet.name} has no rows under its header")
    whole = {name: np.concatenate(parts.pop(name)) for name in list(parts)}
    labels = {key: _labels(list(known[key.column]), whole[key.column], key.part) for key in keys}
    return Rows(sheet.name, whole["rows"], labels, whole["values"], whole["notes"], misfits)


def _encode(cells: Cells, known: dict[str, int]) -> Codes:
    if isinstance(cells, np.ndarray):
        try:
            codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        except TypeError:  # cells that are lists
            codes, distinct = pd.factorize(np.array([str(cell) for cell in cells], object))
    else:
        encoded = cells.dictionary_encode()
        codes, distinct = encoded.indices.to_numpy(), encoded.dictionary.to_pylist()
    ours = [known.setdefault(plain_label(as_text(cell)), len(known)) for cell in distinct]
    return np.array(ours, np.int32)[codes]


def _labels(texts: list[str], codes: Codes, part: int | None) -> Labels:
    if part is None:
        return Labels(texts, codes)
    known: dict[str, int] = {}
    parts = np.array([[*text.split(","), *[""] * part][part] for text in texts], object)
    ours = _encode(parts, known)
    return Labels(list(known), ours[codes])
