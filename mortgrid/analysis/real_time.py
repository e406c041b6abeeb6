"""How forecasts did on later data: their errors by vintage, split into revision and gain."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from mortgrid.analysis.comparison import Comparison
from mortgrid.analysis.error_parts import with_error_part
from mortgrid.analysis.interval_scores import per_cent, quantiles_in
from mortgrid.analysis.methods import STANDARD
from mortgrid.analysis.summary import summary
from mortgrid.analysis.words import (
    conditions,
    hindsight,
    measure_name,
    number,
    percentage,
    smoothing,
    span,
    unit,
)

NOTHING_YET = "No forecast of an earlier vintage can be checked against later data yet."
_WITHIN = "within "
_PARTS = {"MAE": "error", "revision": "revision", "MAE of the gain": "gain_error"}


def usual_methods(cube: xr.Dataset, measure: str) -> xr.Dataset:
    """Load one measure's errors, for the standard (or first) jump-off rule and base period."""
    names = ["error", "observed", "status", "revision", *quantiles_in(cube)]
    chosen = {"measure": measure}
    for dim in ("jump_off_rates", "base_period"):
        labels = np.atleast_1d(cube[dim].values)
        chosen[dim] = STANDARD[dim] if STANDARD[dim] in labels else labels[0]
    cube = cube[names].sel({dim: label for dim, label in chosen.items() if dim in cube.dims})
    return _with_shared_quantiles(cube.compute())


def scores_of(cube: xr.Dataset, by: Sequence[str], part: str = "error") -> xr.Dataset:
    """Score a part of the errors by these keys and by method, on the windows that have both."""
    is_known = cube.revision.notnull()
    cube = cube.assign(error=cube.error.where(is_known), observed=cube.observed.where(is_known))
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the table shows the same
        return summary(with_error_part(cube, part), Comparison([*by, "model", "indicator"]))


def record(cube: xr.Dataset, by: Sequence[str] = ("vintage",)) -> pd.DataFrame:
    """Return a table of scores, with a row for each group and method. It may be empty.

    `cube` is what `usual_methods` returns.
    """
    keys, scores = [*by, "model", "indicator"], scores_of(cube, by)
    columns = {"errors": scores["count"], "bias": scores.me}
    columns |= {name: scores_of(cube, by, part).mae for name, part in _PARTS.items()}
    for level in scores.interval.values if "interval" in scores.dims else ():
        columns[f"{_WITHIN}{per_cent(level)}%"] = scores.coverage.sel(interval=level, drop=True)
    table = xr.Dataset(columns).reset_coords(drop=True).to_dataframe(keys).reset_index()
    table = table[table.errors > 0].dropna(axis=1, how="all")
    if not len(table):
        return table
    for name in table.filter(like=_WITHIN):
        table[name] = table[name].map(percentage, na_action="ignore")
    # A table of forecasts is the same under every indicator.
    table = table.drop_duplicates([name for name in table if name != "indicator"])
    if "vintage" in by:
        table.insert(1, "years", table.vintage.map(_years_scored(cube)))
    return table.drop(columns="indicator") if table.indicator.nunique() == 1 else table


def heading(cube: xr.Dataset) -> str:
    """Return the heading of a `record`, which names its measure, jump-off rule and base period."""
    measure = str(cube.measure.item())
    return (
        f"Errors of {measure_name(measure)} on later data, in {unit(measure)} "
        f"({cube.jump_off_rates.item()} jump-off rates, base period {cube.base_period.item()})"
    )


def verdicts(table: pd.DataFrame) -> Iterator[str]:
    """Name the method with the lowest error of the gain in each vintage of a `record`."""
    for vintage, rows in table.groupby("vintage", sort=False):
        rows = rows.sort_values("MAE of the gain")
        names = rows.model + (" on " + rows.indicator if "indicator" in rows else "")
        gains = rows["MAE of the gain"].to_numpy()
        text = f"From {vintage}, {names.iloc[0]} missed the gain by {number(gains[0])} on average"
        if len(rows) > 1:
            text += f", and the next best, {names.iloc[1]}, by {number(gains[1])}"
        yield f"{text}. The starting level was revised by {number(rows.revision.iloc[0])}."


def remarks(cube: xr.Dataset, table: pd.DataFrame) -> list[str]:
    """Return what a reader of a cube's `record` should know."""
    return [*conditions(cube), *hindsight(cube, table.model.unique()), *smoothing(cube)]


def _with_shared_quantiles(cube: xr.Dataset) -> xr.Dataset:
    """Keep a vintage's quantiles only where all its methods that give any have them."""
    if not quantiles_in(cube):
        return cube
    is_given = cube.forecast_quantile.notnull()
    methods = {"model", "indicator"} & set(is_given.dims)
    gives_any = is_given.any(set(is_given.dims) - {"vintage", "quantile", *methods})
    is_shared = (is_given | ~gives_any).all(methods)
    return cube.assign(forecast_quantile=cube.forecast_quantile.where(is_shared))


def _years_scored(cube: xr.Dataset) -> dict[str, str]:
    is_scored = cube.error.notnull()
    is_scored = is_scored.any(set(is_scored.dims) - {"vintage", "jump_off_year", "horizon"})
    years = (cube.jump_off_year + cube.horizon).where(is_scored).to_series().dropna().astype(int)
    return {
        str(vintage): span(sorted(set(targets))) for vintage, targets in years.groupby("vintage")
    }
