"""Plat (2009): an age pattern, CBD's line, a factor for younger ages, and a cohort effect.

    log m(x, t) = a(x) + k1(t) + (mean - x) k2(t) + max(mean - x, 0) k3(t) + g(t - x)

The other terms can take over any parabola in g, so g is given none.
"""

import numpy as np

from mortgrid.lifetable.kernel import Flags
from mortgrid.models.cohorts.period_cohort import CohortModel, age_pattern, cohort, period
from mortgrid.models.numerics.poisson import Counts, Surface, maximise
from mortgrid.models.protocol import (
    Ages,
)


class Plat(CohortModel):
    """Plat (2009): an age pattern, three period factors and a cohort effect"""

    ages: Ages = [20, 89]

    def estimate(self, counts: Counts, used: Flags) -> Surface:
        ages, years = counts.deaths.shape
        younger = (ages - 1) / 2 - np.arange(ages)
        loadings = np.ones(ages), younger, np.maximum(younger, 0)
        terms = [*(period(b, np.zeros(years)) for b in loadings), cohort(used, ages, degree=2)]
        return maximise(counts, Surface(age_pattern(counts), terms))
