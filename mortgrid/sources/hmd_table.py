"""The rows of an HMD file, as arrays by age and year."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from mortgrid.errors import InputError
from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.sources import limits
from mortgrid.sources.countries import Country, country_coded, hmd_population_named
from mortgrid.sources.files import File
from mortgrid.sources.hmd_heading import POPULATION_COLUMN, Heading, header_line
from mortgrid.sources.series import LastGroup
from mortgrid.store.mortality import SEXES
from mortgrid.text import decode

_MISSING = (".", "NA", "NaN", "nan")
_NUMBER = re.compile(r"[+-]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?|inf)", re.IGNORECASE)
_LABELS = {
    "year": re.compile(r"([12][0-9]{3})(?:-([12][0-9]{3})|\.0)?"),
    "age": re.compile(r"([0-9]{1,3})(?:-([0-9]{1,3})|\+|\.0)?"),
}
_EXAMPLES = {"year": "1950 or 1950-1954", "age": "0, 1-4 or 110+"}


@dataclass(frozen=True)
class HmdTable:
    """One population's values in one HMD file."""

    ages: Integers
    last_group: LastGroup
    years: dict[int, int]
    by_sex: dict[str, Floats]  # (age, year): the counts, the rates, or a life table's mx


def read_table(heading: Heading) -> HmdTable:
    """Read a file that holds one population."""
    rows = _Rows(heading)
    return _table(rows, rows.frame, rows.name)


def read_populations(heading: Heading) -> dict[Country, Callable[[], HmdTable]]:
    """Parse a file with the column PopName, and return a maker of each population's table.

    The years and ages of a population are checked only when its table is made.
    """
    rows = _Rows(heading)
    labels = rows.frame[POPULATION_COLUMN]
    if labels.isna().any():
        rows.refuse(int(labels.isna().argmax()), "the population is missing")
    limits.check_cube_size(rows.name, len(labels.cat.categories))

    def table_of(label: str) -> HmdTable:
        return _table(rows, rows.frame[labels == label], f"{rows.name}, population {label}")

    makers: dict[Country, Callable[[], HmdTable]] = {}
    for label in sorted(labels.cat.categories):
        country = hmd_population_named(label.replace("_", " ")) or country_coded(label)
        if country in makers:
            rows.refuse(int((labels == label).argmax()), f"{country.code} is spelled in two ways")
        makers[country] = partial(table_of, label)
    return makers


def _table(rows: "_Rows", frame: pd.DataFrame, name: str) -> HmdTable:
    """Lay out one population's rows, whose index in `frame` is their place in the file."""
    years, year_widths, year_of_row = rows.groups(frame, "year")
    ages, age_widths, age_of_row = rows.groups(frame, "age")
    _check_ages(name, ages, age_widths)
    # Spreadsheets and R drop the "+" of "110+", so only a range is known to be closed.
    width = int(age_widths[-1])
    last_group = LastGroup(width, "number" if width == 1 else "label")
    last_group = last_group.with_option(rows.last_age, ages)
    if years.size == 1 and not (rows.last_age or last_group.is_open_at(ages[-1])):
        raise InputError(
            f"{name}: its one year ends at age {ages[-1]} with no open group, so the file may be "
            'cut off. If it is whole, give the option last_age = "open" or "closed"'
        )

    cell = age_of_row * years.size + year_of_row
    times = np.bincount(cell, minlength=ages.size * years.size).reshape(ages.size, years.size)
    if times.max() > 1:
        row = frame.index[pd.Index(cell).duplicated()][0]
        rows.refuse(row, f"year {frame.year[row]}, age {frame.age[row]} is there twice")
    if times.min() == 0:
        year, age = np.argwhere(times.T == 0)[0]
        rows.refuse(
            frame.index[year_of_row == year][-1],
            f"year {years[year]} lacks age {ages[age]}; the file may be cut off or edited",
        )
    order = np.argsort(cell)
    by_sex = {
        sex: frame[column].to_numpy()[order].reshape(times.shape)
        for sex, column in rows.column_by_sex.items()
    }
    periods = dict(zip(years.tolist(), year_widths.tolist(), strict=True))
    return HmdTable(ages, last_group, periods, by_sex)


def _check_ages(name: str, ages: Integers, widths: Integers) -> None:
    if (gaps := np.flatnonzero(widths[:-1] != np.diff(ages))).size:
        before, after = ages[gaps[0] : gaps[0] + 2]
        raise InputError(
            f"{name}: the age groups that start at {before} and {after} do not meet; "
            "add the missing rows, or download the file again"
        )
    if ages[-1] > limits.AGES[-1]:
        raise InputError(f"{name}: age {ages[-1]} is above the limit of {limits.AGES[-1]}")


def _has_decimal_commas(body: str) -> bool:
    """Tell whether the text has no decimal point, and commas that cannot all mark thousands."""
    if "," not in body or re.search(r"\d\.\d", body):
        return False
    return bool(re.search(r"\d,(?!\d{3}\b)\d", body))


def _cells(line: str, separator: str | None, at_least: int = 0) -> list[str]:
    """Return a line's cells as the HMD writes them: without blanks, and a dot for an empty one."""
    if separator is None:
        return line.replace('"', "").split()
    try:
        cells = ["_".join(cell.split()) for cell in next(csv.reader([line], delimiter=separator))]
    except csv.Error:
        return line.split()
    while cells and not cells[-1] and (len(cells) > at_least or not any(cells)):
        cells.pop()
    return [cell or "." for cell in cells]


