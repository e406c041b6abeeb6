"""Renshaw and Haberman (2006): Lee-Carter with a cohort effect, by Poisson likelihood.

    unit_loading    log m(x, t) = a(x) + b(x) k(t) + g(t - x)
    free_loadings   log m(x, t) = a(x) + b(x) k(t) + b0(x) g(t - x)
    cohort_loading  log m(x, t) = a(x) + k(t) + b0(x) g(t - x)
    cohort_only     log m(x, t) = a(x) + b0(x) g(t - x)

As k is nearly a line, a trend can be moved between k and g at almost no cost in likelihood, and the
maximum may lie at infinity. Hunt and Villegas (2015) give g no trend, which cures this. In 120
windows of the HMD, that constraint raises the deviance by 0.5% at the median, by over 3% in one
window in ten, and by a third for Polish men from 1968 to 1997.

The defaults are the forms that behave. With a cohort trend or free loadings, 2 to 4 windows in 100
do not converge. With those, or with childhood among the ages, k and g can grow large and cancel
within the data but not beyond it, which gives wild forecasts. Cohorts are treated as in `apc`.

Sources: *Insurance: Mathematics and Economics* 38, and 64 for Hunt and Villegas.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pydantic import model_validator

from mortgrid.models.apc import APC
from mortgrid.models.cohorts.cohorts import Cohorts
from mortgrid.models.cohorts.rounds import after_rounds
from mortgrid.models.numerics.poisson import Counts, Surface, maximise
from mortgrid.models.numerics.svd import principal_components
from mortgrid.models.protocol import Ages, Forecast, History
from mortgrid.settings import option

_STOPPED = "the fit was stopped after {} iterations, and the forecast depends on that number"


class RenshawHaberman(APC):
    """Renshaw and Haberman (2006): Lee-Carter with a cohort effect"""

    ages: Ages = [55, 89]
    form: Literal["unit_loading", "free_loadings", "cohort_loading", "cohort_only"] = option(
        "unit_loading",
        "Which of the four equations is fitted.",
        example='form = "cohort_loading"',
    )
    cohort_trend: bool = option(
        False,
        'Whether the cohort effect may have a linear trend. Under "cohort_only" it always has.',
        example="cohort_trend = true",
    )
    iterations: int | None = option(
        None,
        "Run so many rounds of Renshaw and Haberman's own algorithm from Lee-Carter's estimates, "
        "and do not seek the maximum. This repeats published fits. The forecast depends on the "
        "number, as the `reason` says.",
        example="cohort_trend = true\niterations = 50",
        ge=1,
        le=100_000,
    )

    @model_validator(mode="before")
    @classmethod
    def _defaults(cls, options: Mapping[str, Any]) -> Mapping[str, Any]:
        """Refuse options that conflict. A cohort effect that carries a trend must carry it on."""
        is_alone = options.get("form") == "cohort_only"
        if is_alone and options.get("cohort_trend") is False:
            raise ValueError("cohort_only has no other trend, so cohort_trend cannot be false")
        if is_alone and (options.get("iterations") or options.get("adjust", "none") != "none"):
            raise ValueError("cohort_only has no k(t), which `adjust` and `iterations` need")
        if options.get("iterations") and not options.get("cohort_trend"):
            raise ValueError("`iterations` leaves the cohorts their trend; set cohort_trend = true")
        if is_alone or options.get("cohort_trend"):
            return {"cohort_trend": True, "future_cohorts": "arima", **options}
        return options

    def forecast(self, history: History, horizon: int) -> Forecast:
        forecast = super().forecast(history, horizon)
        stopped = {_STOPPED.format(self.iterations): np.array(True)} if self.iterations else {}
        return replace(forecast, notes={**forecast.notes, **stopped})

    def estimate(self, counts: Counts, cohorts: Cohorts) -> Surface:
        """Each form starts from the next simpler one, so it never fits worse."""
        start = self.start(counts, cohorts)
        k, g = start.terms[0], cohorts.term(degree=0) if self.cohort_trend else start.terms[1]
        if self.iterations:
            start = self._from_lee_carter(counts, replace(start, terms=[k, g]))
            return after_rounds(counts, start, self.iterations)
        if self.form == "cohort_only":
            unit = maximise(counts, replace(start, terms=[g]))
        else:
            apc = maximise(counts, start)
            by_cohort = self.form == "cohort_loading"
            terms = [
                replace(apc.terms[0], is_free=not by_cohort),
                replace(g, index=apc.terms[1].index, is_free=by_cohort),
            ]
            unit = maximise(counts, replace(apc, terms=terms))
        if self.form in ("unit_loading", "cohort_loading"):
            return unit
        return maximise(counts, replace(unit, terms=[replace(t, is_free=True) for t in unit.terms]))

    def _from_lee_carter(self, counts: Counts, start: Surface) -> Surface:
        """Return the start with Lee-Carter's estimates, and with this form's loadings set free."""
        k, g = start.terms
        a, b, index = (values[0] for values in principal_components(counts.log_rates.T[None], 1))
        if self.form != "cohort_loading":
            k = replace(k, loading=b[0], index=index[:, 0], is_free=True)
        return replace(start, a=a[0], terms=[k, replace(g, is_free=self.form != "unit_loading")])
