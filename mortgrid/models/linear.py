"""Direct extrapolation: a line through each age on its own, or through e0 itself.

    z(x, T + h) = level(x) + slope(x) h

This is the direct extrapolation of Stoeldraijer et al. (2013). `fit` gives `level` and `slope` by
age.
"""

from mortgrid.lifetable.indicators import INDICATORS
from mortgrid.lifetable.kernel import Floats
from mortgrid.models.intervals.line_errors import line_innovations
from mortgrid.models.numerics.trend import Line, Trend
from mortgrid.models.protocol import (
    Forecast,
    History,
    Model,
    Needs,
)
from mortgrid.settings import option


class Linear(Model):
    """A straight line through each age, or through e0"""

    trend: Trend = option(
        "regression",
        '"regression" fits each line by least squares. Its intervals assume independent errors, '
        'and hardly widen with the horizon. "drift" joins the first and the last value, as a '
        "random walk with drift does.",
        example='trend = "drift"',
    )

    def forecast(self, history: History, horizon: int) -> Forecast:
        return linear_forecast(history.values, self.trend, horizon)

    def needs(self) -> Needs:
        return Needs(INDICATORS)


def linear_forecast(values: Floats, trend: Trend, horizon: int) -> Forecast:
    """Return the forecast along a line through each age of `values` (window, year, age)."""
    line, (_, years, ages) = Line.through(values, trend), values.shape
    return Forecast(
        line.over(0, horizon),
        fitted=lambda: line.over(1 - years, 0),
        parameters={"level": (("age",), line.level), "slope": (("age",), line.slope)},
        n_parameters=2 * ages,
        uncertainty=lambda rule: [line_innovations(values, trend, horizon, rule, is_index=False)],
    )
