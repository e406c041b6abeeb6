"""From raw rates to schedules that life tables and models can use.

Every step works on one year at a time, so no year learns from a later one.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mortgrid.lifetable.ages import OLD_AGE, AgeGroups, survivors_to_middle
from mortgrid.lifetable.kannisto import fit_kannisto
from mortgrid.lifetable.kernel import Flags, Floats, Integers
from mortgrid.lifetable.table import life_table
from mortgrid.lifetable.zeros import ZeroRule, smooth_schedule, without_zeros

CHANGES = ("zero_deaths", "old_age", "old_age_fallback", "empty_age")
_SMOOTH_AT_LATEST, _SMOOTH_BELOW_DEATHS = 95, 100
_OLDEST = 110
_FIRST_ADULT_AGE = 15  # a population that starts here or later is taken for a portfolio


@dataclass(frozen=True)
class Mortality:
    """One sex of one country, each array (age, year). Counts that are not known are NaN."""

    mx: Floats
    deaths: Floats
    exposure: Floats


@dataclass(frozen=True)
class Prepared:
    """Schedules (age, year) up to the open age. A year that lacks any age is NaN throughout."""

    ages: AgeGroups
    observed: Floats  # keeps its zeros
    positive: Floats  # for transforms: without zeros, by a rule of `zeros.py`
    deaths: Floats  # for likelihoods: as counted, unless smoothed; NaN in a year with rates alone
    shared_deaths: Floats  # for pooling populations: the same, but as shared out round zeros
    exposure: Floats  # 0 where nobody was alive
    changed: Integers  # (year, change): how many ages each of `CHANGES` touched


def prepare(
    country: Mapping[str, Mortality],
    starts: Integers,
    sex: str,
    open_age: int,
    old_ages: str,
    zeros: ZeroRule = "share",
    close_at: int | None = None,
) -> Prepared:
    """Repair or smooth the old ages of one sex, pool from `open_age` on, and fill zeros."""
    raw, ages = country[sex], AgeGroups(starts, sex)
    curve, fell_back = _old_age_curve(raw, ages)
    smoothed = np.zeros(raw.mx.shape, bool)
    if old_ages == "smooth":
        smoothed = _thin_ages(country, starts)
    replaced = (smoothed | ~_is_plausible(raw.mx)) & np.isfinite(curve)
    mx = np.where(replaced, curve, raw.mx)

    last = min(int(np.searchsorted(starts, open_age)), starts.size - 1)
    deaths, exposure = raw.deaths[: last + 1].copy(), raw.exposure[: last + 1].copy()
    if last < starts.size - 1:
        known = np.isfinite(raw.deaths[last:] + raw.exposure[last:])
        deaths[last] = raw.deaths[last:].sum(axis=0, where=known)
        exposure[last] = raw.exposure[last:].sum(axis=0, where=known)
        with np.errstate(divide="ignore", invalid="ignore"):
            crude = deaths[last] / exposure[last]
        use_crude = _is_plausible(crude) & (old_ages == "repair")
        mx[last] = np.where(use_crude, crude, pooled_rate(mx[last:], starts[last:], sex))
        replaced[last] = ~use_crude & replaced[last:].any(axis=0)
    mx, replaced = mx[: last + 1], replaced[: last + 1]

    ages = AgeGroups(starts[: last + 1], sex, close_at)
    if (is_empty := _empty_ages(mx, exposure, ages.starts)).any():
        years = is_empty.any(axis=0)
        smooth = smooth_schedule(
            np.nan_to_num(mx[:, years]), np.nan_to_num(exposure[:, years]), ages
        )
        mx[:, years] = np.where(is_empty[:, years], np.minimum(smooth, 1), mx[:, years])
    zero = mx == 0
    positive = without_zeros(mx, exposure, ages, zeros)
    is_shared = (positive != mx) & (zeros == "share")
    mx[-1] = np.where(zero[-1], positive[-1], mx[-1])  # a life table cannot close on a rate of 0
    incomplete = ~(np.isfinite(positive) & (positive > 0)).all(axis=0)
    mx[:, incomplete] = positive[:, incomplete] = np.nan
    changed = np.stack([zero, replaced, replaced & fell_back, is_empty], axis=-1).sum(axis=0)
    changed[incomplete] = 0
    if old_ages == "smooth":
        deaths = np.where(replaced, mx * exposure, deaths)
    deaths, exposure = _counts(deaths, exposure, ages)
    shared_deaths = np.where(is_shared & ~incomplete, positive * exposure, deaths)
    return Prepared(ages, mx, positive, deaths, shared_deaths, exposure, changed)


def _empty_ages(mx: Floats, exposure: Floats, starts: Integers) -> Flags:
    """Flag the cells (..., age, year) of a portfolio that have no rate because nobody was there.

    In a nation that would be a fault of the data. A year is left alone if nobody died in it, or
    if it lacks a rate for another reason.
    """
    is_empty = np.isnan(mx) & ((exposure == 0) | (starts >= OLD_AGE)[:, None])
    is_whole = (is_empty | np.isfinite(mx)).all(axis=-2) & (mx * exposure > 0).any(axis=-2)
    return np.asarray(is_empty & is_whole[..., None, :] & (starts[0] >= _FIRST_ADULT_AGE))


def _counts(deaths: Floats, exposure: Floats, ages: AgeGroups) -> tuple[Floats, Floats]:
    """Return the deaths and exposures (age, year) with their missing cells settled.

    An old age without counts had nobody in it. A young one leaves its year with rates alone.
    """
    known = np.isfinite(deaths + exposure)
    lived = known & (exposure > 0)
    nothing = np.where(known[: ages.first_old].all(axis=0) & lived.any(axis=0), 0, np.nan)
    return np.where(lived, deaths, 0) + nothing, np.where(lived, exposure, 0) + nothing


def first_held(mx: Floats, starts: Integers) -> Integers:
    """Return the row at which a country's ages begin, from `mx` (..., sex, age, year).

    A portfolio of pensioners beside a nation has no rates at the younger ages, in any year.
    """
    is_held = np.isfinite(mx).any(axis=(-3, -1))
    return np.asarray(np.minimum(is_held.argmax(axis=-1), starts.size - 2).clip(0))


def preparable_years(mx: Floats, exposure: Floats | None, starts: Integers) -> Flags:
    """Guess quickly which years of a country's `mx` (sex, age, year) `prepare` will complete.

    Every young age from the country's first is needed, but one old age can repair the others.
    """
    first = int(first_held(mx, starts))
    known, is_old = np.isfinite(mx[:, first:]), starts[first:] >= OLD_AGE
    if exposure is not None and starts[first] >= _FIRST_ADULT_AGE:
        known |= _empty_ages(mx[:, first:], exposure[:, first:], starts[first:])
    has_old = known[:, is_old].any(axis=1) | (not is_old.any())
    return np.asarray(known[:, ~is_old].all(axis=1) & has_old)


def _is_plausible(old_age_rate: Floats) -> Flags:
    return (old_age_rate > 0) & (old_age_rate <= 1)


def _thin_ages(country: Mapping[str, Mortality], starts: Integers) -> Flags:
    """Flag the cells (age, year) to smooth, as the HMD does.

    They begin at the first old age at which either sex has few deaths.
    """
    sexes = [sex for sex in country if sex != "total"] or ["total"]
    few = np.any([country[sex].deaths <= _SMOOTH_BELOW_DEATHS for sex in sexes], axis=0)
    age = starts[:, None]
    return np.logical_or.accumulate((few & (age >= OLD_AGE)) | (age >= _SMOOTH_AT_LATEST))


def _old_age_curve(raw: Mortality, ages: AgeGroups) -> tuple[Floats, Flags]:
    """Return Kannisto rates (age, year), and flags for the years that took the flattest slope.

    The rates are NaN below old age.
    """
    old = ages.first_old
    curve = np.full_like(raw.mx, np.nan)
    if old >= ages.starts.size - 1:  # no closed group to fit
        return curve, np.zeros(curve.shape[1], bool)
    closed = slice(old, -1)
    deaths, exposure = raw.deaths[closed], raw.exposure[closed]
    rates_only = np.isnan(deaths + exposure).all(axis=0)
    if rates_only.any():
        stationary = _stationary_population(raw.mx[closed], ages.widths[closed])
        deaths = np.where(rates_only, raw.mx[closed] * stationary, deaths)
        exposure = np.where(rates_only, stationary, exposure)

    midpoints = ages.starts[closed] + ages.widths[closed] / 2
    beyond = np.arange(ages.starts[-1], max(ages.starts[-1], _OLDEST) + 1)
    rates, fell_back = fit_kannisto(deaths, exposure, midpoints, np.append(midpoints, beyond + 0.5))
    curve[closed] = rates[: midpoints.size]
    curve[-1] = pooled_rate(rates[midpoints.size :], beyond, ages.sex)
    return curve, fell_back


def _stationary_population(mx: Floats, widths: Floats) -> Floats:
    """Return the person-years (age, year) of 1,000 entrants, to weight rates without exposures."""
    hazard = np.nan_to_num(mx) * widths[:, None]
    return 1000 * widths[:, None] * survivors_to_middle(hazard, axis=0)


def pooled_rate(mx: Floats, starts: Integers, sex: str) -> Floats:
    """Return the single rate that gives the life expectancy of each year of `mx` (age, year)."""
    return 1 / life_table(mx, AgeGroups(starts, sex), np.array([0])).e[0]
