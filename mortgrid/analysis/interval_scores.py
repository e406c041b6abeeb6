"""Scores of quantiles, as sums that add up across populations (Gneiting and Raftery 2007).

For the quantile q at level p, the interval from L to U at level 1 - a, and the observed y:

    interval score = (U - L) + 2 / a max(L - y, 0) + 2 / a max(y - U, 0)
    quantile loss  = the mean over levels of 2 (q - y) (1[y <= q] - p)

A forecast may give only some of the levels. It counts for each level and interval that it gives.
"""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mortgrid.analysis.scores import Floats
from mortgrid.errors import InputError

QUANTILES = "forecast_quantile"
LONG_NAMES = {
    "coverage": "share of observed values within the interval",
    "width": "mean width of the interval",
    "overprediction": "mean penalty for observed values below the interval",
    "underprediction": "mean penalty for observed values above the interval",
    "interval_score": "width plus both penalties",
    "quantile_loss": "twice the mean pinball loss, which approximates the CRPS",
    "share_below": "share of observed values at or below the quantile",
    "quantile_count": "number of errors whose forecast has quantiles",
}
_SUMS_OF_A_LEVEL, _SUMS_OF_AN_INTERVAL = 3, 5


def quantiles_in(cube: xr.Dataset) -> list[str]:
    """Return a list with the name of the quantiles' variable, or an empty one if there is none."""
    return [QUANTILES] if QUANTILES in cube else []


def check_has_quantiles(cube: xr.Dataset) -> None:
    if QUANTILES not in cube:
        raise InputError("the cube has no quantiles; run it with quantiles = [0.1, 0.5, 0.9]")


def count_of_sums(levels: Floats) -> int:
    """Return how many sums `sum_by_group` gives for each method and group."""
    return 2 + _SUMS_OF_A_LEVEL * levels.size + _SUMS_OF_AN_INTERVAL * len(central(levels))


def sum_by_group(
    quantiles: Floats,
    observed: Floats,
    starts: NDArray[np.intp],
    levels: Floats,
    weights: Floats | None = None,
) -> Floats:
    """Return sums (sum, method, group) of `quantiles` (method, point, level), for `scores`."""
    error = np.moveaxis(quantiles, -1, 0) - observed.astype(float)
    error = np.where(is_given := np.isfinite(error), error, np.nan)
    too_high, too_low, p = np.fmax(error, 0), np.fmax(-error, 0), levels[:, None, None]
    terms = [is_given.any(axis=0)[None], is_given, error >= 0, (1 - p) * too_high + p * too_low]
    if intervals := central(levels):
        low, high = np.transpose([*intervals.values()])
        has_ends = is_given[low] & is_given[high]
        terms += [has_ends, (error[low] <= 0) & (error[high] >= 0)]
        parts = error[high] - error[low], too_high[low] / p[low], too_low[high] / p[low]
        terms += [np.where(has_ends, part, 0) for part in parts]
    terms = [terms[0], *(terms if weights is None else (term * weights for term in terms))]
    return np.concatenate([np.add.reduceat(term, starts, axis=-1, dtype=float) for term in terms])


def central(levels: Floats) -> dict[float, tuple[int, int]]:
    """Return the central intervals, narrowest first, with the positions of their two ends."""
    ends = np.argwhere(np.isclose(np.add.outer(levels, levels), 1, rtol=0, atol=1e-9)).tolist()
    intervals = {round(float(levels[high] - levels[low]), 9): (low, high) for low, high in ends}
    return {level: intervals[level] for level in sorted(intervals) if level > 0}


def main_interval(intervals: xr.DataArray | list[float]) -> float:
    """Return the level that is nearest to 80%, which is the one that the UN publishes."""
    return float(min(np.asarray(intervals), key=lambda level: abs(level - 0.8)))


def most_given_interval(coverage: xr.DataArray) -> float:
    """Return the `main_interval` among those that have the most values of `coverage`."""
    counts = coverage.count(set(coverage.dims) - {"interval"})
    return main_interval(coverage.interval[counts == counts.max()])


def per_cent(level: float) -> str:
    return f"{100 * level:.6g}"


def scores(sums: Floats, dims: list[str], levels: Floats) -> xr.Dataset:
    """Return the scores from `sums` (sum, *dims).

    If some forecasts lack levels that others give, the attribute `comment` of `quantile_loss` says
    which levels it rests on.
    """
    # With weights, all but the first count are sums of weights.
    unweighted, count = (xr.DataArray(total, dims=dims) for total in sums[:2])
    of_levels, of_intervals = np.split(sums[2:], [_SUMS_OF_A_LEVEL * levels.size])
    level_count, at_or_below, pinball = _along(of_levels, dims, "quantile", levels)
    result = xr.Dataset(coords={"quantile": levels})
    if intervals := [*central(levels)]:
        interval_count, *totals = _along(of_intervals, dims, "interval", np.array(intervals))
        names = ("coverage", "width", "overprediction", "underprediction")
        for name, total in zip(names, totals, strict=True):
            result[name] = total / interval_count.where(interval_count > 0)
        result["interval_score"] = result.width + result.overprediction + result.underprediction

    # A mean over other levels is on another scale, so all groups take the same ones.
    groups = set(dims) - {"measure"}
    is_given = level_count.any(groups)
    is_shared = is_given & (level_count == count).all(groups)
    is_used = is_shared.where(is_shared.any("quantile"), is_given)
    losses = 2 * pinball / count.where((count > 0) & (level_count == count))
    n_used = is_used.sum("quantile")
    loss = losses.where(is_used, 0).sum("quantile", skipna=False) / n_used.where(n_used > 0)
    if (is_given != is_shared).any():
        loss.attrs["comment"] = _describe_levels(is_shared, is_given)
    return result.assign(
        quantile_loss=loss,
        share_below=at_or_below / level_count.where(level_count > 0),
        quantile_count=unweighted.astype(np.int64),
    )


def _along(sums: Floats, dims: list[str], dim: str, labels: Floats) -> list[xr.DataArray]:
    """Split sums (kind and label, *dims) into an array (*dims, dim) for each kind."""
    kinds = np.moveaxis(sums.reshape(-1, labels.size, *sums.shape[1:]), 1, -1)
    return [xr.DataArray(kind, {dim: labels}, [*dims, dim]) for kind in kinds]


def _describe_levels(is_shared: xr.DataArray, is_given: xr.DataArray) -> str:
    """Say which levels the quantile loss rests on, from flags over ([measure,] quantile)."""
    levels = is_shared["quantile"].values
    shared = is_shared.values[(is_shared != is_given).any("quantile").values]
    lists = dict.fromkeys(", ".join(f"{p:g}" for p in levels[row]) or "none" for row in shared)
    text = (
        "Some forecasts lack quantile levels that others give. Each interval is scored on those "
        "that have both of its ends. The quantile loss takes the levels that all give "
        f"({'; or by measure, '.join(lists)})."
    )
    if "none" in lists:
        text += " Where there are none, only forecasts with every level have one."
    return text
