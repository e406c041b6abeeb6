"""Paths that are not straight lines. Series are (window, year, series); paths start at step 0."""

from itertools import product

import numpy as np

from mortgrid.lifetable.kernel import Floats

_SHARES = np.linspace(0, 1, 11)
# (alpha, beta, phi, the number of estimates): no trend, Holt's trend, and damped trends.
_SMOOTHERS = np.array(
    [(alpha, 0, 0, 3) for alpha in _SHARES]
    + [
        (alpha, alpha * share, phi, 5 if phi == 1 else 6)
        for alpha, share, phi in product(_SHARES, (0, 0.1, 0.25, 0.5), (1, 0.98, 0.95, 0.9, 0.8))
    ]
)
FEWEST_TO_SMOOTH = 8


def persistence(series: Floats) -> Floats:
    """Yule-Walker's AR(1) coefficient (window, 1, series) round 0, which lies within -1..1."""
    products = (series[:, 1:] * series[:, :-1]).sum(axis=1, keepdims=True)
    return products / np.maximum((series**2).sum(axis=1, keepdims=True), 1e-300)


def fading(series: Floats, horizon: int) -> Floats:
    """An AR(1) that returns to 0."""
    return series[:, -1:] * persistence(series) ** np.arange(horizon + 1)[:, None]


def drifting(series: Floats, horizon: int) -> Floats:
    """ARIMA(1,1,0) with drift: the changes return to their mean."""
    changes = np.diff(series, axis=1)
    drift = changes.mean(axis=1, keepdims=True)
    coming = drift + fading(changes - drift, horizon)
    coming[:, 0] = series[:, -1]
    return coming.cumsum(axis=1)


def autoregression(series: Floats) -> tuple[Floats, Floats]:
    """c0 and c1 (window, 1, series) of k(t) = c0 + c1 k(t - 1), by least squares."""
    before, after = series[:, :-1], series[:, 1:]
    centred = before - before.mean(axis=1, keepdims=True)
    spread = np.maximum((centred**2).sum(axis=1, keepdims=True), 1e-300)
    c1 = (centred * after).sum(axis=1, keepdims=True) / spread
    return (after - c1 * before).mean(axis=1, keepdims=True), c1


def exponential_smoothing(series: Floats) -> tuple[Floats, Floats, Floats]:
    """The last level and trend, and the damping (window, 1, series), of the best model by AICc.

        error = y - level - phi trend
        level, trend = level + phi trend + alpha error, phi trend + beta error

    Every smoother of a grid is tried. Errors are linear in the first level and trend, so those
    come from least squares.
    """
    n = series.shape[1]
    values = series.transpose(1, 0, 2).reshape(n, 1, -1)
    # What a first level of 1, and a first trend of 1, add to the errors and to the last state.
    effects, last_effects = _filter(np.zeros((n, 1, 2)), np.eye(2))
    errors, last = _filter(values, np.zeros((2, 1)))
    weights = -np.linalg.pinv(effects.transpose(1, 0, 2))  # (smoother, state, year)
    first = [sum(weights[:, state, t, None] * errors[t] for t in range(n)) for state in (0, 1)]
    for state, size in enumerate(first):
        errors += effects[..., state, None] * size
        last += last_effects[..., state, None] * size
    counts = _SMOOTHERS[:, 3:]
    squares = sum(error**2 for error in errors) + 1e-20
    best = (n * np.log(squares) + 2 * counts * n / (n - counts - 1)).argmin(axis=0)
    level, trend = last[:, best, np.arange(best.size)].reshape(2, len(series), 1, -1)
    return level, trend, _SMOOTHERS[best, 2].reshape(level.shape)


def _filter(values: Floats, first: Floats) -> tuple[Floats, Floats]:
    """The errors (year, smoother, series), and the last level and trend."""
    alpha, beta, phi, _ = _SMOOTHERS.T[:, :, None]
    level, trend = first
    errors = np.empty((len(values), len(_SMOOTHERS), values.shape[-1]))
    for t, value in enumerate(values):
        trend = phi * trend
        level = level + trend
        errors[t] = error = value - level
        level, trend = level + alpha * error, trend + beta * error
    return errors, np.array([level, trend])


def damped(level: Floats, trend: Floats, phi: Floats, horizon: int) -> Floats:
    return level + trend * ((phi ** np.arange(horizon + 1)[:, None]).cumsum(axis=1) - 1)
