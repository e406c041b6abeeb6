"""Paths that are not straight lines. Series are (window, year, series); paths start at step 0."""

from dataclasses import dataclass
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
_ALPHA, _BETA, _PHI, _COUNT = _SMOOTHERS.T[..., None, None]
# Each of the three kinds weighs the same, however many of it the grid has.
_PRIOR = 1 / (_COUNT[:, 0, 0] == _COUNT).sum(axis=2, keepdims=True)
FEWEST_TO_SMOOTH = 8


def persistence(series: Floats) -> Floats:
    """Return the Yule-Walker AR(1) coefficient (window, 1, series) about 0, within -1..1."""
    products = (series[:, 1:] * series[:, :-1]).sum(axis=1, keepdims=True)
    return products / np.maximum((series**2).sum(axis=1, keepdims=True), 1e-300)


def fading(series: Floats, horizon: int) -> Floats:
    """Return the path (window, step, series) of an AR(1) that returns to 0."""
    return series[:, -1:] * persistence(series) ** np.arange(horizon + 1)[:, None]


def fading_errors(series: Floats, horizon: int) -> Floats:
    """Return the standard deviation (window, horizon, series) of the errors of `fading`."""
    variance = (series**2).mean(axis=1, keepdims=True)
    return np.sqrt(variance * (1 - persistence(series) ** (2 * np.arange(1, horizon + 1)[:, None])))


def fading_responses(series: Floats, horizon: int, window: int) -> Floats:
    """Return the innovations' weights (series, horizon, year) in a window's `fading` errors."""
    return echoes(persistence(series)[window], horizon)


def echoes(coefficients: Floats, horizon: int) -> Floats:
    """Return the weight (series, horizon, year) of each future innovation in AR(1) processes."""
    lags = np.arange(horizon)[:, None] - np.arange(horizon)
    return np.tril(np.reshape(coefficients, (-1, 1, 1)) ** lags.clip(0))


def drifting(series: Floats, horizon: int) -> Floats:
    """Return the path of an ARIMA(1,1,0) with drift, whose changes return to their mean."""
    changes = np.diff(series, axis=1)
    drift = changes.mean(axis=1, keepdims=True)
    coming = drift + fading(changes - drift, horizon)
    coming[:, 0] = series[:, -1]
    return coming.cumsum(axis=1)


def autoregression(series: Floats) -> tuple[Floats, Floats]:
    """Return c0 and c1 (window, 1, series) of k(t) = c0 + c1 k(t - 1), by least squares."""
    before, after = series[:, :-1], series[:, 1:]
    centred = before - before.mean(axis=1, keepdims=True)
    spread = np.maximum((centred**2).sum(axis=1, keepdims=True), 1e-300)
    c1 = (centred * after).sum(axis=1, keepdims=True) / spread
    return (after - c1 * before).mean(axis=1, keepdims=True), c1


def autoregression_errors(series: Floats, c1: Floats, path: Floats) -> tuple[Floats, Floats]:
    """Return the standard deviation (window, horizon, series) of the errors around `path`.

    It is in units of an innovation, and includes the errors of the two estimates, to first order.
    Their parts are returned too, along a last axis.
    """
    before = series[:, :-1]
    mean = before.mean(axis=1)
    spread = np.maximum(((before - mean[:, None]) ** 2).sum(axis=1), 1e-300)
    c1, variances, of_estimates = c1[:, 0], [], []
    innovations = by_level = by_c1 = np.zeros_like(c1)
    for step in range(path.shape[1] - 1):
        innovations, by_level = 1 + c1**2 * innovations, 1 + c1 * by_level
        by_c1 = path[:, step] - mean + c1 * by_c1
        variances.append(innovations + by_level**2 / before.shape[1] + by_c1**2 / spread)
        of_estimates.append(
            np.stack([by_level / np.sqrt(before.shape[1]), by_c1 / np.sqrt(spread)], -1)
        )
    return np.sqrt(np.stack(variances, axis=1)), np.stack(of_estimates, axis=1)


