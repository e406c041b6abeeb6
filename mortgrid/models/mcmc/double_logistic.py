"""The posterior of the UN's model of five-year gains in life expectancy (Raftery et al. 2013).

    gain ~ N(g(e0), (omega f(e0))^2)

g has six parameters for each population, which are normal round the world's, within bounds.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from mortgrid.lifetable.kernel import Floats, kernel

NAMES = ("d1", "d2", "d3", "d4", "k", "z")
# As in bayesLife 5.3: the mean and SD of the world's, and the root of the rate of each precision.
_MEAN = (13.2183, 40.9121, 9.4620, 22.1044, 2.7478, 0.6270)
_SD = (12.2311, 7.8385, 13.7835, 5.6280, 2.7677, 0.0714)
_TAU = (19.1568, 22.4103, 14.8666, 21.5181, 2.7678, 0.2650)
_UPPER = (100.0, 100.0, 50.0, 100.0, 10.0, 0.653)
_LEAST_SUM, _MOST_SUM, _MOST_OMEGA = 30.0, 86.0, 10.0
_STEEPNESS = math.log(81)
_WARM_UP = 0.25  # of the sweeps that are kept
_SWEEPS_ALONE, _FIRST_SWEEPS_ALONE = 30, 200


@dataclass(frozen=True)
class Gains:
    """Observed gains in life expectancy. Each array is (population, period)."""

    level: Floats  # at the start of the gain
    gain: Floats
    weight: Floats  # 1 / f^2, or 0 to leave it out

    def with_spread(self, spread: Floats) -> "Gains":
        return Gains(self.level, self.gain, self.weight / spread**2)

    @property
    def stacked(self) -> Floats:
        return np.stack([self.level, self.gain, self.weight], axis=1)


def expected_gain(level: Floats, theta: Floats) -> Floats:
    """Return the expected gain g at `level`. The first axis of `theta` has the six parameters."""
    from scipy.special import expit

    d1, d2, d3, d4, k, z = theta
    rising = expit(_STEEPNESS * (level - d1 - d2 / 2) / d2)
    return k * rising + (z - k) * expit(_STEEPNESS * (level - d1 - d2 - d3 - d4 / 2) / d4)


def sample_world(
    gains: Gains, chains: int, draws: int, thinning: int, random: Generator
) -> tuple[Floats, Floats]:
    """Return draws (chain, draw, 13) of the six means, six SDs and omega, and each gain's fit.

    The fit (population, period) is the mean over all draws.
    """
    world, fitted = np.empty((chains, draws, 13)), np.zeros_like(gains.gain)
    for chain in world:
        _run_world(chain, fitted, gains.stacked, thinning, random)
    return world, fitted / (chains * draws)


def sample_population(gains: Gains, world: Floats, random: Generator) -> Floats:
    """Return draws (chain, draw, 6) of one population's parameters, given each of the world's."""
    draws = np.empty((*world.shape[:2], 6))
    for chain in zip(draws, np.ascontiguousarray(world, float), strict=True):
        _run_population(*chain, gains.stacked, random)
    return draws


@kernel
def _gain(level: float, theta: Floats, c: int) -> float:
    d1, d2, d3, d4, k = theta[c, 0], theta[c, 1], theta[c, 2], theta[c, 3], theta[c, 4]
    rising = 1 + math.exp(-_STEEPNESS * (level - d1 - d2 / 2) / d2)
    falling = 1 + math.exp(-_STEEPNESS * (level - d1 - d2 - d3 - d4 / 2) / d4)
    return k / rising + (theta[c, 5] - k) / falling


@kernel
def _squares(theta: Floats, c: int, data: Floats) -> float:
    """Return the weighted sum of squared residuals of population `c`."""
    total = 0.0
    for t in range(data.shape[2]):
        total += data[c, 2, t] * (data[c, 1, t] - _gain(data[c, 0, t], theta, c)) ** 2
    return total


@kernel
def _range(theta: Floats, c: int, j: int) -> tuple[float, float]:
    """Return the bounds of parameter `j` of population `c`, given its other parameters."""
    if j >= 4:
        return 0.0, _UPPER[j]
    others = theta[c, 0] + theta[c, 1] + theta[c, 2] + theta[c, 3] - theta[c, j]
    return max(0.0, _LEAST_SUM - others), min(_UPPER[j], _MOST_SUM - others)


@kernel
def _start(theta: Floats, random: Generator) -> None:
    for c in range(len(theta)):
        for j in range(6):
            theta[c, j] = _MEAN[j] * random.uniform(0.5, 1.0)


@kernel
def _move_population(
    theta: Floats, c: int, squares: float, world: Floats, data: Floats, random: Generator
) -> float:
    """Take a Metropolis step of random size in each parameter, and return the new `squares`."""
    for j in range(6):
        was, (low, high) = theta[c, j], _range(theta, c, j)
        size = min(3 * world[6 + j], high - low) * random.random()
        tried = was + size * (2 * random.random() - 1)
        tried = 2 * low - tried if tried < low else 2 * high - tried if tried > high else tried
        theta[c, j] = tried
        tried_squares = _squares(theta, c, data)
        in_prior = ((was - world[j]) ** 2 - (tried - world[j]) ** 2) / world[6 + j] ** 2
        if (
            in_prior + (squares - tried_squares) / world[12] ** 2
            > -2 * random.standard_exponential()
        ):
            squares = tried_squares
        else:
            theta[c, j] = was
    return squares


@kernel
def _log_hyper(j: int, mean: float, sd: float, count: int, total: float, square: float) -> float:
    """Return the log density of the world's mean and log SD of parameter `j`.

    `total` and `square` are the sum and the sum of squares of the `count` populations' values.
    """
    inside = math.erf((_UPPER[j] - mean) / (sd * 2**0.5)) + math.erf(mean / (sd * 2**0.5))
    prior = -(((mean - _MEAN[j]) / _SD[j]) ** 2) / 2 - 4 * math.log(sd) - (_TAU[j] / sd) ** 2
    spread = square - 2 * mean * total + count * mean**2
    return prior - count * math.log(sd * inside) - spread / (2 * sd**2)


@kernel
def _move_world(world: Floats, theta: Floats, random: Generator) -> None:
    """Update the world's mean and SD of each parameter, by Metropolis-Hastings steps."""
    count, means = len(theta), world.reshape(1, -1)
    for j in range(6):
        total = square = 0.0
        for c in range(count):
            total, square = total + theta[c, j], square + theta[c, j] ** 2
        low, high = _range(means, 0, j)
        density = _log_hyper(j, world[j], world[6 + j], count, total, square)
        for _ in range(4):
            size = 5 * random.random() / count**0.5
            mean = world[j] + size * world[6 + j] * random.standard_normal()
            growth = math.exp(size * random.standard_normal() / 3)
            sd = world[6 + j] * growth
            if low < mean < high:
                tried = _log_hyper(j, mean, sd, count, total, square)
                back = ((mean - world[j]) / (size * world[6 + j])) ** 2 * (1 - growth**-2) / 2
                if tried - density + back - math.log(growth) > -random.standard_exponential():
                    world[j], world[6 + j], density = mean, sd, tried


