"""Hyndman and Ullah (2007): functional data analysis.

    smooth z(x, t) = a(x) + sum over components of b(x) k(t)

Each year is smoothed over age first. b and k are the principal components of those curves, and
each k is forecast by exponential smoothing.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from pydantic import Field

from mortgrid.lifetable.indicators import BY_AGE
from mortgrid.lifetable.kernel import Floats
from mortgrid.models.intervals.line_errors import noise_innovations
from mortgrid.models.intervals.uncertainty import Innovations, Source
from mortgrid.models.lee_carter import usual_parameters
from mortgrid.models.numerics import time_series
from mortgrid.models.numerics.splines import smooth_over_age
from mortgrid.models.numerics.svd import principal_components
from mortgrid.models.protocol import (
    Forecast,
    History,
    Model,
    Needs,
    Parameters,
)
from mortgrid.models.shared.jump_off import JumpOffRule


class HyndmanUllah(Model):
    """Hyndman and Ullah (2007): principal components of smoothed curves"""

    components: int = Field(default=6, ge=1, le=20)

    def forecast(self, history: History, horizon: int) -> Forecast:
        forecast = functional_forecast(smoothed(history), self.components, horizon)
        return with_noise(forecast, history, horizon)

    def needs(self) -> Needs:
        years = max(self.components + 1, time_series.FEWEST_TO_SMOOTH)
        return Needs(BY_AGE, years=years, age_groups=max(self.components, 5))


def smoothed(history: History) -> Floats:
    """Return each year's values, smoothed over age.

    The variance of a log rate is about one over its deaths, so those are the weights. With rates
    alone, the deaths of the life table stand in for them.
    """
    hazard = history.rates * history.age_groups.widths
    in_life_table = hazard * np.exp(hazard / 2 - hazard.cumsum(axis=-1))
    counted = np.maximum(history.deaths, 0.5)
    weights = np.where(np.isnan(counted), np.maximum(in_life_table, 1e-9), counted)
    return smooth_over_age(history.values, weights, history.ages)


def functional_forecast(
    curves: Floats, components: int, horizon: int, *, is_stationary: bool = False
) -> Forecast:
    """Forecast the principal components of `curves` (window, year, age).

    Each k follows exponential smoothing, or else an AR(1) if it `is_stationary`.
    """
    a, b, k = principal_components(curves, components)
    _, years, ages = curves.shape
    if is_stationary:
        future_k, errors = time_series.fading(k, horizon), partial(time_series.fading_errors, k)
        responses = partial(time_series.fading_responses, k, horizon)
    else:
        smoothing = time_series.exponential_smoothing(k)
        future_k, errors = smoothing.path(horizon), partial(smoothing.errors)
        responses = partial(smoothing.responses, horizon)

    def parameters() -> Parameters:
        estimates = usual_parameters(a, b, k, np.zeros_like(k[:, 0]))
        return {name: estimates[name] for name in ("ax", "bx", "kt")}

    return Forecast(
        # This avoids `@`, whose rounding depends on the number of steps.
        a + sum(future_k[..., j, None] * b[:, j, None] for j in range(components)),
        fitted=lambda: a + k @ b,
        parameters=parameters,
        n_parameters=ages + components * (ages + years - 1 - components),
        uncertainty=lambda rule: [Innovations(errors(horizon), b, years - 2, responses)],
    )


def with_noise(forecast: Forecast, history: History, horizon: int) -> Forecast:
    """Add the noise that a smooth fit leaves over to its uncertainty."""

    def uncertainty(rule: JumpOffRule) -> list[Source]:
        residuals = history.values - forecast.fitted_values()
        return [*forecast.uncertainty(rule), noise_innovations(residuals, horizon, rule)]

    return replace(forecast, uncertainty=uncertainty)
