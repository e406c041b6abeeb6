"""Flag forecasts that go beyond anything that the Human Mortality Database has seen.

Each limit lies a little beyond a record of the HMD's calm years since 1950, those that were no
shock. `benchmarks/evidence/plausibility.py` computes the records, and
docs/evidence/data.md lists them. Values that are NaN are skipped by every check.
"""

from dataclasses import dataclass
from functools import cache
from statistics import NormalDist

import numpy as np

from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.status import Implausible

SOUND = Implausible(0)


@dataclass(frozen=True)
class ChangeLimits:
    """How far life expectancy at `age` may move, in years, once it has reached `level`."""

    age: int
    level: float
    fall: float  # over any span
    rise: float  # over any span, on top of `yearly_rise` for each of its years
    yearly_rise: float


CHANGE_LIMITS = (
    ChangeLimits(age=0, level=0, fall=6.5, rise=8.0, yearly_rise=0.40),
    ChangeLimits(age=0, level=70, fall=3.0, rise=3.5, yearly_rise=0.30),
    ChangeLimits(age=1, level=0, fall=8.0, rise=7.0, yearly_rise=0.30),
    ChangeLimits(age=40, level=0, fall=6.5, rise=3.2, yearly_rise=0.25),
    ChangeLimits(age=55, level=0, fall=4.5, rise=2.5, yearly_rise=0.20),
    ChangeLimits(age=65, level=0, fall=2.7, rise=2.0, yearly_rise=0.18),
    ChangeLimits(age=65, level=16, fall=1.8, rise=2.0, yearly_rise=0.18),
)
HIGHEST_JUDGED_AGE = 80  # above it, the records of life expectancy are those of chance

ADULT_AGE, OLD_AGE = 40, 90
# The next three are ratios of death rates.
LARGEST_FALL = 2.2  # of the rate at a younger adult age to that at an older one
LARGEST_SPIKE = 2.2  # between a rate and the line through its two neighbours, on the log scale
LARGEST_MEAN_SPIKE = 1.3  # the geometric mean of the same over the adult ages
_FEWEST_SPIKES = 8  # a mean over fewer ages says little more than their largest spike
# Death rates by age, with straight lines between. Old-age mortality is still falling, so the
# lowest are a third of the records. The highest are twice the records, as poorer countries need.
LOWEST_RATES = {90: 0.03, 100: 0.10}
HIGHEST_RATES = {80: 0.36, 90: 1.3, 100: 2.0}
# People in the open age group may live to this age on average, or 1 / LOWEST_RATES[100] years.
_HIGHEST_MEAN_AGE_AT_DEATH = 110

_TIE = 0.05  # years of life expectancy: a smaller difference hardly shows in one decimal
_YEARS_OF_MEMORY, _YEARS_OF_A_LEAD = 50, 5
_TAIL = 0.1  # the probability beyond each end of the central interval that is judged


def of_life_expectancy(values: Floats, age: int) -> Implausible:
    """Flag a life expectancy that falls or rises further than any has over a span as long.

    Args:
        values: The forecast life expectancy at `age`, in consecutive years. Several forecasts, as
            (year, forecast), get the flags that any of them has.
        age: Any age. One above `HIGHEST_JUDGED_AGE` is never flagged.
    """
    flags = SOUND
    values = np.where(np.isfinite(values), values, np.nan)
    for limits in limits_for(age):
        fall, rise = largest_changes(values, limits)
        if fall > limits.fall:
            flags |= Implausible.life_expectancy_falls
        if rise > limits.rise:
            flags |= Implausible.life_expectancy_soars
    return flags


@cache
def limits_for(age: int) -> tuple[ChangeLimits, ...]:
    """Return the limits that apply at an age, from the lowest level to the highest.

    An age without limits of its own takes the widest ones of the nearest age below it.
    """
    if age > HIGHEST_JUDGED_AGE:
        return ()
    nearest = max(limits.age for limits in CHANGE_LIMITS if limits.age <= age)
    listed = tuple(limits for limits in CHANGE_LIMITS if limits.age == nearest)
    return listed if age == nearest else listed[:1]


