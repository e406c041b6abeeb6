"""Cairns, Blake and Dowd (2006): at older ages, each year's mortality is a line in age.

    logit q(x, t) = k1(t) + (x - mean age) k2(t)       by least squares
      log m(x, t) = k1(t) + (x - mean age) k2(t)       by Poisson likelihood

Both k follow random walks with drift.
"""

from typing import Literal

import numpy as np

from mortgrid.lifetable.indicators import BY_AGE, SCHEDULE_INDICATORS
from mortgrid.lifetable.kernel import Floats
from mortgrid.models.cohorts.period_cohort import counts_of, period_forecast, periods_alone
from mortgrid.models.intervals.line_errors import line_innovations
from mortgrid.models.intervals.uncertainty import Deviations, Source
from mortgrid.models.numerics.poisson import Surface, maximise
from mortgrid.models.numerics.trend import Line
from mortgrid.models.protocol import (
    Ages,
    Forecast,
    History,
    Model,
    Needs,
)
from mortgrid.models.shared.jump_off import JumpOffRule

_LOGIT_Q = SCHEDULE_INDICATORS["qx"]


class CBD(Model):
    """Cairns, Blake and Dowd (2006): a line in age for each year"""

    ages: Ages = [55, 89]
    method: Literal["least_squares", "poisson"] = "least_squares"

    def forecast(self, history: History, horizon: int) -> Forecast:
        x = history.ages - history.ages.mean()
        b = np.array([np.ones_like(x), x])
        if self.method == "poisson":
            starts = ((c, Surface(None, periods_alone(b, c))) for c in counts_of(history))
            return period_forecast([maximise(*start) for start in starts], horizon)
        k = _LOGIT_Q.values(history.rates, history.age_groups) @ np.linalg.pinv(b)
        return _logit_forecast(history, b, k, horizon)

    def needs(self) -> Needs:
        has_counts = self.method == "poisson"
        return Needs(("mx",) if has_counts else BY_AGE, has_counts, single_ages=True, age_groups=3)


def _logit_forecast(history: History, b: Floats, k: Floats, horizon: int) -> Forecast:
    """Extrapolate k (window, year, component), whose loadings are b (component, age).

    The indicator only sets the scale on which jump-off rules shift the forecast.
    """
    line = Line.through(k, "drift")
    future_k = line.level[:, None] + np.arange(horizon + 1)[:, None] * line.slope[:, None]

    def values_of(k: Floats) -> Floats:
        logit_q = k[..., :1] + k[..., 1:] * b[1]
        if history.indicator == "qx":
            return logit_q
        rates = _LOGIT_Q.rates(logit_q, history.age_groups)
        return SCHEDULE_INDICATORS[history.indicator].values(rates, history.age_groups)

    def uncertainty(rule: JumpOffRule) -> list[Source]:
        innovations = line_innovations(k, "drift", horizon, rule, is_index=True)

        def by_age(window: int, of_indexes: Deviations) -> Deviations:
            steps = zip(future_k[window, 1:, None], of_indexes, strict=True)
            return ((values_of(centre + moved.T) - values_of(centre)).T for centre, moved in steps)

        return [innovations.changed(by_age)]

    return Forecast(
        values_of(future_k),
        fitted=lambda: values_of(k),
        parameters={
            "bx": (("component", "age"), np.broadcast_to(b, (len(k), *b.shape))),
            "kt": (("year", "component"), k),
            "slope": (("component",), line.slope),
        },
        n_parameters=k[0].size,
        uncertainty=uncertainty,
    )
