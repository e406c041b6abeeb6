"""Improvement that converges to a set long-term rate, as at the UK's and Ireland's offices.

    z(x, T + h) = z(x, T + h - 1) + (1 - w) slope(x) + w log(1 - rate),   w = min(h / years, 1)

The slope at each age is that of the regression line through the base period. The step from one to
the other is linear, as in Ireland's projections of 2008.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import Field

from mortgrid.lifetable.indicators import BY_AGE
from mortgrid.lifetable.kernel import Floats
from mortgrid.models.intervals.uncertainty import Source
from mortgrid.models.linear import LinearFit
from mortgrid.models.protocol import Fit, Model, Needs, Windows
from mortgrid.models.shared.jump_off import JumpOffRule


class Target(Model):
    """Each age's improvement converges to a set long-term rate, as in official projections"""

    hindsight: ClassVar[str] = "its default rate is of the kind that was chosen after 2000"

    long_term_rate: float = Field(default=0.012, ge=-0.1, le=0.1)
    convergence_years: int = Field(default=25, ge=1)

    def fit(self, windows: Windows) -> Fit:
        slope = np.log1p(-self.long_term_rate)
        return TargetFit(windows.values, "regression", slope, self.convergence_years)

    def needs(self) -> Needs:
        return Needs(BY_AGE)


def years_at_target(horizon: int, convergence_years: int) -> Floats:
    """For each step from 0 on, the sum of the weights w."""
    return np.minimum(np.arange(horizon + 1) / convergence_years, 1).cumsum()


@dataclass(frozen=True)
class TargetFit(LinearFit):
    long_term_slope: float
    convergence_years: int

    def project(self, horizon: int) -> Floats:
        gap = self.long_term_slope - self.line.slope[:, None]
        return (
            super().project(horizon)
            + years_at_target(horizon, self.convergence_years)[:, None] * gap
        )

    def uncertainty(self, horizon: int, rule: JumpOffRule) -> list[Source]:
        """The long-term rate is an assumption, and has no distribution."""
        return []
