"""Hyndman and Ullah (2007): functional data analysis.

    smooth z(x, t) = a(x) + sum over components of b(x) k(t)

1. Each year is smoothed by a penalised spline in age^0.4, weighted by deaths, with the smoothing
   chosen by generalised cross-validation. From 65 on, the curve is made to rise.
2. b and k are the principal components of those curves.
3. Each k is forecast by exponential smoothing with no trend, a damped one or a linear one,
   whichever has the lowest AICc. Intervals weigh the three by their Akaike weights (Buckland et al.
   1997), and add the residuals.

It follows recent turns, so a crisis just before the jump-off year is carried on, unless `shocks`
leaves it out.

Source: Robust forecasting of mortality and fertility rates: a functional data approach.
*Computational Statistics & Data Analysis* 51.
"""

from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from mortgrid.lifetable.ages import survivors_to_middle
from mortgrid.lifetable.indicators import BY_AGE
from mortgrid.lifetable.kernel import Flags, Floats
from mortgrid.models.intervals.line_errors import noise_innovations
from mortgrid.models.intervals.uncertainty import ErrorSource, Innovations
from mortgrid.models.lee_carter import usual_parameters
from mortgrid.models.numerics import time_series
from mortgrid.models.numerics.robust_components import robust_components
from mortgrid.models.numerics.splines import smooth_over_age
from mortgrid.models.numerics.svd import principal_components, sum_of_components
from mortgrid.models.protocol import (
    Forecast,
    History,
    Model,
    Needs,
    Parameters,
    evaluated,
)
from mortgrid.models.shared.arima_indexes import arima_forecast
from mortgrid.models.shared.jump_off import JumpOffRule
from mortgrid.settings import option

IndexModel = Literal["smoothing", "ar1", "long_memory"]
_OUTLIERS = "some years of the base period are outliers, and were given no weight"


class HyndmanUllah(Model):
    """Hyndman and Ullah (2007): principal components of smoothed curves"""

    components: int = option(
        6,
        "The number of principal components.",
        example="components = 2",
        ge=1,
        le=20,
    )
    robust: bool = option(
        False,
        "Give no weight to years with an unusual shape, such as a war's, as in section 3 of "
        "Hyndman and Ullah. First components are found by projection pursuit round the spatial "
        "median. A year whose integrated squared residual exceeds their median s by 3 sqrt(s) is "
        "an `outlier` in `fit`. Its k is bridged from its neighbours, or held if it is the last "
        "year, so prefer `shocks` for the jump-off year. It has not made the HMD's forecasts more "
        "accurate.",
        example="robust = true",
    )

    def forecast(self, history: History, horizon: int) -> Forecast:
        forecast = self.functional_forecast(smoothed(history), history, horizon)
        return with_noise(forecast, history, horizon)

    def needs(self) -> Needs:
        years = max(self.components + 1, time_series.FEWEST_TO_SMOOTH)
        return Needs(BY_AGE, years=years, age_groups=max(self.components, 5))

    def functional_forecast(
        self, curves: Floats, history: History, horizon: int, index_model: IndexModel = "smoothing"
    ) -> Forecast:
        """Forecast the principal components of `curves` (window, year, age)."""
        if self.robust:
            widths = history.age_groups.widths
            a, b, k, is_outlier = robust_components(curves, widths, self.components)
        else:
            a, b, k = principal_components(curves, self.components)
            is_outlier = np.zeros(history.years.shape, bool)
        forecast = _of_indexes(b, _bridged(k, is_outlier), horizon, index_model)

        def parameters() -> Parameters:
            estimates = usual_parameters(a, b, k, np.zeros_like(k[:, 0]))
            outliers = {"outlier": (("year",), is_outlier)} if self.robust else {}
            of_indexes = evaluated(forecast.parameters)
            return {
                **{name: estimates[name] for name in ("ax", "bx", "kt")},
                **outliers,
                **of_indexes,
            }

        _, years, ages = curves.shape
        return replace(
            forecast,
            values=a + forecast.values,
            fitted=lambda: a + k @ b,
            parameters=parameters,
            n_parameters=ages + self.components * (ages + years - 1 - self.components),
            notes={_OUTLIERS: np.asarray(is_outlier.any(axis=1))},
        )


def smoothed(history: History) -> Floats:
    """Return each year's values, smoothed over age.

    The variance of a log rate is about one over its deaths, so those are the weights. With rates
    alone, the deaths of the life table stand in for them.
    """
    hazard = history.rates * history.age_groups.widths
    in_life_table = hazard * survivors_to_middle(hazard)
    counted = np.maximum(history.deaths, 0.5)
    weights = np.where(np.isnan(counted), np.maximum(in_life_table, 1e-9), counted)
    return smooth_over_age(history.values, weights, history.ages)


def _bridged(k: Floats, is_outlier: Flags) -> Floats:
    """Return k (window, year, component) with each outlier on a line between its neighbours."""
    bridged, years = k.copy(), np.arange(k.shape[1])
    for window in np.flatnonzero(is_outlier.any(axis=1)):
        kept = ~is_outlier[window]
        bridged[window] = np.transpose(
            [np.interp(years, years[kept], index[kept]) for index in k[window].T]
        )
    return bridged


def _of_indexes(b: Floats, k: Floats, horizon: int, model: IndexModel) -> Forecast:
    """Forecast the sum of b(x) k(t). Except under "smoothing", each k returns to 0."""
    if model == "long_memory":
        return arima_forecast(b, k, horizon, long_memory=True)
    if model == "ar1":
        future_k, errors = time_series.fading(k, horizon), partial(time_series.fading_errors, k)
        responses = partial(time_series.fading_responses, k, horizon)
    else:
        smoothing = time_series.exponential_smoothing(k)
        future_k, errors = smoothing.path(horizon), partial(smoothing.errors)
        responses = partial(smoothing.responses, horizon)
    return Forecast(
        sum_of_components(future_k, b),
        uncertainty=lambda rule: [Innovations(errors(horizon), b, k.shape[1] - 2, responses)],
    )


def with_noise(forecast: Forecast, history: History, horizon: int) -> Forecast:
    """Add the noise that a smooth fit leaves over to its uncertainty."""

    def uncertainty(rule: JumpOffRule) -> list[ErrorSource]:
        residuals = history.values - forecast.fitted_values()
        return [*forecast.uncertainty(rule), noise_innovations(residuals, horizon, rule)]

    return replace(forecast, uncertainty=uncertainty)
