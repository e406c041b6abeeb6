"""The penalised composite link model (Eilers 2007; Rizzi, Gampe and Eilers 2015).

A group's count is Poisson, with a mean that adds up the single ages x in it,

    mean = size * sum of share(x) m(x)

and the likelihood is penalised by the squared curvature of log m. The normal equations link
only the ages of one group and their next two neighbours, so they are solved as a band.
"""

import math

import numpy as np

from mortgrid.lifetable.kernel import Floats, Integers, kernel

_MOST_ITERATIONS, _SETTLED = 60, 1e-7
_HIGHEST_HAZARD = 5.0  # so that a wild extrapolation leaves somebody alive
_RIDGE = 1e-8  # keeps an age that has no data and no neighbours where it started


def curvature_penalty(positions: Floats, skip: int = 0) -> Floats:
    """Return the matrix (age, age) that penalises the squared second derivative.

    The derivative is along `positions`, and the first `skip` ages are not penalised.
    """
    steps = np.diff(positions)[skip:, None]
    slopes = np.diff(np.eye(positions.size)[skip:], axis=0) / steps
    bends = np.diff(slopes, axis=0) / np.sqrt((steps[1:] + steps[:-1]) / 2)
    return bends.T @ bends


def fit_composite_link(
    rates: Floats,
    sizes: Floats,
    edges: Integers,
    shares: Floats,
    penalty: Floats,
    stable: int,
    growth: Floats | float = 0.0,
) -> tuple[Floats, Floats]:
    """Fit smooth rates at single ages to the groups' `rates` and `sizes` (group, schedule).

    Return the rates and the shares, both as (age, schedule).

    Group g holds the rows `edges[g]` to `edges[g + 1]`. `shares` say how its size is spread over
    them. From the group `stable` on they are replaced by those of a stable population, with the
    fitted rates and each schedule's `growth`. The last row is open. A group that has no rate does
    not affect the fit.
    """
    known = np.isfinite(rates) & (sizes > 0)
    lowest = np.min(rates, axis=0, where=known & (rates > 0), initial=1.0)
    start = np.log(np.where(known, np.maximum(rates, lowest / 2), lowest))
    log_rates = np.repeat(start, np.diff(edges), axis=0).T.copy()
    counts, sizes = (np.where(known, values, 0.0).T.copy() for values in (rates * sizes, sizes))
    shares = shares.T.copy()
    growth = growth + np.zeros(len(counts))
    _fit_schedules(counts, sizes, edges, penalty, stable, growth, log_rates, shares)
    return np.exp(log_rates.T), shares.T


@kernel
def _fit_schedules(
    counts: Floats,
    sizes: Floats,
    edges: Integers,
    penalty: Floats,
    stable: int,
    growth: Floats,
    log_rates: Floats,
    shares: Floats,
) -> None:
    """Fit each schedule by Fisher scoring, and fill `log_rates` and `shares` (schedule, age).

    `counts` and `sizes` are (schedule, group).
    """
    n = edges[-1]
    reach = np.empty(n, np.int64)  # the first column in each row of the band
    for g in range(edges.size - 1):
        for x in range(edges[g], edges[g + 1]):
            reach[x] = max(min(edges[g], x - 2), 0)
    matrix, step, m = np.empty((n, n)), np.empty(n), np.empty(n)
    for i in range(len(counts)):
        for _ in range(_MOST_ITERATIONS):
            for x in range(n):
                m[x] = math.exp(log_rates[i, x])
            for g in range(stable, edges.size - 1):
                _stable_shares(m, growth[i], edges[g], edges[g + 1], shares[i])
            _penalise(penalty, reach, log_rates[i], matrix, step)
            _add_likelihood(counts[i], sizes[i], edges, m, shares[i], matrix, step)
            _solve(matrix, reach, step)
            longest = 0.0
            for x in range(n):
                longest = max(longest, abs(step[x]))
            for x in range(n):
                log_rates[i, x] += step[x] / max(longest / 2, 1.0)
            if not longest > _SETTLED:
                break


@kernel
def _stable_shares(m: Floats, growth: float, first: int, end: int, shares: Floats) -> None:
    """Fill `shares[first:end]` with the age structure of a stable population."""
    alive, total, shrinking = 1.0, 0.0, math.exp(-growth)
    for x in range(first, end):
        dying = -math.expm1(-min(m[x], _HIGHEST_HAZARD)) if x < m.size - 1 else 1.0
        shares[x] = alive * dying / m[x]
        alive, total = alive * (1 - dying) * shrinking, total + shares[x]
    for x in range(first, end):
        shares[x] /= total


@kernel
def _penalise(
    penalty: Floats, reach: Integers, log_rates: Floats, matrix: Floats, score: Floats
) -> None:
    """Start the band `matrix` and the `score` with the penalty's terms."""
    n = score.size
    for x in range(n):
        score[x] = 0.0
        for y in range(max(x - 2, 0), min(x + 3, n)):
            score[x] -= penalty[x, y] * log_rates[y]
        for y in range(reach[x], x + 1):
            matrix[x, y] = penalty[x, y]
        matrix[x, x] += _RIDGE


@kernel
def _add_likelihood(
    counts: Floats,
    sizes: Floats,
    edges: Integers,
    m: Floats,
    shares: Floats,
    matrix: Floats,
    score: Floats,
) -> None:
    """Add the Poisson likelihood's information to `matrix`, and its gradient to `score`."""
    for g in range(counts.size):
        rate = 0.0
        for x in range(edges[g], edges[g + 1]):
            rate += shares[x] * m[x]
        mean = sizes[g] * rate
        # Fisher's weight is the mean, with which a step from far below overshoots.
        weight = max(mean, counts[g])
        for x in range(edges[g], edges[g + 1]):
            part = shares[x] * m[x] / rate
            score[x] += (counts[g] - mean) * part
            for y in range(edges[g], x + 1):
                matrix[x, y] += weight * part * shares[y] * m[y] / rate


@kernel
def _solve(matrix: Floats, reach: Integers, vector: Floats) -> None:
    """Solve the banded system by Cholesky's method. The solution replaces `vector`."""
    for x in range(vector.size):
        for y in range(reach[x], x + 1):
            rest = matrix[x, y]
            for k in range(max(reach[x], reach[y]), y):
                rest -= matrix[x, k] * matrix[y, k]
            matrix[x, y] = rest / matrix[y, y] if y < x else math.sqrt(max(rest, _RIDGE))
        for y in range(reach[x], x):
            vector[x] -= matrix[x, y] * vector[y]
        vector[x] /= matrix[x, x]
    for x in range(vector.size - 1, -1, -1):
        vector[x] /= matrix[x, x]
        for y in range(reach[x], x):
            vector[y] -= matrix[x, y] * vector[x]
