"""Raftery et al. (2013): the UN's hierarchical model of life expectancy, in five-year steps.

    e(t + 1) = e(t) + g(e(t)) + noise with the SD omega f(e(t))

g is a double logistic curve with six parameters for each population, which are normal round the
world's. f is a lowess curve through the absolute residuals of a short first run. Run it with
`indicators = ["e0"]`, since it forecasts no death rates.

- The periods are means of five years that end in the jump-off year. So 30 years give five gains,
  and the base period "since1950" is nearer the UN's use. Gains below -5 or above 10 years are left
  out. Single years lie on lines between the periods' middles.
- The world is sampled once for each window and sex, and each population then given those draws. The
  forecast is the median of 1,000 trajectories.
- The priors are the defaults of the R package bayesLife 5.3, which are for women. The UN derives
  men from the gap between the sexes, while here each sex has the same model.
- Convergence is judged on omega, and on the expected gain now and at an e0 ten years higher. Very
  different parameters give nearly the same gains, so the world's often have not mixed when those
  have. The `reason` then says so; raise `thinning` before you interpret them.

Source: Bayesian probabilistic projections of life expectancy for all countries. *Demography* 50.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from mortgrid.lifetable.kernel import Flags, Floats
from mortgrid.models.intervals.random_numbers import DRAWS, RandomNumbers
from mortgrid.models.intervals.uncertainty import Drawn, normals
from mortgrid.models.mcmc import double_logistic
from mortgrid.models.mcmc.diagnostics import LONGER, has_converged
from mortgrid.models.mcmc.double_logistic import NAMES, Gains, expected_gain
from mortgrid.models.numerics.lowess import lowess
from mortgrid.models.protocol import (
    Forecast,
    Group,
    History,
    Model,
    Needs,
    Parameters,
)
from mortgrid.settings import Labels, option

_CHAINS, _STEP, _MIDDLE = 4, 5, 2  # a period's mean stands two years before its end
_LOWEST_GAIN, _HIGHEST_GAIN = -5, 10
_LATER = 10  # years of life expectancy
_UNMIXED = "the chains of the world's parameters have not mixed, but those of the gains have"


@dataclass(frozen=True)
class World:
    draws: Floats  # (chain, draw, parameter): six means, six SDs and omega
    levels: Floats
    spreads: Floats  # f at those levels
    has_mixed: bool

    def spread(self, level: Floats) -> Floats:
        return np.interp(level, self.levels, self.spreads)


class UNDoubleLogistic(Model):
    """Raftery et al. (2013): the UN's Bayesian model of gains in e0, across all populations"""

    hindsight: ClassVar[str] = "its priors were estimated from data up to recent years"

    group: Labels[str] = option(
        ["all"],
        "The populations that make up the world, named as for `li_lee`.",
        example='group = ["SIM_STEADY", "SIM_CRISIS", "SIM_STAGNATION"]',
    )
    thinning: int | None = option(
        None,
        "The sweeps of the sampler for each draw: by default 10 for many populations, and up to "
        "40 for few.",
        example="thinning = 60",
        ge=1,
        le=1000,
    )

    def learns_from(self) -> Group:
        return Group(self.group, in_base_period=True, may_be_alone=False)

    def learn(self, group: History) -> World:
        """Sample the world's parameters. A short run with f = 1 gives the residuals for f."""
        random = group.random(0, "world")
        gains = _gains(_periods(group.values))
        if np.count_nonzero(used := gains.weight > 0) < 2:
            raise ValueError(f"too few five-year gains lie within {_LOWEST_GAIN}..{_HIGHEST_GAIN}")
        _, fitted = double_logistic.sample_world(gains, 2, 200, 5, random)
        levels, spreads = _lowess(gains.level[used], abs(gains.gain - fitted)[used])
        gains = gains.with_spread(np.interp(gains.level, levels, spreads))
        thinning = self.thinning or int(np.clip(1200 // len(used), 10, 40))
        for sweeps in (thinning, LONGER * thinning):
            draws, _ = double_logistic.sample_world(
                gains, _CHAINS, DRAWS // _CHAINS, sweeps, random
            )
            if has_converged(draws[None, ..., -1]):  # without omega, no population has a forecast
                break
        return World(draws, levels, spreads, has_converged(np.moveaxis(draws, -1, 0)))

    def forecast(self, history: History, horizon: int) -> Forecast:
        periods, thetas = _periods(history.values), []
        for window, world in enumerate(history.learned):
            gains = _gains(periods[window : window + 1])
            gains, random = (
                gains.with_spread(world.spread(gains.level)),
                history.random(window, "fit"),
            )
            thetas.append(double_logistic.sample_population(gains, world.draws, random))
        theta = np.moveaxis(np.array(thetas), -1, 0)
        posterior = _Posterior(history, periods, theta, history.learned)
        converged = posterior.converged()
        has_mixed = np.array([world.has_mixed for world in history.learned])
        return Forecast(
            posterior.medians(horizon),
            fitted=posterior.fitted,
            parameters=posterior.parameters,
            converged=converged,
            notes={_UNMIXED: converged & ~has_mixed},
            uncertainty=lambda rule: [
                Drawn(partial(posterior.deviations, horizon), partial(posterior.paths, horizon))
            ],
        )

    def needs(self) -> Needs:
        return Needs(("e0",), years=3 * _STEP)


def _periods(values: Floats) -> Floats:
    """Return the means (window, period) of the whole periods that end in the jump-off year."""
    return values[:, values.shape[1] % _STEP :].reshape(len(values), -1, _STEP).mean(axis=2)


def _gains(periods: Floats) -> Gains:
    gain = np.diff(periods)
    is_usual = (gain >= _LOWEST_GAIN) & (gain <= _HIGHEST_GAIN)
    return Gains(periods[:, :-1], gain, is_usual.astype(float))


def _lowess(level: Floats, size: Floats) -> tuple[Floats, Floats]:
    """Estimate f. At the ends of the data a local line can fall to 0, so it has a floor."""
    levels = np.linspace(level.min(), level.max(), 50)
    smooth = lowess(level, size, levels, share=np.clip(30 / size.size, 2 / 3, 1))
    return levels, np.maximum(np.nan_to_num(smooth, nan=size.mean()), size.mean() / 4 + 1e-6)


@dataclass(frozen=True)
class _Posterior:
    """The sampled parameters of some windows, and the trajectories that they give."""

    history: History
    periods: Floats
    theta: Floats  # (parameter, window, chain, draw)
    worlds: Sequence[World]

    def _trajectories(
        self, window: int, horizon: int, random: np.random.Generator | None = None
    ) -> Floats:
        """Return e0 (step, draw). Single years lie on lines between the periods' middles."""
        world, random = self.worlds[window], random or self.history.random(window, "trajectories")
        theta, omega = self.theta[:, window].reshape(len(NAMES), -1), world.draws[..., -1].ravel()
        period, years = np.divmod(np.arange(horizon + 1) + _MIDDLE, _STEP)
        levels = np.full((period[-1] + 2, DRAWS), self.periods[window, -1])
        for t, noise in enumerate(normals(random, len(levels) - 1)):
            gain = expected_gain(levels[t], theta) + omega * world.spread(levels[t]) * noise
            levels[t + 1] = levels[t] + gain
        return levels[period] + np.diff(levels, axis=0)[period] * years[:, None] / _STEP

    def medians(self, horizon: int) -> Floats:
        every = range(len(self.periods))
        return np.array([np.median(self._trajectories(window, horizon), 1) for window in every])[
            ..., None
        ]

    def deviations(self, horizon: int, window: int, _: np.random.Generator) -> Iterator[Floats]:
        """Yield the trajectories' distances (1, draw) from their median, for each horizon."""
        for levels in self._trajectories(window, horizon)[1:, None]:
            yield levels - np.median(levels)

    def paths(self, horizon: int, window: int, numbers: RandomNumbers) -> Iterator[Floats]:
        """Yield the distances of new trajectories from that same median."""
        medians = np.median(self._trajectories(window, horizon), axis=1, keepdims=True)
        return iter((self._trajectories(window, horizon, numbers.generator()) - medians)[1:, None])

    def fitted(self) -> Floats:
        """Return the lines between the periods' middles, carried on to both ends."""
        from scipy.interpolate import make_interp_spline

        middles = -_MIDDLE - _STEP * np.arange(self.periods.shape[1])[::-1]
        points = np.hstack([self.periods, self.medians(0)[..., 0]])
        lines = make_interp_spline(np.append(middles, 0), points, k=1, axis=1)
        return lines(np.arange(1 - self.history.values.shape[1], 1))[..., None]

    def _telling(self) -> dict[str, Floats]:
        """Return what the forecast rests on. Many sets of parameters give the same gains."""
        last = self.periods[:, -1, None, None]
        return {
            "next_gain": expected_gain(last, self.theta),
            "later_gain": expected_gain(last + _LATER, self.theta),
            "omega": np.array([world.draws[..., -1] for world in self.worlds]),
        }

    def parameters(self) -> Parameters:
        names = [*NAMES, *(f"{kind}_{name}" for kind in ("world", "sd") for name in NAMES)]
        worlds = np.moveaxis(np.array([world.draws[..., :-1] for world in self.worlds]), -1, 0)
        by_name = {**dict(zip(names, [*self.theta, *worlds], strict=True)), **self._telling()}
        return {name: (("chain", "draw"), draws) for name, draws in by_name.items()}

    def converged(self) -> Flags:
        return np.array([*map(has_converged, np.stack([*self._telling().values()], axis=1))])
