"""No change: the reference against which skill is measured.

    z(x, T + h) = z(x, T)

Its intervals are those of a random walk without drift. `fit` gives the `level` by age.
"""

from functools import partial

import numpy as np

from mortgrid.lifetable.indicators import INDICATORS
from mortgrid.lifetable.kernel import Floats
from mortgrid.models.intervals.line_errors import line_innovations
from mortgrid.models.numerics.trend import Line
from mortgrid.models.protocol import (
    Forecast,
    History,
    Model,
    Needs,
)


class Naive(Model):
    """Nothing changes after the jump-off year: the reference for skill"""

    def forecast(self, history: History, horizon: int) -> Forecast:
        line, (_, years, ages) = _level(history.values), history.values.shape
        random_walk = partial(line_innovations, is_index=False, line=_level, estimates=1)
        return Forecast(
            line.over(0, horizon),
            fitted=lambda: line.over(1 - years, 0),
            parameters={"level": (("age",), line.level)},
            n_parameters=ages,
            uncertainty=lambda rule: [random_walk(history.values, "drift", horizon, rule)],
        )

    def needs(self) -> Needs:
        return Needs(INDICATORS, years=1)


def _level(values: Floats) -> Line:
    return Line(values[:, -1], np.zeros_like(values[:, -1]))
