"""The posterior of Bohk and Rau's log-log model (their equations 14 to 19).

    rho(x, t) ~ N(exp(beta1(x) + beta2(x) log t), sigma^2),   beta_j(x) ~ N(theta_j(x), sigma_j^2)

Each age's two betas move together, by a Metropolis step along Gauss-Newton's. Raw rates say little
about them, and then sigma_j and its betas hold each other in place. So sigma_j is drawn twice:
given the betas, and given their distances from theta in units of itself (Yu and Meng 2011).
"""

import numpy as np
from numpy.random import Generator

from mortgrid.lifetable.kernel import Floats, Integers, kernel

_NAMES = ("sigma", "sigma1", "sigma2")
_WARM_UP = 200
_LEAST_NOISE = 1e-6  # without any, the posterior is improper
# Rows of an age's sums over years, with f its fitted rate and l = log t.
_FF, _FFL, _FFLL, _RF, _RFL = range(5)


def sample(
    rho: Floats, theta: Floats, chains: int, draws: int, thinning: int, random: Generator
) -> dict[str, Floats]:
    """Return draws (chain, draw) and (chain, draw, age), given improvement rates (year, age)."""
    years = range(len(rho) + 1)
    factors = np.array([next((p for p in range(2, t) if t % p == 0), t) for t in years])
    sigmas, betas = np.empty((chains, draws, 3)), np.empty((chains, draws, *theta.shape))
    rho, theta = np.array(rho, order="C"), np.array(theta, order="C")
    for chain in zip(sigmas, betas, strict=True):
        _run(*chain, rho, theta, factors, thinning, random)
    return {
        **dict(zip(_NAMES, np.moveaxis(sigmas, -1, 0), strict=True)),
        "beta1": betas[:, :, 0],
        "beta2": betas[:, :, 1],
    }


