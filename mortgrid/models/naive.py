"""No change: the reference against which skill is measured.

z(x, T + h) = z(x, T)
"""

import numpy as np

from mortgrid.lifetable.indicators import INDICATORS
from mortgrid.models.base import Fit, Model, Needs, Parameters, Windows
from mortgrid.models.linear import LinearFit
from mortgrid.models.numerics.trend import Line


class Naive(Model):
    """Nothing changes after the jump-off year: the reference for skill"""

    def fit(self, windows: Windows) -> Fit:
        last = windows.values[:, -1]
        return NaiveFit(Line(last, np.zeros_like(last)), windows.values.shape[1])

    def needs(self) -> Needs:
        return Needs(INDICATORS, years=1)


class NaiveFit(LinearFit):
    def parameters(self) -> Parameters:
        return {"level": (("age",), self.line.level)}

    def n_parameters(self) -> float:
        return self.line.level.shape[1]
