"""How well one window is fitted, in terms of death rates, whatever the indicator."""

from typing import Any

import numpy as np

from mortgrid.lifetable.indicators import SCHEDULE_INDICATORS
from mortgrid.models.numerics.deviance import deviance, log_likelihood
from mortgrid.models.protocol import Fit, Windows

_RECENT_YEARS = 10


def statistics(fit: Fit, windows: Windows) -> dict[str, Any]:
    """Variables for a Dataset. The indicator e0 implies no rates, and so has none."""
    if not (indicator := SCHEDULE_INDICATORS.get(windows.indicator)):
        return {}
    mx, observed = indicator.rates(fit.fitted()[0], windows.ages), np.log(windows.rates[0])
    errors = observed - np.log(np.where(mx > 0, mx, np.nan))
    # Stoeldraijer et al. (2018), Table 2. By age, as they average over the ages from 65.
    by_age = {
        "mae": abs(errors).mean(axis=0),
        "mape": 100 * abs(errors / np.where(observed == 0, np.nan, observed)).mean(axis=0),
        "recent_error": errors[-_RECENT_YEARS:].mean(axis=0),
    }
    beyond = [np.nan] * (windows.values.shape[2] - mx.shape[1])
    found: dict[str, Any] = {name: ("age", np.append(own, beyond)) for name, own in by_age.items()}
    found["n_parameters"] = count = float(np.ravel(fit.n_parameters())[0])
    if not np.isnan(windows.exposure).any():
        used = ((windows.exposure > 0) & fit.included())[0]
        deaths, expected = windows.deaths[0] * used, windows.exposure[0] * mx * used
        found["deviance"] = deviance(deaths, expected)
        found["log_likelihood"] = log_likelihood(deaths, expected)
        found["bic"] = count * np.log(used.sum()) - 2 * found["log_likelihood"]
    return found