@kernel
def _run(
    sigmas: Floats,
    betas: Floats,
    rho: Floats,
    theta: Floats,
    factors: Integers,
    thinning: int,
    random: Generator,
) -> None:
    """Fill one chain's `sigmas` (draw, 3) and `betas` (draw, 2, age)."""
    ages = rho.shape[1]
    squares, powers = (rho**2).sum() + rho.size * _LEAST_NOISE**2, np.ones((len(factors), ages))
    sigma, steps = random.uniform(0.01, 0.2, 3), np.ones(2)
    beta = theta + random.standard_normal(theta.shape) * sigma[1:].reshape(2, 1)
    sums = _sums(beta, rho, factors, powers)
    for step in range(-_WARM_UP * thinning, len(sigmas) * thinning):
        sigma[0] = _deviation(squares + _misfit(sums), rho.size, sigma[0], random)
        if step < -_WARM_UP * thinning / 3:  # the data tightens slowly, or far betas would stick
            sigma[0] = max(sigma[0], 0.1 * 0.92 ** (_WARM_UP + step / thinning))
        # Full steps are right where the posterior is normal, and short ones get away elsewhere.
        stride = 1.0 if step % 4 else random.random() ** 2
        tried, log_ratio = _proposal(beta, theta, sums, sigma, stride, random)
        tried_sums = _sums(tried, rho, factors, powers)
        _accept(beta, sums, tried, tried_sums, log_ratio, theta, sigma, stride, random)
        for j in range(2):
            distance = beta[j] - theta[j]
            sigma[1 + j] = _deviation((distance**2).sum(), ages, sigma[1 + j], random)
            growth = np.exp(steps[j] * random.standard_normal())
            tried = beta.copy()
            tried[j] = theta[j] + growth * distance
            if j == 0:
                tried_sums = _scaled(sums, tried[0] - beta[0])
            else:
                tried_sums = _sums(tried, rho, factors, powers)
            gain = np.log(growth) - (_misfit(tried_sums) - _misfit(sums)) / (2 * sigma[0] ** 2)
            moves = sigma[1 + j] * growth < 1 and gain > -random.standard_exponential()
            if moves:
                beta, sums = tried, tried_sums
                sigma[1 + j] *= growth
            if step < 0:
                steps[j] *= np.exp(0.15 * (moves - 0.45))
        if step >= 0:
            sigmas[step // thinning], betas[step // thinning] = sigma, beta


@kernel
def _deviation(squares: float, count: int, was: float, random: Generator) -> float:
    """Draw an SD with a uniform prior up to 1, given the sum of `count` squared deviations."""
    drawn = np.sqrt(squares / random.chisquare(count - 1))
    if drawn < 1:
        return drawn
    # Against its bound. Whether this is reached does not depend on `was`, so the chain stays exact.
    tried = abs(1 - abs(1 - was + random.standard_normal() / count))
    gain = count * np.log(was / tried) + squares / 2 * (1 / was**2 - 1 / tried**2)
    return tried if tried < 1 and gain > -random.standard_exponential() else was


@kernel
def _misfit(sums: Floats) -> float:
    """Return the sum of squared residuals, less the sum of squares of the rates themselves."""
    return sums[_FF].sum() - 2 * sums[_RF].sum()


@kernel
def _sums(beta: Floats, rho: Floats, factors: Integers, powers: Floats) -> Floats:
    """Return each age's sums over the years, as (sum, age).

    t^beta2 is the product of the same power of t's factors, so only primes need `exp`.
    """
    sums, level = np.zeros((5, beta.shape[1])), np.exp(beta[0])
    for t in range(1, len(factors)):
        log_t, row = np.log(t), powers[t]
        if factors[t] < t:
            np.multiply(powers[factors[t]], powers[t // factors[t]], row)
        elif t > 1:
            for x in range(row.size):
                row[x] = np.exp(beta[1, x] * log_t)
        _add_year(level, row, rho[t - 1], log_t, sums)
    return sums


@kernel
def _scaled(sums: Floats, change: Floats) -> Floats:
    """Return the sums after a `change` (age) of beta1 alone."""
    scaled = np.empty_like(sums)
    for x in range(change.size):
        factor = np.exp(change[x])
        for row in range(len(sums)):
            scaled[row, x] = sums[row, x] * (factor if row >= _RF else factor * factor)
    return scaled


@kernel
def _add_year(level: Floats, powers: Floats, rho: Floats, log_t: float, sums: Floats) -> None:
    for x in range(level.size):
        fitted = level[x] * powers[x]
        square, product = fitted * fitted, rho[x] * fitted
        sums[_FF, x] += square
        sums[_FFL, x] += square * log_t
        sums[_FFLL, x] += square * log_t * log_t
        sums[_RF, x] += product
        sums[_RFL, x] += product * log_t


@kernel
def _local(
    x: int, beta: Floats, theta: Floats, sums: Floats, sigma: Floats
) -> tuple[float, float, float, float, float, float]:
    """Return an age's log density, its curvature's Cholesky factor L, and L^-1 times its slope."""
    noise, first, second = 1 / sigma[0] ** 2, 1 / sigma[1] ** 2, 1 / sigma[2] ** 2
    off1, off2 = beta[0, x] - theta[0, x], beta[1, x] - theta[1, x]
    density = noise * (sums[_RF, x] - sums[_FF, x] / 2) - (first * off1**2 + second * off2**2) / 2
    l11 = np.sqrt(noise * sums[_FF, x] + first)
    l21 = noise * sums[_FFL, x] / l11
    l22 = np.sqrt(noise * sums[_FFLL, x] + second - l21**2)
    pull1 = (noise * (sums[_RF, x] - sums[_FF, x]) - first * off1) / l11
    pull2 = (noise * (sums[_RFL, x] - sums[_FFL, x]) - second * off2 - l21 * pull1) / l22
    return density, l11, l21, l22, pull1, pull2


@kernel
def _proposal(
    beta: Floats, theta: Floats, sums: Floats, sigma: Floats, stride: float, random: Generator
) -> tuple[Floats, Floats]:
    """Propose new betas, with the part of each age's log acceptance ratio that is known so far."""
    tried, log_ratio = np.empty_like(beta), np.empty(beta.shape[1])
    spread = np.sqrt(stride * (2 - stride))
    for x in range(log_ratio.size):
        density, l11, l21, l22, pull1, pull2 = _local(x, beta, theta, sums, sigma)
        z1, z2 = random.standard_normal(), random.standard_normal()
        move2 = (stride * pull2 + spread * z2) / l22
        tried[0, x] = beta[0, x] + (stride * pull1 + spread * z1 - l21 * move2) / l11
        tried[1, x] = beta[1, x] + move2
        log_ratio[x] = (z1**2 + z2**2) / 2 - density - np.log(l11 * l22)
    return tried, log_ratio


@kernel
def _accept(
    beta: Floats,
    sums: Floats,
    tried: Floats,
    tried_sums: Floats,
    log_ratio: Floats,
    theta: Floats,
    sigma: Floats,
    stride: float,
    random: Generator,
) -> None:
    """Accept or reject each age's proposal, and update `beta` and `sums` in place."""
    for x in range(log_ratio.size):
        density, l11, l21, l22, pull1, pull2 = _local(x, tried, theta, tried_sums, sigma)
        back1, back2 = beta[0, x] - tried[0, x], beta[1, x] - tried[1, x]
        z1, z2 = l11 * back1 + l21 * back2 - stride * pull1, l22 * back2 - stride * pull2
        back = np.log(l11 * l22) - (z1**2 + z2**2) / (2 * stride * (2 - stride))
        if log_ratio[x] + density + back > -random.standard_exponential():
            beta[0, x], beta[1, x] = tried[0, x], tried[1, x]
            for row in range(len(sums)):
                sums[row, x] = tried_sums[row, x]
