"""The loops of `poisson`, over the cells (age, year) of one window.

`by_age` (1 + term, age) holds a(x) and the loadings, of which the rows `free` are estimated. Cell
(x, t) reads the index of term j at `first[j, x] + t`.

The loops take no slices, whose reference counts would cost more than the arithmetic. And `max`
tells the compiler that a position does not count from the end, so that it can vectorise.
"""

import numpy as np

from mortgrid.lifetable.kernel import Floats, Integers, kernel

# The likelihood has no maximum if a few cells without deaths can be given a rate of 0. So a
# penalty starts where the log rate of such a cell falls this far below its prepared one.
_DEEPEST = np.log(50)


@kernel
def predict(by_age: Floats, index: Floats, first: Integers, n_years: int) -> Floats:
    """Return the log rates (age, year)."""
    log_rates = np.empty((by_age.shape[1], n_years))
    for x in range(len(log_rates)):
        for t in range(n_years):
            log_rates[x, t] = by_age[0, x]
        for j in range(len(first)):
            p, loading = max(first[j, x], 0), by_age[j + 1, x]
            for t in range(n_years):
                log_rates[x, t] += loading * index[p + t]
    return log_rates


@kernel
def evaluate(
    deaths: Floats, exposure: Floats, prepared: Floats, log_rates: Floats, rates: Floats
) -> tuple[Floats, Floats, float, float]:
    """Return the log-likelihood's slope and curvature (age, year), the loss and its penalty."""
    residuals, weights = np.empty(deaths.shape), np.empty(deaths.shape)
    losses, penalties = np.zeros(deaths.shape[1]), np.zeros(deaths.shape[1])
    for x in range(len(deaths)):
        for t in range(losses.size):
            expected = exposure[x, t] * rates[x, t]
            below = prepared[x, t] - _DEEPEST - log_rates[x, t]
            below *= (below > 0) & (deaths[x, t] == 0) & (exposure[x, t] > 0)
            residuals[x, t] = deaths[x, t] - expected + below
            weights[x, t] = expected + (below > 0)
            losses[t] += 2 * (expected - deaths[x, t] * log_rates[x, t]) + below * below
            penalties[t] += below * below
    return residuals, weights, losses.sum(), penalties.sum()


@kernel.reordering
def eliminate_ages(
    by_age: Floats,
    index: Floats,
    residuals: Floats,
    weights: Floats,
    first: Integers,
    free: Integers,
    exact: bool,
) -> tuple[Floats, Floats, Floats]:
    """Return Newton's equations in three parts, of which the first two end with the gradient.

    The first is the indexes' block. The second has the links (age, free, index) of each age's
    parameters to the indexes, divided by L. The third is L (age, free, free), the Cholesky factor
    of each age's own block.
    """
    (n_ages, n_years), n = weights.shape, index.size
    matrix, links = np.zeros((n + 1, n + 1)), np.zeros((n_ages, free.size, n + 1))
    factors = np.zeros((n_ages, free.size, free.size))
    slopes = np.ones((free.size, n_years))  # of the log rates in each of an age's parameters
    for x in range(n_ages):
        for j in range(len(first)):
            p, loading = max(first[j, x], 0), by_age[j + 1, x]
            for t in range(n_years):
                matrix[n, p + t] += loading * residuals[x, t]
            for i in range(len(first)):
                q, both = max(first[i, x], 0), loading * by_age[i + 1, x]
                for t in range(n_years):
                    matrix[p + t, q + t] += both * weights[x, t]
        for u in range(free.size):
            if free[u] > 0:
                p = max(first[free[u] - 1, x], 0)
                for t in range(n_years):
                    slopes[u, t] = index[p + t]
                    links[x, u, p + t] -= exact * residuals[x, t]
            for j in range(len(first)):
                p, loading = max(first[j, x], 0), by_age[j + 1, x]
                for t in range(n_years):
                    links[x, u, p + t] += loading * weights[x, t] * slopes[u, t]
            for v in range(u + 1):
                gradient, entry = 0.0, 0.0
                for t in range(n_years):
                    gradient += residuals[x, t] * slopes[u, t]
                    entry += weights[x, t] * slopes[u, t] * slopes[v, t]
                links[x, u, n], factors[x, u, v] = gradient, entry
    _divide_by_factors(factors, links)
    return matrix, links, factors


@kernel
def _divide_by_factors(blocks: Floats, links: Floats) -> None:
    """Replace each block by its Cholesky factor, and divide its links by that, in place."""
    for x in range(len(blocks)):
        for u in range(blocks.shape[1]):
            blocks[x, u, u] = blocks[x, u, u] * (1 + 1e-10) + 1e-100  # the data may be silent
            for v in range(u + 1):
                entry = blocks[x, u, v]
                for w in range(v):
                    entry -= blocks[x, u, w] * blocks[x, v, w]
                blocks[x, u, v] = entry = entry / blocks[x, v, v] if v < u else np.sqrt(entry)
                if v < u:
                    for i in range(links.shape[2]):
                        links[x, u, i] -= entry * links[x, v, i]
            scale = 1 / blocks[x, u, u]
            for i in range(links.shape[2]):
                links[x, u, i] *= scale


@kernel
def constrain(
    matrix: Floats, links: Floats, kept: Floats, damping: float
) -> tuple[Floats, Floats, float]:
    """Return the system in the indexes alone, for a step orthogonal to the rows of `kept`.

    Those rows are orthonormal. The gradient is returned too, and the fall in deviance that the ages
    promise on their own.
    """
    n = len(matrix) - 1
    flat = links.reshape((links.shape[0] * links.shape[1], n + 1))
    explained = np.dot(flat.T, flat)
    system, gradient, scale = np.empty((n, n)), np.empty(n), 0.0
    for p in range(n):
        for q in range(n):
            system[p, q] = matrix[p, q] - explained[p, q]
        system[p, p] += (damping + 1e-13) * matrix[p, p] + (matrix[p, p] == 0)
        gradient[p] = matrix[n, p] - explained[n, p]
        scale += matrix[p, p] / n
    if len(kept):
        # With K for `kept` and P = I - K'K, the system S becomes P S P + scale K'K.
        pulled = np.dot(kept, system)
        along = np.dot(np.dot(pulled, kept.T), kept)
        excess = np.dot(np.dot(kept, gradient), kept)
        for p in range(n):
            gradient[p] -= excess[p]
            for c in range(len(kept)):
                pulled[c, p] -= (along[c, p] + scale * kept[c, p]) / 2
        for p in range(n):
            for c in range(len(kept)):
                kept_p, pulled_p = kept[c, p], pulled[c, p]
                for q in range(n):
                    system[p, q] -= kept_p * pulled[c, q] + pulled_p * kept[c, q]
    return system, gradient, explained[n, n]


@kernel.reordering
def step_of_ages(
    links: Floats, factors: Floats, index_step: Floats, free: Integers, rows: int
) -> Floats:
    """Return the step (rows, age) in the ages' parameters that goes with `index_step`."""
    step = np.zeros((rows, len(links)))
    for x in range(len(links)):
        for u in range(free.size - 1, -1, -1):
            rest = links[x, u, -1]
            for p in range(index_step.size):
                rest -= links[x, u, p] * index_step[p]
            for v in range(u + 1, free.size):
                rest -= factors[x, v, u] * step[free[v], x]
            step[free[u], x] = rest / factors[x, u, u]
    return step
