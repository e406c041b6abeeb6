"""How far the future may lie from a projected path, as a sum of independent sources.

A source gives deviations in two ways. Its `draws` serve the quantiles of period measures, which
concern one horizon alone, so they need only the right distribution at each. Its `paths` have the
same distributions, and also join up over the years.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
from numpy.random import Generator

from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.models.intervals.even_draws import EvenDraws
from mortgrid.models.intervals.random_numbers import DRAWS, RandomNumbers

Deviations = Iterator[Floats]  # for each horizon in turn, (age, draw) on the indicator's scale
Draws = Generator | EvenDraws  # the former gives `DRAWS` random ones


class ErrorSource(ABC):
    """One source of uncertainty, such as the innovations to a time index."""

    is_normal = False  # whether its draws are made of `normals`, and so may be `EvenDraws`

    @abstractmethod
    def draws(self, window: int, random: Draws) -> Deviations:
        """Yield deviations from a window's projected path."""

    @abstractmethod
    def paths(self, window: int, numbers: RandomNumbers) -> Deviations:
        """Yield deviations in which each draw is a sample path."""

    def changed(self, change: Callable[[int, Deviations], Deviations]) -> "ErrorSource":
        """Return the source whose deviations `change` makes from a window and these ones."""
        return Drawn(
            lambda window, random: change(window, self.draws(window, random)),
            lambda window, numbers: change(window, self.paths(window, numbers)),
            self.is_normal,
        )

    def delayed(self, years: int) -> "ErrorSource":
        """Return the source without its first horizons."""
        return self.changed(lambda window, deviations: islice(deviations, years, None))

    def widened(self, factors: Floats) -> "ErrorSource":
        """Return the source with its deviations multiplied by a factor for each window."""
        return self.changed(lambda window, deviations: (z * factors[window] for z in deviations))

    def at_ages(self, rows: Integers) -> "ErrorSource":
        """Return the source at the ages in these rows."""
        return self.changed(lambda window, deviations: (z[rows] for z in deviations))


@dataclass(frozen=True)
class Drawn(ErrorSource):
    """A source whose deviations `function` draws.

    If those do not join up over the years, `joined` draws its sample paths.
    """

    function: Callable[[int, Any], Deviations]
    joined: Callable[[int, RandomNumbers], Deviations] | None = None
    is_normal: bool = False

    @classmethod
    def among(cls, deviations: Floats) -> "Drawn":
        """Return the source that cycles through one window's `deviations` (draw, horizon, age)."""

        def batch(number: int) -> Deviations:
            chosen = (number * DRAWS + np.arange(DRAWS)) % len(deviations)
            return (of_year[chosen].T for of_year in deviations.swapaxes(0, 1))

        return cls(lambda window, random: batch(0), lambda window, numbers: batch(numbers.batch))

    def draws(self, window: int, random: Draws) -> Deviations:
        return self.function(window, random)

    def paths(self, window: int, numbers: RandomNumbers) -> Deviations:
        if self.joined:
            return self.joined(window, numbers)
        return self.function(window, numbers.generator())


