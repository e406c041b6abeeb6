"""Plat (2009): an age pattern, CBD's line, a factor for younger ages, and a cohort effect.

    log m(x, t) = a(x) + k1(t) + (mean - x) k2(t) + max(mean - x, 0) k3(t) + g(t - x)

The other terms can take over any parabola in g, so g is given none. Plat lets k2 and k3 return to
their means; here they drift, as in the R package StMoMo. Cohorts are treated as in `apc`.

Source: On stochastic mortality modeling. *Insurance: Mathematics and Economics* 45.
"""

import numpy as np

from mortgrid.models.cohorts.cohorts import Cohorts
from mortgrid.models.cohorts.period_cohort import CohortModel, age_pattern, period
from mortgrid.models.numerics.poisson import Counts, Surface, maximise
from mortgrid.models.protocol import Ages


class Plat(CohortModel):
    """Plat (2009): an age pattern, three period factors and a cohort effect"""

    ages: Ages = [20, 89]

    def estimate(self, counts: Counts, cohorts: Cohorts) -> Surface:
        ages, years = counts.deaths.shape
        younger = cohorts.ages.mean() - cohorts.ages
        loadings = np.ones(ages), younger, np.maximum(younger, 0)
        periods = [period(b, np.zeros(years)) for b in loadings]
        terms = [*periods, cohorts.term(degree=2, cycle_degree=1)]
        return maximise(counts, Surface(age_pattern(counts), terms))
