"""What Bohk and Rau's two Bayesian models of improvement rates share.

    rho(x, t) = -log(m(x, t) / m(x, t - 1))
    m(x, T + h) = m(x, T + h - 1) (1 - (1 - w) own(x, h) - w reference(x, h))

`own` is the posterior median of the trend in rho, held within bounds, and `reference` the mean of
that over the reference countries. Their weight w rises from 0 in the first year to 1.
"""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, ClassVar, Literal

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from pydantic import AfterValidator, BeforeValidator, Field

from mortgrid.lifetable.kernel import Flags, Floats
from mortgrid.models.intervals.random_numbers import DRAWS, RandomNumbers
from mortgrid.models.intervals.uncertainty import Drawn, normals
from mortgrid.models.mcmc.diagnostics import LONGER, has_converged
from mortgrid.models.p_spline import PSpline
from mortgrid.models.protocol import (
    Forecast,
    Group,
    History,
    Model,
    Needs,
    Parameters,
)
from mortgrid.settings import as_list, in_order, option

CHAINS, LENGTH = 4, 500
_REFERENCE_DRAWS = 500  # of all reference countries together, since workers pass them on
_Bounds = Annotated[
    list[Annotated[float, Field(ge=-0.5, le=0.5)]],
    BeforeValidator(as_list),
    AfterValidator(in_order),
]


