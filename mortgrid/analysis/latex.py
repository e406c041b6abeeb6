"""A result as a LaTeX table, in the style of the package booktabs."""

from itertools import chain
from typing import Any

import pandas as pd
import xarray as xr

from mortgrid.analysis.export import long_tables
from mortgrid.analysis.words import number
from mortgrid.errors import InputError

_MOST_ROWS = 2000
_ESCAPES = str.maketrans(
    {
        **{sign: f"\\{sign}" for sign in "&%$#_{}"},
        **{sign: f"{{{sign}}}" for sign in "[]*"},  # which would be arguments of a line's end
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


def latex_table(result: xr.Dataset) -> str:
    """Return a `tabular` of the long table.

    Its columns are the dimensions and the variables. Coordinates that have one value stand in a
    comment above it, for the caption.
    """
    pieces, rows = [], 0
    for piece in long_tables(result):
        if (rows := rows + len(piece)) > _MOST_ROWS:
            raise InputError(f"a LaTeX table can have up to {_MOST_ROWS:,} rows; select a part")
        pieces.append(piece)
    table = pd.concat(pieces)
    others = [str(name) for name in result.coords if name in table and name not in result.dims]
    constant = [name for name in others if table[name].nunique() == 1 and not result[name].dims]
    remarks = [f"% {name}: {_text(table[name].iloc[0])}" for name in constant]
    if "country_name" in others and "country" in result.dims:
        table["country"] = table.country_name
    table = table.drop(columns=[*others, "data"] if "title" in result.attrs else others)

    alignment = "".join("r" if _is_number(column) else "l" for _, column in table.items())
    heading = [_text(str(name).replace("_", " ")) for name in table]
    body = zip(*(_cells(column) for _, column in table.items()), strict=True)
    lines = [" & ".join(cells) + r" \\" for cells in chain([heading], body)]
    foot = []
    if "title" in result.attrs:  # which says that the data is simulated
        foot = [rf"\multicolumn{{{len(heading)}}}{{l}}{{{_text(result.attrs['title'])}}} \\"]
    top = [*remarks, rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", lines[0], r"\midrule"]
    return "\n".join([*top, *lines[1:], r"\bottomrule", *foot, r"\end{tabular}", ""])


def _is_number(column: "pd.Series[Any]") -> bool:
    return column.dtype.kind in "iuf"


def _cells(column: "pd.Series[Any]") -> list[str]:
    """Write a column's values. Numbers have two decimals if that gives most of them two digits."""
    if not _is_number(column):
        return ["--" if pd.isna(value) else _text(value) for value in column]
    known = column.dropna()
    if (known % 1 == 0).all():
        written = known.map("{:z.0f}".format)
    else:
        written = known.map("{:z.2f}".format if known.abs().median() >= 0.1 else number)
    texts = iter(written)
    return ["--" if pd.isna(value) else _mathematics(next(texts)) for value in column]


def _mathematics(written: str) -> str:
    digits, _, exponent = written.replace("inf", r"\infty").partition("e")
    return rf"${digits} \times 10^{{{int(exponent)}}}$" if exponent else f"${digits}$"


def _text(value: object) -> str:
    return " ".join(str(value).split()).translate(_ESCAPES)
