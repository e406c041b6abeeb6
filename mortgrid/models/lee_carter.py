"""Lee and Carter (1992): an age pattern, and time indexes that move it.

    z(x, t) = a(x) + sum over components of b(x) k(t)

z is the log death rate, or another indicator. a is its mean over the base period, and b and k are
the leading singular vectors of what is left. Each k is extrapolated along a straight line, or by an
ARIMA model. `fit` gives `ax`, `bx`, `kt` and the `slope` of k.

Source: Modeling and forecasting U.S. mortality. *Journal of the American Statistical Association*
87.
"""

from dataclasses import replace
from typing import Literal

import numpy as np

from mortgrid.lifetable.kernel import Floats
from mortgrid.models.intervals.line_errors import line_innovations
from mortgrid.models.numerics import arima
from mortgrid.models.numerics.adjustment import TO_DEATHS, Adjustment, adjusted_index
from mortgrid.models.numerics.svd import principal_components, usual_scale
from mortgrid.models.numerics.trend import Line, Trend
from mortgrid.models.protocol import Forecast, History, Model, Needs, Notes, Parameters, evaluated
from mortgrid.models.shared.arima_indexes import arima_forecast
from mortgrid.settings import option

IndexTrend = Literal[Trend, "arima"]


class LeeCarter(Model):
    """Lee and Carter (1992): an age pattern times a time index, by least squares"""

    components: int = option(
        1,
        "The number of terms b(x) k(t).",
        example="components = 3",
        ge=1,
        le=20,
    )
    adjust: Adjustment = option(
        "none",
        'What each year\'s first k is solved again to match: "total_deaths" (Lee and Carter 1992), '
        '"e0" (Lee and Miller 2001) or "deaths_by_age" (Booth et al. 2002). Those of deaths need '
        "exposures and the indicator `mx`. Where b has both signs there may be no solution; that "
        "year keeps its k, and the `reason` says so. Of two solutions the nearer is taken, which "
        "can be erratic in a small population.",
        example='adjust = "e0"',
    )
    trend: IndexTrend = option(
        "drift",
        'How each k goes on: as a random walk with "drift", along a "regression" on the year, or '
        'by the "arima" model that suits it best (Hyndman and Khandakar 2008). For that, the KPSS '
        "test at 5% sets the number of differences, up to 2, and the lowest AICc the orders p "
        "and q, up to 2, and a drift. It needs 8 years, and `fit` gives the orders. The choice "
        "changes from year to year, and the intervals take it for true. On the HMD it is less "
        "accurate than the drift. To average recent years with it, use the rule `residualN`.",
        example='trend = "arima"',
    )
    later_trend: Literal["same", "arima"] = option(
        "same",
        'With "arima", the components after the first follow ARIMA models, whatever the `trend` '
        "of the first (Stoeldraijer et al. 2018).",
        example='components = 3\nlater_trend = "arima"',
    )

    def forecast(self, history: History, horizon: int) -> Forecast:
        a, b, k, notes = self.estimate(history)
        if self.trend == "arima":
            forecast = _with_arima(a, b, k, 0, "drift", horizon)
        elif self.later_trend == "arima" and self.components > 1:
            forecast = _with_arima(a, b, k, 1, self.trend, horizon)
        else:
            forecast = extrapolate(a, b, k, self.trend, horizon)
        return replace(forecast, notes=notes)

    def estimate(self, history: History) -> tuple[Floats, Floats, Floats, Notes]:
        """Return a (window, 1, age), b (window, component, age) and k (window, year, component).

        The notes flag the windows in which some year's k could not be adjusted.
        """
        a, b, k = principal_components(history.values, self.components)  # the mean, and the SVD
        k, notes = adjusted_index(history, a, b, k, self.adjust)
        return a, b, k, notes

    def needs(self) -> Needs:
        fewest = arima.FEWEST_YEARS if "arima" in (self.trend, self.later_trend) else 0
        needs = Needs(years=max(self.components + 1, fewest), age_groups=self.components)
        if self.adjust in TO_DEATHS:
            return replace(needs, indicators=("mx",), exposure=True)
        return needs


def extrapolate(a: Floats, b: Floats, k: Floats, trend: Trend, horizon: int) -> Forecast:
    """Return the forecast in which each k goes on along its line."""
    (_, years, components), ages = np.shape(k), a.shape[-1]
    line = Line.through(k, trend)  # its level in the jump-off year and slope: (window, component)
    return Forecast(
        along_line(a, b, line, horizon),
        # The rest is optional. A function is called only if its result is needed.
        fitted=lambda: a + k @ b,
        parameters=lambda: usual_parameters(a, b, k, line.slope),
        n_parameters=ages + components * (ages + years - 1 - components),
        # The errors of k's line, from its innovations and estimated slope, reach each age by b.
        uncertainty=lambda rule: [
            line_innovations(k, trend, horizon, rule, is_index=True).through(b)
        ],
    )


def _with_arima(
    a: Floats, b: Floats, k: Floats, n_lines: int, trend: Trend, horizon: int
) -> Forecast:
    """Return the forecast in which `n_lines` of the k follow lines, and the rest ARIMA models."""
    lines = extrapolate(a, b[:, :n_lines], k[..., :n_lines], trend, horizon)
    others = arima_forecast(b[:, n_lines:], k[..., n_lines:], horizon)
    whole = extrapolate(a, b, k, trend, 0)

    def parameters() -> Parameters:
        slope = Line.through(k, trend).slope
        slope[:, n_lines:] = np.nan
        orders = {
            name: (dims, np.pad(values, [(0, 0), (n_lines, 0)], constant_values=np.nan))
            for name, (dims, values) in evaluated(others.parameters).items()
        }
        return {**usual_parameters(a, b, k, slope), **orders}

    parts = [lines, others] if n_lines else [others]
    return replace(
        whole,
        values=lines.values + others.values,
        parameters=parameters,
        uncertainty=lambda rule: [source for part in parts for source in part.uncertainty(rule)],
    )


def along_line(a: Floats, b: Floats, k: Line, horizon: int) -> Floats:
    """Return z(x, T + h) = a(x) + b(x) (k(T) + h slope) as (window, h, age), from h = 0."""
    level = a + k.level[:, None] @ b
    slope = k.slope[:, None] @ b
    return Line(level[:, 0], slope[:, 0]).over(0, horizon)


def usual_parameters(a: Floats, b: Floats, k: Floats, slope: Floats) -> Parameters:
    """Return the estimates under the usual constraints: b sums to 1, and k to 0."""
    scale = usual_scale(b, k)  # (window, component)
    mean = k.mean(axis=1, keepdims=True)  # which is 0 unless k was adjusted
    return {
        "ax": (("age",), (a + mean @ b)[:, 0]),
        "bx": (("component", "age"), b / scale[:, :, None]),
        "kt": (("year", "component"), (k - mean) * scale[:, None]),
        "slope": (("component",), slope * scale),
    }
