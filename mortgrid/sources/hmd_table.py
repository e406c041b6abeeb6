"""The rows of an HMD file, as arrays by age and year."""

import csv
import io
import re
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pandas as pd

from mortgrid.errors import InputError
from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.sources import limits
from mortgrid.sources.hmd_heading import Heading, header_line
from mortgrid.store.mortality import SEXES
from mortgrid.text import decode

_MISSING = (".", "NA", "NaN", "nan")
_LABELS = {
    "year": re.compile(r"([12][0-9]{3})(?:-([12][0-9]{3})|\.0)?"),
    "age": re.compile(r"([0-9]{1,3})(?:-([0-9]{1,3})|\+|\.0)?"),
}
_EXAMPLES = {"year": "1950 or 1950-1954", "age": "0, 1-4 or 110+"}


@dataclass(frozen=True)
class Table:
    ages: Integers
    years: dict[int, int]
    by_sex: dict[str, Floats]  # (age, year): the counts, the rates, or a life table's mx


def read_table(heading: Heading) -> Table:
    raw = heading.file.read(limits.LARGEST_HMD_FILE)
    rows = _Rows(str(heading.file), decode(raw))
    wanted = {heading.sex: "mx"} if heading.sex else {s: s for s in SEXES if s in rows.columns}
    if not wanted or not set(wanted.values()) <= set(rows.columns):
        needed = "mx" if heading.sex else "Female, Male or Total"
        raise InputError(f"{heading.file} has no column {needed}")
    frame = rows.parse(list(wanted.values()))
    years, year_widths, year_of_row = rows.groups(frame, "year")
    ages, age_widths, age_of_row = rows.groups(frame, "age")
    _check_ages(rows.name, ages, age_widths)

    cell = age_of_row * years.size + year_of_row
    times = np.bincount(cell, minlength=ages.size * years.size).reshape(ages.size, years.size)
    if times.max() > 1:
        row = int(np.argmax(pd.Index(cell).duplicated()))
        rows.refuse(row, f"year {frame.year[row]}, age {frame.age[row]} is there twice")
    if times.min() == 0:
        year, age = np.argwhere(times.T == 0)[0]
        rows.refuse(
            int(np.flatnonzero(year_of_row == year)[-1]),
            f"year {years[year]} lacks age {ages[age]}; the file may be cut off or edited",
        )
    order = np.argsort(cell)
    by_sex = {sex: frame[c].to_numpy()[order].reshape(times.shape) for sex, c in wanted.items()}
    periods = dict(zip(years.tolist(), year_widths.tolist(), strict=True))
    return Table(ages, periods, by_sex)


def _check_ages(name: str, ages: Integers, widths: Integers) -> None:
    if (gaps := np.flatnonzero(widths[:-1] != np.diff(ages))).size:
        before, after = ages[gaps[0] : gaps[0] + 2]
        raise InputError(f"{name}: the age groups that start at {before} and {after} do not meet")
    if ages[-1] > limits.AGES[-1]:
        raise InputError(f"{name}: age {ages[-1]} is above the limit of {limits.AGES[-1]}")
    if widths[-1] and ages[-1] < 110:  # spreadsheets and R drop the "+" of "110+"
        raise InputError(
            f"{name}: the ages end at {ages[-1]} with no open group; the file may be cut off. "
            f"If that group is open, write it as {ages[-1]}+"
        )


def _has_decimal_commas(body: str) -> bool:
    """Commas that cannot all mark thousands, and no decimal point."""
    if "," not in body or re.search(r"\d\.\d", body):
        return False
    return bool(re.search(r"\d,(?!\d{3}\b)\d", body))


def _cells(line: str, separator: str | None, at_least: int = 0) -> list[str]:
    """A line's cells as the HMD writes them: free of blanks, and a dot where one is empty."""
    if separator is None:
        return line.replace('"', "").split()
    try:
        cells = ["_".join(cell.split()) for cell in next(csv.reader([line], delimiter=separator))]
    except csv.Error:
        return line.split()
    while cells and not cells[-1] and (len(cells) > at_least or not any(cells)):
        cells.pop()
    return [cell or "." for cell in cells]


