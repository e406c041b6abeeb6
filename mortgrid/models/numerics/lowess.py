"""Locally weighted regression (Cleveland 1979), without its iterations against outliers."""

import numpy as np

from mortgrid.lifetable.kernel import Floats

_SMALLEST_WEIGHT = 1e-12  # a point that weighs less does not count towards the two of a line
_SMALLEST_VARIANCE = 1e-12  # of x, so that points with one x give a flat line


def lowess(x: Floats, y: Floats, targets: Floats, share: float) -> Floats:
    """Return the smoothed `y` at each of the `targets`, or NaN where it rests on under two points.

    A line is fitted at each target to the nearest `share` of the points. A point at the distance d
    has the weight (1 - (d / r)³)³, where r is the distance of the farthest of them.
    """
    neighbours = min(max(int(share * x.size + 1e-10), 2), x.size)
    distances = abs(x - targets[:, None])  # (target, point)
    radius = np.partition(distances, neighbours - 1, axis=1)[:, [neighbours - 1]]
    with np.errstate(divide="ignore", invalid="ignore"):
        weights = np.where(distances < radius, (1 - (distances / radius) ** 3) ** 3, 0)
        has_line = np.count_nonzero(weights > _SMALLEST_WEIGHT, axis=1) >= 2
        weights /= weights.sum(axis=1, keepdims=True)
    mean_x, mean_y = (weights * x).sum(axis=1), (weights * y).sum(axis=1)
    centred = x - mean_x[:, None]
    variance = np.maximum((weights * centred**2).sum(axis=1), _SMALLEST_VARIANCE)
    slope = (weights * centred * (y - mean_y[:, None])).sum(axis=1) / variance
    return np.where(has_line, mean_y + slope * (targets - mean_x), np.nan)
