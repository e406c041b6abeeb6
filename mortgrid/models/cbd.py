"""Cairns, Blake and Dowd (2006): at older ages, each year's mortality is a line in age.

    logit q(x, t) = k1(t) + (x - mean age) k2(t)       by least squares, or binomial likelihood
      log m(x, t) = k1(t) + (x - mean age) k2(t)       by Poisson likelihood

Both k follow random walks with drift. The indicator only sets the scale on which jump-off rules
shift the forecast. The open group is left out, unless `ages` ends at it. For a long forecast,
`taper_age = 110` keeps the oldest ages from improving as fast as age 89.

Source: A two-factor model for stochastic mortality with parameter uncertainty. *Journal of Risk and
Insurance* 73.
"""

from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from mortgrid.lifetable.indicators import BY_AGE, SCHEDULE_INDICATORS
from mortgrid.lifetable.kernel import Flags, Floats
from mortgrid.models.cohorts.period_cohort import counts_of, period_forecast, periods_alone
from mortgrid.models.intervals.line_errors import line_innovations
from mortgrid.models.intervals.uncertainty import Deviations, ErrorSource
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
from mortgrid.settings import option

_LOGIT_Q = SCHEDULE_INDICATORS["qx"]
_NEWTON_STEPS = 12


class CBD(Model):
    """Cairns, Blake and Dowd (2006): a line in age for each year"""

    ages: Ages = [55, 89]
    method: Literal["least_squares", "binomial", "poisson"] = option(
        "least_squares",
        "How each year's line is fitted. The two likelihoods need deaths and exposures, and "
        '"poisson" the indicator `mx`.',
        example='method = "binomial"',
    )
    trials: Literal["initial", "central"] = option(
        "initial",
        'The binomial\'s trials. "initial" is the exposure plus half the deaths. "central" is the '
        "exposure, which fits logit m, as Stoeldraijer et al. (2018) do.",
        example='method = "binomial"\ntrials = "central"',
    )

    @model_validator(mode="after")
    def _has_trials(self) -> Self:
        if self.trials == "central" and self.method != "binomial":
            raise ValueError('`trials` needs method = "binomial"')
        return self

    def forecast(self, history: History, horizon: int) -> Forecast:
        x = history.ages - history.ages.mean()
        b = np.array([np.ones_like(x), x])
        if self.method == "poisson":
            starts = ((c, Surface(None, periods_alone(b, c))) for c in counts_of(history))
            return period_forecast([maximise(*start) for start in starts], horizon)
        k = _LOGIT_Q.values(history.rates, history.age_groups) @ np.linalg.pinv(b)
        if self.method == "least_squares":
            return _logit_forecast(history, b, k, horizon)
        is_central = self.trials == "central"
        trials = history.exposure + (0 if is_central else history.deaths / 2)
        k, converged = _binomial_fit(history.deaths, trials, b, k)
        return replace(_logit_forecast(history, b, k, horizon, is_central), converged=converged)

    def needs(self) -> Needs:
        indicators = ("mx",) if self.method == "poisson" else BY_AGE
        return Needs(indicators, self.method != "least_squares", single_ages=True, age_groups=3)


def _binomial_fit(deaths: Floats, trials: Floats, b: Floats, k: Floats) -> tuple[Floats, Flags]:
    """Return the most likely k (window, year, component) from a start, and whether it was found."""
    deaths = np.minimum(deaths, trials)
    for _ in range(_NEWTON_STEPS):  # always as many, so that no window depends on the others
        q = 1 / (1 + np.exp(-k @ b))
        information = (trials * q * (1 - q))[..., None, :] * b @ b.T + 1e-9 * np.eye(2)
        step = np.linalg.solve(information, ((deaths - trials * q) @ b.T)[..., None])[..., 0]
        longest = abs(step @ b).max(axis=-1, keepdims=True)
        k = k + step / np.maximum(longest, 1)
    return k, np.asarray((longest < 1e-6).all(axis=(1, 2)))


def _logit_forecast(
    history: History, b: Floats, k: Floats, horizon: int, is_of_rates: bool = False
) -> Forecast:
    """Extrapolate k (window, year, component), whose loadings are b (component, age).

    They give logit q, or logit m if it `is_of_rates`. The indicator only sets the scale on which
    jump-off rules shift the forecast.
    """
    line = Line.through(k, "drift")
    future_k = line.level[:, None] + np.arange(horizon + 1)[:, None] * line.slope[:, None]

    def values_of(k: Floats) -> Floats:
        logit = k[..., :1] + k[..., 1:] * b[1]
        if history.indicator == "qx" and not is_of_rates:
            return logit
        ages = history.age_groups
        rates = 1 / (1 + np.exp(-logit)) if is_of_rates else _LOGIT_Q.rates(logit, ages)
        return SCHEDULE_INDICATORS[history.indicator].values(rates, ages)

    def uncertainty(rule: JumpOffRule) -> list[ErrorSource]:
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
