"""What a report is made of.

A plain string is a paragraph, a list of them is a list, and a dict is a list of named texts.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mortgrid.analysis.words import number
from mortgrid.report.canvas import Figure

_LONGEST_CELL = 300


@dataclass(frozen=True)
class PageTable:
    """A table on an HTML page."""

    frame: pd.DataFrame | Mapping[str, NDArray[Any]]  # arrays are quicker, for a thousand tables
    is_searchable: bool = False
    most: int = 10_000  # the most rows that are shown, which keeps a report small

    @property
    def length(self) -> int:
        return max((len(column) for _, column in self.frame.items()), default=0)

    @property
    def columns(self) -> dict[str, bool]:
        """The columns' names, each with whether the column holds numbers."""
        return {str(name): column.dtype.kind in "biuf" for name, column in self.frame.items()}

    @property
    def rows(self) -> list[list[str]]:
        columns = [_written(column[: self.most]) for _, column in self.frame.items()]
        return [list(row) for row in zip(*columns, strict=True)]


def _written(column: Any) -> list[str]:
    """Write a column's values as text, with "-" for a missing one."""
    written: Callable[[Any], str] = str
    values, is_missing = column.tolist(), np.asarray(pd.isna(column)).tolist()
    if column.dtype.kind in "iu":
        written = "{:,.0f}".format
    elif column.dtype.kind == "f":  # with the decimal points in line, if they can be
        sizes = [abs(value) for value, lacks in zip(values, is_missing, strict=True) if not lacks]
        written = "{:z.2f}".format if sizes and 0.1 <= median(sizes) <= max(sizes) < 1e6 else number
    pairs = zip(values, is_missing, strict=True)
    return ["-" if lacks else written(value)[:_LONGEST_CELL] for value, lacks in pairs]


@dataclass(frozen=True)
class Folded:
    """Content that is hidden under its title until the reader opens it."""

    title: str
    content: PageTable | str


@dataclass(frozen=True)
class Live:
    """Content that the page's script replaces when the reader makes another selection.

    Content with no name is the same for all selections.
    """

    name: str
    content: str | list[str] | PageTable


@dataclass(frozen=True)
class Control:
    """A choice among `options`, which are labels by their values. The default is the first."""

    name: str
    label: str
    options: dict[str, str]
    chosen: str | None = None


@dataclass(frozen=True)
class Chart:
    """A place in which the script draws, and a figure for a reader without scripts."""

    name: str
    without_scripts: Figure | None = None
    control: Control | None = None


@dataclass(frozen=True)
class Map:
    """The world, with the colours of the first selection. The paths are those of SVG."""

    view_box: str
    land: str
    places: list[tuple[int, str, str]]  # the position among the cube's countries, name and path
    title: str = ""
    classes: str = ""  # a letter for each country's colour
    labels: Sequence[str] = ()


@dataclass(frozen=True)
class CountryPanel:
    """The place in which the script shows one country."""

    control: Control


Part = (
    str
    | list[str]
    | dict[str, str]
    | PageTable
    | Folded
    | Figure
    | Live
    | Chart
    | Map
    | CountryPanel
)
