"""A grid of cells, from whatever kind of file."""

import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mortgrid.lifetable.kernel import Integers
from mortgrid.sources.advice import Refusal

TOP_ROWS = 200  # in which the header is sought
# One column: an Arrow array of text, or a NumPy array of numbers or of anything.
Cells = Any
is_number = re.compile(r"[-+]?[.,]?\d[\d\s.,']*([eE][-+]?\d+)?%?").fullmatch
# A number that is surely no year, age or code.
is_measured = re.compile(r"\d{5,}|\d+[.,]0*[1-9]\d*").fullmatch


class NotATable(Refusal):
    """A file or sheet that is passed over among others, and refused when it is named."""


class Unwanted(NotATable):
    """A sheet that the user's options leave out."""


class Name(str):
    """The name of a column under a header of several rows, which keeps the part from each row."""

    parts: tuple[str, ...]

    def __new__(cls, parts: Iterable[str]) -> "Name":
        filled = tuple(filter(None, parts))
        name = super().__new__(cls, " ".join(filled))
        name.parts = filled
        return name


@dataclass(frozen=True)
class Batch:
    rows: Integers  # their numbers, for messages
    columns: dict[int, Cells]
    misfits: dict[int, int] = field(default_factory=dict)  # rows of a wrong length, and that length


@dataclass
class Sheet(ABC):
    """A grid of cells, whose first rows are at hand and whose others are read in batches."""

    name: str  # for messages
    names: list[str]  # the sheet's own, and its file's: they may say what it holds
    top: list[list[str]]  # the first rows, as text
    separator: str | None = None
    is_numbered: bool = False  # its first column is the default index of a frame
    has_guessed_encoding: bool = False  # known once it has been read

    @abstractmethod
    def batches(self, skip: int, width: int, wanted: Sequence[int]) -> Iterator[Batch]:
        """Yield the `wanted` columns of the rows after the first `skip`."""


def as_text(cell: Any) -> str:
    """Return a cell as a user sees it. An accented letter has one spelling."""
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell.strip())
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    return "" if pd.isna(cell) is True else str(cell)
