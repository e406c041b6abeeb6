"""Booth, Maindonald and Smith (2002): Lee-Carter on the years in which k(t) is most nearly a line.

For each first year, Lee-Carter is fitted up to the jump-off year, with k(t) adjusted to deaths by
age. With m years and n ages, the first year is taken that has the lowest ratio

    deviance with k on its line / ((m - 2) n)
    ------------------------------------------
    deviance of the fit / ((m - 2) (n - 1))
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import Field

from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.models.intervals.line_errors import line_shocks
from mortgrid.models.intervals.uncertainty import Source
from mortgrid.models.lee_carter import LeeCarterFit
from mortgrid.models.numerics import adjustment
from mortgrid.models.numerics.deviance import deviance
from mortgrid.models.numerics.svd import principal_components
from mortgrid.models.numerics.trend import Line
from mortgrid.models.protocol import Fit, Model, Needs, Parameters, Windows
from mortgrid.models.shared.jump_off import JumpOffRule


class BoothMaindonaldSmith(Model):
    """Booth, Maindonald and Smith (2002): Lee-Carter that chooses its own fitting period"""

    seconds: ClassVar[float] = 2e-4  # for each first year that is tried

    shortest_period: int = Field(default=20, ge=3)

    def fit(self, windows: Windows) -> Fit:
        n_windows, n_years, n_ages = windows.values.shape
        a, b = np.zeros((2, n_windows, 1, n_ages))
        best, lowest = np.zeros(n_windows, int), np.full(n_windows, np.inf)
        for first in range(max(n_years - self.shortest_period, 0) + 1):
            ratio, own_a, own_b = _try_from(first, windows)
            if (wins := (ratio < lowest) | (first == 0)).any():
                best[wins], lowest[wins] = first, ratio[wins]
                a[wins], b[wins] = own_a[wins], own_b[wins]

        # The years before the first get a k too, so that they have fitted values.
        k = (windows.values - a) @ b.mT / np.maximum(b @ b.mT, 1e-300)
        miss = adjustment.deaths_by_age(windows.deaths, windows.exposure, b)
        change, has_no_root = adjustment.adjust(a + k @ b, b, miss)
        notes = {adjustment.NO_ROOT: has_no_root}
        return ChosenPeriodFit(
            a, b, k + change[..., None], "drift", notes, first=best, years=windows.years
        )

    def needs(self) -> Needs:
        return Needs(("mx",), exposure=True, years=3, age_groups=2)

    def seconds_per_window(self, years: Integers) -> Floats:
        tried = np.maximum(years - self.shortest_period, 0) + 2
        return tried * super().seconds_per_window(years)


def _try_from(first: int, windows: Windows) -> tuple[Floats, Floats, Floats]:
    """The ratio, up to a constant factor, and a and b."""
    deaths, exposure = windows.deaths[:, first:], windows.exposure[:, first:]
    a, b, k = principal_components(windows.values[:, first:], 1)
    change, _ = adjustment.adjust(a + k @ b, b, adjustment.deaths_by_age(deaths, exposure, b))
    k = k + change[..., None]
    from_middle = np.arange(k.shape[1])[:, None] - (k.shape[1] - 1) / 2
    line = k.mean(axis=1, keepdims=True) + Line.through(k, "drift").slope[:, None] * from_middle
    on_line, as_fitted = deviance(deaths, exposure * np.exp(a + np.array([line, k]) @ b))
    return on_line / as_fitted, a, b


@dataclass(frozen=True, kw_only=True)
class ChosenPeriodFit(LeeCarterFit):
    first: Integers  # (window): the position of the fitting period's first year
    years: Integers

    def line(self, k: Floats) -> Line:
        at_first = k[np.arange(len(k)), self.first]
        return Line(k[:, -1], (k[:, -1] - at_first) / (k.shape[1] - 1 - self.first[:, None]))

    def uncertainty(self, horizon: int, rule: JumpOffRule) -> list[Source]:
        shocks = line_shocks(
            self.k, "drift", horizon, rule, is_index=True, line=self.line, first=self.first
        )
        return [shocks.through(self.b)]

    def parameters(self) -> Parameters:
        return {**super().parameters(), "first_year": ((), self.years[:, 0] + self.first)}