def largest_changes(values: Floats, limits: ChangeLimits) -> tuple[float, float]:
    """Return the largest fall, and the largest rise beyond the yearly rise that `limits` allow.

    Both are over all spans of `values` (year) that start at the level of `limits` or above it.
    """
    starts = np.where(values >= limits.level, values, np.nan)
    trend = limits.yearly_rise * np.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1))
    falls = np.fmax.accumulate(starts) - values
    rises = values - trend - np.fmin.accumulate(starts - trend)
    return _largest(falls), _largest(rises)


def of_rates(mx: Floats, starts: Integers) -> Implausible:
    """Flag death rates that fall with age among adults, are jagged, or are absurd at old ages.

    Args:
        mx: The forecast death rates (age, year). The last age is the open group.
        starts: The first age of each group.
    """
    shape = shape_of_rates(mx, starts)
    lowest, highest = _bounds_of_rates(tuple(starts.tolist()))
    oldest = mx[len(mx) - len(lowest) :]
    flags = SOUND
    if shape.adult_fall > LARGEST_FALL:
        flags |= Implausible.rates_fall_with_age
    if shape.spike > LARGEST_SPIKE or shape.mean_spike > LARGEST_MEAN_SPIKE:
        flags |= Implausible.rates_are_jagged
    if shape.old_age_fall > LARGEST_FALL or ((oldest < lowest) | (oldest > highest)).any():
        flags |= Implausible.old_ages_are_absurd
    return flags


@dataclass(frozen=True)
class ShapeOfRates:
    """The worst departures from rates that rise smoothly with age, as ratios of at least 1."""

    adult_fall: float  # from one adult age to any later one below `OLD_AGE`
    old_age_fall: float  # from one adult age to any later one from `OLD_AGE` on
    spike: float
    mean_spike: float


def shape_of_rates(mx: Floats, starts: Integers) -> ShapeOfRates:
    """Measure the falls and spikes of the death rates `mx` (age, year), each in its worst year."""
    first_adult, n_adult, weights = _adult_ages(tuple(starts.tolist()))
    with np.errstate(all="ignore"):  # a rate of zero gives an infinite fall, which is flagged
        logs = np.log(mx[first_adult:])
        falls = np.fmax.accumulate(logs) - logs
        n_spikes = len(weights)
        below, middle, above = logs[:n_spikes], logs[1 : n_spikes + 1], logs[2 : n_spikes + 2]
        spikes = abs(below + weights * (above - below) - middle)
        if (is_missing := np.isnan(spikes)).any():
            counts = n_spikes - is_missing.sum(axis=0)
            means = np.where(is_missing, 0, spikes).sum(axis=0) / counts
            mean_spike = _largest(means[counts >= _FEWEST_SPIKES])
        else:
            mean_spike = (
                _largest(spikes.sum(axis=0)) / n_spikes if n_spikes >= _FEWEST_SPIKES else 0
            )
        worst = _largest(falls[:n_adult]), _largest(falls[n_adult:]), _largest(spikes), mean_spike
        return ShapeOfRates(*np.exp(worst).tolist())


@cache
def _adult_ages(starts: tuple[int, ...]) -> tuple[int, int, Floats]:
    """Return the first adult row, the number of adult rows below old age, and spikes' weights.

    A weight (age, 1) is that of the older neighbour in the line through a group's two neighbours.
    The open group is no neighbour, as it has no middle.
    """
    first_adult, first_old = np.searchsorted(starts, [ADULT_AGE, OLD_AGE]).tolist()
    edges = np.array(starts[first_adult : first_old + 2], float)
    middles = (edges[:-1] + edges[1:]) / 2
    weights = (middles[1:-1] - middles[:-2]) / (middles[2:] - middles[:-2])
    return first_adult, first_old - first_adult, weights[:, None]


