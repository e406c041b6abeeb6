"""Lee and Miller (2001): Lee-Carter, with each k(t) adjusted to that year's life expectancy.

Their other two changes are axes of the grid: the base period "since1950", and `observed` jump-off
rates.
"""

from typing import ClassVar

from mortgrid.models.lee_carter import LeeCarter
from mortgrid.models.numerics.trend import Trend
from mortgrid.models.protocol import Fit, Model, Windows


class LeeMiller(Model):
    """Lee and Miller (2001): Lee-Carter adjusted to life expectancy"""

    seconds: ClassVar[float] = 2e-4

    trend: Trend = "drift"

    def fit(self, windows: Windows) -> Fit:
        return LeeCarter(adjust="e0", trend=self.trend).fit(windows)
