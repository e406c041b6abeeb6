"""Direct extrapolation: a line through each age on its own, or through e0 itself.

z(x, T + h) = level(x) + slope(x) h
"""

from dataclasses import dataclass

from mortgrid.lifetable.indicators import INDICATORS
from mortgrid.lifetable.kernel import Floats
from mortgrid.models.base import Fit, Model, Needs, Parameters, Windows
from mortgrid.models.numerics.trend import Line, Trend


class Linear(Model):
    """A straight line through each age, or through e0"""

    trend: Trend = "regression"

    def fit(self, windows: Windows) -> Fit:
        return LinearFit(Line.through(windows.values, self.trend), windows.values.shape[1])

    def needs(self) -> Needs:
        return Needs(INDICATORS)


@dataclass(frozen=True)
class LinearFit(Fit):
    line: Line
    n_years: int

    def project(self, horizon: int) -> Floats:
        return self.line.over(0, horizon)

    def fitted(self) -> Floats:
        return self.line.over(1 - self.n_years, 0)

    def parameters(self) -> Parameters:
        return {"level": (("age",), self.line.level), "slope": (("age",), self.line.slope)}

    def n_parameters(self) -> float:
        return 2 * self.line.level.shape[1]