@cache
def _bounds_of_rates(starts: tuple[int, ...]) -> tuple[Floats, Floats]:
    """Return the lowest and the highest rates (age, 1) of the last few groups."""
    ages = np.array([age for age in starts[:-1] if age >= min(HIGHEST_RATES)] + [starts[-1]])
    lowest = np.interp(ages, list(LOWEST_RATES), list(LOWEST_RATES.values()), left=0)
    highest = np.interp(ages, list(HIGHEST_RATES), list(HIGHEST_RATES.values()))
    # The open group's rate is 1 over its life expectancy, and takes in the highest ages.
    lowest[-1] = 1 / max(_HIGHEST_MEAN_AGE_AT_DEATH - starts[-1], 1 / max(LOWEST_RATES.values()))
    highest[-1] = max(HIGHEST_RATES.values())
    return lowest[:, None], highest[:, None]


def of_sexes(men: Floats, women: Floats, past_men: Floats, past_women: Floats) -> Implausible:
    """Flag a forecast in which men outlive women, unless they have done so in that country.

    Men have done so if they were ahead in the last known year, or on average over five successive
    known years of the last 50. One earlier year may be chance, and an earlier era is no guide. If
    no year is known for both sexes, nothing is flagged.

    Args:
        men, women: The forecast life expectancies at one age, in the same years.
        past_men, past_women: The observed ones at that age, in the same consecutive years.
    """
    if not (men > women + _TIE).any():
        return SOUND
    leads = past_men - past_women
    if not (known := np.flatnonzero(np.isfinite(leads))).size:
        return SOUND
    leads = leads[known[known > known[-1] - _YEARS_OF_MEMORY]]
    totals = np.convolve(leads, np.ones(min(_YEARS_OF_A_LEAD, leads.size)), "valid")
    return SOUND if leads[-1] > 0 or (totals > 0).any() else Implausible.men_outlive_women


def of_intervals(point: Floats, quantiles: Floats, levels: Floats, age: int) -> Implausible:
    """Flag prediction intervals that are too wide, out of order, or beside their point forecast.

    The range of precedent runs from the largest fall to the largest rise that `CHANGE_LIMITS`
    allow by each horizon. No quantile from 10% to 90% may lie further from the point forecast than
    half of that range; those beyond may lie as much further as a normal distribution's do. The
    point forecast must lie between any quantile up to 10% and any from 90%.

    Args:
        point: The forecast life expectancy at `age`, from one year ahead on.
        quantiles: Its quantiles (year, level).
        levels: Their probabilities, each between 0 and 1.
        age: Any age. The width is not judged above `HIGHEST_JUDGED_AGE`.
    """
    order, reach, side = _layout_of_levels(tuple(levels.tolist()))
    with np.errstate(invalid="ignore"):
        offsets = quantiles[:, order] - point[:, None]
        is_absurd = (offsets * side < -_TIE) | (np.fmax.accumulate(offsets, 1) - offsets > _TIE)
    if applicable := limits_for(age):
        level = np.fmin.reduce(point, initial=np.inf)
        limits = applicable[-1 if level >= applicable[-1].level else 0]
        horizons = np.arange(1, len(point) + 1)[:, None]
        is_absurd |= abs(offsets) > reach * (
            limits.fall + limits.rise + limits.yearly_rise * horizons
        )
    return Implausible.intervals_are_absurd if is_absurd.any() else SOUND


@cache
def _layout_of_levels(levels: tuple[float, ...]) -> tuple[Integers, Floats, Floats]:
    """Return the order that sorts the levels and, in that order, each one's reach and side.

    The reach is the share of the range of precedent by which a quantile may differ from the point
    forecast. The side is -1 if it must lie below the point forecast, 1 if above, and otherwise 0.
    """
    ordered, normal = np.sort(levels), NormalDist()
    scores = np.array([abs(normal.inv_cdf(level)) for level in ordered.tolist()])
    reach = np.maximum(scores / normal.inv_cdf(1 - _TAIL), 1) / 2
    # Levels that were stored in single precision are not exactly 0.1 and 0.9.
    is_in_tail = abs(ordered - 0.5) > 0.5 - _TAIL - 1e-6
    return np.argsort(levels), reach, np.sign(ordered - 0.5) * is_in_tail


def _largest(values: Floats) -> float:
    """Return the largest value that is not NaN, or 0 if none is larger."""
    return float(np.fmax.reduce(values, axis=None, initial=0))
