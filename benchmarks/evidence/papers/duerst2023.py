"""Duerst, Schöley and Bohk-Ewald (2023): Lee-Carter's errors 20 years ahead."""

import pandas as pd

import mortgrid
from benchmarks.evidence.papers import published
from benchmarks.evidence.papers.comparison import as_rows, config_of, quoted, side_by_side

_PAPERS_REGIONS = {"Australia/New Zealand": "Australia & New Zealand", "Eastern Asia": "Japan"}


def figures() -> pd.DataFrame:
    cube = mortgrid.validate(**config_of("duerst2023")).sel(horizon=20)
    scores = cube.mortgrid.summary(by=["subregion", "sex"], mean_over="country")
    scores = scores[["mpe", "mape", "rmse"]].to_dataarray("statistic").rename(subregion="region")
    ours = as_rows(scores, item="Table 1").replace({"region": _PAPERS_REGIONS})
    table = published.reference("duerst2023").merge(ours, validate="one_to_one")

    errors = (100 * cube.error / cube.observed).sel(sex="female")
    e0, disparity = errors.sel(measure="e0"), errors.sel(measure="edag0")
    extremes = {
        "lowest PE of e0": (e0.min(), -70),
        "highest": (e0.max(), 40),
        "highest of edag0": (disparity.max(), 80),
    }
    parts = table.measure + " " + table.statistic.str.upper()
    return pd.concat([table.assign(part=parts), quoted("Figure 2", extremes, 0)])


def details(rows: pd.DataFrame) -> dict[str, str]:
    table = rows[rows["item"] == "Table 1"]
    return {"Table 1": side_by_side(table, ["region", "sex"], ["part"], 1)}
