"""Draws that cover a distribution evenly, so that far fewer of them give a quantile as exactly.

They are quasi-random: the fractions of the multiples of an irrational number, one number for each
dimension. As normal scores in mirrored pairs, they are then given exactly the means, variances
and correlations of independent standard normals, which removes most of a quantile's error.
"""

import math
from functools import cache, lru_cache

import numpy as np
from numpy.random import Generator

from mortgrid.lifetable.kernel import Floats, Integers

# With these counts, the sampling error is below that of 1,000 random draws in mirrored pairs.
FEW_DRAWS, MANY_DRAWS = 256, 512
FEW_FACTORS = 2  # for which the few draws are enough
_DESIGNS, _VARIANCES = 32, 4  # that many estimated variances are covered evenly too
# The root of 5 is left out, as it is in the golden ratio.
_PRIMES = [n for n in range(2, 800) if n != 5 and all(n % d for d in range(2, math.isqrt(n) + 1))]


class EvenDraws:
    """One window's draws, `count` of each. Every request gets the next dimensions."""

    def __init__(self, random: Generator, count: int) -> None:
        self.count, self._random = count, random
        self._normals, self._ranks = _design(count // 2, int(random.integers(_DESIGNS)))
        self._signs = random.integers(2, size=(len(self._normals), 1)) * 2 - 1

    def normals(self, rows: int) -> Floats:
        """Return standard normal draws (row, draw) in mirrored pairs."""
        even = self._normals[:rows] * self._signs[:rows]
        self._normals, self._signs = self._normals[rows:], self._signs[rows:]
        half = np.vstack([even, self._random.standard_normal((rows - len(even), self.count // 2))])
        return np.hstack([half, -half])

    def standard_errors(self, freedom: float) -> Floats:
        """Return draws of a standard deviation's estimate, over its true value."""
        half = self.count // 2
        ranks = self._ranks[0] if len(self._ranks) else self._random.permutation(half)
        self._ranks = self._ranks[1:]
        return np.tile(_standard_errors(freedom, half)[ranks], 2)


@lru_cache(256)
def _standard_errors(freedom: float, count: int) -> Floats:
    from scipy.special import chdtri

    return np.sqrt(chdtri(freedom, (np.arange(count) + 0.5) / count) / freedom)


@cache
def _design(count: int, number: int) -> tuple[Floats, Integers]:
    """Return normal scores (dimension, draw), and the ranks of some more dimensions."""
    from scipy.special import ndtri

    steps = np.array([1 / count, (5**0.5 - 1) / 2, *np.sqrt(_PRIMES)])[: count // 2 + _VARIANCES]
    starts = np.random.default_rng(number).random((steps.size, 1))
    ranks = ((starts + steps[:, None] * np.arange(count)) % 1).argsort().argsort()
    # The first dimensions are the most even. They go to two factors, and then to the variances.
    of_variances = np.arange(FEW_FACTORS, FEW_FACTORS + _VARIANCES)
    levels = (np.delete(ranks, of_variances, axis=0) + 0.5) / count
    levels[0] = (1 + levels[0]) / 2  # the mirror gives the lower half
    basis, triangle = np.linalg.qr(ndtri(levels).T)
    return (basis * np.sign(triangle.diagonal())).T * np.sqrt(count), ranks[of_variances]
