"""Sample paths for a model whose intervals are calibrated on past errors.

Each path is at some level of the calibrated distribution in each year. The year's log rates are
moved until life expectancy at 65, and then at the first age, are at their quantiles for that level.
So all ages move together, as they do under Lee-Carter.

A path's level follows the sum of yearly noise, a random walk and one lasting error. These have 40%,
40% and 20% of the first year's variance, and the lasting error takes whatever the other two leave
of later years' variance. Of each, 40% is common to all populations, 35% is common to the sexes of a
country, and 25% is the population's own.

The shares were chosen to match the correlations of `peer_trend`'s errors in e65 on the HMD, from
the jump-off years 1950 to 2018:

    correlation                       errors at 1, 5 and 10 years   paths
    between countries                 0.30, 0.39, 0.50              0.40
    between a country's sexes         0.80, 0.77, 0.71              0.75
    between horizons up to 20 years                                 within 0.05 of the errors' (RMS)
    between e0 and e65                0.68 overall                  nearly 1

Because of the last row, these paths cannot value a hedge between young and old lives.
"""

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

from mortgrid.backtest.anchoring import AnchoredForecast
from mortgrid.backtest.calibration import Calibration
from mortgrid.backtest.paths import PENSION_AGE, Simulation
from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.lifetable.measures import E0, Measure, read_measures
from mortgrid.models.intervals.random_numbers import DRAWS, RandomNumbers

_TAILS = [0.0001, 0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25]
LEVELS = [*_TAILS, 0.5, *(round(1 - tail, 10) for tail in reversed(_TAILS))]
_SCORES = np.array([*map(NormalDist().inv_cdf, LEVELS)])
# Life expectancy at the first age is matched too, if that age is at least this much younger.
_YOUNG_AGES = 20
_FADING_AGES = (70, 120)  # between these, the move of the old ages' log rates falls to nothing
_FARTHEST_OLD, _FARTHEST_YOUNG = 4, 2  # the largest moves of log rates
_HALVINGS = 16
# The shares of the variance that all populations have in common, that a country's sexes have, and
# that are a population's own.
_SHARES = (0.4, 0.35, 0.25)
# The shares of the first year's variance that are gone a year later, and that are the step of a
# random walk. The module's docstring has the evidence for both sets of shares.
_NOISE, _STEP = 0.4, 0.4


def guiding_measures(ages: Integers) -> list[Measure]:
    """Return the life expectancies that guide a model's paths at these ages, oldest first."""
    old = int(ages[min(int(np.searchsorted(ages, PENSION_AGE)), ages.size - 1)])
    young = [Measure("e", int(ages[0]))] if ages[0] <= old - _YOUNG_AGES else []
    return [Measure("e", old), *young]


def calibrated_simulation(
    calibration: Calibration, forecast: AnchoredForecast, window: int
) -> Simulation | None:
    """Return a simulation of paths with the calibrated quantiles, or None if some are missing."""
    ages = forecast.series.population.schedules.ages
    measures = guiding_measures(ages.starts) if forecast.has_rates else [E0]
    offsets = calibration.offsets(forecast, window, measures, LEVELS, forecast.grid.years_projected)
    if not np.isfinite(offsets).all():
        return None
    widths = offsets[:, 0, LEVELS.index(0.9)] - offsets[:, 0, LEVELS.index(0.1)]
    if not forecast.has_rates:
        call, row = forecast.call_of(window)
        e0 = (call.path + call.shifts[forecast.position[1]])[row] + offsets[:, 0]
        return lambda numbers, _: (
            np.interp(scores, _SCORES, quantiles)[None]
            for scores, quantiles in zip(_scores(widths**2, numbers), e0, strict=True)
        )

    mx = forecast.rates[..., window]
    patterns, moves = _moves(mx, ages, measures, offsets)

    def simulate(numbers: RandomNumbers, first_row: int) -> Iterator[Floats]:
        by_age = patterns[first_row:].astype(np.float32)
        for year, scores in enumerate(_scores(widths**2, numbers)):
            sizes = np.array([np.interp(scores, _SCORES, move) for move in moves[:, year]], "f4")
            factors = np.exp(np.dot(by_age, sizes))
            yield np.multiply(factors, mx[first_row:, year, None], dtype="f4")

    return simulate


def _moves(
    mx: Floats, ages: AgeGroups, measures: list[Measure], offsets: Floats
) -> tuple[Floats, Floats]:
    """Return patterns (age, pattern), and how far log rates move along them (pattern, year, level).

    The first pattern moves all ages, and the second only those below the first measure's. Each is
    solved by bisection, so that its measure of `mx` (age, year) changes by its `offsets`.
    """
    old = measures[0].age
    patterns = [
        np.interp(ages.starts, _FADING_AGES, [1, 0]),
        np.interp(ages.starts, [old - _YOUNG_AGES, old], [1, 0]),
    ][: len(measures)]
    targets = read_measures(mx, ages, measures)[..., None] + offsets.swapaxes(0, 1)
    rates, moves = mx.repeat(len(LEVELS), axis=1), np.zeros(targets.shape)
    for pattern, measure, target, move, farthest in zip(
        patterns, measures, targets, moves, (_FARTHEST_OLD, _FARTHEST_YOUNG), strict=False
    ):
        size = move.reshape(-1)
        for step in farthest / 2.0 ** np.arange(1, _HALVINGS):
            moved = rates * np.exp(pattern[:, None] * size)
            size += step * np.sign(read_measures(moved, ages, [measure])[0] - target.ravel())
        move[:, LEVELS.index(0.5)] = 0
        rates *= np.exp(pattern[:, None] * size)
    return np.transpose(patterns), moves


def _scores(variances: Floats, numbers: RandomNumbers) -> Floats:
    """Return standard normal scores (year, path) for errors with these variances by year.

    An error is the sum of yearly noise, a random walk, and one lasting error such as that of a
    trend, which takes all the variance that the other two leave.
    """
    variances = np.maximum(variances, 1e-12)
    first, years = variances[0], np.arange(1, variances.size + 1)
    of_walk = np.minimum(_STEP * first * years, variances - (1 - _STEP) * first)
    steps = np.sqrt(np.diff(of_walk, prepend=0).clip(0))[:, None]
    lasting = np.sqrt((variances - of_walk - _NOISE * first).clip(0))[:, None]
    errors = np.zeros((years.size, DRAWS))
    for share, owner in zip(_SHARES, [(), numbers.owner[:1], numbers.owner], strict=True):
        stream = numbers.of("calibrated", *owner)
        noise, walk = stream.by_year(years.size, 2).swapaxes(0, 1)
        error = np.sqrt(_NOISE * first) * noise + (steps * walk).cumsum(axis=0)
        errors += np.sqrt(share) * (error + lasting * stream.generator().standard_normal(DRAWS))
    return errors / np.sqrt(variances)[:, None]
