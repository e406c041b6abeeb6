"""What a report is made of.

A plain string is a paragraph, a list of them is a list, and a dict is a list of named texts.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mortgrid.analysis.words import number
from mortgrid.report.canvas import Figure

_LONGEST_CELL = 300


@dataclass(frozen=True)
class Table:
    frame: pd.DataFrame
    is_searchable: bool = False
    most: int = 10_000  # rows, which keeps a report under 10 MB

    @property
    def columns(self) -> dict[str, bool]:
        """Whether each holds numbers."""
        return {str(n): pd.api.types.is_numeric_dtype(own) for n, own in self.frame.items()}

    @property
    def rows(self) -> list[list[str]]:
        columns = [_written(own) for _, own in self.frame[: self.most].items()]
        return [list(row) for row in zip(*columns, strict=True)]


def _written(column: "pd.Series[Any]") -> list[str]:
    written: Callable[[Any], str] = str
    if pd.api.types.is_integer_dtype(column):
        written = "{:,}".format
    elif pd.api.types.is_float_dtype(column):  # with the decimal points in line, if they can be
        written = (
            "{:z.2f}".format if 0.1 <= column.abs().median() <= column.abs().max() < 1e6 else number
        )
    return ["-" if pd.isna(value) else written(value)[:_LONGEST_CELL] for value in column]


@dataclass(frozen=True)
class Folded:
    """Shown when the reader asks."""

    title: str
    content: Table | str


Part = str | list[str] | dict[str, str] | Table | Folded | Figure
