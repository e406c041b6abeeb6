"""Model M7 of Cairns et al. (2009): CBD with a bend in age and a cohort effect, by likelihood.

    log m(x, t) = k1(t) + (x - mean) k2(t) + ((x - mean)^2 - variance) k3(t) + g(t - x)

The mean and the variance are those of the fitted ages. The three k can take over any parabola in g,
so g is given none. Cohorts are treated as in `apc`.

Source: A quantitative comparison of stochastic mortality models using data from England and Wales
and the United States. *North American Actuarial Journal* 13.
"""

import numpy as np

from mortgrid.models.cohorts.cohorts import Cohorts
from mortgrid.models.cohorts.period_cohort import CohortModel, periods_alone
from mortgrid.models.numerics.poisson import Counts, Surface, maximise
from mortgrid.models.protocol import Ages


class M7(CohortModel):
    """Cairns et al. (2009): a parabola in age for each year, and a cohort effect"""

    ages: Ages = [55, 89]

    def estimate(self, counts: Counts, cohorts: Cohorts) -> Surface:
        x = cohorts.ages - cohorts.ages.mean()
        periods = periods_alone(np.array([np.ones(x.size), x, x**2 - x.var()]), counts)
        return maximise(counts, Surface(None, [*periods, cohorts.term(degree=2, cycle_degree=2)]))
