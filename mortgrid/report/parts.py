"""What a report is made of. A plain string is a paragraph, and a list of them a list."""

from dataclasses import dataclass
from numbers import Integral, Real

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
        return [[*map(_cell, row)] for row in self.frame[: self.most].itertuples(index=False)]


def _cell(value: object) -> str:
    if pd.isna(value):  # type: ignore[call-overload]
        return "-"
    if isinstance(value, Integral):
        return f"{value:,}"
    return number(float(value)) if isinstance(value, Real) else str(value)[:_LONGEST_CELL]


@dataclass(frozen=True)
class Folded:
    """Shown when the reader asks."""

    title: str
    content: Table | str


Part = str | list[str] | Table | Folded | Figure
