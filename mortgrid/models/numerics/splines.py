"""Cubic B-splines on equal segments with a penalty on second differences (Eilers and Marx 1996)."""

from functools import lru_cache

import numpy as np

from mortgrid.lifetable.kernel import Floats, Integers

_SEGMENTS, _AGE_POWER, _RISING_FROM = 25, 0.4, 65
_SMOOTHING = 10 ** np.arange(-4, 6.1, 0.25)[:, None]  # for weights with a mean of 1


def basis(x: Floats, first: float, last: float, segments: int) -> Floats:
    """Return the B-splines (x, spline) over `first`..`last`, widened by 1% at both ends.

    More splines are added if `x` goes beyond that range.
    """
    margin = (last - first) / 100
    position = (x - first + margin) / (last - first + 2 * margin) * segments
    distance = abs(position[:, None] + 1 - np.arange(max(segments, np.ceil(position.max())) + 3))
    return (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6


def roughness(size: int) -> Floats:
    """Return the matrix (spline, spline) that penalises squared second differences."""
    differences = np.diff(np.eye(size), 2, axis=0)
    return differences.T @ differences


def smooth_over_age(values: Floats, weights: Floats, ages: Integers) -> Floats:
    """Smooth each schedule of `values` (window, year, age), as in Hyndman and Ullah (2007)."""
    rows = zip(values.reshape(-1, ages.size), weights.reshape(-1, ages.size), strict=True)
    starts = ages.astype(float).tobytes()
    smooth = [_smooth(z.tobytes(), weight.tobytes(), starts) for z, weight in rows]
    return np.reshape(smooth, values.shape)


@lru_cache(1024)  # windows overlap, so most years come again and again
def _smooth(*arrays: bytes) -> Floats:
    """Smooth one schedule by penalised weighted least squares, and make it rise at old ages.

    The smoothing is chosen by generalised cross-validation. The values, weights and ages come as
    bytes, so that they can be cached.
    """
    from scipy.linalg import eigh
    from scipy.optimize import isotonic_regression

    z, weights, ages = map(np.frombuffer, arrays)
    weights = weights / weights.mean()
    x = ages**_AGE_POWER  # which stretches childhood, where the curve bends most
    splines = basis(x, x[0], x[-1], _SEGMENTS)
    closeness = splines.T * weights @ splines
    # In these directions both matrices are diagonal, so every smoothing costs one product.
    shares, directions = eigh(closeness, closeness + roughness(len(closeness)))
    curves, divisors = splines @ directions, shares + _SMOOTHING * (1 - shares)
    fits = (weights * z) @ curves / divisors @ curves.T
    freedom = np.maximum(z.size - (shares / divisors).sum(axis=1), 1e-6)
    best = fits[((fits - z) ** 2 @ weights / freedom**2).argmin()].copy()
    if (old := ages >= _RISING_FROM).any():
        best[old] = isotonic_regression(best[old], weights=weights[old]).x
    return best
