"""The age-period-cohort model (Currie 2006), by Poisson likelihood.

    log m(x, t) = a(x) + k(t) + g(t - x)

A trend can be moved freely between the three. g is given none, so that k carries it, as a random
walk with drift. `fit` gives g as `gc`, by year of birth. These hold for all four cohort models:

- A cohort without any deaths is left out of the fit. Young cohorts that are left out count as
  future ones. Others take their neighbours' effect, or 0 if future ones do.
- In age groups, a cell's cohort is its year minus the group's first age, and the groups 0 and 1-4
  are joined. A cycle of the groups' width can be moved between g and the period terms, so g is
  given none, unless it has a `cohort_trend`.
- Ages above the last that is fitted share its cohort effect, so trust their rates less than the
  life expectancy that they close.
- To average recent years, use the rule `residualN`. `meanN` and `blend` take the forecast's first
  step for the trend, which here includes the step from one cohort to the next.

Source: Smoothing and forecasting mortality rates with P-splines. Talk at the Institute of
Actuaries.
"""

from dataclasses import replace
from typing import Literal

import numpy as np

from mortgrid.models.cohorts.cohorts import Cohorts
from mortgrid.models.cohorts.period_cohort import CohortModel, age_pattern, period
from mortgrid.models.numerics.poisson import Counts, Surface, maximise
from mortgrid.models.protocol import Ages
from mortgrid.settings import option


class APC(CohortModel):
    """Currie (2006): age, period and cohort effects that add up"""

    ages: Ages = [0, 89]
    age_pattern: Literal["estimated", "mean"] = option(
        "estimated",
        'a(x) is "estimated" with the rest, or held at the "mean" log rate (Renshaw and Haberman '
        "2006). That fits worse, but keeps k and g small, so use it in `renshaw_haberman` if "
        "childhood is among the ages.",
        example='age_pattern = "mean"',
    )

    def estimate(self, counts: Counts, cohorts: Cohorts) -> Surface:
        return maximise(counts, self.start(counts, cohorts))

    def start(self, counts: Counts, cohorts: Cohorts) -> Surface:
        """Return the surface in which k and g are still 0."""
        ages, years = counts.deaths.shape
        k, g = period(np.ones(ages), np.zeros(years)), cohorts.term(degree=1, cycle_degree=0)
        if self.age_pattern == "estimated":
            return Surface(age_pattern(counts), [k, g])
        k = replace(k, zero_sums=k.zero_sums[:0])  # a(x) cannot take its level
        return Surface(counts.log_rates.mean(axis=1), [k, g], holds_a=True)
