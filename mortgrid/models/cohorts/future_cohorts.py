"""Forecast the effects of cohorts that have no estimate, and draw the errors of that forecast."""

from typing import Literal

import numpy as np

from mortgrid.lifetable.kernel import Flags, Floats
from mortgrid.models.intervals.uncertainty import Draws, normals
from mortgrid.models.numerics import time_series

FutureCohorts = Literal["zero", "last", "ar1", "arima"]


def with_future(estimates: Floats, used: Flags, future: FutureCohorts, size: int) -> Floats:
    """Return the effects of `size` cohorts, filling in those that are not `used` or yet to come."""
    known, effects = np.flatnonzero(used), np.zeros(size)
    if future == "zero":
        effects[known] = estimates[known]
        return effects
    effects[:] = np.interp(np.arange(size), known, estimates[known])
    if future != "last":
        extrapolate = time_series.fading if future == "ar1" else time_series.drifting
        series = effects[None, known[0] : known[-1] + 1, None]
        effects[known[-1] :] = extrapolate(series, size - 1 - known[-1])[0, :, 0]
    return effects


def cohort_errors(effects: Floats, future: FutureCohorts, count: int, random: Draws) -> Floats:
    """Draw errors (cohort, draw) for the last estimated cohort, all zero, and `count` later ones.

    Each choice of `future` is an AR(1) process in the effects or in their changes. For "zero" and
    "last", its coefficient is zero.
    """
    in_changes = future in ("last", "arima")
    series = np.diff(effects) if in_changes else effects
    series = series - series.mean() * (future == "arima")
    phi = time_series.persistence(series[None, :, None]).item() * (future in ("ar1", "arima"))
    innovation_sd = np.sqrt(np.mean((series[1:] - phi * series[:-1]) ** 2))
    drift_error, *innovations = innovation_sd * normals(random, count + 1)
    drift_error *= (future == "arima") / np.sqrt(series.size)
    errors = np.zeros((count + 1, drift_error.size))
    for step, innovation in enumerate(innovations):
        errors[step + 1] = phi * errors[step] + drift_error + innovation
    return errors.cumsum(axis=0) if in_changes else errors