@kernel
def _run_world(
    chain: Floats, fitted: Floats, data: Floats, thinning: int, random: Generator
) -> None:
    theta, world, squares = np.empty((len(data), 6)), np.ones(13), np.empty(len(data))
    _start(theta, random)
    _start(world.reshape(1, -1), random)
    for j in range(6):
        world[6 + j] = _TAU[j] * random.uniform(0.3, 1.0)
    for c in range(len(data)):
        squares[c] = _squares(theta, c, data)
    count = np.count_nonzero(data[:, 2])
    for step in range(-int(_WARM_UP * len(chain) * thinning), len(chain) * thinning):
        omega = math.sqrt(squares.sum() / random.chisquare(count - 1))
        world[12] = omega if omega < _MOST_OMEGA else world[12]
        for c in range(len(data)):
            squares[c] = _move_population(theta, c, squares[c], world, data, random)
        _move_world(world, theta, random)
        if step >= 0 and step % thinning == 0:
            chain[step // thinning] = world
            for c in range(len(data)):
                for t in range(data.shape[2]):
                    fitted[c, t] += _gain(data[c, 0, t], theta, c)


@kernel
def _run_population(draws: Floats, world: Floats, data: Floats, random: Generator) -> None:
    theta = np.empty((1, 6))
    _start(theta, random)
    squares = _squares(theta, 0, data)
    for draw in range(len(draws)):
        for _ in range(_SWEEPS_ALONE if draw else _FIRST_SWEEPS_ALONE):
            squares = _move_population(theta, 0, squares, world[draw], data, random)
        draws[draw] = theta[0]
