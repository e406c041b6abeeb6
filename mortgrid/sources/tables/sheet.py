"""A grid of cells, from whatever kind of file."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mortgrid.errors import InputError
from mortgrid.lifetable.kernel import Integers

TOP_ROWS = 200  # in which the header is sought
# One column: an Arrow array of text, or a NumPy array of numbers or of anything.
Cells = Any


class NotATable(InputError):
    """A file or sheet that is passed over among others, and refused when it is named."""

    def __init__(self, message: str, is_near_miss: bool = False) -> None:
        super().__init__(message)
        self.is_near_miss = is_near_miss  # so like data that passing it over needs a warning


@dataclass(frozen=True)
class Batch:
    rows: Integers  # their numbers, for messages
    columns: dict[int, Cells]
    misfits: dict[int, int] = field(default_factory=dict)  # rows of a wrong length, and that length


@dataclass
class Sheet(ABC):
    name: str  # for messages
    names: list[str]  # the sheet's own, and its file's: they may say what it holds
    top: list[list[str]]  # the first rows, as text
    separator: str | None = None
    is_numbered: bool = False  # its first column is the default index of a frame
    has_guessed_encoding: bool = False  # known once it has been read

    @abstractmethod
    def batches(self, skip: int, width: int, wanted: Sequence[int]) -> Iterator[Batch]:
        """The `wanted` columns of the rows after the first `skip`."""


def as_text(cell: Any) -> str:
    """A cell as a user sees it."""
    if isinstance(cell, str):
        return cell.strip()
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    return "" if pd.isna(cell) is True else str(cell)
