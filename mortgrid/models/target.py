"""Improvement that converges to a set long-term rate, as at the UK's and Ireland's offices.

    z(x, T + h) = z(x, T + h - 1) + (1 - w) slope(x) + w log(1 - rate(x)),   w = min(h / years, 1)

The slope at each age is that of the regression line through the base period. The step from it to
the long-term rate is linear, as in Ireland's projections of 2008 (Stoeldraijer et al. 2013, Table
1). The rate is an assumption, so the model has no intervals unless it is calibrated.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import PlainValidator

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
from mortgrid.settings import option

_FASTEST = 0.1


def _rates(setting: Any) -> float | dict[int, float]:
    """Check one rate, or a table of rates by age. TOML gives the ages as text."""
    if not isinstance(setting, Mapping):
        if (
            isinstance(setting, bool)
            or not isinstance(setting, Real)
            or not abs(float(setting)) <= _FASTEST
        ):
            raise ValueError(
                f"give a rate from -{_FASTEST} to {_FASTEST}, or a table of them by age, "
                f"as in {{85 = 0.015, 110 = 0}}, not {setting!r}"
            )
        return float(setting)
    if not setting or not all(re.fullmatch("[0-9]{1,3}", str(age)) for age in setting):
        raise ValueError("a table of rates has whole ages as its keys, as in {85 = 0.015, 110 = 0}")
    if any(isinstance(rate, Mapping) for rate in setting.values()):
        raise ValueError("give one rate for each age")
    return {int(age): _rates(setting[age]) for age in sorted(setting, key=int)}  # type: ignore[misc]


class Target(Model):
    """Each age's improvement converges to a set long-term rate, as in official projections"""

    hindsight: ClassVar[str] = "its default rate is of the kind that was chosen after 2000"

    long_term_rate: Annotated[Any, PlainValidator(_rates)] = option(
        0.012,
        "The yearly fall in mortality in the long run, from -0.1 to 0.1. A table by age is "
        "interpolated linearly between its ages, and is constant beyond them.",
        example="long_term_rate = {85 = 0.015, 110 = 0}",
    )
    convergence_years: int = option(
        25,
        "The years until improvement has reached the long-term rate.",
        example="convergence_years = 10",
        ge=1,
    )

    def forecast(self, history: History, horizon: int) -> Forecast:
        linear = linear_forecast(history.values, "regression", horizon)
        slope = Line.through(history.values, "regression").slope
        rate = self.long_term_rate
        if isinstance(rate, dict):
            rate = np.interp(history.ages, [*rate], [*rate.values()])
        gap = np.log1p(-rate) - slope[:, None]
        values = linear.values + years_at_target(horizon, self.convergence_years)[:, None] * gap
        # The long-term rate is an assumption, and has no distribution.
        return replace(linear, values=values, uncertainty=lambda rule: [])

    def needs(self) -> Needs:
        return Needs(BY_AGE)


def years_at_target(horizon: int, convergence_years: int) -> Floats:
    """Return the sum of the weights w up to each step, from step 0 on."""
    return np.minimum(np.arange(horizon + 1) / convergence_years, 1).cumsum()
