"""Scores as sums that add up across populations, and functions of those sums."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

N_SUMS = 7
LONG_NAMES = {
    "me": "mean error",
    "mae": "mean absolute error",
    "mse": "mean squared error",
    "rmse": "root mean squared error",
    "mpe": "mean percentage error",
    "mape": "mean absolute percentage error",
    "count": "number of errors",
}


def sum_by_group(error: Floats, observed: Floats, group: NDArray[np.intp], n_groups: int) -> Floats:
    """Sums (sum, method, group) of `error` (method, point), skipping NaN.

    `observed` and `group` have one value for each point. Group -1 is left out.
    """
    sums = np.zeros((N_SUMS, len(error), n_groups))
    points = np.flatnonzero((group >= 0) & np.isfinite(error).any(axis=0))
    if not points.size:
        return sums
    points = points[np.argsort(group[points], kind="stable")]
    groups, starts = np.unique(group[points], return_index=True)
    error, observed = error.take(points, axis=1).astype(float), observed[points].astype(float)
    known = np.isfinite(error)
    error[~known] = 0
    # An observed rate of 0 has an error, but no percentage error.
    per_cent = np.divide(100, observed, out=np.zeros_like(observed), where=observed > 0)
    size = np.abs(error)
    terms = (
        known,
        error,
        size,
        error**2,
        known & (observed > 0),
        error * per_cent,
        size * per_cent,
    )
    for total, term in zip(sums, terms, strict=True):
        total[:, groups] = np.add.reduceat(term, starts, axis=1, dtype=float)
    return sums


def scores(sums: Floats) -> dict[str, NDArray[np.generic]]:
    count, error, size, square, per_cent_count, per_cent, per_cent_size = sums
    with np.errstate(invalid="ignore"):
        return {
            "me": error / count,
            "mae": size / count,
            "mse": square / count,
            "rmse": np.sqrt(square / count),
            "mpe": per_cent / per_cent_count,
            "mape": per_cent_size / per_cent_count,
            "count": count.astype(np.int64),
        }
