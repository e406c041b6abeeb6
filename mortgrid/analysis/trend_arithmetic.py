"""How much of the relation between errors and the trend change is plain arithmetic.

A forecast that continues the base period's trend from the observed value in the jump-off year has,
h years ahead, the error -h x trend_change. That follows from the definition of the trend change,
whatever the data. So any method that stays near such a line must err where the trend changes, and
only the remainder, error + h x trend_change, says something about the method itself.
"""

import numpy as np
import xarray as xr


def remainder(errors: xr.Dataset) -> xr.DataArray:
    """Return the part of `error` that a continuation of the base period's trend would not have."""
    return errors.error.astype(float) + errors.horizon * errors.trend_change.astype(float)


def explained_share(errors: xr.Dataset) -> float:
    """Return 1 minus the ratio of the remainder's variance to the error's. Nothing is fitted.

    `errors` is of one method, measure and horizon. The share is negative if the remainder varies
    more than the error does, and NaN if the error does not vary.
    """
    left = remainder(errors)
    error = errors.error.astype(float).where(left.notnull())
    if error.count() < 2 or not (variance := float(error.var())):
        return np.nan
    return 1 - float(left.var()) / variance
