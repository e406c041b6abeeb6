"""ARIMA models whose orders are chosen from the data (Hyndman and Khandakar 2008).

A series is differenced d times, and what is left is an ARMA(p, q) process with p and q up to 2:

    u(t) - mean = sum of phi(i) (u(t - i) - mean) + e(t) + sum of theta(j) e(t - j)

d is the fewest differences after which the KPSS test finds the series stationary. For long memory
(ARFIMA), d is a fraction below 1/2. Every p and q is fitted by exact likelihood, and the lowest
AICc wins. A mean is tried only after one difference, where it is the drift: the series here are
principal components, whose own mean is 0.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from mortgrid.lifetable.kernel import Floats, kernel

FEWEST_YEARS = 8
_ORDERS = list(product(range(3), range(3)))
_KPSS_LIMIT = 0.463  # its critical value at 5%
_LARGEST_ROOT = 1 / 1.01  # a model with an inverse root nearer to 1 is ill-determined
_FRACTIONS = np.arange(0, 0.5, 0.01)
_MOST_STEPS, _SETTLED, _NUDGE = 50, 1e-7, 1e-6


@dataclass(frozen=True)
class Arima:
    """The model of one series."""

    series: Floats
    d: float
    order: tuple[int, int]
    shape: Floats  # the partial autocorrelations of both polynomials, on an unbounded scale
    drift: float
    drift_error: float  # its standard error, in innovations
    innovation_sd: float

    def path(self, horizon: int) -> Floats:
        """Return the series' last value, and its forecast for `horizon` years."""
        changes = _differenced(self.series, self.d) - self.drift
        coming = _predicted(
            changes, _autocovariances(self.shape, self.order[0], changes.size + horizon)
        )
        return _summed(self.series, coming[changes.size :] + self.drift, self.d)[-horizon - 1 :]

    def responses(self, horizon: int) -> Floats:
        """Return the errors (horizon, 1 + horizon) from that of the drift, and each innovation."""
        from scipy.signal import lfilter

        phi, theta = _coefficients(self.shape, self.order[0])
        echo = lfilter([1, *theta], [1, *-phi], _filter(-self.d, horizon))
        lags = np.arange(horizon)[:, None] - np.arange(horizon)
        of_drift = self.drift_error * np.arange(1, horizon + 1)
        return self.innovation_sd * np.column_stack([of_drift, np.tril(echo[lags.clip(0)])])


def choose_arima(series: Floats, *, long_memory: bool = False) -> Arima:
    """Return the best model of a series. With `long_memory` it returns to 0, however slowly."""
    series = np.ascontiguousarray(series)
    d = _fractional_order(series) if long_memory else _order_of_differences(series)
    changes = _differenced(series, d)
    best, n = (np.inf, Arima(series, d, (0, 0), np.zeros(0), 0, 0, 0)), changes.size
    for (p, q), has_drift in product(_ORDERS, (False, True) if d == 1 else (False,)):
        count = p + q + has_drift + 1
        if n < 3 * count:
            continue
        shape = _maximise(changes, p, q, has_drift)
        errors, drift, drift_error, stretch = _errors(changes, shape, p, has_drift)
        squares = errors @ errors + 1e-30
        aicc = n * np.log(squares) + 2 * count * n / (n - count - 1)
        if aicc < best[0] and _is_well_determined(shape, p):
            sd = float(np.sqrt(squares / (n - count + 1))) / stretch
            best = aicc, Arima(series, d, (p, q), shape, drift, drift_error, sd)
    return best[1]


def kpss(series: Floats) -> float:
    """Return Kwiatkowski et al.'s (1992) statistic, which is large unless the level is steady."""
    n, centred = series.size, series - series.mean()
    lags = int(3 * np.sqrt(n) / 13)
    echoes = sum((1 - i / (lags + 1)) * centred[i:] @ centred[:-i] for i in range(1, lags + 1))
    return float((centred.cumsum() ** 2).sum() / n / (centred @ centred + 2 * echoes + 1e-24))


def _order_of_differences(series: Floats) -> int:
    return next((d for d in (0, 1) if kpss(np.diff(series, d)) <= _KPSS_LIMIT), 2)


def _fractional_order(series: Floats) -> float:
    """Return the d after which an AR(2) leaves the smallest sum of squares."""
    lags = np.arange(series.size)[:, None] - np.arange(series.size)
    changes = _filter(_FRACTIONS, series.size) @ np.tril(series[lags.clip(0)]).T
    padded = np.pad(changes, [(0, 0), (2, 0)])
    before = np.stack([padded[:, 1:-1], padded[:, :-2]], axis=-1)
    explained = before @ (np.linalg.pinv(before) @ changes[..., None])
    return float(_FRACTIONS[((changes - explained[..., 0]) ** 2).sum(axis=1).argmin()])


def _filter(d: Floats | float, size: int) -> Floats:
    """Return the weights (..., lag) of (1 - B)^d, where B goes one year back."""
    lags = np.arange(size)
    ratios = (lags - 1 - np.asarray(d)[..., None]) / lags.clip(1)
    return np.cumprod(np.where(lags == 0, 1, ratios), axis=-1, dtype=float)


def _differenced(series: Floats, d: float) -> Floats:
    """Apply (1 - B)^d. A whole difference costs a year; a fraction takes earlier years for 0."""
    return np.convolve(series, _filter(d, series.size))[int(d) : series.size]