def _with_blanks_between_cells(body: str, separator: str, width: int) -> str:
    """Rewrite CSV rows as the HMD writes them. The usual case needs no loop over the lines."""
    irregular = (" ", "\t", '"', separator * 2, f"\n{separator}", f"{separator}\n")
    if not any(text in body for text in irregular) and not body.endswith(separator):
        return body.replace(separator, " ")
    return "\n".join(" ".join(_cells(line, separator, width)) for line in body.split("\n"))


def _read_text(file: File) -> tuple[int, list[str], bytes]:
    """Return the header's line number, its names, and the rows below it with blanks as gaps."""
    body = decode(file.read(limits.LARGEST_HMD_FILE))
    header = header_line(body)
    assert header  # `read_heading` found it
    names, first_line = header[0].lower(), body.count("\n", 0, header.end()) + 1
    body = body[header.end() :]
    del header  # which holds on to the whole text
    if not body.isascii():
        body = body.replace("\xa0", " ").replace("\u2013", "-")
    separator = next((s for s in ";," if s in names), None)
    if separator != "," and _has_decimal_commas(body):
        body = body.replace(",", ".")
    columns = _cells(names, separator)
    if separator:
        body = _with_blanks_between_cells(body, separator, len(columns))
    return first_line, columns, body.encode()


def _with_single_blanks(body: bytes) -> bytes:
    """Return lines whose cells are one blank apart. Two thirds of an HMD file are padding."""
    characters = np.frombuffer(body.replace(b"\t", b" "), np.uint8)
    is_in_cell = characters > ord(" ")
    is_kept = characters != ord(" ")
    is_kept[1:] |= is_in_cell[:-1]
    return characters[is_kept].tobytes().replace(b" \n", b"\n").strip()


class _Rows:
    """The rows under the header. They are parsed in bulk, and read again only to name a fault."""

    def __init__(self, heading: Heading) -> None:
        self.file, self.name = heading.file, str(heading.file)
        self.last_age = heading.last_age
        self.first_line, self.columns, body = _read_text(heading.file)
        sexes = {sex: sex for sex in SEXES if sex in self.columns}
        self.column_by_sex = {heading.sex: "mx"} if heading.sex else sexes
        wanted = list(self.column_by_sex.values())
        if not wanted or not set(wanted) <= set(self.columns):
            needed = "mx" if heading.sex else "Female, Male or Total"
            raise InputError(f"{self.name} has no column {needed}")
        labels = [*_LABELS] if heading.country else [*_LABELS, POPULATION_COLUMN]
        for name in (*labels, *wanted):
            if self.columns.count(name) != 1:
                raise InputError(f"{self.name}, line {self.first_line}: needs one column {name}")
        self.frame = self._parse(body, labels, wanted)

    def _lines(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the number and the cells of each line that is not blank."""
        for number, line in enumerate(io.BytesIO(_read_text(self.file)[2]), self.first_line):
            if cells := line.split():
                yield number, [cell.decode() for cell in cells]

    def refuse(self, row: int, problem: str) -> NoReturn:
        """Raise an error that names the file, and the line and population of this row."""
        number, cells = next(islice(self._lines(), row, None))
        population = dict(zip(self.columns, cells, strict=False)).get(POPULATION_COLUMN, ".")
        whose = "" if population in _MISSING else f", population {population[:40]}"
        raise InputError(f"{self.name}, line {number}{whose}: {problem}")

    def _parse(self, body: bytes, labels: list[str], wanted: list[str]) -> pd.DataFrame:
        types = dict.fromkeys(labels, pa.dictionary(pa.int32(), pa.string()))
        types |= dict.fromkeys(wanted, pa.float64())
        try:
            frame: pd.DataFrame = pyarrow.csv.read_csv(
                pa.BufferReader(_with_single_blanks(body)),
                pyarrow.csv.ReadOptions(column_names=self.columns, use_threads=False),
                pyarrow.csv.ParseOptions(delimiter=" ", quote_char=False),
                pyarrow.csv.ConvertOptions(
                    column_types=types,
                    include_columns=list(types),
                    null_values=_MISSING,
                    strings_can_be_null=True,
                ),
            ).to_pandas(use_threads=False)
        except pa.ArrowInvalid:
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
                if cell not in _MISSING and not _NUMBER.fullmatch(cell):
                    self.refuse(row, f"{name} is {cell[:40]!r}, not a number such as 1234.56")
        raise InputError(f"{self.name} has no readable rows under its header")

    def groups(self, frame: pd.DataFrame, axis: str) -> tuple[Integers, Integers, Integers]:
        """Return the starts and widths (0 if open) of the years or ages, and each row's group."""
        labels = frame[axis].cat
        codes, used = pd.factorize(labels.codes.to_numpy())
        if used.min() < 0:
            self.refuse(frame.index[frame[axis].isna()][0], f"the {axis} is missing")
        groups = []
        for code, label in enumerate(labels.categories[used].tolist()):
            match = _LABELS[axis].fullmatch(label)
            if not match or int(match[2] or match[1]) < int(match[1]):
                problem = f"the {axis} {label[:40]!r} is not like {_EXAMPLES[axis]}"
                if axis == "year" and re.fullmatch(r"\d{4}[+-]", label):
                    problem += "; such years mark population sizes, not deaths or exposures"
                self.refuse(frame.index[codes == code][0], problem)
            first, last = int(match[1]), int(match[2] or match[1])
            groups.append((first, 0 if label.endswith("+") else last - first + 1))
        unique, position = np.unique(groups, axis=0, return_inverse=True)
        if (twice := np.flatnonzero(np.diff(unique[:, 0]) == 0)).size:
            row = frame.index[position[codes] == twice[0] + 1][0]
            self.refuse(row, f"the {axis} {frame[axis][row]} overlaps another")
        return unique[:, 0], unique[:, 1], position[codes]
