"""Lee and Carter (1992).

    z(x, t) = a(x) + sum over components of b(x) k(t)

a is the mean over the base period. b and k are the leading singular vectors of what is left,
and each k is extrapolated along a line.
"""

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from mortgrid.lifetable.kernel import Floats
from mortgrid.models.base import Fit, Model, Parameters, Windows
from mortgrid.models.svd import principal_components
from mortgrid.models.trend import Line, Trend


class LeeCarter(Model):
    components: int = Field(default=1, ge=1, le=20)
    trend: Trend = "drift"

    def fit(self, windows: Windows) -> Fit:
        a, b, k = principal_components(windows.values, self.components)
        return LeeCarterFit(a, b, k, self.trend)

    def fewest_years(self) -> int:
        return self.components + 1

    def seconds_per_window(self) -> float:
        return 2e-5 if self.components == 1 else 1.2e-4


@dataclass(frozen=True)
class LeeCarterFit(Fit):
    a: Floats  # (window, 1, age)
    b: Floats  # (window, component, age)
    k: Floats  # (window, year, component)
    trend: Trend

    def project(self, horizon: int) -> Floats:
        k = Line.through(self.k, self.trend)
        level = self.a + k.level[:, None] @ self.b
        slope = k.slope[:, None] @ self.b
        return Line(level[:, 0], slope[:, 0]).over(0, horizon)

    def fitted(self) -> Floats:
        return self.a + self.k @ self.b

    def parameters(self) -> Parameters:
        """b sums to 1 and k to 0. Where b's signs nearly cancel, b has length 1 and k falls.

        Forecasts use only the product of b and k, so this scaling never touches them.
        """
        total, length = self.b.sum(axis=-1), np.linalg.norm(self.b, axis=-1)
        falling = np.where(self.k[:, -1] > self.k[:, 0], -1, 1)
        scale = np.where(abs(total) > length / 2, total, falling * length)
        scale[scale == 0] = 1
        k = self.k * scale[:, None]
        return {
            "ax": (("age",), self.a[:, 0]),
            "bx": (("component", "age"), self.b / scale[:, :, None]),
            "kt": (("year", "component"), k),
            "slope": (("component",), Line.through(k, self.trend).slope),
        }
