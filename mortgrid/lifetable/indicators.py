"""Indicators: the scales on which models extrapolate (Bergeron-Boucher et al. 2019).

Each is a pair. `transform` takes positive rates (age, schedule) to z (row, schedule). Every z
is a logarithm, and `invert` takes exp(z) back to rates, in place. So a jump-off rule, which
shifts z, only multiplies exp(z), and one exponential serves all rules.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.kernel import Flags, Floats, kernel

# A rate of 2 or more gives q = 1, which has no logit and leaves nobody for later ages.
_HIGHEST_Q = 0.999


@dataclass(frozen=True)
class Indicator:
    """A transform pair. `invert` also flags the schedules that it had to mend, as in `mending`."""

    scale: str
    transform: Callable[[Floats, AgeGroups], Floats]
    invert: Callable[[Floats, AgeGroups], tuple[Floats, Flags | bool]]
    mending: str = ""


def _probabilities(mx: Floats, ages: AgeGroups) -> Floats:
    return np.minimum(ages.probabilities(mx), _HIGHEST_Q)


def _logit_q(mx: Floats, ages: AgeGroups) -> Floats:
    """The open group enters with the probability of dying within one year at its rate."""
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
    """log((1 - l)/l) at the end of each closed group; then the open group's log rate.

    A rate read from two extrapolated l(x) can come as close to 0 as it likes, and in the open
    group that would give an unbounded life expectancy.
    """
    cumulative_hazard = -np.log1p(-_probabilities(mx, ages)[:-1]).cumsum(axis=0)
    return np.log(np.vstack([np.expm1(cumulative_hazard), mx[-1]]))


def _from_odds_of_having_died(odds: Floats, ages: AgeGroups) -> tuple[Floats, Flags]:
    open_rate = odds[-1].copy()
    odds[-1] = 0
    rose = _cumulative_odds_to_probabilities(odds[:-1], ages.first_old)
    mx = ages.to_rates(odds)
    mx[-1] = open_rate
    return mx, rose


@kernel
def _cumulative_odds_to_probabilities(odds: Floats, first_old: int) -> Flags:
    """Where l(x) would rise, q is 0; at old ages it is the highest old-age q so far."""
    reached, held = np.zeros(odds.shape[1]), np.zeros(odds.shape[1])
    rose = np.zeros(odds.shape[1], np.bool_)
    for x in range(len(odds)):
        _survive(odds[x], 1.0 if x >= first_old else 0.0, reached, held, rose)
    return rose


@kernel
def _survive(odds: Floats, is_old: float, reached: Floats, held: Floats, rose: Flags) -> None:
    for i in range(odds.size):
        model, before, highest = odds[i], reached[i], held[i]
        rises = model < before
        q = highest if rises else (model - before) / (1 + model)
        reached[i] = (before + highest) / (1 - highest) if rises else model
        held[i] = max(highest, is_old * q)
        rose[i] |= rises
        odds[i] = q


def _centred_log_d(mx: Floats, ages: AgeGroups) -> Floats:
    """The open group is two parts: deaths in its first year, and later ones."""
    q = _probabilities(mx, ages)
    log_d = np.vstack([np.zeros_like(q[0]), np.log1p(-q).cumsum(axis=0)])
    log_d[:-1] += np.log(q)
    centred: Floats = log_d - log_d.mean(axis=0)
    return centred


def _from_deaths(deaths: Floats, ages: AgeGroups) -> tuple[Floats, bool]:
    _deaths_to_probabilities(deaths)
    return ages.to_rates(deaths[:-1]), False


@kernel
def _deaths_to_probabilities(deaths: Floats) -> None:
    """Sum from the oldest age down, so that the small l(x) there keep their precision."""
    alive = deaths[-1]
    for x in range(len(deaths) - 2, -1, -1):
        _add_deaths(deaths[x], alive)


@kernel
def _add_deaths(deaths: Floats, alive: Floats) -> None:
    for i in range(deaths.size):
        alive[i] += deaths[i]
        deaths[i] /= alive[i]


SCHEDULE_INDICATORS = {
    "mx": Indicator("log m(x)", lambda mx, _: np.log(mx), lambda mx, _: (mx, False)),
    "qx": Indicator("logit q(x)", _logit_q, _from_odds_of_dying),
    "lx": Indicator(
        "log((1 - l)/l) at the end of each age group",
        _logit_l,
        _from_odds_of_having_died,
        mending="a forecast l(x) rose with age and was mended",
    ),
    "dx": Indicator("centred log-ratio of d(x)", _centred_log_d, _from_deaths),
}
# e0 is extrapolated as it is. It implies no schedule, and so no other measure.
INDICATORS = (*SCHEDULE_INDICATORS, "e0")
