"""Methods ranked on the same windows, and their skill against Lee-Carter and against no change."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from mortgrid.analysis import failures
from mortgrid.analysis.grouping import KEYS, as_asked, check_keys
from mortgrid.analysis.methods import STANDARD, by_method, most_standard
from mortgrid.analysis.scores import LONG_NAMES, PERCENTAGES
from mortgrid.analysis.shocks import has_unseen_shocks, warn_if_shocks_decide
from mortgrid.analysis.totals import Comparison, Totals, add_up
from mortgrid.analysis.variables import label_scores
from mortgrid.errors import InputError, unknown
from mortgrid.store.schema import CHOICES

_SCORES = ("mae", "rmse", "mse", "mape")
_KEYS = tuple(key for key in KEYS if key not in CHOICES)
_LONG_NAMES = {
    **LONG_NAMES,
    **failures.LONG_NAMES,
    "rank": "rank, from 1 for the lowest error",
    "skill_lee_carter": "1 minus the ratio to Lee-Carter's error",
    "skill_naive": "1 minus the ratio to the error of no change",
}


def ranking(
    given: xr.Dataset, asked: Comparison, score: str = "mae", *, warn_of_shocks: bool = False
) -> xr.Dataset:
    """Rank the methods. With `warn_of_shocks`, warn if the first rank turns on shock years."""
    calm = warn_of_shocks and has_unseen_shocks(given, [*asked.by, *asked.mean_over])
    # The cube has the last observed value of each measure, but not the last observed rates.
    totals = method_totals(given, asked, score, no_change=asked.variable == "error", calm=calm)
    if totals.failures:
        failures.warn_of_failures(totals.failures.table)
    result = by_method(totals.scores)
    result["skill_naive"] = (
        np.nan if totals.no_change is None else by_method(totals.no_change)[score]
    )
    result["failed_share"] = failed_share(totals, asked.mean_over)
    result = listed_methods(result, asked)
    if totals.calm is not None:
        warn_if_shocks_decide(result[score], by_method(totals.calm)[score])
    own, others = result[score], [dim for dim in result.dims if dim != "method_name"]
    ranks = own.to_series().groupby(others).rank(method="min").to_numpy().reshape(own.shape)
    references = {
        "lee_carter": _score_of(result, "lee_carter", score),
        "naive": _score_of(result, "naive", score).fillna(result.skill_naive),
    }
    result = result.drop_vars("skill_naive")
    result["rank"] = own.dims, ranks
    for name, reference in references.items():
        result[f"skill_{name}"] = 1 - own / reference.where(reference > 0)
    result = result[[*result.drop_vars("failed_share"), "failed_share"]]  # the last column
    result = as_asked(best_first(result, result["rank"]), given, asked.by, _LONG_NAMES)
    return label_scores(result, given, asked.variable, asked.by)


def method_totals(
    given: xr.Dataset, asked: Comparison, score: str, *, no_change: bool = False, calm: bool = False
) -> Totals:
    """Of each method, on the windows that all of them completed."""
    check_keys("by", asked.by, _KEYS)
    check_keys("mean_over", asked.mean_over, _KEYS)
    if score not in _SCORES:
        raise InputError(f"score: {unknown('score', score, _SCORES)}")
    if score in PERCENTAGES and asked.variable != "error":
        raise InputError(f"score: {asked.variable} has no percentage errors; use mae, rmse or mse")
    for_no_change = ["rate_of_change", *["revision"] * ("revision" in given)] * no_change
    cube = asked.needs(given, *for_no_change, *["shocked"] * calm)
    if "trend_change" in cube:  # a window must be in the same class for every method
        periods = cube.base_period.values.tolist()
        at = periods.index(STANDARD["base_period"]) if STANDARD["base_period"] in periods else 0
        cube["trend_change"] = cube.trend_change.variable.isel(base_period=[at] * len(periods))
    asked = replace(asked, by=[*asked.by, *CHOICES], common=CHOICES)
    return add_up(cube, asked, no_change=no_change, calm=calm, failures_by_group=True)


def failed_share(totals: Totals, pooled: Sequence[str]) -> xr.DataArray:
    """Return the share of its attempted forecasts in which each method failed, in each group.

    The dimensions in `pooled` are pooled, and so are the ages if the scores pool them. A group in
    which a method has neither an error that counts nor a failure has NaN.
    """
    count = totals.scores["count"]  # has been pooled already over any `mean_over`
    has_errors = count.sum(set(pooled).intersection(count.dims)) > 0
    share = xr.zeros_like(has_errors, float).where(has_errors)
    if totals.failures and totals.failures.by_group is not None:
        counts = totals.failures.by_group.sum(
            set(totals.failures.by_group.dims) - set(has_errors.dims)
        )
        share = (counts.failed / counts.attempted.where(counts.failed > 0)).fillna(share)
    return by_method(share.to_dataset(name="failed_share")).failed_share


def listed_methods(result: xr.Dataset, asked: Comparison) -> xr.Dataset:
    """Keep the methods that have errors, and those that have none because they failed."""
    has_errors = _has_errors(result)
    if not has_errors.any():
        raise InputError(
            "no window has an error of every method; "
            "select other methods, another measure, or a shorter horizon"
        )
    if asked.only is not None:  # the caller has chosen the methods, and accounts for the rest
        return result.isel(method_name=has_errors.values)
    has_failed = (result.failed_share > 0).any(set(result.failed_share.dims) - {"method_name"})
    return result.isel(method_name=(has_errors | has_failed).values)


def scored_methods(ranked: xr.Dataset) -> xr.Dataset:
    """Drop from a ranking the methods that are listed only for their failures."""
    return ranked.isel(method_name=_has_errors(ranked).values)


def _has_errors(result: xr.Dataset) -> xr.DataArray:
    return result["count"].any([dim for dim in result.dims if dim != "method_name"])


def best_first(result: xr.Dataset, standing: xr.DataArray) -> xr.Dataset:
    """By the mean of `standing` for the first measure."""
    first = (
        standing.isel(measure=0)
        .transpose("method_name", ...)
        .values.reshape(standing.method_name.size, -1)
    )
    with np.errstate(invalid="ignore"):
        means = np.nansum(first, axis=1) / np.isfinite(first).sum(axis=1)
    return result.isel(method_name=np.argsort(means, stable=True))


def _score_of(result: xr.Dataset, model: str, score: str) -> xr.DataArray:
    scored = scored_methods(result)
    own = scored.isel(method_name=most_standard(scored, model))
    return own[score].where(own.model == model).reset_coords(drop=True)
