"""Scores as sums that add up across populations, and functions of those sums."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mortgrid.errors import InputError

Floats = NDArray[np.float64]
# A user's score: from arrays of forecasts and observed values, the loss of each forecast.
Loss = Callable[[Floats, Floats], Any]

N_SUMS = 8  # and one more for each score of the user's
WEIGHT = "weight of the errors"  # the key of the total weight, which comes with the scores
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


def sum_by_group(
    error: Floats,
    observed: Floats,
    starts: NDArray[np.intp],
    weights: Floats | None = None,
    losses: Mapping[str, Loss] | None = None,
) -> Floats:
    """Return sums (sum, method, group) of `error` (method, point), whose groups begin at `starts`.

    `observed` and `weights` have one value for each point. A group in which a method lacks any
    error has sums of 0.
    """
    error, observed = error.astype(float), observed.astype(float)
    # An observed rate of 0 has an error, but no percentage error.
    per_cent = np.divide(100, observed, out=np.zeros_like(observed), where=observed > 0)
    of_user = [_loss(name, loss, error, observed) for name, loss in (losses or {}).items()]
    size, sums = np.abs(error), np.empty((N_SUMS + len(of_user), len(error), starts.size))
    sums[0] = np.diff(starts, append=observed.size)
    with np.errstate(invalid="ignore"):
        terms = [np.ones_like(observed), error, size, error**2]
        terms += [observed > 0, error * per_cent, size * per_cent, *of_user]
        for total, term in zip(sums[1:], terms, strict=True):
            weighted = term if weights is None else term * weights
            total[:] = np.add.reduceat(weighted, starts, axis=-1, dtype=float)
    return np.where(np.isfinite(sums[3]), sums, 0)


def _loss(name: str, loss: Loss, error: Floats, observed: Floats) -> Floats:
    try:
        with np.errstate(all="ignore"):  # missing forecasts are left out afterwards
            values = np.asarray(loss(error + observed, np.zeros_like(error) + observed), float)
    except Exception as fault:
        raise InputError(f"the score {name} raised {type(fault).__name__}: {fault}") from fault
    if values.shape != error.shape:
        raise InputError(
            f"the score {name} must return a loss for each forecast, as "
            "`lambda forecast, observed: abs(forecast - observed)` does; their mean is the score"
        )
    return values


def scores(sums: Floats, losses: Mapping[str, Loss]) -> dict[str, NDArray[np.generic]]:
    """Return the scores from what `sum_by_group` gives, and the total `WEIGHT`."""
    count, weight, error, size, square, per_cent_weight, per_cent, per_cent_size, *of_user = sums
    with np.errstate(invalid="ignore"):
        return {
            "me": error / weight,
            "mae": size / weight,
            "mse": square / weight,
            "rmse": np.sqrt(square / weight),
            "mpe": per_cent / per_cent_weight,
            "mape": per_cent_size / per_cent_weight,
            **{name: total / weight for name, total in zip(losses, of_user, strict=True)},
            "count": count.astype(np.int64),
            WEIGHT: weight,
        }
