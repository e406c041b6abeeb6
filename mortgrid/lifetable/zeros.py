"""Positive rates for the ages at which nobody died, since most models take logarithms.

The rule "share" adds no deaths. In a year that has a zero, the ages with few deaths share out the
deaths that they had along a smooth schedule, so that the year keeps its number of deaths and its
life expectancy. The schedule is a standard one times a smooth factor, which is fitted to that year
by penalised Poisson likelihood. A year without zeros is left as it is.

The rule "half" counts each zero as half a death. The papers use it, but it takes years off the life
expectancy of a small population.
"""

from typing import Literal

import numpy as np

from mortgrid.lifetable.ages import OLD_AGE, AgeGroups
from mortgrid.lifetable.composite_link import fit_composite_link
from mortgrid.lifetable.kernel import Flags, Floats
from mortgrid.lifetable.table import life_table

ZeroRule = Literal["share", "half"]

# The logarithm of a count n is too low by about 1 / 2n on average, which from here on is under 2%.
_FEW_DEATHS = 30.0
# The penalty on the squared step in the factor's logarithm from one single age to the next. Infant
# mortality goes its own way, so the step after it is freer.
_STIFFNESS, _STIFFNESS_AFTER_INFANCY = 30.0, 1.0
# The tilt is a change in log rates for each year of age.
_FIRST_TILT, _STEEPEST_TILT, _TILT_STEPS = 1e-3, 0.03, 4


def without_zeros(mx: Floats, exposure: Floats, ages: AgeGroups, rule: ZeroRule) -> Floats:
    """Return the rates `mx` (age, year) with every zero made positive.

    `exposure` has the same axes, and is NaN where it is not known. Years that lack a rate, or have
    no positive one, are returned as they are.
    """
    positive = mx.copy()
    years = (mx == 0).any(axis=0) & (mx > 0).any(axis=0) & np.isfinite(mx).all(axis=0)
    if years.any():
        mx, exposure = mx[:, years], exposure[:, years]
        is_half = rule == "half"
        positive[:, years] = _half_a_death(mx, exposure) if is_half else _shared(mx, exposure, ages)
    return positive


def _half_a_death(mx: Floats, exposure: Floats) -> Floats:
    """Count each zero as half a death. Without exposures, the lowest rate stands for one death."""
    lowest = mx.min(axis=0, initial=np.inf, where=mx > 0)
    with np.errstate(divide="ignore"):
        one_death = np.where(exposure > 0, 1 / exposure, lowest)
    return np.where(mx == 0, one_death / 2, mx)


def _shared(mx: Floats, exposure: Floats, ages: AgeGroups) -> Floats:
    """Share out the deaths of the ages that have few, and keep each year's life expectancy."""
    exposure = _known_or_implied_exposure(mx, exposure, ages)
    smooth, deaths = smooth_schedule(mx, exposure, ages), mx * exposure
    is_sharing = _sharing_ages(mx == 0, deaths, smooth * exposure)
    to_share = _total(deaths * is_sharing)
    highest = np.where(ages.starts < OLD_AGE, np.inf, 1.0)[:, None]  # as for all old-age rates

    def tilted(tilt: Floats) -> Floats:
        shape = smooth * np.exp(ages.starts[:, None] * tilt)
        scale = to_share / _total(shape * exposure * is_sharing)
        return np.where(is_sharing, np.minimum(shape * scale, highest), mx)

    def life_expectancy(rates: Floats) -> Floats:
        return life_table(rates, ages, np.array([0])).e[0]

    # A life table cannot close on a rate of 0.
    wanted = life_expectancy(np.vstack([mx[:-1], np.where(mx[-1] > 0, mx[-1], smooth[-1])]))
    # Tilting the schedule moves deaths between young and old. The secant method finds how far.
    last_tilt, tilt = np.zeros_like(wanted), np.full_like(wanted, _FIRST_TILT)
    last_miss = life_expectancy(tilted(last_tilt)) - wanted
    for _ in range(_TILT_STEPS):
        miss = life_expectancy(tilted(tilt)) - wanted
        step = np.zeros_like(miss)
        np.divide(miss * (tilt - last_tilt), miss - last_miss, out=step, where=miss != last_miss)
        last_tilt, last_miss = tilt, miss
        tilt = np.clip(tilt - step, -_STEEPEST_TILT, _STEEPEST_TILT)
    return tilted(tilt)


