"""Direct extrapolation: a line through each age on its own, or through e0 itself.

z(x, T + h) = level(x) + slope(x) h
"""

from dataclasses import dataclass
from functools import cached_property

from mortgrid.lifetable.indicators import INDICATORS
from mortgrid.lifetable.kernel import Floats
from mortgrid.models.intervals.line_errors import line_shocks
from mortgrid.models.intervals.uncertainty import Source
from mortgrid.models.numerics.trend import Line, Trend
from mortgrid.models.protocol import Fit, Model, Needs, Parameters, Windows
from mortgrid.models.shared.jump_off import JumpOffRule


class Linear(Model):
    """A straight line through each age, or through e0"""

    trend: Trend = "regression"

    def fit(self, windows: Windows) -> Fit:
        return LinearFit(windows.values, self.trend)

    def needs(self) -> Needs:
        return Needs(INDICATORS)


@dataclass(frozen=True)
class LinearFit(Fit):
    values: Floats
    trend: Trend

    @cached_property
    def line(self) -> Line:
        return Line.through(self.values, self.trend)

    def project(self, horizon: int) -> Floats:
        return self.line.over(0, horizon)

    def uncertainty(self, horizon: int, rule: JumpOffRule) -> list[Source]:
        return [line_shocks(self.values, self.trend, horizon, rule, is_index=False)]

    def fitted(self) -> Floats:
        return self.line.over(1 - self.values.shape[1], 0)

    def parameters(self) -> Parameters:
        return {"level": (("age",), self.line.level), "slope": (("age",), self.line.slope)}

    def n_parameters(self) -> float:
        return 2 * self.line.level.shape[1]
