"""From age groups to single ages, one year at a time.

A composite link model spreads each group's exposure, and a second one its deaths. Both are then
scaled to the group's own totals. Where exposures are not known, people are spread as in the life
table of the rates themselves. So are they in the open group, allowing for the population's growth.
"""

import numpy as np

from mortgrid.lifetable.composite_link import curvature_penalty, fit_composite_link
from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.lifetable.plausibility import REPAIRS, repair_ages
from mortgrid.lifetable.schedules import Schedules

_OLDEST = 110
# Chosen on HMD populations other than the three that docs/evidence/data.md measures.
_RATE_PENALTY, _EXPOSURE_PENALTY = 3000.0, 100.0
_CHILDHOOD = 5.0  # log rates bend least along age + 5 log(age)
_GROWTH_AGES, _FASTEST_GROWTH = 30, 0.05
_NOMINAL_DEATHS = 1000.0  # the weight of a rate that has no exposure

# The death rate at 0-4, and the infants' share of those deaths: medians in WPP 2024.
_UNDER_FIVE_RATE = (0.004, 0.007, 0.014, 0.028, 0.055, 0.1)
_INFANTS_SHARE = (0.83, 0.82, 0.77, 0.70, 0.61, 0.55)
_INFANTS_EXCESS_EXPOSURE = 0.27  # their share of exposure is 1/5 plus this times the rate


def split_infancy(data: Schedules) -> Schedules:
    """Split a first group 0-4 into 0 and 1-4, in the proportions usual at its mortality."""
    rate = data.mx[0]
    dying = np.interp(rate, _UNDER_FIVE_RATE, _INFANTS_SHARE)
    living = 0.2 + _INFANTS_EXCESS_EXPOSURE * np.minimum(np.nan_to_num(rate), 1)
    repairs = data.repairs[0] | np.isfinite(rate) * REPAIRS["infancy_split"]
    return Schedules(
        np.vstack([rate * dying / living, rate * (1 - dying) / (1 - living), data.mx[1:]]),
        np.vstack([data.exposure[0] * living, data.exposure[0] * (1 - living), data.exposure[1:]]),
        np.vstack([repairs, data.repairs]),
    )


def to_single_ages(data: Schedules, starts: Integers, open_age: int) -> Schedules:
    """Split the groups that begin at `starts` into single ages up to `open_age`.

    `open_age` must be no lower than the last of `starts`.
    """
    ages = np.arange(starts[0], max(open_age, _OLDEST) + 1)
    edges = np.append(starts - starts[0], ages.size)
    mx, shares = np.empty((2, ages.size, data.mx.shape[1]))
    # Populations in whole thousands leave rates without exposure, and are too rough to lean on.
    is_rounded = ((data.exposure == 0) & (data.mx > 0)).any(axis=0)
    counted = np.isfinite(data.exposure).any(axis=0) & ~is_rounded
    for years, fit in ((counted, _fit_counts), (~counted, _fit_rates)):
        if years.any():
            mx[:, years], shares[:, years] = fit(
                data.mx[:, years], data.exposure[:, years], ages + 0.5, edges
            )

    last = open_age - starts[0]
    beyond = shares[last:].sum(axis=0)
    mx[last] = (mx * shares)[last:].sum(axis=0) / beyond
    shares[last], edges[-1] = beyond, last + 1
    mx, shares, widths = mx[: last + 1], shares[: last + 1], np.diff(edges)
    mx *= np.repeat(data.mx / np.add.reduceat(mx * shares, edges[:-1]), widths, axis=0)
    repairs = repair_ages(mx, shares, data.mx, starts, edges)
    whole = np.repeat(widths == 1, widths)
    mx[whole] = data.mx[widths == 1]  # to the last digit
    return Schedules(
        mx,
        shares * np.repeat(data.exposure, widths, axis=0),
        repairs | np.repeat(data.repairs, widths, axis=0),
    )


def _fit_counts(
    mx: Floats, exposure: Floats, midpoints: Floats, edges: Integers
) -> tuple[Floats, Floats]:
    """Return single ages' rates and shares (age, year) from `mx` and `exposure` (group, year)."""
    widths, groups = np.diff(edges), len(mx)
    sizes = np.broadcast_to(widths[:, None].astype(float), mx.shape)
    even = np.repeat(1 / sizes, widths, axis=0)
    penalty = _EXPOSURE_PENALTY * curvature_penalty(midpoints)
    people, _ = fit_composite_link(exposure / sizes, sizes, edges, even, penalty, groups)
    shares = people / np.repeat(np.add.reduceat(people, edges[:-1]), widths, axis=0)
    growth = _growth(mx, exposure, edges)
    return fit_composite_link(
        mx, exposure, edges, shares, _rate_penalty(midpoints), groups - 1, growth
    )


def _growth(mx: Floats, exposure: Floats, edges: Integers) -> Floats:
    """Estimate each year's population growth rate from the ages just below the open group.

    It is how much faster people thin out with age than deaths explain.
    """
    first = max(min(int(np.searchsorted(edges, edges[-2] - _GROWTH_AGES)), len(mx) - 3), 0)
    groups, widths = slice(first, -1), np.diff(edges)[first:-1, None]
    hazard = mx[groups] * widths
    with np.errstate(divide="ignore", invalid="ignore"):
        lived = np.exp(hazard - hazard.cumsum(axis=0)) * -np.expm1(-hazard) / mx[groups]
        born = np.log(exposure[groups] / lived)
    middles = edges[first:-2, None] + widths / 2
    centred = middles - middles.mean()
    slope = (centred * born).sum(axis=0) / (centred**2).sum()
    return np.clip(np.where(np.isfinite(slope), -slope, 0), -_FASTEST_GROWTH, _FASTEST_GROWTH)


def _fit_rates(mx: Floats, _: Floats, midpoints: Floats, edges: Integers) -> tuple[Floats, Floats]:
    """Return the rates and shares as `_fit_counts` does, for years without exposures."""
    sizes = np.divide(_NOMINAL_DEATHS, mx, out=np.zeros_like(mx), where=mx > 0)
    shares = np.empty((midpoints.size, mx.shape[1]))
    return fit_composite_link(mx, sizes, edges, shares, _rate_penalty(midpoints), 0)


def _rate_penalty(midpoints: Floats) -> Floats:
    """Return the penalty (age, age) on log rates. Infancy is left out, so it pulls no other age."""
    return _RATE_PENALTY * curvature_penalty(
        midpoints + _CHILDHOOD * np.log(midpoints), skip=int(midpoints[0] < 1)
    )
