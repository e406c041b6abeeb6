"""The model confidence set of Hansen, Lunde and Nason (2011), for forecasts that overlap.

Forecasts h years ahead from jump-off years k apart share h - k years of surprises, so their losses
are taken to have the correlation 1 - k/h. A block bootstrap of a series that is only a few times
h long sees a fraction of the variance that this implies, and sees it with few degrees of freedom.
So the losses are spread out round their means by the factor that makes up for both.

A year's weight is its number of errors. It scales the year's distance from the weighted mean, which
is how a ratio's variance is linearised. Scaling the loss itself would take the growth in the number
of populations for noise.
"""

import math

import numpy as np
from numpy.typing import NDArray

from mortgrid.analysis.elimination import elimination_p_values
from mortgrid.analysis.scores import Floats

FEWEST_YEARS = 6
# With fewer independent periods, one turn in mortality decides the result.
ENOUGH_PERIODS = 3
_DRAWS = 1000
_MOST_FOR_RANGE = 60  # that statistic takes time with the cube of the number of methods

Years = NDArray[np.int64]


def independent_periods(years: Years, weights: Floats, horizon: int) -> float:
    """Return how many independent losses would give as precise a mean as these jump-off years."""
    return float(weights.sum() ** 2 / (weights @ correlations(years, horizon) @ weights))


def p_values(
    losses: Floats,
    years: Years,
    weights: Floats,
    horizon: int,
    confidence: float,
    block: int | None = None,
) -> Floats:
    """Return each method's p-value, given the mean `losses` (jump-off year, method).

    A method is in the confidence set if its p-value is at least 1 - `confidence`. If a `block`
    length is given, this is the plain block bootstrap, with no correction for overlap.
    """
    # Equal methods have no test statistic. They stand or fall together.
    distinct, inverse = np.unique(losses, axis=1, return_inverse=True)
    if years.size < FEWEST_YEARS or distinct.shape[1] < 2:
        return np.ones(losses.shape[1])
    scale = weights = weights / weights.mean()
    if block is None:
        block = min(max(horizon, math.ceil(years.size ** (1 / 3))), years.size // 3)
        scale = weights * _widening(years, weights, horizon, block, confidence)
    means = np.average(distinct, axis=0, weights=weights)
    by_method = elimination_p_values(
        means + scale[:, None] * (distinct - means),
        min(block, years.size // 2),
        "range" if distinct.shape[1] <= _MOST_FOR_RANGE else "max",
        _DRAWS,
        seed=0,
    )
    return by_method[inverse.ravel()]


def correlations(years: Years, horizon: int) -> Floats:
    """Return the assumed correlations (year, year) between the losses of the jump-off years."""
    return np.maximum(0, 1 - abs(years[:, None] - years) / horizon)


def _widening(years: Years, weights: Floats, horizon: int, block: int, confidence: float) -> float:
    """Return the factor that corrects the bootstrap's variance and its degrees of freedom."""
    from scipy.special import ndtri, stdtrit

    size, overlap = years.size, correlations(years, horizon)
    apart = abs(np.arange(size)[:, None] - np.arange(size))
    # The bootstrap's variance of a mean is a quadratic form in the centred losses.
    kernel = np.maximum(0, 1 - np.minimum(apart, size - apart) / block) / size**2
    centring = weights[:, None] * (np.eye(size) - weights / size)
    form = centring.T @ kernel @ centring @ overlap
    variance = 1 / independent_periods(years, weights, horizon)
    freedom = np.trace(form) ** 2 / np.trace(form @ form)  # Satterthwaite's
    level = (1 + confidence) / 2
    return math.sqrt(variance / np.trace(form)) * stdtrit(freedom, level) / ndtri(level)
