"""Our figures beside a paper's, as rows: an `item` such as "Table 1", a `part`, `ours`, `theirs`.

The page has a list of each paper's tables and figures. Its words are edited there, and its last
column is computed here.
"""

import tomllib
from collections.abc import Iterable, Mapping
from types import ModuleType
from typing import Any

import pandas as pd
import xarray as xr

import mortgrid
from benchmarks.pages import EVIDENCE, ROOT, Pages, markdown, split_at_table

PAGE = EVIDENCE / "replication.md"


def config_of(name: str) -> dict[str, Any]:
    """Return a paper's config as arguments of `validate`."""
    path = ROOT / "configs" / f"{name}.toml"
    config = tomllib.loads(path.read_text(encoding="utf-8"))
    keys = config["data"] | config["grid"]
    data = mortgrid.read(
        path.parent / keys.pop("source"), countries=config["data"].get("countries")
    )
    variants = config.get("models", {})
    models = {label: variants.get(label, {}) for label in keys.get("models", variants)}
    return keys | {"data": data, "models": models}


def as_rows(values: xr.DataArray, **labels: object) -> pd.DataFrame:
    """Return an array as rows, with its values in the column `ours`."""
    return values.to_series().rename("ours").reset_index().assign(**labels)


def quoted(item: str, figures: Mapping[str, tuple[Any, float]], digits: int = 2) -> pd.DataFrame:
    """Return rows for figures from a paper's text, given as (ours, theirs) by name."""
    rows = [(item, part, float(ours), theirs, digits) for part, (ours, theirs) in figures.items()]
    return pd.DataFrame(rows, columns=["item", "part", "ours", "theirs", "digits"])


def mean_misses(rows: pd.DataFrame) -> pd.Series:
    """Return the mean absolute difference for each item and part."""
    misses = (rows.ours - rows.theirs).abs()
    return misses.groupby([rows["item"], rows.part], sort=False).mean(skipna=False)


def tables_of(papers: Iterable[ModuleType]) -> Pages:
    """Return the tables of these papers' modules: each one's overview, and its `details`."""
    tables = {}
    for paper in papers:
        name, rows = paper.__name__.rpartition(".")[2], paper.figures().reset_index(drop=True)
        tables[name] = overview(name, rows[rows["item"].str.match("Table|Figure")])
        tables |= {f"{name}: {mark}": table for mark, table in paper.details(rows).items()}
    return {PAGE: tables}


def overview(mark: str, rows: pd.DataFrame) -> str:
    """Return the page's list of a paper's tables and figures, with a new last column."""
    misses, cells = mean_misses(rows), dict[str, list[str]]()
    for (item, part), figures in rows.groupby(["item", "part"], sort=False):
        first = figures.iloc[0]
        cells.setdefault(str(item), []).append(
            f"{part}: {misses[item, part]:.3f}"
            if len(figures) > 1
            else f"{part}: {first.ours:.{first.digits:.0f}f} ({first.theirs:g})"
        )
    header, rule, *lines = split_at_table(PAGE, mark)[1].splitlines()
    written = [[cell.strip() for cell in line.split("|")[1:-2]] for line in lines]
    if lacking := set(cells) - {item for item, *_ in written}:
        raise ValueError(f"{PAGE} has no row for {lacking} of {mark}")
    lines = [f"| {' | '.join([*row, '<br>'.join(cells.get(row[0], []))])} |" for row in written]
    return "\n".join([header, rule, *lines])


def side_by_side(rows: pd.DataFrame, index: list[str], columns: list[str], digits: int) -> str:
    """Return a table whose cells read "ours (theirs)", as means over the other labels."""
    means = rows.groupby([*index, *columns], sort=False)[["ours", "theirs"]].mean()
    cells = means.apply(lambda row: f"{row.ours:.{digits}f} ({row.theirs:.{digits}f})", axis=1)
    return markdown(cells.reset_index().pivot_table(0, index, columns, "first", sort=False))
