"""Cairns, Blake and Dowd (2006): at older ages, each year's mortality is a line in age.

    logit q(x, t) = k1(t) + (x - mean age) k2(t)       by least squares
      log m(x, t) = k1(t) + (x - mean age) k2(t)       by Poisson likelihood

Both k follow random walks with drift.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.indicators import BY_AGE, SCHEDULE_INDICATORS
from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.models.cohorts.period_cohort import PeriodFit, counts_of, periods_alone
from mortgrid.models.intervals.line_errors import line_shocks
from mortgrid.models.intervals.uncertainty import Drawn, Source
from mortgrid.models.numerics.poisson import Surface, maximise
from mortgrid.models.numerics.trend import Line
from mortgrid.models.protocol import Ages, Fit, Model, Needs, Parameters, Windows
from mortgrid.models.shared.jump_off import JumpOffRule

_LOGIT_Q = SCHEDULE_INDICATORS["qx"]


class CBD(Model):
    """Cairns, Blake and Dowd (2006): a line in age for each year"""

    seconds: ClassVar[float] = 4e-5

    ages: Ages = [55, 89]
    method: Literal["least_squares", "poisson"] = "least_squares"

    def fit(self, windows: Windows) -> Fit:
        x = windows.ages.starts - windows.ages.starts.mean()
        b = np.array([np.ones_like(x), x])
        if self.method == "poisson":
            starts = ((c, Surface(None, periods_alone(b, c))) for c in counts_of(windows))
            return PeriodFit([maximise(*start) for start in starts])
        k = _LOGIT_Q.values(windows.rates, windows.ages) @ np.linalg.pinv(b)
        return LogitFit(b, k, windows.ages, windows.indicator)

    def needs(self) -> Needs:
        has_counts = self.method == "poisson"
        return Needs(("mx",) if has_counts else BY_AGE, has_counts, single_ages=True, age_groups=3)

    def seconds_per_window(self, years: Integers) -> Floats:
        return (8 if self.method == "poisson" else 1) * super().seconds_per_window(years)


@dataclass(frozen=True)
class LogitFit(Fit):
    """The indicator only sets the scale on which jump-off rules shift the path."""

    b: Floats  # (component, age)
    k: Floats  # (window, year, component)
    ages: AgeGroups
    indicator: str

    def project(self, horizon: int) -> Floats:
        return self._values(self._path(horizon))

    def _path(self, horizon: int) -> Floats:
        line = Line.through(self.k, "drift")
        return line.level[:, None] + np.arange(horizon + 1)[:, None] * line.slope[:, None]

    def uncertainty(self, horizon: int, rule: JumpOffRule) -> list[Source]:
        shocks = line_shocks(self.k, "drift", horizon, rule, is_index=True)
        path = self._path(horizon)[:, 1:, None]

        def draws(window: int, random: np.random.Generator) -> Iterator[Floats]:
            for k, moved in zip(path[window], shocks.draws(window, random), strict=True):
                yield (self._values(k + moved.T) - self._values(k)).T

        return [Drawn(draws)]

    def fitted(self) -> Floats:
        return self._values(self.k)

    def _values(self, k: Floats) -> Floats:
        logit_q = k[..., :1] + k[..., 1:] * self.b[1]
        if self.indicator == "qx":
            return logit_q
        rates = _LOGIT_Q.rates(logit_q, self.ages)
        return SCHEDULE_INDICATORS[self.indicator].values(rates, self.ages)

    def parameters(self) -> Parameters:
        return {
            "bx": (("component", "age"), np.broadcast_to(self.b, (len(self.k), *self.b.shape))),
            "kt": (("year", "component"), self.k),
            "slope": (("component",), Line.through(self.k, "drift").slope),
        }

    def n_parameters(self) -> float:
        return self.k[0].size
