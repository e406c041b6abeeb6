"""Tests that a mean difference of losses is zero: over jump-off years, and over countries.

Both are Student's t-tests of a weighted mean m = sum of p(i) d(i), whose variance is estimated as

    V = the sum over i and j of k(i, j) p(i) p(j) (d(i) - m) (d(j) - m)

Over years this is the test of Diebold and Mariano (1995), with Bartlett's kernel k = 1 - |i - j|/h
for forecasts h years ahead. Over countries or subregions, k is the identity.

In a small sample V is too low, and varies much. Harvey, Leybourne and Newbold (1997) correct its
bias and take Student's t, but work out both as if the losses were independent. Forecasts from k
years apart share h - k years of surprises, so here the bias and the statistic's distribution
are worked out for the correlation 1 - k/h. One year ahead, the two corrections agree.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from mortgrid.analysis.bootstrap import Years, correlations
from mortgrid.analysis.scores import Floats

FEWEST = 3  # a test needs at least this many years or countries
ENOUGH_SUBREGIONS = 5
_QUADRATURE = np.polynomial.legendre.leggauss(128)


@dataclass(frozen=True)
class Verdict:
    """A two-sided p-value, and half the width of the confidence interval. Both may be NaN."""

    p_value: float = np.nan
    margin: float = np.nan


def over_years(
    differences: Floats, weights: Floats, years: Years, horizon: int, confidence: float
) -> Verdict:
    """Test the mean of the jump-off years' differences, whose forecasts overlap."""
    overlap = correlations(years, horizon)
    return _t_test(differences, weights, overlap, confidence)


def over_countries(
    differences: Floats, weights: Floats, subregions: NDArray[Any], confidence: float
) -> Verdict:
    """Test the mean of the countries' differences.

    Neighbours win and lose together, so the countries of a subregion count as one if there are
    enough subregions. Those are numbered from 0.
    """
    totals = np.bincount(subregions, weights).astype(float)
    if np.count_nonzero(totals) >= ENOUGH_SUBREGIONS:
        sums = np.bincount(subregions, weights * differences)
        differences, weights = sums[totals > 0] / totals[totals > 0], totals[totals > 0]
    return _t_test(differences, weights, np.eye(differences.size), confidence)


def _t_test(differences: Floats, weights: Floats, overlap: Floats, confidence: float) -> Verdict:
    """Test whether the weighted mean of the differences is zero.

    `overlap` is both the kernel and the correlations that the corrections assume.
    """
    if differences.size < FEWEST or not np.isfinite(differences).all():
        return Verdict()
    shares = weights / weights.sum()
    mean, root = shares @ differences, shares[:, None] * np.linalg.cholesky(overlap)
    estimate = np.sum(((differences - mean) @ root) ** 2)
    # If each difference had the variance 1, the mean would have `true_variance`, and the estimate
    # would be a sum of squared normal variables with the `scales`.
    with_mean = overlap @ shares
    true_variance = shares @ with_mean
    of_centred = overlap - with_mean - with_mean[:, None] + true_variance
    scales = np.linalg.eigvalsh(root.T @ of_centred @ root).clip(0)
    error = np.sqrt(estimate * true_variance / scales.sum())
    if not error:
        return Verdict(float(mean == 0), 0.0)
    tails = partial(_tails, scales / scales.sum())
    critical = brentq(lambda statistic: tails(statistic) - (1 - confidence), 0, 1e6)
    return Verdict(tails(mean / error), float(critical * error))


def _tails(scales: Floats, statistic: float) -> float:
    """Return the chance that |Z| / sqrt(sum of scale times Z(i)^2) exceeds the statistic's size.

    All the Z are independent and standard normal. With equal scales this is Student's t. The
    integral is Craig's formula for a normal tail, averaged over the denominator.
    """
    nodes, node_weights = _QUADRATURE
    ratios = scales[:, None] * (statistic / np.sin(np.pi * (nodes + 1) / 4)) ** 2
    return float(node_weights @ np.exp(-np.log1p(ratios).sum(axis=0) / 2) / 2)