@dataclass(frozen=True)
class Posterior:
    log_rates: Floats  # (year, age), smoothed if that was asked for
    draws: dict[str, Floats]  # each (chain, draw) or (chain, draw, age)
    converged: bool

    def evenly(self, name: str, count: int) -> Floats:
        """Return `count` evenly spaced draws, as (age, draw) or (draw)."""
        pooled = self.draws[name].reshape(-1, *self.draws[name].shape[2:])
        return np.ascontiguousarray(pooled[np.arange(count) * len(pooled) // count].T)


@dataclass(frozen=True)
class ReferenceDraws:
    betas: NDArray[np.float32]  # (2, country, age, draw)
    converged: bool


class BohkRau(Model):
    hindsight: ClassVar[str] = "its default bounds were set with recent years in view"

    reference: Annotated[list[str], BeforeValidator(as_list)] = option(
        [],
        "The reference countries, named as the `group` of `li_lee` is. Each is fitted on the same "
        "base period. Without any, w is 0.",
        example='reference = ["SIM_STEADY"]',
    )
    transition_years: int = option(
        20,
        "The years after the first in which w rises to 1. The paper takes the length of its "
        "forecast.",
        example='reference = ["SIM_STEADY"]\ntransition_years = 2',
        ge=1,
    )
    bounds: _Bounds = option(
        [0.005, 0.035],
        "The least and the most improvement in a year. The default is the paper's.",
        example="bounds = [0.02, 0.05]",
    )
    smooth: bool = option(
        False,
        "Smooth the base period with `p_spline` first, which needs deaths and exposures. "
        "Intervals then leave out nearly all noise, and are far too narrow.",
        example="smooth = true",
    )
    intervals: Literal["paths", "chained"] = option(
        "paths",
        'Under "paths", each draw\'s trend is bounded, and each year adds its own noise. "chained" '
        "is the paper's equation 20, which chains each year's bounded quantile as if all years "
        "and ages erred alike.",
        example='intervals = "chained"',
    )
    thinning: int = option(
        1,
        "The chains run this many times as long.",
        example="thinning = 2",
        ge=1,
        le=1000,
    )

    @abstractmethod
    def sample(self, rho: Floats, thinning: int, random: Generator) -> dict[str, Floats]:
        """Sample the posterior, given improvement rates (year, age) that start at t = 1."""

    @abstractmethod
    def trend(self, beta1: Floats, beta2: Floats, t: int) -> Floats:
        """Return the expected improvement rate in year t."""

    def learns_from(self) -> Group | None:
        group = Group(self.reference, in_base_period=True, option="reference")
        return group if self.reference else None

    def learn(self, group: History) -> ReferenceDraws:
        count = -(-_REFERENCE_DRAWS // len(group.values))
        betas, converged = [], True
        for posterior in self._posteriors(group):
            betas.append([posterior.evenly(name, count) for name in ("beta1", "beta2")])
            converged &= posterior.converged
        return ReferenceDraws(np.array(betas, np.float32).swapaxes(0, 1), converged)

    def forecast(self, history: History, horizon: int) -> Forecast:
        trends = _Trends(self, list(self._posteriors(history)), history.learned)
        return Forecast(
            trends.path(horizon),
            fitted=trends.fitted,
            parameters=trends.parameters,
            converged=trends.converged(),
            uncertainty=lambda rule: [
                Drawn(partial(trends.draws, horizon), partial(trends.paths, horizon))
            ],
        )

    def _posteriors(self, history: History) -> Iterator[Posterior]:
        log_rates, is_sound = history.values, np.ones(len(history.values), bool)
        if self.smooth:
            surface = PSpline().forecast(history, 0)
            log_rates, is_sound = surface.fitted_values(), is_sound & surface.converged
        for window, rates in enumerate(log_rates):
            random = history.random(window)
            for thinning in (self.thinning, LONGER * self.thinning):
                draws = self.sample(-np.diff(rates, axis=0), thinning, random)
                rows = [np.atleast_3d(values).transpose(2, 0, 1) for values in draws.values()]
                if converged := has_converged(np.concatenate(rows)):
                    break
            yield Posterior(rates, draws, converged and bool(is_sound[window]))

    def needs(self) -> Needs:
        return Needs(("mx",), exposure=self.smooth, years=5, age_groups=5)


@dataclass(frozen=True)
class _Trends:
    """The sampled trends in improvement of some windows, and of their reference countries."""

    model: BohkRau
    posteriors: Sequence[Posterior]
    references: Sequence[ReferenceDraws]  # for each window, or none at all

    def _trends(self, window: int, steps: range) -> Iterator[list[tuple[float, Floats]]]:
        """Yield, for each step, the weight and the draws (country, age, draw) of each trend."""
        model, posterior = self.model, self.posteriors[window]
        betas = [posterior.evenly(name, DRAWS)[None] for name in ("beta1", "beta2")]
        for step in steps:
            t = len(posterior.log_rates) - 1 + step
            w = float(np.clip((step - 1) / model.transition_years, 0, 1)) * bool(self.references)
            trends = [(1 - w, model.trend(betas[0], betas[1], t))]
            if w:
                beta1, beta2 = self.references[window].betas
                trends.append((w, model.trend(beta1, beta2, t)))
            yield trends

    def _bounded(self, rho: Floats) -> Floats:
        return np.clip(rho, self.model.bounds[0], self.model.bounds[1])

    def _change(self, trends: list[tuple[float, Floats]]) -> Floats:
        """Return one year's change in the log rate at each age."""
        rho = sum(w * self._bounded(_median(trend)).mean(axis=0) for w, trend in trends)
        return np.log1p(-np.asarray(rho))

    def _changes(self, steps: range) -> Floats:
        every = range(len(self.posteriors))
        return np.array([[*map(self._change, self._trends(window, steps))] for window in every])

    @property
    def _last(self) -> Floats:
        return np.array([posterior.log_rates[-1:] for posterior in self.posteriors])

    def path(self, horizon: int) -> Floats:
        """Return the log rates (window, step, age), from the jump-off year on."""
        return np.hstack([self._last, self._changes(range(1, horizon + 1))]).cumsum(axis=1)

    def fitted(self) -> Floats:
        """Return the trend, carried back from the jump-off year."""
        changes = self._changes(range(0, 1 - len(self.posteriors[0].log_rates), -1))
        return np.hstack([self._last, -changes]).cumsum(axis=1)[:, ::-1]

    def draws(
        self, horizon: int, window: int, random: Generator, *, with_noise: bool = True
    ) -> Iterator[Floats]:
        """Yield deviations (age, draw) from a window's path, for each horizon."""
        sigma = self.posteriors[window].evenly("sigma", DRAWS)
        noise = sigma * normals(random, self._last.shape[-1])
        total = np.zeros_like(noise)
        for step, trends in enumerate(self._trends(window, range(1, horizon + 1)), 1):
            rho = sum(w * _as_many(self._bounded(trend).mean(axis=0)) for w, trend in trends)
            if is_chained := self.model.intervals == "chained":
                rho = self._bounded(np.sort(rho + noise))
            total = total + np.log1p(-np.asarray(rho)) - self._change(trends)[:, None]
            yield total if is_chained else total + np.sqrt(step) * noise * with_noise

    def paths(self, horizon: int, window: int, numbers: RandomNumbers) -> Iterator[Floats]:
        """Yield the same deviations, but with new noise in each year."""
        random, shape = numbers.generator(), (self._last.shape[-1], DRAWS)
        trends = self.draws(horizon, window, random, with_noise=False)
        if self.model.intervals == "chained":  # which are sorted, and have their noise in them
            order = random.permutation(DRAWS)
            yield from (total[:, order] for total in trends)
            return
        sigma, noise = self.posteriors[window].evenly("sigma", DRAWS), np.zeros(shape)
        for total in trends:
            noise += sigma * random.standard_normal(shape)
            yield total + noise

    def parameters(self) -> Parameters:
        return {
            name: (
                ("chain", "draw", "age")[: like.ndim],
                np.array([posterior.draws[name] for posterior in self.posteriors]),
            )
            for name, like in self.posteriors[0].draws.items()
        }

    def converged(self) -> Flags:
        converged = np.array([posterior.converged for posterior in self.posteriors])
        return converged & np.array([reference.converged for reference in self.references] or True)


def _median(draws: Floats) -> Floats:
    """Return the median over the last axis. Sorting is several times as fast as `np.median`."""
    ordered, count = np.sort(draws), draws.shape[-1]
    return (ordered[..., count // 2] + ordered[..., (count - 1) // 2]) / 2


def _as_many(draws: Floats) -> Floats:
    return draws if draws.shape[-1] == DRAWS else draws[:, np.arange(DRAWS) % draws.shape[-1]]
