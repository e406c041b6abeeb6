"""Brouhns, Denuit and Vermunt (2002): Lee-Carter by Poisson likelihood.

deaths(x, t) ~ Poisson(exposure m),   log m = a(x) + b(x) k(t)
"""

from typing import ClassVar

import numpy as np

from mortgrid.models.cohorts.period_cohort import PeriodFit, age_pattern, counts_of, period
from mortgrid.models.numerics.poisson import Surface, maximise
from mortgrid.models.numerics.svd import principal_components
from mortgrid.models.protocol import Fit, Model, Needs, Windows


class PoissonLeeCarter(Model):
    """Brouhns et al. (2002): Lee-Carter by Poisson likelihood"""

    seconds: ClassVar[float] = 4e-4

    def fit(self, windows: Windows) -> Fit:
        # Weighted by deaths, the SVD lands so near the maximum that two steps reach it.
        weights = np.sqrt(np.maximum(windows.deaths.mean(axis=1, keepdims=True), 0.1))
        _, loadings, scores = principal_components(windows.values * weights, 1)
        starts = zip(counts_of(windows), (loadings / weights)[:, 0], scores[..., 0], strict=True)
        surfaces = []
        for counts, b, k in starts:
            a = age_pattern(counts, np.outer(b, k))
            surfaces.append(maximise(counts, Surface(a, [period(b, k, is_free=True)])))
        return PeriodFit(surfaces)

    def needs(self) -> Needs:
        return Needs(("mx",), exposure=True, years=3)
