"""The Kannisto curve of old-age mortality, logit m(x) = level + slope (x - 80).

It is fitted to each year on its own, by Poisson likelihood.
"""

import math

import numpy as np

from mortgrid.lifetable.ages import OLD_AGE
from mortgrid.lifetable.kernel import Flags, Floats, kernel

# Slopes in the HMD lie near 0.1. A few deaths can suggest that mortality stays flat or falls
# with age; carried on to 110, such a curve leaves survivors that no population has.
_FLATTEST, _STEEPEST = 0.05, 1.0
_MOST_ITERATIONS = 200


def fit_kannisto(
    deaths: Floats, exposure: Floats, midpoints: Floats, exact_ages: Floats
) -> tuple[Floats, Flags]:
    """Fit `deaths` and `exposure` (age, year), and return rates (age, year) at `exact_ages`.

    Also flags the years that fell back on the flattest slope allowed, because the best slope
    is flatter or does not exist. A year with no exposure is NaN.
    """
    known = (exposure > 0) & np.isfinite(deaths)
    deaths, exposure = (np.where(known, counts, 0.0).T.copy() for counts in (deaths, exposure))
    no_deaths = np.flatnonzero(deaths.sum(axis=1) == 0)
    deaths[no_deaths, exposure[no_deaths].argmax(axis=1)] = 0.5
    with np.errstate(divide="ignore"):
        crude = np.minimum(deaths.sum(axis=1) / exposure.sum(axis=1), 0.9)
    level = np.where(known.any(axis=0), np.log(crude / (1 - crude)), np.nan)
    slope = np.full_like(level, np.nan)
    _fit_years(deaths, exposure, midpoints - OLD_AGE, level, slope)
    return 1 / (1 + np.exp(-level - slope * (exact_ages[:, None] - OLD_AGE))), slope == _FLATTEST


@kernel
def _fit_years(deaths: Floats, exposure: Floats, x: Floats, level: Floats, slope: Floats) -> None:
    """Fill in each year's `level` and `slope`, from counts (year, age).

    On entry, `level` holds a first guess.
    """
    for t in range(len(deaths)):
        if not math.isnan(level[t]):
            a, b = _climb(deaths[t], exposure[t], x, level[t], 1.0)
            if not _FLATTEST < b < _STEEPEST:
                a, b = _climb(deaths[t], exposure[t], x, level[t], 0.0)
            level[t], slope[t] = a, b


@kernel
def _climb(
    deaths: Floats, exposure: Floats, x: Floats, a: float, free: float
) -> tuple[float, float]:
    """Return one year's level and slope, by Fisher scoring from the level `a`.

    The slope starts at the flattest allowed, and stays there if `free` is 0. A step that lowers the
    likelihood is halved, because undamped steps diverge on a handful of deaths.
    """
    b, step_a, step_b, best = _FLATTEST, 0.0, 0.0, -math.inf
    for _ in range(_MOST_ITERATIONS):
        likelihood = score_a = score_b = aa = ab = bb = 0.0
        for i in range(x.size):
            if exposure[i] > 0:
                m = 1 / (1 + math.exp(-(a + step_a) - (b + step_b) * x[i]))
                likelihood += deaths[i] * math.log(m) - exposure[i] * m
                score = (deaths[i] - exposure[i] * m) * (1 - m)
                weight = exposure[i] * m * (1 - m) ** 2
                score_a, score_b = score_a + score, score_b + score * x[i]
                aa, ab, bb = aa + weight, ab + weight * x[i], bb + weight * x[i] ** 2
        if likelihood > best:
            a, b, best = a + step_a, b + step_b, likelihood
            determinant = aa * bb - ab**2
            has_slope = determinant > 1e-9 * aa * bb
            step_b = free * (aa * score_b - ab * score_a) / determinant if has_slope else 0.0
            step_a = (score_a - ab * step_b) / aa
        else:
            step_a, step_b = step_a / 2, step_b / 2
        if not abs(step_a) + abs(step_b) > 1e-8:
            break
    return a, b
