"""Indicators: the scales on which models extrapolate (Bergeron-Boucher et al. 2019).

Each is a pair. `transform` takes positive rates (age, schedule) to z (row, schedule). Every z
is a logarithm, and `invert` takes exp(z) back to rates, in place. So a jump-off rule, which
shifts z, only multiplies exp(z), and one exponential serves all rules.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mortgrid.lifetable.ages import OLD_AGE, AgeGroups
from mortgrid.lifetable.kernel import Flags, Floats, kernel

# A rate of 2 or more gives q = 1, which has no logit and leaves nobody for later ages.
_HIGHEST_Q = 0.999
# Simulated z are held within this, as the tails of a t with few degrees of freedom would overflow.
FARTHEST = 50


@dataclass(frozen=True)
class Indicator:
    """A transform pair. `invert` also flags the schedules that it had to mend, as in `mending`."""

    scale: str
    transform: Callable[[Floats, AgeGroups], Floats]
    invert: Callable[[Floats, AgeGroups], tuple[Floats, Flags | bool]]
    mending: str = ""
    by_age: bool = True  # whether a row depends on its own age alone, and none is added

    def rates(self, z: Floats, ages: AgeGroups) -> Floats:
        """Return rates (..., age) from the values `z` (..., row) on this scale."""
        mx, _ = self.invert(np.exp(np.ascontiguousarray(z.reshape(-1, z.shape[-1]).T)), ages)
        return mx.T.reshape(*z.shape[:-1], -1)

    def values(self, mx: Floats, ages: AgeGroups) -> Floats:
        """Return the values (..., row) on this scale from positive rates (..., age)."""
        z = self.transform(mx.reshape(-1, mx.shape[-1]).T, ages)
        return np.ascontiguousarray(z.T).reshape(*mx.shape[:-1], -1)


def _probabilities(mx: Floats, ages: AgeGroups) -> Floats:
    return np.minimum(ages.probabilities(mx), _HIGHEST_Q)


@lru_cache(8)
def _lowest_q(ages: AgeGroups) -> Floats:
    """Return the floor (age) under the q(x) that a forecast of l(x) or d(x) implies.

    Neither scale holds rates in check. In a small population the oldest ages swing by many
    powers of ten, and their trend can leave most of a cohort alive at 110. The floor is 0 below
    age 80 and then rises from 0.002 to 0.1 at 100, far below any population's mortality.
    """
    floor = np.minimum(0.002 * np.exp(0.2 * (ages.starts - OLD_AGE)), 0.1)
    return np.where(ages.starts < OLD_AGE, 0.0, floor)


def _closed(qx: Floats, open_rate: Floats, ages: AgeGroups) -> Floats:
    """Turn `qx` (age, schedule) into rates in place, with `open_rate` in the last row."""
    qx[-1] = 0
    mx = ages.to_rates(qx)
    mx[-1] = open_rate
    return mx


def _logit_q(mx: Floats, ages: AgeGroups) -> Floats:
    """Return logit q(x). The open group's q is that of dying within one year at its rate."""
    q = _probabilities(mx, ages)
    return np.log(q / (1 - q))


def _from_odds_of_dying(odds: Floats, ages: AgeGroups) -> tuple[Floats, bool]:
    _odds_to_probabilities(odds.reshape(-1, copy=False))
    return ages.to_rates(odds), False


@kernel
def _odds_to_probabilities(odds: Floats) -> None:
    for i in range(odds.size):
        odds[i] = odds[i] / (1 + odds[i])


def _logit_l(mx: Floats, ages: AgeGroups) -> Floats:
    """Return log((1 - l)/l) at the end of each closed group, then the open group's log rate.

    A rate read from two extrapolated l(x) can come as close to 0 as it likes, and in the open
    group that would give an unbounded life expectancy.
    """
    cumulative_hazard = -np.log1p(-_probabilities(mx, ages)[:-1]).cumsum(axis=0)
    return np.log(np.vstack([np.expm1(cumulative_hazard), mx[-1]]))


