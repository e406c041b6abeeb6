"""Improvement that converges to a set long-term rate, as at the UK's and Ireland's offices.

    z(x, T + h) = z(x, T + h - 1) + (1 - w) slope(x) + w log(1 - rate),   w = min(h / years, 1)

The slope at each age is that of the regression line through the base period. The step from one to
the other is linear, as in Ireland's projections of 2008.
"""

from dataclasses import replace
from typing import ClassVar

import numpy as np
from pydantic import Field

from mortgrid.lifetable.indicators import BY_AGE
from mortgrid.lifetable.kernel import Floats
from mortgrid.models.linear import linear_forecast
from mortgrid.models.numerics.trend import Line
from mortgrid.models.protocol import (
    Forecast,
    History,
    Model,
    Needs,
)


class Target(Model):
    """Each age's improvement converges to a set long-term rate, as in official projections"""

    hindsight: ClassVar[str] = "its default rate is of the kind that was chosen after 2000"

    long_term_rate: float = Field(default=0.012, ge=-0.1, le=0.1)
    convergence_years: int = Field(default=25, ge=1)

    def forecast(self, history: History, horizon: int) -> Forecast:
        linear = linear_forecast(history.values, "regression", horizon)
        slope = Line.through(history.values, "regression").slope
        gap = np.log1p(-self.long_term_rate) - slope[:, None]
        values = linear.values + years_at_target(horizon, self.convergence_years)[:, None] * gap
        # The long-term rate is an assumption, and has no distribution.
        return replace(linear, values=values, uncertainty=lambda rule: [])

    def needs(self) -> Needs:
        return Needs(BY_AGE)


def years_at_target(horizon: int, convergence_years: int) -> Floats:
    """Return the sum of the weights w up to each step, from step 0 on."""
    return np.minimum(np.arange(horizon + 1) / convergence_years, 1).cumsum()