def _summed(series: Floats, changes: Floats, d: float) -> Floats:
    """Return the series continued so that its differences of order `d` are `changes`."""
    whole, weights = np.append(series, changes), _filter(d, series.size + changes.size)
    for t in range(series.size, whole.size):
        whole[t] -= (weights[t:0:-1] * whole[:t]).sum()
    return whole


def _is_well_determined(shape: Floats, p: int) -> bool:
    phi, theta = _coefficients(shape, p)
    roots = np.append(np.roots([1, *-phi]), np.roots([1, *theta]))
    return bool((abs(roots) < _LARGEST_ROOT).all())


@kernel
def _coefficients(shape: Floats, p: int) -> tuple[Floats, Floats]:
    """Return two phi and two theta. Any `shape` gives a stationary and invertible process."""
    phi, theta = np.zeros(2), np.zeros(2)
    for i in range(shape.size):
        partial = 0.9999 * np.tanh(shape[i])
        if i < p:
            phi[i] = partial
        else:
            theta[i - p] = partial
    phi[0] *= 1 - phi[1]
    theta[0] *= 1 + theta[1]
    return phi, theta


@kernel
def _autocovariances(shape: Floats, p: int, size: int) -> Floats:
    """Return the process's autocovariance at each lag, for innovations of variance 1."""
    phi, theta = _coefficients(shape, p)
    of_ar, first = np.empty(size + 2), phi[0] / (1 - phi[1])
    of_ar[0] = 1 / ((1 - first**2) * (1 - phi[1] ** 2))
    of_ar[1] = first * of_ar[0]
    for lag in range(2, of_ar.size):
        of_ar[lag] = phi[0] * of_ar[lag - 1] + phi[1] * of_ar[lag - 2]
    of_ma = (1 + theta[0] ** 2 + theta[1] ** 2, theta[0] * (1 + theta[1]), theta[1])
    covariances = np.zeros(size)
    for lag in range(size):
        for shift in range(-2, 3):
            covariances[lag] += of_ma[abs(shift)] * of_ar[abs(lag + shift)]
    return covariances


@kernel
def _next_weights(weights: Floats, covariances: Floats, t: int, variance: float) -> float:
    """Extend the weights that predict a value from the `t` before it, and return its variance.

    This is Durbin and Levinson's recursion.
    """
    partial = covariances[t]
    for lag in range(1, t):
        partial -= weights[lag] * covariances[t - lag]
    weights[t] = partial = partial / variance
    for lag in range(1, t // 2 + 1):
        near, far = weights[lag], weights[t - lag]
        weights[lag], weights[t - lag] = near - partial * far, far - partial * near
    return variance * (1 - partial * partial)


@kernel
def _predicted(values: Floats, covariances: Floats) -> Floats:
    """Return `values`, followed by their best predictions up to the size of `covariances`."""
    whole, weights, variance = (
        np.zeros(covariances.size),
        np.zeros(covariances.size),
        covariances[0],
    )
    whole[0] = values[0]
    for t in range(1, whole.size):
        variance = _next_weights(weights, covariances, t, variance)
        for lag in range(1, t + 1):
            whole[t] += weights[lag] * whole[t - lag]
        if t < values.size:
            whole[t] = values[t]
    return whole


@kernel
def _errors(
    values: Floats, shape: Floats, p: int, has_mean: bool
) -> tuple[Floats, float, float, float]:
    """Return the one-step errors, scaled so that least squares maximises the exact likelihood.

    Also return the best mean, its standard error in innovations, and the errors' common factor.
    """
    n = values.size
    covariances, weights = _autocovariances(shape, p, n), np.zeros(n)
    errors, of_mean, variance, log_variances = values.copy(), np.ones(n), covariances[0], 0.0
    for t in range(n):
        if t:
            variance = _next_weights(weights, covariances, t, variance)
        for lag in range(1, t + 1):
            errors[t] -= weights[lag] * values[t - lag]
            of_mean[t] -= weights[lag]
        errors[t], of_mean[t] = errors[t] / np.sqrt(variance), of_mean[t] / np.sqrt(variance)
        log_variances += np.log(variance)
    mean_variance = has_mean / (of_mean * of_mean).sum()
    mean, stretch = (of_mean * errors).sum() * mean_variance, np.exp(log_variances / (2 * n))
    return (errors - mean * of_mean) * stretch, mean, np.sqrt(mean_variance), stretch


@kernel
def _maximise(values: Floats, p: int, q: int, has_mean: bool) -> Floats:
    """Return the most likely shape, by Levenberg and Marquardt's method from white noise."""
    shape, slopes, damping = np.zeros(p + q), np.zeros((p + q, values.size)), 0.01
    errors = _errors(values, shape, p, has_mean)[0]
    for _ in range(_MOST_STEPS if p + q > 0 else 0):
        loss = np.dot(errors, errors)
        if not loss > 0:
            break
        for i in range(shape.size):
            nudged = shape.copy()
            nudged[i] += _NUDGE
            slopes[i] = (_errors(values, nudged, p, has_mean)[0] - errors) / _NUDGE
        system = np.dot(slopes, slopes.T) + damping * loss * np.eye(shape.size)
        if not np.isfinite(system.sum()):
            break
        trial = shape - np.linalg.solve(system, np.dot(slopes, errors))
        trial_errors = _errors(values, trial, p, has_mean)[0]
        gain = 1 - np.dot(trial_errors, trial_errors) / loss
        if gain >= 0:
            shape, errors, damping = trial, trial_errors, max(damping / 3, 1e-8)
            if gain < _SETTLED:
                break
        else:
            damping *= 10
    return shape
