"""The regime that a population is in, judged from the years up to then alone.

The descriptors of Duerst et al. look at the years that were forecast. These look back instead, and
take least-squares lines, since a single year at either end would decide too much:

    level          = the value at T of the line through T - 9, ..., T
    rate_of_change = the slope of that line
    trend_change   = that, minus the slope through T - 29, ..., T - 10
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mortgrid.analysis.grouping import Positions
from mortgrid.analysis.scores import Floats

RECENT_YEARS, EARLIER_YEARS = 10, 20
_FEWEST_FOR_A_LINE = 5
_NEAREST_SHARE, _FEWEST_NEAREST = 0.2, 100


def situations(trajectory: Floats) -> Floats:
    """Return the descriptors (..., year, descriptor) of a `trajectory` (..., year).

    They are NaN for a year that has no value.
    """
    span = RECENT_YEARS + EARLIER_YEARS
    padding = np.full((*trajectory.shape[:-1], span - 1), np.nan)
    spans = sliding_window_view(np.concatenate([padding, trajectory], axis=-1), span, axis=-1)
    level, rate = _line(spans[..., EARLIER_YEARS:])
    _, earlier_rate = _line(spans[..., :EARLIER_YEARS])
    descriptors = np.stack([level, rate, rate - earlier_rate], axis=-1)
    return np.where(np.isfinite(trajectory)[..., None], descriptors, np.nan)


def _line(values: Floats) -> tuple[Floats, Floats]:
    """Return the last value and the slope of a line fitted to the known years of the last axis."""
    known = np.isfinite(values)
    count = known.sum(axis=-1)
    count = np.where(count >= _FEWEST_FOR_A_LINE, count, np.nan)
    time = np.where(known, np.arange(1 - values.shape[-1], 1), 0)
    mean_time, mean = time.sum(axis=-1) / count, np.nansum(values, axis=-1) / count
    centred = known * (time - mean_time[..., None])
    slope = np.nansum(centred * values, axis=-1) / (centred**2).sum(axis=-1)
    return mean - slope * mean_time, slope


def nearest(present: Floats, past: Floats) -> Positions:
    """Return the positions of the windows in `past` (window, descriptor) most like `present`.

    They are a fifth of all the windows, and at least 100.
    Each descriptor counts in units of its interquartile range, which wars and famines do not
    stretch. One that a window lacks counts as one such unit away. If the present is unknown,
    all are kept.
    """
    if np.isnan(present).all():
        return np.arange(len(past))
    squares = np.zeros(len(past))
    for value, others in zip(present, past.T, strict=True):
        if np.isfinite(value) and (known := others[np.isfinite(others)]).size:
            low, high = np.percentile(known, [25, 75])
            if high > low:
                squares += np.nan_to_num((others - value) / (high - low), nan=1) ** 2
    count = max(_FEWEST_NEAREST, round(_NEAREST_SHARE * len(past)))
    return np.sort(np.argsort(squares, stable=True)[:count])
