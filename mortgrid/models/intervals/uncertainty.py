"""How far the future may lie from a projected path, as a sum of independent sources.

A quantile concerns one horizon alone, so draws need the right distribution at each horizon, but
need not join up into paths.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.random import Generator

from mortgrid.lifetable.kernel import Floats, Integers

DRAWS = 1000


class Source(ABC):
    """One source of uncertainty, such as the innovations to a time index."""

    @abstractmethod
    def draws(self, window: int, random: Generator) -> Iterator[Floats]:
        """Yield deviations (age, draw) from the path on the indicator's scale, by horizon."""

    def delayed(self, years: int) -> "Source":
        """Return the source without its first horizons."""
        return Drawn(lambda window, random: islice(self.draws(window, random), years, None))

    def widened(self, factors: Floats) -> "Source":
        """Return the source with its deviations multiplied by a factor for each window."""
        return Drawn(lambda window, rng: (z * factors[window] for z in self.draws(window, rng)))

    def at_ages(self, rows: Integers) -> "Source":
        """Return the source at the ages in these rows."""
        return Drawn(lambda window, random: (z[rows] for z in self.draws(window, random)))


@dataclass(frozen=True)
class Drawn(Source):
    """A source whose deviations a function draws."""

    function: Callable[[int, Generator], Iterator[Floats]]

    def draws(self, window: int, random: Generator) -> Iterator[Floats]:
        return self.function(window, random)


@dataclass(frozen=True)
class Innovations(Source):
    """The sum over factors of scale(h) loading(x) t, with Student's t for an estimated variance."""

    scale: Floats  # (window or 1, horizon, factor or 1)
    loadings: Floats  # (window, factor, age)
    freedom: Floats | int  # (window)

    @classmethod
    def like(cls, residuals: Floats, freedom: Floats | int, scale: Floats) -> "Innovations":
        """Return innovations with the covariance of `residuals` (window, year, series), scaled."""
        root = np.linalg.qr(residuals, mode="r")
        return cls(scale, root / np.sqrt(np.reshape(freedom, (-1, 1, 1))), freedom)

    def through(self, b: Floats) -> "Innovations":
        """Carry the indexes' innovations over to each age, by `b` (window, component, age)."""
        return Innovations(self.scale, self.loadings @ b, self.freedom)

    def draws(self, window: int, random: Generator) -> Iterator[Floats]:
        freedom = np.broadcast_to(self.freedom, len(self.loadings))[window]
        t = normals(random, self.loadings.shape[1])
        t /= np.tile(np.sqrt(random.chisquare(freedom, DRAWS // 2) / freedom), 2)
        for scale in self.scale[min(window, len(self.scale) - 1)]:
            yield self.loadings[window].T * scale @ t

    def delayed(self, years: int) -> "Innovations":
        return Innovations(self.scale[:, years:], self.loadings, self.freedom)

    def widened(self, factors: Floats) -> "Innovations":
        freedom = self.freedom / np.nan_to_num(factors, nan=1) ** 2  # for which the factors stand
        return Innovations(self.scale, self.loadings * factors[:, None, None], freedom)

    def at_levels(self, levels: Floats) -> Floats:
        """Return quantiles (window, level) of t, for innovations with one factor."""
        from scipy.special import stdtrit

        kinds, which = np.unique(self.freedom, return_inverse=True)
        quantiles = stdtrit(kinds[:, None], levels)[np.ravel(which)]
        return np.broadcast_to(quantiles, (len(self.loadings), levels.size))


def normals(random: Generator, rows: int) -> Floats:
    """Return standard normal draws (row, draw) in mirrored pairs, which steady the median."""
    half = random.standard_normal((rows, DRAWS // 2))
    return np.hstack([half, -half])


def summed(sources: Sequence[Source], window: int, random: Generator) -> Iterator[Floats]:
    """Yield the sum of the sources' draws (age, draw), for each horizon.

    Each source has its own random stream, so that no horizon's draws depend on how many follow it.
    """
    streams = zip(sources, random.spawn(len(sources)), strict=True)
    for first, *others in zip(*(source.draws(window, rng) for source, rng in streams), strict=True):
        yield sum(others, first)
