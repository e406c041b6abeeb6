"""The effects of cohorts that have no estimate, and their errors."""

from typing import Literal

import numpy as np

from mortgrid.lifetable.kernel import Flags, Floats
from mortgrid.models.intervals.uncertainty import DRAWS, normals
from mortgrid.models.numerics import time_series

FutureCohorts = Literal["zero", "last", "ar1", "arima"]


def with_future(estimates: Floats, used: Flags, future: FutureCohorts, size: int) -> Floats:
    """g of `size` cohorts. Those left out, like those to come, have no estimate."""
    known, g = np.flatnonzero(used), np.zeros(size)
    if future == "zero":
        g[known] = estimates[known]
        return g
    g[:] = np.interp(np.arange(size), known, estimates[known])
    if future != "last":
        path = time_series.fading if future == "ar1" else time_series.drifting
        series = g[None, known[0] : known[-1] + 1, None]
        g[known[-1] :] = path(series, size - 1 - known[-1])[0, :, 0]
    return g


def cohort_errors(
    g: Floats, future: FutureCohorts, count: int, random: np.random.Generator
) -> Floats:
    """Draws (cohort, draw) for the last of `g`, which has no error, and `count` more.

    Each choice is an AR(1), in g or in its changes. "zero" and "last" have no persistence.
    """
    in_changes = future in ("last", "arima")
    series = np.diff(g) if in_changes else g
    series = series - series.mean() * (future == "arima")
    phi = time_series.persistence(series[None, :, None]).item() * (future in ("ar1", "arima"))
    innovation = np.sqrt(np.mean((series[1:] - phi * series[:-1]) ** 2))
    of_drift, *shocks = innovation * normals(random, count + 1)
    of_drift *= (future == "arima") / np.sqrt(series.size)
    errors = np.zeros((count + 1, DRAWS))
    for at, shock in enumerate(shocks):
        errors[at + 1] = phi * errors[at] + of_drift + shock
    return errors.cumsum(axis=0) if in_changes else errors
