"""Straight lines through time series."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from mortgrid.lifetable.kernel import Floats

Trend = Literal["drift", "regression"]


@dataclass(frozen=True)
class Line:
    """Lines (window, series), with their level in the jump-off year."""

    level: Floats
    slope: Floats

    @classmethod
    def through(cls, series: Floats, trend: Trend) -> "Line":
        """Fit `series` (window, year, series).

        "drift" is the mean path of a random walk with drift, which joins the first and last
        values. "regression" is least squares on the year.
        """
        n = series.shape[1]
        if trend == "drift":
            return cls(series[:, -1], (series[:, -1] - series[:, 0]) / (n - 1))
        year = np.arange(n) - (n - 1) / 2
        slope = year @ series / (year @ year)
        return cls(series.mean(axis=1) + slope * year[-1], slope)

    @classmethod
    def despite_gaps(cls, series: Floats) -> "Line":
        """Fit `series` (window, year, series) by least squares, on the years that are not NaN."""
        years = np.arange(1 - series.shape[1], 1)[:, None]
        years = np.where(np.isnan(series[..., :1]), np.nan, years)
        middle = np.nanmean(years, axis=1)
        t = years - middle[:, None]
        slope = np.nansum(t * series, axis=1) / np.nansum(t**2, axis=1)
        return cls(np.nanmean(series, axis=1) - slope * middle, slope)

    def over(self, first: int, last: int) -> Floats:
        """Return values (window, step, series) from `first` to `last` years after jump-off."""
        steps = np.arange(first, last + 1.0)
        design = np.column_stack([np.ones_like(steps), steps])
        return design @ np.stack([self.level, self.slope], axis=1)
