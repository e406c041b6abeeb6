"""From periods to single calendar years, by splines over time.

Each age group has a spline through its log rates, and one through its log exposures. Their knots
are moved until every period has the source's deaths and exposure. The splines are Akima's, in
the modified form: local, so that one catastrophe does not ring through the decades around it.

In real time, each period's years come from the spline through it and the periods before it.
"""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.lifetable.plausibility import repair_years
from mortgrid.lifetable.schedules import Schedules

_ROUNDS = 4
_PERIODS_IN_REAL_TIME = 5  # the splines are local, so earlier ones would hardly matter


def to_single_years(
    data: Schedules,
    starts: Integers,
    periods: Mapping[int, int],
    from_mid_year: bool,
    *,
    in_real_time: bool = False,
) -> tuple[Schedules, Integers]:
    """Return the schedules by year, and the years. `periods` maps first years to lengths."""
    widths, years = np.array(list(periods.values())), _years_of(periods)
    edges, even = np.append(0, widths.cumsum()), np.ones((starts.size, years.size))
    spread = _spread_in_real_time if in_real_time else _spread
    exposure = spread(data.exposure / widths, even, periods)
    weights = np.where(exposure > 0, exposure, even)
    mx = spread(data.mx, weights, periods)
    repairs = repair_years(mx, weights, data.mx, starts, edges)
    repairs |= np.repeat(data.repairs, widths, axis=1)
    if from_mid_year:
        mx = _shifted(mx * weights, years) / _shifted(weights, years)
        exposure = _shifted(exposure, years)
    return Schedules(mx, exposure, repairs), years


def to_calendar_years(
    means: Floats, periods: Mapping[int, int], from_mid_year: bool
) -> tuple[Floats, Integers]:
    """Return smooth values (series, year) and their years, from the `means` (series, period)."""
    years = _years_of(periods)
    values = _spread(means, np.ones((len(means), years.size)), periods)
    return _shifted(values, years) if from_mid_year else values, years


def _years_of(periods: Mapping[int, int]) -> Integers:
    return np.concatenate([np.arange(year, year + width) for year, width in periods.items()])


def _spread_in_real_time(means: Floats, weights: Floats, periods: Mapping[int, int]) -> Floats:
    """Return what `_spread` gives for each period when that is the last.

    Runs of periods with the same lengths are spread together, as further rows.
    """
    listed, edges = list(periods.items()), np.append(0, np.cumsum(list(periods.values())))
    runs_by_shape = defaultdict(list)
    for end in range(1, len(listed) + 1):
        start = max(end - _PERIODS_IN_REAL_TIME, 0)
        shape = tuple((year - listed[start][0], width) for year, width in listed[start:end])
        runs_by_shape[shape].append((start, end))
    values = np.empty(weights.shape)
    for shape, runs in runs_by_shape.items():
        of_runs = _spread(
            np.vstack([means[:, start:end] for start, end in runs]),
            np.vstack([weights[:, edges[start] : edges[end]] for start, end in runs]),
            dict(shape),
        )
        for (_, end), of_run in zip(runs, np.split(of_runs, len(runs)), strict=True):
            values[:, edges[end - 1] : edges[end]] = of_run[:, -shape[-1][1] :]
    return values


def _spread(means: Floats, weights: Floats, periods: Mapping[int, int]) -> Floats:
    """Return smooth values (group, year) whose weighted means are `means` (group, period)."""
    from scipy.interpolate import Akima1DInterpolator  # slow to import

    widths, mid_years = np.array(list(periods.values())), _years_of(periods) + 0.5
    edges, middles = np.append(0, widths.cumsum()), np.array(list(periods)) + widths / 2
    if middles.size == 1 or np.isnan(means).all():
        return np.repeat(means, widths, axis=1)
    # A period of zeros, or of nothing, is bridged by the spline and emptied at the end.
    is_positive = means > 0
    target = np.log(means, out=np.zeros(means.shape), where=is_positive)
    for row in np.flatnonzero(is_positive.any(axis=1) & ~is_positive.all(axis=1)):
        target[row] = np.interp(middles, middles[is_positive[row]], target[row, is_positive[row]])
    knots, within = target.copy(), np.clip(mid_years, middles[0], middles[-1])
    shares = weights / np.repeat(np.add.reduceat(weights, edges[:-1], axis=1), widths, axis=1)
    for _ in range(_ROUNDS):
        spline = Akima1DInterpolator(middles, knots, axis=1, method="makima")
        values = np.exp(spline(within) + spline(within, 1) * (mid_years - within))
        reached = np.add.reduceat(values * shares, edges[:-1], axis=1)
        knots += target - np.log(reached)
    return values * np.repeat(means / reached, widths, axis=1)


def _shifted(values: Floats, years: Integers) -> Floats:
    """Convert `values` (group, year) of years that begin on 1 July to calendar years.

    A first half-year is extrapolated.
    """
    padded = np.pad(values, ((0, 0), (1, 1)), constant_values=np.nan)
    follows = np.diff(years, prepend=years[0]) == 1
    before = np.where(follows, padded[:, :-2], np.nan)
    after = np.where(np.append(follows[1:], False), padded[:, 2:], np.nan)
    growth = np.divide(after, values, out=np.ones_like(values), where=(after > 0) & (values > 0))
    return (np.where(np.isnan(before), values / growth, before) + values) / 2
