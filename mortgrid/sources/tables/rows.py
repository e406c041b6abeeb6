"""A sheet's rows in compact form: a code for each label, and a number for each value."""

import re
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
from mortgrid.sources.advice import Refusal
from mortgrid.sources.remarks import Remarks
from mortgrid.sources.spec import SheetOptions
from mortgrid.sources.tables.labels import plain_label
from mortgrid.sources.tables.layout import Key, Layout
from mortgrid.sources.tables.names import BY_BIRTH
from mortgrid.sources.tables.numbers import Notes, NumberReader
from mortgrid.sources.tables.sheet import Cells, Sheet, as_text, is_measured, is_number

Codes = NDArray[np.int32]
_LIKELIEST = re.compile(r"\b(total|all|mean|average|mid|gemiddelde)\b", re.IGNORECASE)


@dataclass
class Labels:
    """One column of labels, as distinct texts and codes, so that each text is parsed only once."""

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
    """The labels and values of all the rows under a sheet's header."""

    name: str
    layout: Layout
    options: SheetOptions
    remarks: Remarks
    reader: NumberReader
    numbers: Integers  # as the user's editor shows them
    labels: dict[Key, Labels]
    values: Floats  # (row, column of values)
    notes: Notes
    misfits: dict[int, int]

    def refuse(self, row: int | np.integer[Any], problem: str, **options: Any) -> NoReturn:
        raise Refusal(f"{self.name}, row {self.numbers[row]}: {problem}", **options)

    def remark(self, message: str, *, warn: bool = True) -> None:
        self.remarks.add(self.name, message, warn=warn)

    def keyed(self, role: str) -> Labels | None:
        return self.labels[key] if (key := self.layout.keys.get(role)) else None

    def refuse_columns(self, row: int, columns: list[int], both: str, role: str = "") -> NoReturn:
        """Refuse two columns that give the values `both` for one cell, and say how to choose."""
        layout = self.layout
        facets = layout.values[columns[0]]
        alike = [column for column, other in layout.values.items() if other.labels == facets.labels]
        best = next((c for c in alike if _LIKELIEST.search(layout.header[c])), columns[0])
        first, second = (layout.header[c] for c in (best, columns[best == columns[0]]))
        name = layout.label_of(best) if first != second else f"#{best + 1}"
        # One part of a name chooses all the columns below it.
        parts = [p for p in getattr(first, "parts", ()) if p not in getattr(second, "parts", ())]
        sex = None if parts else facets.sex
        role = role or "_".join(filter(None, [facets.variable, sex])) or "value"
        names = " and ".join(repr(layout.label_of(column)) for column in columns)
        problem = f"two columns give the same thing, {names}, as {both}"
        if not parts and (facets.year or facets.age):
            self.refuse(row, f"{problem}; remove one")
        chosen = layout.known.named | {role: parts[0] if parts else name}
        self.refuse(row, f"{problem}; name the one to use, as in", columns=chosen)

    def telling_apart(self, row: int, other: int, rows: "Rows | None" = None) -> dict[str, str]:
        """Return the labels in which a row differs from the `other`, of these or other `rows`."""
        ours, theirs = self._other_labels(row), (rows or self)._other_labels(other)
        return {name: label for name, label in ours.items() if theirs.get(name, label) != label}

    def _other_labels(self, row: int) -> dict[str, str]:
        layout = self.layout
        keys = [*layout.unused, *(layout.keys.get(r) for r in ("variable", "measure", "cause"))]
        named = {layout.named[key]: self.labels[key] for key in keys if key and key in self.labels}
        return {
            name: labels.at(row)
            for name, labels in sorted(named.items(), key=lambda item: len(item[1].texts))
            # Many different numbers are values, or number the rows.
            if len(labels.texts) <= 20 or not is_number(labels.at(row)) or BY_BIRTH.fullmatch(name)
            if name
        }


def read_rows(
    sheet: Sheet,
    layout: Layout,
    options: SheetOptions,
    remarks: Remarks,
    *,
    needed: Iterable[Key | None] = (),
    has_flags: bool = False,
    with_others: bool = True,
) -> Rows:
    """Read the values, and the labels of the columns with a role, in an option, or `needed`.

    `with_others` adds the other columns that may hold labels, since one may explain a conflict.
    """
    named = map(layout.key_called, [*options.where, *layout.known.summed])
    others = [
        key
        for key, name in layout.unused.items()
        if with_others and name and not layout.mostly(key.column, is_measured)
    ]
    keys = list(filter(None, [*layout.keys.values(), *named, *needed, *others]))
    reader = NumberReader(sheet.name, options.symbols, has_flags)
    known: dict[int, dict[str, int]] = {key.column: {} for key in keys}
    parts: dict[object, list[Any]] = defaultdict(list)
    misfits, count, empty = {}, 0, 0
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
        empty += np.isnan(parts["values"][-1]).all(axis=1).sum()
        if sheet.separator and empty > max(limits.MOST_EMPTY_ROWS, 9 * (count - empty)):
            limit = f"the limit of {limits.MOST_EMPTY_ROWS:,}"
            raise InputError(f"{sheet.name} has more rows without a number than {limit}")
    if not count:
        raise InputError(f"{sheet.name} has no rows under its header")
    whole = {name: np.concatenate(parts.pop(name)) for name in list(parts)}
    labels = {key: _labels(list(known[key.column]), whole[key.column], key.part) for key in keys}
    cells = whole["rows"], labels, whole["values"], whole["notes"], misfits
    return Rows(sheet.name, layout, options, remarks, reader, *cells)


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
