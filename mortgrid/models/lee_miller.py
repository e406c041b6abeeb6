"""Lee and Miller (2001): Lee-Carter, with each k(t) adjusted to that year's life expectancy.

Their other two changes are axes of the grid: the base period "since1950", and `observed` jump-off
rates.

Source: Evaluating the performance of the Lee-Carter method for forecasting mortality. *Demography*
38.
"""

from mortgrid.models.lee_carter import IndexTrend, LeeCarter
from mortgrid.models.protocol import Forecast, History, Model, Needs
from mortgrid.settings import option


class LeeMiller(Model):
    """Lee and Miller (2001): Lee-Carter adjusted to life expectancy"""

    trend: IndexTrend = option(
        "drift",
        'How k goes on: as a random walk with "drift", along a "regression" on the year, or by '
        'the "arima" model that suits it best (Hyndman and Khandakar 2008).',
        example='trend = "regression"',
    )

    def forecast(self, history: History, horizon: int) -> Forecast:
        return LeeCarter(adjust="e0", trend=self.trend).forecast(history, horizon)

    def needs(self) -> Needs:
        return LeeCarter(trend=self.trend).needs()
