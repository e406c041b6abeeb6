"""The second stage of Lee-Carter: each year's k is solved for again, with a and b held.

total_deaths    the fitted deaths sum to those observed (Lee and Carter 1992)
deaths_by_age   Poisson likelihood (Booth, Maindonald and Smith 2002)
e0              life expectancy at the first age is that observed (Lee and Miller 2001)
"""

from collections.abc import Callable
from typing import Literal

import numpy as np

from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.indicators import SCHEDULE_INDICATORS
from mortgrid.lifetable.kernel import Flags, Floats, Integers
from mortgrid.lifetable.table import life_table
from mortgrid.models.protocol import History, Notes

Adjustment = Literal["none", "total_deaths", "deaths_by_age", "e0"]
TO_DEATHS = ("total_deaths", "deaths_by_age")
NO_ROOT = "in some year no k(t) meets the adjustment, so that year is not adjusted"

# How far some schedules are from the target, given their positions and exp(z) (schedule, age).
# On the indicator mx, which the adjustments to deaths need, that is their rates.
Miss = Callable[[Integers, Floats], Floats]
# These three are changes in the z that moves most.
_NUDGE, _LONGEST_STEP, _TOLERANCE = 1e-3, 1.0, 1e-4
_MOST_STEPS = 30
_AGE_OF_NO_CHANGE = 115


def adjusted_index(
    history: History, a: Floats, b: Floats, k: Floats, adjustment: Adjustment
) -> tuple[Floats, Notes]:
    """Return k with its first component adjusted, and a note on the windows where that failed."""
    if adjustment == "none":
        return k, {}
    if adjustment == "e0":
        miss = life_expectancy(history.rates, history.age_groups, history.indicator)
    elif adjustment == "total_deaths":
        miss = total_deaths(history.deaths, history.exposure)
    else:
        miss = deaths_by_age(history.deaths, history.exposure, b[:, :1])
    change, has_no_root = adjust(a + k @ b, b[:, :1], miss)
    k[..., 0] += change
    return k, {NO_ROOT: has_no_root}


def total_deaths(deaths: Floats, exposure: Floats) -> Miss:
    """Return the miss in total deaths, as the log of fitted over observed."""
    totals, exposure = _flat(deaths).sum(axis=1), _flat(exposure)
    return lambda rows, mx: np.log((exposure[rows] * mx).sum(axis=1) / totals[rows])


def deaths_by_age(deaths: Floats, exposure: Floats, b: Floats) -> Miss:
    """Return the miss in deaths by age, which is the slope of the log-likelihood in k."""
    totals, weights = _flat(deaths * b).sum(axis=1), _flat(exposure * b)
    return lambda rows, mx: (weights[rows] * mx).sum(axis=1) - totals[rows]


def life_expectancy(rates: Floats, ages: AgeGroups, indicator: str) -> Miss:
    """Return the miss in life expectancy at the first age, from that of the observed `rates`."""

    def of(mx: Floats) -> Floats:
        return life_table(mx, ages, np.array([0])).e[0]

    targets, invert = of(_flat(rates).T), SCHEDULE_INDICATORS[indicator].invert
    return lambda rows, values: of(invert(values.T.copy(), ages)[0]) - targets[rows]


def with_life_expectancy(log_rates: Floats, targets: Floats, ages: AgeGroups) -> Floats:
    """Move log rates (window, year, age) until they have the life expectancies (window, year).

    The young move most, as they have in history. A target that cannot be reached gives NaN.
    """
    pattern = np.broadcast_to(1 - ages.starts / _AGE_OF_NO_CHANGE, log_rates[:, :1].shape)
    wanted = targets.ravel()

    def miss(rows: Integers, mx: Floats) -> Floats:
        return np.asarray(life_table(mx.T.copy(), ages, np.array([0])).e[0] - wanted[rows])

    moved = log_rates + adjust(log_rates, pattern, miss)[0][..., None] * pattern
    is_met = abs(miss(np.arange(wanted.size), np.exp(_flat(moved)))) < 10 * _TOLERANCE
    return np.where(is_met.reshape(*targets.shape, 1), moved, np.nan)


def adjust(z: Floats, b: Floats, miss: Miss) -> tuple[Floats, Flags]:
    """Return what to add to each k (window, year), given the fit z and b (window, 1, age).

    Also flags the windows in which some year has no root, and so keeps its k. That happens where b
    has both signs, as the target then has a highest value. Each step goes to the nearer root of
    the parabola through three points, or else to its turning point.
    """
    shape, largest = z.shape[:2], np.maximum(abs(b).max(axis=-1, keepdims=True), 1e-12)
    start, unit = _flat(z), _flat(np.broadcast_to(b / largest, z.shape))
    up, left = _flat(np.broadcast_to(np.exp(_NUDGE * b / largest), z.shape)), np.arange(len(unit))
    change, has_root = np.zeros(left.size), np.ones(left.size, bool)
    for _ in range(_MOST_STEPS):
        values, nudge = np.exp(start[left] + change[left, None] * unit[left]), up[left]
        below, here, above = (miss(left, v) for v in (values / nudge, values, values * nudge))
        slope, bend = (above - below) / (2 * _NUDGE), (above - 2 * here + below) / _NUDGE**2
        square = slope**2 - 2 * here * bend
        with np.errstate(divide="ignore", invalid="ignore"):
            root = -2 * here / (slope + np.copysign(np.sqrt(square), slope))
            step = np.nan_to_num(np.where(square >= 0, root, -slope / bend))
        has_root[left] = square >= 0
        change[left] += np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        if not (left := left[abs(step) > _TOLERANCE]).size:
            break
    has_root[left] = False
    change[~has_root] = 0
    return change.reshape(shape) / largest[..., 0], np.asarray(~has_root.reshape(shape).all(axis=1))


def _flat(values: Floats) -> Floats:
    return values.reshape(-1, values.shape[-1])