@dataclass(frozen=True)
class Smoothed:
    """Every smoother's fit. Arrays are (smoother, window, series), or broadcast to that."""

    level: Floats
    trend: Floats
    aicc: Floats
    variance: Floats  # of an innovation
    covariance: Floats  # (2, 2, smoother): of level and trend, in innovations

    def best(self, values: Floats) -> Floats:
        """Return the `values` (window, series) of the smoother with the lowest AICc."""
        lowest = self.aicc.argmin(axis=0)[None]
        return np.take_along_axis(np.broadcast_to(values, self.aicc.shape), lowest, axis=0)[0]

    def path(self, horizon: int) -> Floats:
        """Return the best smoother's forecast (window, step, series)."""
        level, trend, phi = (
            self.best(values)[:, None] for values in (self.level, self.trend, _PHI)
        )
        return level + trend * ((phi ** np.arange(horizon + 1)[:, None]).cumsum(axis=1) - 1)

    def errors(self, horizon: int) -> Floats:
        """Return the standard deviation (window, horizon, series) around the best path.

        The best smoother may be the wrong one. So each counts by its Akaike weight, with its own
        variance and its distance from that path (Buckland et al. 1997).
        """
        weights = self._akaike_weights
        total = sum(weights)
        (level, both), (_, trend) = self.covariance[..., None, None]
        damping, echoed, variances = np.zeros_like(_PHI), np.ones_like(_PHI), []
        for step in range(1, horizon + 1):
            damping = damping + _PHI**step
            path = self.level + self.trend * damping
            variance = self.variance * (echoed + level + damping * (2 * both + damping * trend))
            variances.append(sum(weights * (variance + (path - self.best(path)) ** 2)) / total)
            echoed = echoed + (_ALPHA + _BETA * damping) ** 2
        return np.sqrt(np.stack(variances, axis=1))

    def responses(self, horizon: int, window: int) -> Floats:
        """Return a root (series, horizon, year) of the covariance of `errors`, up to a factor."""
        damping = (_PHI[:, 0] ** np.arange(1, horizon + 1)).cumsum(axis=1)  # (smoother, horizon)
        later = _ALPHA[:, 0] + _BETA[:, 0] * damping[:, :-1]
        echo = np.hstack([np.ones((len(later), 1)), later])  # of an innovation, by its lag
        by_state = np.stack([np.ones_like(damping), damping], axis=-1)
        of_states = by_state @ self.covariance.T
        level, trend, weights, variances = (
            values[:, window].T
            for values in (self.level, self.trend, self._akaike_weights, self.variance)
        )
        paths, roots = level[..., None] + trend[..., None] * damping, []
        for path, weight, variance, best in zip(
            paths, weights, weights * variances, self.aicc[:, window].argmin(axis=0), strict=True
        ):
            covariance = (variance * echo.T) @ echo
            for h in range(1, horizon):  # two horizons share the innovations up to the earlier one
                covariance[h, 1:] += covariance[h - 1, :-1]
            covariance += np.tensordot(
                variance[:, None, None] * of_states, by_state, ([0, 2], [0, 2])
            )
            apart = path - path[best]
            covariance += (weight * apart.T) @ apart
            roots.append(np.linalg.cholesky(covariance + np.diag(1e-9 * covariance.diagonal())))
        return np.array(roots)

    @property
    def _akaike_weights(self) -> Floats:
        return _PRIOR * np.exp((self.aicc.min(axis=0) - self.aicc) / 2)


def exponential_smoothing(series: Floats) -> Smoothed:
    """Fit exponential smoothers, and return their AICc and their states at the series' end.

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
    squares = sum((error**2 for error in errors), np.zeros_like(errors[0])) + 1e-20
    aicc = n * np.log(squares) + 2 * counts * n / (n - counts - 1)
    to_last = last_effects.transpose(1, 0, 2) @ weights  # (smoother, state, year)
    fits = np.array([*last, aicc, squares / (n - counts + 1)])
    level, trend, aicc, variance = fits.reshape(4, len(_SMOOTHERS), len(series), -1)
    return Smoothed(level, trend, aicc, variance, (to_last @ to_last.mT).T)


def _filter(values: Floats, first: Floats) -> tuple[Floats, Floats]:
    """Return the one-step errors (year, smoother, series), and the last level and trend."""
    alpha, beta, phi, _ = _SMOOTHERS.T[:, :, None]
    level, trend = first
    errors = np.empty((len(values), len(_SMOOTHERS), values.shape[-1]))
    for t, value in enumerate(values):
        trend = phi * trend
        level = level + trend
        errors[t] = error = value - level
        level, trend = level + alpha * error, trend + beta * error
    return errors, np.array([level, trend])
