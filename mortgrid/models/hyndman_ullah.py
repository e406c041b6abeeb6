"""Hyndman and Ullah (2007): functional data analysis.

    smooth z(x, t) = a(x) + sum over components of b(x) k(t)

Each year is smoothed over age first. b and k are the principal components of those curves, and
each k is forecast by exponential smoothing.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from pydantic import Field

from mortgrid.lifetable.indicators import BY_AGE
from mortgrid.lifetable.kernel import Floats
from mortgrid.models.intervals.line_errors import noise_shocks
from mortgrid.models.intervals.uncertainty import Shocks, Source
from mortgrid.models.lee_carter import LeeCarterFit
from mortgrid.models.numerics import time_series
from mortgrid.models.numerics.splines import smooth_over_age
from mortgrid.models.numerics.svd import principal_components
from mortgrid.models.protocol import Fit, Model, Needs, Parameters, Windows
from mortgrid.models.shared.jump_off import JumpOffRule


class HyndmanUllah(Model):
    """Hyndman and Ullah (2007): principal components of smoothed curves"""

    seconds: ClassVar[float] = 1e-3

    components: int = Field(default=6, ge=1, le=20)

    def fit(self, windows: Windows) -> Fit:
        return functional_fit(smoothed(windows), self.components, windows.values)

    def needs(self) -> Needs:
        years = max(self.components + 1, time_series.FEWEST_TO_SMOOTH)
        return Needs(BY_AGE, years=years, age_groups=max(self.components, 5))


def smoothed(windows: Windows) -> Floats:
    """The variance of a log rate is about one over its deaths, so those are the weights.

    With rates alone, the deaths of the life table stand in for them.
    """
    hazard = windows.rates * windows.ages.widths
    in_life_table = hazard * np.exp(hazard / 2 - hazard.cumsum(axis=-1))
    counted = np.maximum(windows.deaths, 0.5)
    weights = np.where(np.isnan(counted), np.maximum(in_life_table, 1e-9), counted)
    return smooth_over_age(windows.values, weights, windows.ages.starts)


def functional_fit(curves: Floats, components: int, values: Floats) -> "FunctionalFit":
    return FunctionalFit(*principal_components(curves, components), "drift", values=values)


@dataclass(frozen=True, kw_only=True)
class FunctionalFit(LeeCarterFit):
    values: Floats  # before they were smoothed

    @cached_property
    def _smoothed(self) -> time_series.Smoothed:
        return time_series.exponential_smoothing(self.k)

    def path(self, horizon: int) -> Floats:
        """Of each k (window, step, component)."""
        return self._smoothed.path(horizon)

    def errors(self, horizon: int) -> Floats:
        """The SD of each k (window, horizon, component)."""
        return self._smoothed.errors(horizon)

    def shocks(self, horizon: int) -> Shocks:
        return Shocks(self.errors(horizon), self.b, self.k.shape[1] - 2)

    def uncertainty(self, horizon: int, rule: JumpOffRule) -> list[Source]:
        return [self.shocks(horizon), noise_shocks(self.values - self.fitted(), horizon, rule)]

    def project(self, horizon: int) -> Floats:
        k = self.path(horizon)
        # Not `@`, whose rounding depends on the number of steps.
        return self.a + sum(k[..., j, None] * self.b[:, j, None] for j in range(k.shape[-1]))

    def parameters(self) -> Parameters:
        return {name: found for name, found in super().parameters().items() if name != "slope"}
