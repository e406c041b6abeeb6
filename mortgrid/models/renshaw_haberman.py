"""Renshaw and Haberman (2006): Lee-Carter with a cohort effect, by Poisson likelihood.

    unit_loading    log m(x, t) = a(x) + b(x) k(t) + g(t - x)
    free_loadings   log m(x, t) = a(x) + b(x) k(t) + b0(x) g(t - x)
    cohort_loading  log m(x, t) = a(x) + k(t) + b0(x) g(t - x)
    cohort_only     log m(x, t) = a(x) + b0(x) g(t - x)

As k is nearly a line, a trend can be moved between k and g at almost no cost in likelihood, and
the maximum may lie at infinity. Hunt and Villegas (2015) give g no trend, which cures this.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

from pydantic import model_validator

from mortgrid.lifetable.kernel import Flags
from mortgrid.models.apc import APC
from mortgrid.models.cohorts.period_cohort import CohortModel, age_pattern, cohort
from mortgrid.models.numerics.poisson import Counts, Surface, maximise
from mortgrid.models.protocol import (
    Ages,
)

_APC = APC.model_construct()


class RenshawHaberman(CohortModel):
    """Renshaw and Haberman (2006): Lee-Carter with a cohort effect"""

    ages: Ages = [55, 89]
    form: Literal["unit_loading", "free_loadings", "cohort_loading", "cohort_only"] = "unit_loading"
    cohort_trend: bool = False

    @model_validator(mode="before")
    @classmethod
    def _defaults(cls, options: Mapping[str, Any]) -> Mapping[str, Any]:
        """A cohort effect that carries a trend must carry it on."""
        is_alone = options.get("form") == "cohort_only"
        if is_alone and options.get("cohort_trend") is False:
            raise ValueError("cohort_only has no other trend, so cohort_trend cannot be false")
        if is_alone or options.get("cohort_trend"):
            return {"cohort_trend": True, "future_cohorts": "arima", **options}
        return options

    def estimate(self, counts: Counts, used: Flags) -> Surface:
        """Each form starts from the next simpler one, so it never fits worse."""
        g = cohort(used, len(counts.deaths), degree=0 if self.cohort_trend else 1)
        if self.form == "cohort_only":
            unit = maximise(counts, Surface(age_pattern(counts), [g]))
        else:
            apc = _APC.estimate(counts, used)
            by_cohort = self.form == "cohort_loading"
            terms = [
                replace(apc.terms[0], is_free=not by_cohort),
                replace(g, index=apc.terms[1].index, is_free=by_cohort),
            ]
            unit = maximise(counts, Surface(apc.a, terms))
        if self.form in ("unit_loading", "cohort_loading"):
            return unit
        return maximise(counts, Surface(unit.a, [replace(t, is_free=True) for t in unit.terms]))
