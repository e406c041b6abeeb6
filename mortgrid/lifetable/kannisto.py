"""The Kannisto curve of old-age mortality, logit m(x) = level + slope (x - 80).

It is fitted to each year on its own, by Poisson likelihood.
"""

import math

import numpy as np

from mortgrid.lifetable.ages import OLD_AGE
from mortgrid.lifetable.kernel import Flags, Floats, kernel

_MOST_ITERATIONS = 200
# Human slopes are near 0.1. Beyond this the likelihood is chasing a step in a few deaths.
_STEEPEST = 1.0


def fit_kannisto(
    deaths: Floats, exposure: Floats, midpoints: Floats, at: Floats
) -> tuple[Floats, Flags]:
    """Fit `deaths` and `exposure` (age, year), and give the rates at the exact ages `at`.

    Also flags the years that fell back on a flat curve at their crude rate, which is the best
    curve that does not fall with age. A year with no exposure is NaN.
    """
    known = (exposure > 0) & np.isfinite(deaths)
    deaths, exposure = (np.where(known, counts, 0.0).T.copy() for counts in (deaths, exposure))
    level, slope = np.full((2, len(deaths)), np.nan)
    _fit_years(deaths, exposure, midpoints - OLD_AGE, level, slope)
    return 1 / (1 + np.exp(-level - slope * (at[:, None] - OLD_AGE))), slope == 0


@kernel
def _fit_years(deaths: Floats, exposure: Floats, x: Floats, level: Floats, slope: Floats) -> None:
    for year in range(len(deaths)):
        total_deaths = total_exposure = 0.0
        for i in range(x.size):
            total_deaths += deaths[year, i]
            total_exposure += exposure[year, i]
        if total_exposure > 0:
            crude = min((total_deaths if total_deaths > 0 else 0.5) / total_exposure, 0.99)
            flat = math.log(crude / (1 - crude))
            a, b = _climb(deaths[year], exposure[year], x, flat)
            level[year], slope[year] = (a, b) if b > 0 else (flat, 0.0)


@kernel
def _climb(deaths: Floats, exposure: Floats, x: Floats, a: float) -> tuple[float, float]:
    """Fisher scoring from a flat curve, halving any step that lowers the likelihood.

    Undamped steps diverge on a handful of deaths. The slope is 0 if no maximum is found.
    """
    b = step_a = step_b = 0.0
    best = -math.inf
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
            if b > _STEEPEST or not determinant > 1e-9 * aa * bb:
                break
            step_a = (bb * score_a - ab * score_b) / determinant
            step_b = (aa * score_b - ab * score_a) / determinant
        else:
            step_a, step_b = step_a / 2, step_b / 2
        if abs(step_a) + abs(step_b) < 1e-8:
            return a, b
    return a, 0.0
