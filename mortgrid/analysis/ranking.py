"""Methods ranked on the same windows, and their skill against Lee-Carter and against no change."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from mortgrid.analysis import failures, interval_scores
from mortgrid.analysis.comparison import Comparison
from mortgrid.analysis.grouping import Divides, as_asked, check_keys
from mortgrid.analysis.methods import STANDARD, Method, by_method, find_method, most_standard
from mortgrid.analysis.scores import LONG_NAMES
from mortgrid.analysis.shocks import has_unseen_shocks, warn_if_shocks_decide
from mortgrid.analysis.totals import Totals, add_up
from mortgrid.analysis.variables import label_scores
from mortgrid.errors import InputError
from mortgrid.store.schema import CHOICES

_LONG_NAMES = {
    **LONG_NAMES,
    **interval_scores.LONG_NAMES,
    **failures.LONG_NAMES,
    "skill": "1 minus the ratio to the reference method's score",
    "rank": "rank, from 1 for the lowest error",
    "skill_lee_carter": "1 minus the ratio to Lee-Carter's error",
    "skill_naive": "1 minus the ratio to the error of no change",
}


def ranking(
    user_cube: xr.Dataset,
    comparison: Comparison,
    score: str = "mae",
    *,
    reference: Method | None = None,
    warn_of_shocks: bool = False,
) -> xr.Dataset:
    """Rank the methods. With `warn_of_shocks`, warn if the winner depends on shock years."""
    calm = warn_of_shocks and has_unseen_shocks(user_cube, [*comparison.by, *comparison.mean_over])
    # The cube has the last observed value of each measure, but neither its rates nor quantiles.
    no_change = comparison.variable == "error" and not comparison.needs_quantiles
    totals = method_totals(user_cube, comparison, no_change=no_change, calm=calm)
    if totals.failures:
        failures.warn_of_failures(totals.failures.table)
    result = by_method(of_one_interval(totals.scores, score))
    result["skill_naive"] = (
        np.nan if totals.no_change is None else by_method(totals.no_change)[score]
    )
    result["failed_share"] = failed_share(totals, comparison.mean_over)
    result = listed_methods(result, comparison)
    if totals.calm is not None:
        warn_if_shocks_decide(result[score], by_method(of_one_interval(totals.calm, score))[score])
    scores, others = result[score], [dim for dim in result.dims if dim != "method_name"]
    by_group = scores.transpose(*others, "method_name")
    table = pd.DataFrame(by_group.values.reshape(-1, scores.sizes["method_name"]))
    references = {
        "skill_lee_carter": _score_of(result, "lee_carter", score),
        "skill_naive": _score_of(result, "naive", score).fillna(result.skill_naive),
    }
    if reference is not None:
        name = find_method("reference", reference, scored_methods(result))
        references["skill"] = scores.sel(method_name=name).reset_coords(drop=True)
        result = result.assign_attrs(reference=name)
    result = result.drop_vars("skill_naive")
    ranks = table.rank(axis=1, method="min").to_numpy().reshape(by_group.shape)
    result["rank"] = xr.Variable(by_group.dims, ranks)
    for name, of_reference in references.items():
        result[name] = 1 - scores / of_reference.where(of_reference > 0)
    result = result[[*result.drop_vars("failed_share"), "failed_share"]]  # the last column
    result = as_asked(best_first(result, result["rank"]), user_cube, comparison.by, _LONG_NAMES)
    return label_scores(result, user_cube, comparison.variable, comparison.by)


def method_totals(
    user_cube: xr.Dataset, comparison: Comparison, *, no_change: bool = False, calm: bool = False
) -> Totals:
    """Add up each method's errors, on the windows that all of them completed."""
    divide = Divides.POPULATIONS, Divides.POINTS
    check_keys("by", comparison.by, user_cube, divide=divide)
    check_keys("mean_over", comparison.mean_over, user_cube, divide=divide)
    names = []
    if no_change:
        names += ["rate_of_change", "revision"] if "revision" in user_cube else ["rate_of_change"]
    if calm:
        names.append("shocked")
    cube = with_one_trend_change(comparison.needs(user_cube, *names))
    comparison = replace(comparison, by=[*comparison.by, *CHOICES], common=CHOICES)
    return add_up(cube, comparison, no_change=no_change, calm=calm, failures_by_group=True)


def with_one_trend_change(cube: xr.Dataset) -> xr.Dataset:
    """Judge the trend change by one base period, so that a window has one class for all methods."""
    if "trend_change" not in cube:
        return cube
    periods = cube.base_period.values.tolist()
    index = periods.index(STANDARD["base_period"]) if STANDARD["base_period"] in periods else 0
    return cube.assign(
        trend_change=cube.trend_change.variable.isel(base_period=[index] * len(periods))
    )


def of_one_interval(scores: xr.Dataset, score: str) -> xr.Dataset:
    """Return the scores without the axes of quantiles and intervals.

    The scores of the one interval are kept if `score` is the interval score.
    """
    scores = scores.drop_dims("quantile", errors="ignore")
    scores = scores.drop_vars("quantile_count", errors="ignore")
    if score == "interval_score":
        return scores.drop_vars("quantile_loss").isel(interval=0)
    return scores.drop_dims("interval", errors="ignore")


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


def listed_methods(result: xr.Dataset, comparison: Comparison) -> xr.Dataset:
    """Keep the methods that have errors, and those that have none because they failed."""
    has_errors = _has_errors(result)
    if not has_errors.any():
        raise InputError(
            "no window has an error of every method; "
            "select other methods, another measure, or a shorter horizon"
        )
    if comparison.only is not None:  # the caller has chosen the methods, and accounts for the rest
        return result.isel(method_name=has_errors.values)
    has_failed = (result.failed_share > 0).any(set(result.failed_share.dims) - {"method_name"})
    return result.isel(method_name=(has_errors | has_failed).values)


def scored_methods(ranked: xr.Dataset) -> xr.Dataset:
    """Drop from a ranking the methods that are listed only for their failures."""
    return ranked.isel(method_name=_has_errors(ranked).values)


def _has_errors(result: xr.Dataset) -> xr.DataArray:
    return result["count"].any([dim for dim in result.dims if dim != "method_name"])


def best_first(result: xr.Dataset, standing: xr.DataArray) -> xr.Dataset:
    """Sort the methods by the mean of `standing` for the first measure, lowest first."""
    first = (
        standing.isel(measure=0)
        .transpose("method_name", ...)
        .values.reshape(standing.method_name.size, -1)
    )
    with np.errstate(invalid="ignore"):
        means = np.nansum(first, axis=1) / np.isfinite(first).sum(axis=1)
    return result.isel(method_name=np.argsort(means, stable=True))


def _score_of(result: xr.Dataset, model: str, score: str) -> xr.DataArray:
    """Return the score of the model's most standard method, or NaN if the model has none."""
    scored = scored_methods(result)
    method = scored.isel(method_name=most_standard(scored, model))
    return method[score].where(method.model == model).reset_coords(drop=True)
