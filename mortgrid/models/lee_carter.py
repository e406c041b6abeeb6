"""Lee and Carter (1992).

    z(x, t) = a(x) + sum over components of b(x) k(t)

a is the mean over the base period. b and k are the leading singular vectors of what is left. The
first k may be adjusted to each year's deaths or life expectancy. Each k follows a line.
"""

from dataclasses import dataclass, field

import numpy as np
from pydantic import Field

from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.models.intervals.line_errors import line_shocks
from mortgrid.models.intervals.uncertainty import Source
from mortgrid.models.numerics import adjustment
from mortgrid.models.numerics.adjustment import Adjustment
from mortgrid.models.numerics.svd import principal_components, usual_scale
from mortgrid.models.numerics.trend import Line, Trend
from mortgrid.models.protocol import Fit, Model, Needs, Notes, Parameters, Windows
from mortgrid.models.shared.jump_off import JumpOffRule


class LeeCarter(Model):
    """Lee and Carter (1992): an age pattern times a time index, by least squares"""

    components: int = Field(default=1, ge=1, le=20)
    adjust: Adjustment = "none"
    trend: Trend = "drift"

    def fit(self, windows: Windows) -> "LeeCarterFit":
        a, b, k = principal_components(windows.values, self.components)
        if self.adjust == "none":
            return LeeCarterFit(a, b, k, self.trend)
        first = b[:, :1]
        if self.adjust == "e0":
            miss = adjustment.life_expectancy(windows.rates, windows.ages, windows.indicator)
        elif self.adjust == "total_deaths":
            miss = adjustment.total_deaths(windows.deaths, windows.exposure)
        else:
            miss = adjustment.deaths_by_age(windows.deaths, windows.exposure, first)
        change, has_no_root = adjustment.adjust(a + k @ b, first, miss)
        k[..., 0] += change
        return LeeCarterFit(a, b, k, self.trend, {adjustment.NO_ROOT: has_no_root})

    def needs(self) -> Needs:
        to_deaths = self.adjust in ("total_deaths", "deaths_by_age")
        indicators = ("mx",) if to_deaths else Needs.indicators
        return Needs(
            indicators, exposure=to_deaths, years=self.components + 1, age_groups=self.components
        )

    def seconds_per_window(self, years: Integers) -> Floats:
        factor = 1 + 5 * (self.components > 1) + 10 * (self.adjust != "none")
        return factor * super().seconds_per_window(years)


@dataclass(frozen=True)
class LeeCarterFit(Fit):
    a: Floats  # (window, 1, age)
    b: Floats  # (window, component, age)
    k: Floats  # (window, year, component)
    trend: Trend
    remarks: Notes = field(default_factory=dict)

    def line(self, k: Floats) -> Line:
        return Line.through(k, self.trend)

    def project(self, horizon: int) -> Floats:
        k = self.line(self.k)
        level = self.a + k.level[:, None] @ self.b
        slope = k.slope[:, None] @ self.b
        return Line(level[:, 0], slope[:, 0]).over(0, horizon)

    def uncertainty(self, horizon: int, rule: JumpOffRule) -> list[Source]:
        return [line_shocks(self.k, self.trend, horizon, rule, is_index=True).through(self.b)]

    def fitted(self) -> Floats:
        return self.a + self.k @ self.b

    def parameters(self) -> Parameters:
        scale = usual_scale(self.b, self.k)
        k = self.k * scale[:, None]
        centre = k.mean(axis=1, keepdims=True)  # an adjusted k has left 0
        return {
            "ax": (("age",), (self.a + centre / scale[:, None] @ self.b)[:, 0]),
            "bx": (("component", "age"), self.b / scale[:, :, None]),
            "kt": (("year", "component"), k - centre),
            "slope": (("component",), self.line(k).slope),
        }

    def n_parameters(self) -> float:
        (_, years, components), ages = np.shape(self.k), self.a.shape[-1]
        return ages + components * (ages + years - 1 - components)

    def notes(self) -> Notes:
        return self.remarks