def _total(by_age: Floats) -> Floats:
    """Add up the ages in order. The rounding of `sum` would depend on the number of years."""
    return by_age.cumsum(axis=0)[-1]


def _known_or_implied_exposure(mx: Floats, exposure: Floats, ages: AgeGroups) -> Floats:
    """Return the exposures, with a stand-in for the years that have rates alone.

    The stand-in is the smallest stationary population in which each positive rate is a death or
    more. Old ages have no say in its size, since their rates are often smoothed.
    """
    is_old = (ages.starts >= OLD_AGE)[:, None]
    # The oldest ages, and a portfolio's empty ones, may have repaired rates and nobody in them.
    is_repaired = (is_old | (exposure == 0)) & (mx > 0)
    is_known = ((exposure > 0) | is_repaired).all(axis=0) & (mx * exposure > 0).any(axis=0)
    if is_known.all():
        return np.nan_to_num(exposure)
    hazard = mx * ages.widths[:, None]
    people = ages.widths[:, None] * np.exp(hazard - hazard.cumsum(axis=0))
    has_say = (mx > 0) & ~is_old
    has_say |= (mx > 0) & ~has_say.any(axis=0)
    implied = people / (mx * people).min(axis=0, initial=np.inf, where=has_say)
    return np.where(is_known, np.nan_to_num(exposure), implied)


def standard_schedule(ages: AgeGroups) -> Floats:
    """Return rates (age, 1) of the usual shape: childhood, early adulthood and senescence."""
    age = np.arange(ages.starts[0], ages.starts[-1] + 1) + 0.5
    childhood = np.where(age < 1, 4e-3, 4e-4 / age)
    early_adulthood = 3e-4 / (1 + np.exp((16 - age) / 2))
    odds = 0.055 * np.exp(0.1 * (age - OLD_AGE))
    by_single_age = childhood + early_adulthood + odds / (1 + odds)
    return (np.add.reduceat(by_single_age, ages.starts - ages.starts[0]) / ages.widths)[:, None]


def smooth_schedule(mx: Floats, exposure: Floats, ages: AgeGroups) -> Floats:
    """Fit the standard schedule times a smooth factor to each year of `mx` (age, year)."""
    standard, count = standard_schedule(ages), ages.starts.size
    stiffness = np.where(ages.starts[:-1] == 0, _STIFFNESS_AFTER_INFANCY, _STIFFNESS)
    weights = stiffness / np.diff(ages.starts + ages.widths / 2)
    penalty = np.diag(np.append(weights, 0) + np.append(0, weights))
    penalty -= np.diag(weights, 1) + np.diag(weights, -1)
    # With one age in each group, the composite link model is a plain penalised Poisson model.
    factor, _ = fit_composite_link(
        mx / standard, exposure * standard, np.arange(count + 1), np.ones_like(mx), penalty, count
    )
    return standard * factor


def _sharing_ages(is_zero: Flags, deaths: Floats, expected: Floats) -> Flags:
    """Flag the cells (age, year) that share their deaths.

    These are the zeros, and the ages that expect few deaths. While they have few deaths even
    together, the age that expects the next fewest joins them.
    """
    is_sharing = is_zero | (expected < _FEW_DEATHS)
    order = np.lexsort([expected, ~is_sharing], axis=0)
    in_order = np.take_along_axis(deaths, order, axis=0)
    joins = np.empty_like(is_sharing)
    np.put_along_axis(joins, order, in_order.cumsum(axis=0) - in_order < _FEW_DEATHS, axis=0)
    return is_sharing | joins
