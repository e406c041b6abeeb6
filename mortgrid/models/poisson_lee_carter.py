"""Brouhns, Denuit and Vermunt (2002): Lee-Carter by Poisson likelihood.

deaths(x, t) ~ Poisson(exposure m),   log m = a(x) + b(x) k(t)
"""

import numpy as np

from mortgrid.models.cohorts.period_cohort import age_pattern, counts_of, period, period_forecast
from mortgrid.models.numerics.poisson import Surface, maximise
from mortgrid.models.numerics.svd import principal_components
from mortgrid.models.protocol import (
    Forecast,
    History,
    Model,
    Needs,
)


class PoissonLeeCarter(Model):
    """Brouhns et al. (2002): Lee-Carter by Poisson likelihood"""

    def forecast(self, history: History, horizon: int) -> Forecast:
        # Weighted by deaths, the SVD lands so near the maximum that two steps reach it.
        weights = np.sqrt(np.maximum(history.deaths.mean(axis=1, keepdims=True), 0.1))
        _, loadings, scores = principal_components(history.values * weights, 1)
        starts = zip(counts_of(history), (loadings / weights)[:, 0], scores[..., 0], strict=True)
        surfaces = []
        for counts, b, k in starts:
            a = age_pattern(counts, np.outer(b, k))
            surfaces.append(maximise(counts, Surface(a, [period(b, k, is_free=True)])))
        return period_forecast(surfaces, horizon)

    def needs(self) -> Needs:
        return Needs(("mx",), exposure=True, years=3)
