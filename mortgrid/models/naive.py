"""No change: the reference against which skill is measured.

z(x, T + h) = z(x, T)
"""

from functools import cached_property

import numpy as np

from mortgrid.lifetable.indicators import INDICATORS
from mortgrid.lifetable.kernel import Floats
from mortgrid.models.intervals.line_errors import line_shocks
from mortgrid.models.intervals.uncertainty import Source
from mortgrid.models.linear import LinearFit
from mortgrid.models.numerics.trend import Line
from mortgrid.models.protocol import Fit, Model, Needs, Parameters, Windows
from mortgrid.models.shared.jump_off import JumpOffRule


class Naive(Model):
    """Nothing changes after the jump-off year: the reference for skill"""

    def fit(self, windows: Windows) -> Fit:
        return NaiveFit(windows.values, "drift")

    def needs(self) -> Needs:
        return Needs(INDICATORS, years=1)


def _level(values: Floats) -> Line:
    return Line(values[:, -1], np.zeros_like(values[:, -1]))


class NaiveFit(LinearFit):
    @cached_property
    def line(self) -> Line:
        return _level(self.values)

    def uncertainty(self, horizon: int, rule: JumpOffRule) -> list[Source]:
        """A random walk without drift."""
        return [
            line_shocks(
                self.values, "drift", horizon, rule, is_index=False, line=_level, estimates=1
            )
        ]

    def parameters(self) -> Parameters:
        return {"level": (("age",), self.line.level)}

    def n_parameters(self) -> float:
        return self.line.level.shape[1]