@dataclass(frozen=True)
class Innovations(ErrorSource):
    """The sum over factors of scale(h) loading(x) t, with Student's t for an estimated variance.

    Attributes:
        scale: The SD of each factor, as (window or 1, horizon, factor or 1).
        loadings: (window, factor, age).
        freedom: The degrees of freedom (window).
        responses: For a window, the weight of each year's innovation in each horizon's error, as
            (factor or 1, horizon, year). The last year is the last horizon's, and years of the base
            period count through the estimates. Only the correlations that follow are used.
        sharing: 1 or -1 if the whole group has these innovations, with that sign; else 0.
    """

    scale: Floats
    loadings: Floats
    freedom: Floats | int
    responses: Callable[[int], Floats]
    sharing: int = 0
    is_normal = True

    @classmethod
    def like(
        cls,
        residuals: Floats,
        freedom: Floats | int,
        scale: Floats,
        responses: Callable[[int], Floats],
    ) -> "Innovations":
        """Return innovations with the covariance of `residuals` (window, year, series), scaled."""
        root = np.linalg.qr(residuals, mode="r")
        return cls(scale, root / np.sqrt(np.reshape(freedom, (-1, 1, 1))), freedom, responses)

    def through(self, b: Floats) -> "Innovations":
        """Carry the indexes' innovations over to each age, by `b` (window, component, age)."""
        return replace(self, loadings=self.loadings @ b)

    def draws(self, window: int, random: Draws) -> Deviations:
        weights, t = self.weights(window), self.factors(window, random)
        return (of_year @ t for of_year in weights.swapaxes(0, 1))

    def weights(self, window: int) -> Floats:
        """Return what each factor's t is multiplied by, as (age, horizon, factor)."""
        return self.loadings[window].T[:, None] * self.scale[min(window, len(self.scale) - 1)]

    def factors(self, window: int, random: Draws) -> Floats:
        """Return draws (factor, draw) of t."""
        freedom = float(np.broadcast_to(self.freedom, len(self.loadings))[window])
        t = normals(random, self.loadings.shape[1])
        if isinstance(random, EvenDraws):
            return t / random.standard_errors(freedom)
        return t / np.tile(np.sqrt(random.chisquare(freedom, DRAWS // 2) / freedom), 2)

    def paths(self, window: int, numbers: RandomNumbers) -> Deviations:
        loadings, weights = self.loadings[window].T, self.responses(window)
        if self.sharing:  # a factor's sign is arbitrary, so make it raise mortality for all
            numbers = numbers.of(*numbers.group)
            loadings = loadings * np.where(loadings.sum(axis=0) < 0, -self.sharing, self.sharing)
        lengths = np.maximum(np.linalg.norm(weights, axis=-1, keepdims=True), 1e-300)
        weights = weights / lengths * self.scale[min(window, len(self.scale) - 1)].T[..., None]
        innovations = numbers.by_year(weights.shape[-1], loadings.shape[1])
        factors = weights @ innovations.swapaxes(0, 1)  # (factor, horizon, path)
        freedom = np.broadcast_to(self.freedom, len(self.loadings))[window]
        factors /= np.sqrt(numbers.generator().chisquare(freedom, DRAWS) / freedom)
        return (np.dot(loadings, of_year) for of_year in factors.swapaxes(0, 1))

    def delayed(self, years: int) -> "Innovations":
        return replace(
            self,
            scale=self.scale[:, years:],
            responses=lambda window: self.responses(window)[:, years:],
        )

    def widened(self, factors: Floats) -> "Innovations":
        freedom = self.freedom / np.nan_to_num(factors, nan=1) ** 2  # for which the factors stand
        return replace(self, loadings=self.loadings * factors[:, None, None], freedom=freedom)

    def at_levels(self, levels: Floats) -> Floats:
        """Return quantiles (window, level) of t, for innovations with one factor."""
        from scipy.special import stdtrit

        kinds, which = np.unique(self.freedom, return_inverse=True)
        quantiles = stdtrit(kinds[:, None], levels)[np.ravel(which)]
        return np.broadcast_to(quantiles, (len(self.loadings), levels.size))


def shared(sources: Sequence[ErrorSource], sign: int = 1) -> list[ErrorSource]:
    """Return the sources of a group's common part, whose innovations all its members share."""
    return [replace(s, sharing=sign) if isinstance(s, Innovations) else s for s in sources]


def normals(random: Draws, rows: int) -> Floats:
    """Return standard normal draws (row, draw) in mirrored pairs, which steady the median."""
    if isinstance(random, EvenDraws):
        return random.normals(rows)
    half = random.standard_normal((rows, DRAWS // 2))
    return np.hstack([half, -half])


def summed(sources: Sequence[ErrorSource], window: int, random: Generator) -> Deviations:
    """Yield the sum of the sources' draws.

    Each source has its own random stream, so that no horizon's draws depend on how many follow it.
    """
    streams = zip(sources, random.spawn(len(sources)), strict=True)
    return _added([source.draws(window, stream) for source, stream in streams])


def summed_paths(sources: Sequence[ErrorSource], window: int, numbers: RandomNumbers) -> Deviations:
    """Yield the sum of the sources' paths."""
    return _added([source.paths(window, numbers.part(n)) for n, source in enumerate(sources)])


def _added(terms: Sequence[Deviations]) -> Deviations:
    return (sum(others, first) for first, *others in zip(*terms, strict=True))