class _Rows:
    """The text under the header. It is parsed in bulk, and line by line only to name a fault."""

    def __init__(self, name: str, text: str) -> None:
        header = header_line(text)
        assert header  # `read_heading` found it
        self.name = name
        self.first_line = text.count("\n", 0, header.end()) + 1
        self.body = text[header.end() :]
        if not self.body.isascii():
            self.body = self.body.replace("\xa0", " ").replace("\u2013", "-")
        separator = next((s for s in ";," if s in header[0]), None)
        if separator != "," and _has_decimal_commas(self.body):
            self.body = self.body.replace(",", ".")
        self.columns = _cells(header[0].lower(), separator)
        if separator:
            lines = self.body.split("\n")
            self.body = "\n".join(" ".join(_cells(x, separator, len(self.columns))) for x in lines)

    def _lines(self) -> list[tuple[int, list[str]]]:
        numbered = enumerate(self.body.split("\n"), self.first_line)
        return [(number, line.split()) for number, line in numbered if line.strip()]

    def refuse(self, row: int, problem: str) -> NoReturn:
        raise InputError(f"{self.name}, line {self._lines()[row][0]}: {problem}")

    def parse(self, wanted: list[str]) -> pd.DataFrame:
        for name in (*_LABELS, *wanted):
            if self.columns.count(name) != 1:
                raise InputError(f"{self.name}, line {self.first_line}: needs one column {name}")
        types = ["float64" if name in wanted else "category" for name in self.columns]
        try:
            frame = pd.read_csv(
                io.BytesIO(self.body.encode()),
                sep=r"\s+",
                header=None,
                dtype=dict(enumerate(types)),
                na_values=list(_MISSING),
                keep_default_na=False,
                quoting=csv.QUOTE_NONE,
            )
            frame.columns = pd.Index(self.columns)
        except (ValueError, IndexError):
            self._find_fault(wanted)
        if types[-1] == "category" and "" in frame.iloc[:, -1].cat.categories:  # a short row
            self._find_fault(wanted)
        for name in wanted:
            values = frame[name].to_numpy()
            if (wrong := np.flatnonzero((values < 0) | np.isinf(values))).size:
                problem = "negative" if values[wrong[0]] < 0 else "infinite"
                self.refuse(int(wrong[0]), f"{name} is {problem} ({values[wrong[0]]:g})")
        return frame

    def _find_fault(self, wanted: list[str]) -> NoReturn:
        for row, (_, cells) in enumerate(self._lines()):
            if len(cells) != len(self.columns):
                self.refuse(
                    row,
                    f"{len(cells)} value(s) under {len(self.columns)} columns in "
                    f"{' '.join(cells)[:80]!r}; a missing value is written as a dot",
                )
            for name in wanted:
                cell = cells[self.columns.index(name)]
                if cell not in _MISSING and np.isnan(pd.to_numeric(cell, errors="coerce")):
                    self.refuse(row, f"{name} is {cell[:40]!r}, not a number such as 1234.56")
        raise InputError(f"{self.name} has no readable rows under its header")

    def groups(self, frame: pd.DataFrame, axis: str) -> tuple[Integers, Integers, Integers]:
        """The starts and widths (0 if open) of the years or ages, and the group of each row."""
        codes = frame[axis].cat.codes.to_numpy()
        if codes.min() < 0:
            self.refuse(int(codes.argmin()), f"the {axis} is missing")
        groups = []
        for code, label in enumerate(map(str, frame[axis].cat.categories)):
            match = _LABELS[axis].fullmatch(label)
            if not match or int(match[2] or match[1]) < int(match[1]):
                problem = f"the {axis} {label[:40]!r} is not like {_EXAMPLES[axis]}"
                if axis == "year" and re.fullmatch(r"\d{4}[+-]", label):
                    problem += "; such years mark population sizes, not deaths or exposures"
                self.refuse(int(np.argmax(codes == code)), problem)
            first, last = int(match[1]), int(match[2] or match[1])
            groups.append((first, 0 if label.endswith("+") else last - first + 1))
        unique, position = np.unique(groups, axis=0, return_inverse=True)
        if (twice := np.flatnonzero(np.diff(unique[:, 0]) == 0)).size:
            row = int(np.argmax(position[codes] == twice[0] + 1))
            self.refuse(row, f"the {axis} {frame[axis][row]} overlaps another")
        return unique[:, 0], unique[:, 1], position[codes]
