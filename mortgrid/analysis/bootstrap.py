"""The model confidence set of Hansen, Lunde and Nason (2011), for forecasts that overlap.

Forecasts h years ahead from jump-off years k apart share h - k years of surprises, so their losses
are taken to have the correlation 1 - k/h. A block bootstrap of a series that is only a few times
h long sees a fraction of the variance that this implies, and sees it with few degrees of freedom.
So the losses are spread out round their means by the factor that makes up for both.
"""

import math
import warnings

import numpy as np
from numpy.typing import NDArray

from mortgrid.analysis.scores import Floats

FEWEST_YEARS = 6
# With fewer independent periods, one turn in mortality decides the result.
ENOUGH_PERIODS = 3
_DRAWS = 1000
_MOST_FOR_RANGE = 60  # that statistic takes time with the cube of the number of methods

Years = NDArray[np.int64]


def independent_periods(years: Years, horizon: int) -> float:
    """How many independent losses would give a mean as precise as these jump-off years do."""
    return float(1 / _correlations(years, horizon).mean()) if years.size else 0.0


def p_values(
    losses: Floats, years: Years, horizon: int, confidence: float, block: int | None = None
) -> Floats:
    """For `losses` (jump-off year, method). A method is in the set from 1 - `confidence` up.

    With a `block`, this is the plain bootstrap.
    """
    # Equal methods have no test statistic. They stand or fall together.
    distinct, inverse = np.unique(losses, axis=1, return_inverse=True)
    if years.size < FEWEST_YEARS or distinct.shape[1] < 2:
        return np.ones(losses.shape[1])
    from arch.bootstrap import MCS  # it takes a second or two

    if block is None:
        block = min(max(horizon, math.ceil(years.size ** (1 / 3))), years.size // 3)
        means = distinct.mean(axis=0)
        distinct = means + _widening(years, horizon, block, confidence) * (distinct - means)
    test = MCS(
        distinct,
        1 - confidence,
        _DRAWS,
        min(block, years.size // 2),
        "r" if distinct.shape[1] <= _MOST_FOR_RANGE else "max",
        "circular",
        seed=0,
    )
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # constant differences
        test.compute()
    return test.pvalues.sort_index().to_numpy()[inverse.ravel(), 0]


def _correlations(years: Years, horizon: int) -> Floats:
    return np.maximum(0, 1 - abs(years[:, None] - years) / horizon)


def _widening(years: Years, horizon: int, block: int, confidence: float) -> float:
    from scipy.special import ndtri, stdtrit

    size, correlations = years.size, _correlations(years, horizon)
    apart = abs(np.arange(size)[:, None] - np.arange(size))
    # The bootstrap's variance of a mean is a quadratic form in the centred losses.
    weights = np.maximum(0, 1 - np.minimum(apart, size - apart) / block) / size**2
    centring = np.eye(size) - 1 / size
    form = centring @ weights @ centring @ correlations
    freedom = np.trace(form) ** 2 / np.trace(form @ form)  # Satterthwaite's
    level = (1 + confidence) / 2
    return math.sqrt(correlations.mean() / np.trace(form)) * stdtrit(freedom, level) / ndtri(level)
