"""Life tables that are closed at a high age, such as 120, by rates that rise smoothly up to it.

Hardly anybody lives beyond 100, so the rates there are noise, and models stop at an open group.
With J the open age, or 100 if that is lower, each schedule is closed on its own:

    ages J - 5 to J - 1    keep the sum of their rates, which is spread along a Gompertz line
    ages from J on         log m(x) = log m(J - 1) ((125 - x) / (125 - (J - 1)))^2

The line's slope is that of the ten ages below J. The curve, after Denuit and Goderniaux (2005),
levels off at a rate of 1, so all years and both sexes converge, and none crosses another.
"""

from functools import cache

import numpy as np

from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.kernel import Floats

LOWEST_OPEN_AGE, AGES_FOR_CLOSING = 80, 10
_HIGHEST_JOIN, _LIMIT_AGE, _SMOOTHED_AGES = 100, 125, AGES_FOR_CLOSING // 2
_FLATTEST, _STEEPEST = 0.03, 0.2  # the rise in the log rate for each year of age
_LOWEST_RATE, _HIGHEST_RATE = 1e-4, 0.8  # limits on the mean rate of five ages


def closed(mx: Floats, ages: AgeGroups) -> tuple[Floats, AgeGroups]:
    """Return `mx` (age, schedule) on single ages up to `ages.close_at`, and those ages.

    Without `close_at` nothing changes. A table with fewer than ten ages below the join is NaN.
    """
    if not ages.close_at:
        return mx, ages
    first, join = int(ages.starts[0]), youngest_for_closing(ages) + AGES_FOR_CLOSING
    longer = _single_ages(first, ages.close_at, ages.sex)
    rates = np.empty((longer.starts.size, mx.shape[1]), mx.dtype)
    end, kept = join - first, join - first - _SMOOTHED_AGES
    if end < AGES_FOR_CLOSING:
        rates.fill(np.nan)
        return rates, longer
    younger, older = (
        mx[row : row + _SMOOTHED_AGES].mean(axis=0).clip(_LOWEST_RATE, _HIGHEST_RATE)
        for row in (kept - _SMOOTHED_AGES, kept)
    )
    # Odds rise evenly with age, as on a Kannisto curve, so the log rate's slope falls with 1 - m.
    slope = np.log(older * (1 - younger) / (younger * (1 - older))) / _SMOOTHED_AGES * (1 - older)
    line = np.exp(np.arange(_SMOOTHED_AGES)[:, None] * slope.clip(_FLATTEST, _STEEPEST))
    rates[:kept], rates[kept:end] = mx[:kept], line * (older / line.mean(axis=0))

    beyond = longer.starts[end:].astype(mx.dtype)
    beyond[-1] += 1  # people in the open group are a year older, on average, than at a single age
    shares = (np.maximum(_LIMIT_AGE - beyond, 0) / (_LIMIT_AGE - join + 1)) ** 2
    np.exp(shares[:, None] * np.log(np.minimum(rates[end - 1], 1)), out=rates[end:])
    return rates, longer


def youngest_for_closing(ages: AgeGroups) -> int:
    """Return the youngest age whose rate affects how the life table is closed."""
    return min(int(ages.starts[-1]), _HIGHEST_JOIN) - AGES_FOR_CLOSING


@cache
def _single_ages(first: int, last: int, sex: str) -> AgeGroups:
    return AgeGroups(np.arange(first, last + 1), sex)
