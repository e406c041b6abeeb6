"""The posterior of Bohk and Rau's linear model (their equations 2 to 11).

    rho(x, t) ~ N(beta1(x) + beta2(x) t, sigma^2),   beta(x) ~ N(mu, Omega)

Every age has the same years, so its least-squares line is normal round mu, with the covariance
Omega + sigma^2 (X'X)^-1. The betas are thus integrated out, and a step costs the same however
many ages there are. They are then drawn exactly, given each draw of the other six.
"""

import numpy as np
from numpy.random import Generator

from mortgrid.lifetable.kernel import Floats, kernel

_NAMES = ("sigma", "mu1", "mu2", "omega1", "omega2", "correlation")
# Each prior is uniform. The paper starts those of the omegas at -0.1, but they are SDs.
_BOUNDS = np.array([[0, 1], [-0.1, 0.1], [-0.1, 0.1], [0, 1], [0, 1], [-1, 1]])
_WARM_UP, _SWEEPS_A_DRAW, _MOST_SHRINKS = 50, 2, 100
_LEAST_NOISE = 1e-6  # without any, the posterior is improper


def sample(
    rho: Floats, chains: int, draws: int, thinning: int, random: Generator
) -> dict[str, Floats]:
    """Return draws (chain, draw) and (chain, draw, age), given improvement rates (year, age)."""
    design = np.column_stack([np.ones(len(rho)), np.arange(1, len(rho) + 1)])
    information = design.T @ design
    lines = np.asarray(np.linalg.solve(information, design.T @ rho), float)  # (2, age)
    squares = ((rho - design @ lines) ** 2).sum() + rho.size * _LEAST_NOISE**2
    mean = lines.mean(axis=1)
    scatter = (lines - mean[:, None]) @ (lines - mean[:, None]).T
    matrices = np.array([np.linalg.inv(information), scatter])
    counts = np.array([rho.shape[1], rho.size - lines.size, squares])
    samples = np.empty((chains, _WARM_UP + draws, len(_NAMES)))
    for chain in samples:
        _run(chain, thinning * _SWEEPS_A_DRAW, _BOUNDS, counts, mean, matrices, random)
    samples = samples[:, _WARM_UP:]
    beta1, beta2 = _betas(samples.reshape(-1, len(_NAMES)), lines, matrices[0], random)
    return {
        **dict(zip(_NAMES, np.moveaxis(samples, -1, 0), strict=True)),
        "beta1": beta1.reshape(chains, draws, -1),
        "beta2": beta2.reshape(chains, draws, -1),
    }


def _betas(samples: Floats, lines: Floats, unit_covariance: Floats, random: Generator) -> Floats:
    """Draw the betas (2, draw, age), given each sample of the other parameters.

    With Omega = L L', beta = mu + L u, which needs no inverse of Omega.
    """
    sigma, omega1, omega2, r = samples[:, [0, 3, 4, 5]].T
    root = np.array([[omega1, r * omega2], [0 * r, np.sqrt(1 - r**2) * omega2]]).T
    weighted = root.mT @ np.linalg.inv(unit_covariance) / sigma[:, None, None] ** 2
    spread = np.linalg.inv(np.linalg.cholesky(np.eye(2) + weighted @ root)).mT
    mu, noise = samples[:, 1:3, None], random.standard_normal((len(samples), *lines.shape))
    return (mu + root @ spread @ (spread.mT @ weighted @ (lines - mu) + noise)).swapaxes(0, 1)


@kernel
def _run(
    chain: Floats,
    sweeps: int,
    bounds: Floats,
    counts: Floats,
    mean: Floats,
    matrices: Floats,
    random: Generator,
) -> None:
    """Fill one `chain` (draw, parameter) by slice sampling, starting from a draw of the prior.

    Each slice starts as the prior's range, so nothing needs tuning.
    """
    state = np.empty(len(bounds))
    for j in range(state.size):
        state[j] = random.uniform(bounds[j, 0], bounds[j, 1])
    for step in range(len(chain) * sweeps):
        density = _log_density(state, counts, mean, matrices)
        for j in range(state.size):
            low, high, was = bounds[j, 0], bounds[j, 1], state[j]
            height = density - random.standard_exponential()
            for _ in range(_MOST_SHRINKS):
                state[j] = low + (high - low) * random.random()
                tried = _log_density(state, counts, mean, matrices)
                if tried > height:
                    density = tried
                    break
                low, high = (state[j], high) if state[j] < was else (low, state[j])
                state[j] = was
        # The two mu are closely tied, so they also move together, if that stays within the prior.
        v11, v12, v22 = _covariance(state, matrices[0])
        along, across = random.standard_normal(), random.standard_normal()
        mu1 = mean[0] + along * np.sqrt(v11 / counts[0])
        mu2 = mean[1] + v12 / v11 * (mu1 - mean[0])
        mu2 += across * np.sqrt((v22 - v12**2 / v11) / counts[0])
        if bounds[1, 0] < mu1 < bounds[1, 1] and bounds[2, 0] < mu2 < bounds[2, 1]:
            state[1], state[2] = mu1, mu2
        for j in range(state.size):
            chain[step // sweeps, j] = state[j]


@kernel
def _covariance(state: Floats, unit: Floats) -> tuple[float, float, float]:
    """Return the entries 11, 12 and 22 of the covariance of one age's least-squares line."""
    noise, omega1, omega2 = state[0] ** 2, state[3], state[4]
    return (
        omega1**2 + noise * unit[0, 0],
        state[5] * omega1 * omega2 + noise * unit[0, 1],
        omega2**2 + noise * unit[1, 1],
    )


@kernel
def _log_density(state: Floats, counts: Floats, mean: Floats, matrices: Floats) -> float:
    ages, freedom, squares, scatter = counts[0], counts[1], counts[2], matrices[1]
    v11, v12, v22 = _covariance(state, matrices[0])
    off1, off2, determinant = mean[0] - state[1], mean[1] - state[2], v11 * v22 - v12**2
    distances = (
        v22 * (scatter[0, 0] + ages * off1**2)
        - 2 * v12 * (scatter[0, 1] + ages * off1 * off2)
        + v11 * (scatter[1, 1] + ages * off2**2)
    )
    within = 2 * freedom * np.log(state[0]) + squares / state[0] ** 2
    return -(within + ages * np.log(determinant) + distances / determinant) / 2
