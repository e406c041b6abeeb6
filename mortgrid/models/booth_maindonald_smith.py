"""Booth, Maindonald and Smith (2002): Lee-Carter on the years in which k(t) is most nearly a line.

For each first year, Lee-Carter is fitted up to the jump-off year, with k(t) adjusted to deaths by
age. With m years and n ages, the first year is taken that has the lowest ratio

    deviance with k on its line / ((m - 2) n)
    ------------------------------------------
    deviance of the fit / ((m - 2) (n - 1))

The line has k's mean and its drift. `fit` gives the `first_year`. Earlier years get a k too, and
count in its statistics.

Source: Applying Lee-Carter under conditions of variable mortality decline. *Population Studies* 56.
"""

from functools import partial

import numpy as np

from mortgrid.lifetable.kernel import Floats
from mortgrid.models.intervals.line_errors import line_innovations
from mortgrid.models.lee_carter import along_line, usual_parameters
from mortgrid.models.numerics import adjustment
from mortgrid.models.numerics.deviance import deviance
from mortgrid.models.numerics.svd import principal_components
from mortgrid.models.numerics.trend import Line
from mortgrid.models.protocol import (
    Forecast,
    History,
    Model,
    Needs,
)
from mortgrid.settings import option


class BoothMaindonaldSmith(Model):
    """Booth, Maindonald and Smith (2002): Lee-Carter that chooses its own fitting period"""

    shortest_period: int = option(
        20,
        "The fewest years to fit. A shorter base period is fitted whole.",
        example="shortest_period = 10",
        ge=3,
    )

    def forecast(self, history: History, horizon: int) -> Forecast:
        n_windows, n_years, n_ages = history.values.shape
        a, b = np.zeros((2, n_windows, 1, n_ages))
        best, lowest = np.zeros(n_windows, int), np.full(n_windows, np.inf)
        for first in range(max(n_years - self.shortest_period, 0) + 1):
            ratio, tried_a, tried_b = _try_from(first, history)
            if (wins := (ratio < lowest) | (first == 0)).any():
                best[wins], lowest[wins] = first, ratio[wins]
                a[wins], b[wins] = tried_a[wins], tried_b[wins]

        # The years before the first get a k too, so that they have fitted values.
        k = (history.values - a) @ b.mT / np.maximum(b @ b.mT, 1e-300)
        k, notes = adjustment.adjusted_index(history, a, b, k, "deaths_by_age")

        def line_of(k: Floats) -> Line:
            at_first = k[np.arange(len(k)), best]
            return Line(k[:, -1], (k[:, -1] - at_first) / (k.shape[1] - 1 - best[:, None]))

        innovations = partial(
            line_innovations, k, "drift", horizon, is_index=True, line=line_of, first=best
        )
        first_year = {"first_year": ((), history.years[:, 0] + best)}
        return Forecast(
            along_line(a, b, line_of(k), horizon),
            fitted=lambda: a + k @ b,
            parameters=lambda: {**usual_parameters(a, b, k, line_of(k).slope), **first_year},
            n_parameters=2 * n_ages + n_years - 2,
            uncertainty=lambda rule: [innovations(rule).through(b)],
            notes=notes,
        )

    def needs(self) -> Needs:
        return Needs(("mx",), exposure=True, years=3, age_groups=2)


def _try_from(first: int, history: History) -> tuple[Floats, Floats, Floats]:
    """Fit the years from position `first` on. Return the ratio, up to a factor, and a and b."""
    deaths, exposure = history.deaths[:, first:], history.exposure[:, first:]
    a, b, k = principal_components(history.values[:, first:], 1)
    change, _ = adjustment.adjust(a + k @ b, b, adjustment.deaths_by_age(deaths, exposure, b))
    k = k + change[..., None]
    from_middle = np.arange(k.shape[1])[:, None] - (k.shape[1] - 1) / 2
    line = k.mean(axis=1, keepdims=True) + Line.through(k, "drift").slope[:, None] * from_middle
    on_line, as_fitted = deviance(deaths, exposure * np.exp(a + np.array([line, k]) @ b))
    return on_line / as_fitted, a, b
