"""From periods to single calendar years, by splines over time.

Each age group has a spline through its log rates, and one through its log exposures. Their knots
are moved until every period has the source's deaths and exposure. The splines are Akima's, in
the modified form: local, so that one catastrophe does not ring through the decades around it.
"""

from collections.abc import Mapping

import numpy as np

from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.lifetable.plausibility import repair_years
from mortgrid.lifetable.schedules import Schedules

_ROUNDS = 4


def to_single_years(
    data: Schedules, starts: Integers, periods: Mapping[int, int], from_mid_year: bool
) -> tuple[Schedules, Integers]:
    """`periods` maps first years to lengths. Also gives the years."""
    first, widths = np.array(list(periods)), np.array(list(periods.values()))
    years = np.concatenate([np.arange(year, year + width) for year, width in periods.items()])
    edges, middles = np.append(0, widths.cumsum()), first + widths / 2
    even = np.ones((starts.size, years.size))
    exposure = _spread(data.exposure / widths, even, middles, years + 0.5, edges)
    weights = np.where(exposure > 0, exposure, even)
    mx = _spread(data.mx, weights, middles, years + 0.5, edges)
    repairs = repair_years(mx, weights, data.mx, starts, edges)
    repairs |= np.repeat(data.repairs, widths, axis=1)
    if from_mid_year:
        mx = _shifted(mx * weights, years) / _shifted(weights, years)
        exposure = _shifted(exposure, years)
    return Schedules(mx, exposure, repairs), years


def _spread(means: Floats, weights: Floats, middles: Floats, at: Floats, edges: Integers) -> Floats:
    """Smooth values (group, year) whose weighted mean in each period is `means` (group, period)."""
    from scipy.interpolate import Akima1DInterpolator  # slow to import

    widths = np.diff(edges)
    if middles.size == 1 or np.isnan(means).all():
        return np.repeat(means, widths, axis=1)
    # A period of zeros, or of nothing, is bridged by the spline and emptied at the end.
    target = np.zeros(means.shape)
    for row, values in zip(target, means, strict=True):
        if (positive := values > 0).any():
            row[:] = np.interp(middles, middles[positive], np.log(values[positive]))
    knots, within = target.copy(), np.clip(at, middles[0], middles[-1])
    shares = weights / np.repeat(np.add.reduceat(weights, edges[:-1], axis=1), widths, axis=1)
    for _ in range(_ROUNDS):
        spline = Akima1DInterpolator(middles, knots, axis=1, method="makima")
        values = np.exp(spline(within) + spline(within, 1) * (at - within))
        reached = np.add.reduceat(values * shares, edges[:-1], axis=1)
        knots += target - np.log(reached)
    return values * np.repeat(means / reached, widths, axis=1)


def _shifted(values: Floats, years: Integers) -> Floats:
    """Calendar years from `values` (group, year) of years that begin on 1 July.

    A first half-year is extrapolated.
    """
    padded = np.pad(values, ((0, 0), (1, 1)), constant_values=np.nan)
    follows = np.diff(years, prepend=years[0]) == 1
    before = np.where(follows, padded[:, :-2], np.nan)
    after = np.where(np.append(follows[1:], False), padded[:, 2:], np.nan)
    growth = np.divide(after, values, out=np.ones_like(values), where=(after > 0) & (values > 0))
    return (np.where(np.isnan(before), values / growth, before) + values) / 2
