"""The elimination that gives a model confidence set (Hansen, Lunde and Nason 2011, section 3).

Each round tests whether the methods that are left have equal expected losses, and removes the one
that looks worst. A method's p-value is the highest of the rounds up to the one that removed it.
"""

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np

from mortgrid.analysis.scores import Floats

# For each round: the p-value of its test, and the method that it removes.
_Rounds = Iterator[tuple[float, int]]


def elimination_p_values(
    losses: Floats, block: int, statistic: Literal["range", "max"], draws: int, seed: int
) -> Floats:
    """Return each method's p-value, for `losses` (year, method) and a circular block bootstrap."""
    means = losses.mean(axis=0)
    resampled_means = _resampled_means(losses, block, draws, seed)
    rounds = _by_range if statistic == "range" else _by_maximum
    p_values, highest = np.ones(means.size), 0.0
    for p_value, method in rounds(means, resampled_means):
        p_values[method] = highest = max(highest, p_value)
    return p_values


def _resampled_means(losses: Floats, block: int, draws: int, seed: int) -> Floats:
    """Return the means (draw, method) of series joined from blocks, which wrap round the end."""
    years = len(losses)
    starts = np.random.default_rng(seed).integers(years, size=(draws, math.ceil(years / block)))
    rows = (starts[..., None] + np.arange(block)).reshape(draws, -1)[:, :years] % years
    return np.array([losses[resample].mean(axis=0) for resample in rows])


def _by_range(means: Floats, resampled_means: Floats) -> _Rounds:
    """Test the largest t-statistic of a pair of methods, and remove the worse of that pair."""
    differences = means[:, None] - means
    observed, resampled = _studentised(
        differences, resampled_means[:, :, None] - resampled_means[:, None, :] - differences
    )
    left = np.arange(means.size)
    while left.size > 1:
        pairs = observed[left[:, None], left]
        largest = resampled[:, left[:, None], left].max(axis=(1, 2))
        worst = int(pairs.max(axis=1).argmax())
        yield float(np.mean(largest > pairs.max())), int(left[worst])
        left = np.delete(left, worst)


def _by_maximum(means: Floats, resampled_means: Floats) -> _Rounds:
    """Test the largest t-statistic of a method against the mean of all, and remove that method."""
    left, deviations = np.arange(means.size), resampled_means - means
    while left.size > 1:
        observed, resampled = _studentised(
            means[left] - means[left].mean(),
            deviations[:, left] - deviations[:, left].mean(axis=1, keepdims=True),
        )
        worst = int(observed.argmax())
        yield float(np.mean(resampled.max(axis=1) > observed[worst])), int(left[worst])
        left = np.delete(left, worst)


def _studentised(differences: Floats, resampled: Floats) -> tuple[Floats, Floats]:
    """Divide mean differences, and their resamples (draw, ...), by their standard errors.

    A difference that is the same in every resample is certain, so its statistic is infinite,
    unless it is 0.
    """
    error = np.sqrt((resampled**2).mean(axis=0))
    with np.errstate(divide="ignore", invalid="ignore"):
        return (
            np.where(differences == 0, 0, differences / error),
            np.where(error == 0, 0, resampled / error),
        )
