"""The age-period-cohort model (Currie 2006), by Poisson likelihood.

    log m(x, t) = a(x) + k(t) + g(t - x)

A trend can be moved freely between the three. g is given none, so that k carries it.
"""

import numpy as np

from mortgrid.lifetable.kernel import Flags
from mortgrid.models.cohorts.period_cohort import CohortModel, age_pattern, cohort, period
from mortgrid.models.numerics.poisson import Counts, Surface, maximise
from mortgrid.models.protocol import (
    Ages,
)


class APC(CohortModel):
    """Currie (2006): age, period and cohort effects that add up"""

    ages: Ages = [0, 89]

    def estimate(self, counts: Counts, used: Flags) -> Surface:
        ages, years = counts.deaths.shape
        terms = [period(np.ones(ages), np.zeros(years)), cohort(used, ages, degree=1)]
        return maximise(counts, Surface(age_pattern(counts), terms))