def _from_odds_of_having_died(odds: Floats, ages: AgeGroups) -> tuple[Floats, Flags]:
    mended = np.zeros(odds.shape[1], bool)
    _cumulative_odds_to_probabilities(odds[:-1], _lowest_q(ages), mended)
    return _closed(odds, odds[-1].copy(), ages), mended


@kernel
def _cumulative_odds_to_probabilities(odds: Floats, lowest_q: Floats, mended: Flags) -> None:
    """Turn the odds of having died (age, schedule) into q(x), in place.

    Where l(x) falls too little, or rises, it is lowered until the forecast is below it again.
    """
    reached = np.zeros(odds.shape[1])
    for x in range(len(odds)):
        _survive(odds[x], lowest_q[x], reached, mended)


@kernel
def _survive(odds: Floats, lowest_q: float, reached: Floats, mended: Flags) -> None:
    growth = 1 / (1 - lowest_q)
    for i in range(odds.size):
        before = reached[i]
        least = (before + lowest_q) * growth
        mended[i] |= odds[i] < least
        reached[i] = after = least if odds[i] < least else odds[i]
        odds[i] = (after - before) / (1 + after)


def _centred_log_d(mx: Floats, ages: AgeGroups) -> Floats:
    """Return the centred log-ratio of all d(x), and then the open group's log rate.

    The d(x) do not determine that rate.
    """
    q = _probabilities(mx, ages)[:-1]
    log_d = np.vstack([np.zeros_like(q[0]), np.log1p(-q).cumsum(axis=0)])
    log_d[:-1] += np.log(q)
    return np.vstack([log_d - log_d.mean(axis=0), np.log(mx[-1])])


def _from_deaths(values: Floats, ages: AgeGroups) -> tuple[Floats, Flags]:
    deaths, open_rate = values[:-1], values[-1]
    mended = np.zeros(deaths.shape[1], bool)
    _deaths_to_probabilities(deaths, _lowest_q(ages), mended)
    return _closed(deaths, open_rate, ages), mended


@kernel
def _deaths_to_probabilities(deaths: Floats, lowest_q: Floats, mended: Flags) -> None:
    """Turn d(x) (age, schedule) into q(x) in place, summing from the oldest age down.

    Where q would be too low, the later deaths are scaled down.
    """
    alive = deaths[-1]
    for x in range(len(deaths) - 2, -1, -1):
        _add_deaths(deaths[x], lowest_q[x], alive, mended)


@kernel
def _add_deaths(deaths: Floats, lowest_q: float, alive: Floats, mended: Flags) -> None:
    most_per_death = 1 / lowest_q
    for i in range(deaths.size):
        total, most = alive[i] + deaths[i], most_per_death * deaths[i]
        mended[i] |= total > most
        alive[i] = total = most if total > most else total
        deaths[i] /= total


SCHEDULE_INDICATORS = {
    "mx": Indicator("log m(x)", lambda mx, _: np.log(mx), lambda mx, _: (mx, False)),
    "qx": Indicator("logit q(x)", _logit_q, _from_odds_of_dying),
    "lx": Indicator(
        "log((1 - l)/l) at the end of each age group",
        _logit_l,
        _from_odds_of_having_died,
        mending="a forecast l(x) rose or hardly fell with age, and was lowered",
        by_age=False,
    ),
    "dx": Indicator(
        "centred log-ratio of d(x)",
        _centred_log_d,
        _from_deaths,
        mending="a forecast d(x) had too many deaths at the oldest ages, and they were scaled down",
        by_age=False,
    ),
}
# e0 is extrapolated as it is. It implies no schedule, and so no other measure.
INDICATORS = (*SCHEDULE_INDICATORS, "e0")
BY_AGE = tuple(name for name, indicator in SCHEDULE_INDICATORS.items() if indicator.by_age)
