"""Errors of the whole age schedule: at each age, and over all (Bergeron-Boucher et al. 2019)."""

import numpy as np

from mortgrid.backtest.anchoring import AnchoredForecast, Output
from mortgrid.backtest.observed import Observed
from mortgrid.lifetable.indicators import SCHEDULE_INDICATORS
from mortgrid.lifetable.kernel import Floats


def log_rate_errors(forecast: AnchoredForecast, truth: Observed | None = None) -> dict[str, Floats]:
    """Return the log of each forecast rate minus that of the observed one."""
    if not forecast.has_rates:
        return {}
    below = forecast.grid.ages.size - len(forecast.rates)  # the ages below the model's first
    errors = np.pad(
        _errors(forecast, "mx", truth), [(0, 0), (0, 0), (below, 0)], constant_values=np.nan
    )
    return {"log_rate_error": _finite(errors)}


def schedule_rmse(forecast: AnchoredForecast, truth: Observed | None = None) -> dict[str, Floats]:
    """Return the root mean square of the errors at all ages, on each scale."""
    if not forecast.has_rates or forecast.first_age > forecast.grid.ages[0]:
        return {}
    squares = [
        (_errors(forecast, scale, truth) ** 2).mean(axis=-1) for scale in forecast.grid.scales
    ]
    return {"schedule_rmse": _finite(np.sqrt(np.stack(squares, axis=-1)))}


def _errors(forecast: AnchoredForecast, scale: str, truth: Observed | None) -> Floats:
    """Return the errors (window, horizon, age) on an indicator's scale."""
    population, indicator = forecast.series.actual, SCHEDULE_INDICATORS[scale]
    if truth and truth.population and truth.population.first_age <= population.first_age:
        population = truth.population.from_age(population.first_age)
    elif truth:
        return np.full((*forecast.target_years.shape, len(forecast.rates)), np.nan)
    mx = forecast.rates[:, : forecast.grid.horizon]
    # A mended l(x) can give a rate of 0, which counts as it does in data with rates alone.
    mx = np.where(mx == 0, mx.min(axis=0, initial=np.inf, where=mx > 0) / 2, mx)
    observed = population.in_years(population.transformed(scale), forecast.target_years)
    errors = indicator.values(mx.T, population.schedules.ages) - observed
    if truth:  # which may have been cut to fewer years than its rates have
        errors[np.isnan(truth.in_years(forecast.target_years)).all(axis=-1)] = np.nan
    # The last row of lx and dx only closes the life table, and is on another scale.
    return errors if indicator.by_age else errors[..., :-1]


def _finite(errors: Floats) -> Floats:
    return np.where(np.isinf(errors), np.nan, errors)


LOG_RATE_ERRORS = Output(
    log_rate_errors, ("log_rate_error",), ("age",), lambda g: g.by_age, reads_later_years=True
)
SCHEDULE_RMSE = Output(
    schedule_rmse, ("schedule_rmse",), ("scale",), lambda g: bool(g.scales), reads_later_years=True
)
