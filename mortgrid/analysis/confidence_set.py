"""The methods that cannot be told apart from the best (Bergeron-Boucher et al. 2019)."""

import warnings
from dataclasses import replace
from numbers import Integral, Real

import numpy as np
import xarray as xr

from mortgrid.analysis import failures, interval_scores
from mortgrid.analysis.bootstrap import FEWEST_YEARS, independent_periods, p_values
from mortgrid.analysis.comparison import Comparison
from mortgrid.analysis.grouping import as_asked
from mortgrid.analysis.methods import by_method
from mortgrid.analysis.ranking import (
    best_first,
    failed_share,
    listed_methods,
    method_totals,
    of_one_interval,
)
from mortgrid.analysis.reading import later_years
from mortgrid.analysis.scores import LONG_NAMES, WEIGHT
from mortgrid.analysis.variables import in_place_of_error, label_scores
from mortgrid.errors import InputError

_YEAR = "jump_off_year"
_LONG_NAMES = {
    **LONG_NAMES,
    **interval_scores.LONG_NAMES,
    **failures.LONG_NAMES,
    "p_value": "p-value of the hypothesis that the method is among the best",
    "in_set": "whether the method is in the model confidence set",
    "jump_offs": "number of jump-off years",
    "periods": "number of independent periods that they are worth",
}


def confidence_set(
    user_cube: xr.Dataset,
    comparison: Comparison,
    score: str = "mae",
    confidence: float = 0.95,
    block: int | None = None,
) -> xr.Dataset:
    """Return each method's score and p-value, and whether it is in the model confidence set."""
    _check(comparison, confidence, block)
    by_year = replace(comparison, by=[*comparison.by, _YEAR], mean_over=())
    totals = method_totals(user_cube, by_year)
    if totals.failures:
        failures.warn_of_failures(totals.failures.table)
    yearly = by_method(of_one_interval(totals.scores, score).assign({WEIGHT: totals.weights}))
    yearly = yearly.assign(failed_share=failed_share(totals, [_YEAR]))
    yearly = listed_methods(yearly, comparison)
    yearly = yearly.sortby(_YEAR).transpose(..., _YEAR, "method_name")
    # Errors are pooled over populations within a year, since they share its shocks. Weighted so,
    # the mean of the years' losses is the score that `ranking` gives.
    counts = yearly["count"]
    weights = yearly[WEIGHT] / counts.clip(min=1) if comparison.mean_over else yearly[WEIGHT]
    is_root = score == "rmse" and not comparison.mean_over
    losses = yearly["mse" if is_root else score].fillna(0)
    means = (losses * weights).sum(_YEAR) / weights.sum(_YEAR).where(counts.any(_YEAR))

    longest = 0 if "horizon" in yearly.dims else longest_horizon(user_cube, comparison.variable)
    p = xr.full_like(means, np.nan)
    years, periods = (
        xr.zeros_like(p.isel(method_name=0, drop=True), kind) for kind in (int, float)
    )
    for group in np.ndindex(years.shape):
        has_loss = weights.values[group] > 0
        methods = has_loss.any(axis=0)
        if not (rows := has_loss[:, methods].all(axis=1) & methods.any()).any():
            continue
        labels = dict(zip(years.dims, group, strict=True))
        horizon = longest or int(yearly.horizon[labels["horizon"]])
        if comparison.variable == "error":  # cohorts share the years that they go on to live, too
            horizon += later_years(user_cube, yearly.measure.values[labels["measure"]])
        jump_offs, year_weights = (
            yearly[_YEAR].values[rows],
            weights.values[group][rows].max(axis=1),
        )
        table = losses.values[group][np.ix_(rows, methods)]
        p.values[group][methods] = p_values(
            table, jump_offs, year_weights, horizon, confidence, block
        )
        years.values[group] = rows.sum()
        periods.values[group] = independent_periods(jump_offs, year_weights, horizon)
    if ((years > 0) & (years < FEWEST_YEARS)).any():
        warnings.warn(
            f"where there are fewer than {FEWEST_YEARS} jump-off years, no method is ruled out",
            stacklevel=3,
        )
    variables = {
        score: means**0.5 if is_root else means,
        "p_value": p,
        "in_set": p >= round(1 - confidence, 9),
        "jump_offs": years,
        "periods": periods,
        "failed_share": yearly.failed_share,
    }
    result = xr.Dataset(variables, attrs={**yearly.attrs, "confidence": confidence})
    result = as_asked(best_first(result, result[score]), user_cube, comparison.by, _LONG_NAMES)
    return label_scores(result, user_cube, comparison.variable, comparison.by)


def longest_horizon(user_cube: xr.Dataset, variable: str) -> int:
    """Return the longest horizon that has an error. It sets the overlap of pooled horizons."""
    errors = in_place_of_error(user_cube, variable, ["observed"]).error
    *longer, shortest = sorted(errors.horizon.values.tolist(), reverse=True)
    return int(next((h for h in longer if errors.sel(horizon=h).notnull().any()), shortest))


def check_confidence(confidence: object) -> None:
    if not isinstance(confidence, Real) or not 0.5 <= float(confidence) <= 0.999:
        raise InputError(f"confidence: give a number from 0.5 to 0.999, not {confidence!r}")


def _check(comparison: Comparison, confidence: object, block: object) -> None:
    if _YEAR in comparison.by or "target_year" in comparison.by:
        raise InputError("by: the years are what is resampled, so they cannot be kept apart")
    if set(comparison.mean_over) - {_YEAR}:
        raise InputError(f"mean_over: a confidence set can only take {_YEAR}")
    check_confidence(confidence)
    if block is not None and not (isinstance(block, Integral) and int(block) >= 1):
        raise InputError(f"block: give a whole number of years from 1 up, not {block!r}")
