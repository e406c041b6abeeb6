"""Brouhns, Denuit and Vermunt (2002): Lee-Carter by Poisson likelihood.

    deaths(x, t) ~ Poisson(exposure m),   log m = a(x) + b(x) k(t)

k follows a random walk with drift. Here and in the cohort models, zeros count as they are, and
Newton's method takes at most 300 steps; a fit that has then reached no maximum is `not_converged`.
Two guards keep small populations finite:

- A cell with no exposure counts as one person-year at its repaired rate.
- A cell without deaths gets a quadratic penalty once its fitted rate falls below a fiftieth of its
  prepared one, as the likelihood may have no maximum there. The `reason` then says so.

Source: A Poisson log-bilinear regression approach to the construction of projected lifetables.
*Insurance: Mathematics and Economics* 31.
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
