"""Scores as sums that add up across populations, and functions of those sums."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

N_SUMS = 7
PERCENTAGES = ("mpe", "mape")  # only measures have them
LONG_NAMES = {
    "me": "mean error",
    "mae": "mean absolute error",
    "mse": "mean squared error",
    "rmse": "root mean squared error",
    "mpe": "mean percentage error",
    "mape": "mean absolute percentage error",
    "count": "number of errors",
}


def sum_by_group(error: Floats, observed: Floats, starts: NDArray[np.intp]) -> Floats:
    """Sums (sum, method, group) of `error` (method, point), whose groups begin at `starts`.

    `observed` has one value for each point. A group in which a method lacks any has sums of 0.
    """
    error, observed = error.astype(float), observed.astype(float)
    # An observed rate of 0 has an error, but no percentage error.
    per_cent = np.divide(100, observed, out=np.zeros_like(observed), where=observed > 0)
    size, sums = np.abs(error), np.empty((N_SUMS, len(error), starts.size))
    sums[0] = np.diff(starts, append=observed.size)
    with np.errstate(invalid="ignore"):
        terms = (error, size, error**2, observed > 0, error * per_cent, size * per_cent)
        for total, term in zip(sums[1:], terms, strict=True):
            total[:] = np.add.reduceat(term, starts, axis=-1, dtype=float)
    return np.where(np.isfinite(sums[2]), sums, 0)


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
