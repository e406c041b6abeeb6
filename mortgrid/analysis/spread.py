"""How much of the spread between forecasts is owed to each choice (Stoeldraijer et al. 2013).

Within a window, a set of choices explains the variance of the forecasts' means over the other
choices. A choice's share is what it adds to that, averaged over every order in which the four can
be added: its Shapley value. The shares sum to 1 even if not every model runs on every indicator.
"""

from collections.abc import Sequence
from functools import partial
from itertools import combinations, permutations

import numpy as np
import xarray as xr

from mortgrid.analysis.grouping import (
    CLASS_KEYS,
    SCHEDULE_KEYS,
    Divides,
    Flags,
    Grouping,
    as_asked,
    check_keys,
    numbered_coordinates,
)
from mortgrid.analysis.pieces import Arrays, over_populations
from mortgrid.analysis.reading import with_runs_as_countries
from mortgrid.analysis.scores import Floats
from mortgrid.store.schema import CHOICES, POPULATION

_AXES = tuple(range(len(CHOICES)))
_LONG_NAMES = {
    "share": "share of the variance between forecasts",
    "range": "mean range of the forecasts when this choice alone is varied",
    "sd": "standard deviation between all forecasts of one value",
    "count": "number of values that were forecast",
}


def spread(user_cube: xr.Dataset, by: Sequence[str]) -> xr.Dataset:
    """Return how much of the variance between forecasts is due to each of the four choices."""
    divide = Divides.POPULATIONS, Divides.POINTS
    check_keys("by", by, user_cube, divide=divide, but=(*CLASS_KEYS, *SCHEDULE_KEYS))
    cube = with_runs_as_countries(user_cube, ["forecast"], numbered_coordinates(user_cube, by))
    grouping = Grouping.of(cube, by, {})
    groups = grouping.numbers(cube, Divides.POPULATIONS, POPULATION)
    totals = np.zeros((*map(grouping.size, divide), 4, len(CHOICES)))
    reduce = partial(_sums, grouping.size(Divides.POINTS))
    for population, sums in over_populations(cube, reduce, grouping.point_groups):
        if groups[population] >= 0:
            totals[groups[population]] += sums
    count, parts, ranged, ranges = np.moveaxis(totals, 2, 0)
    variance = parts.sum(axis=-1)
    with np.errstate(invalid="ignore"):
        by_choice = {"share": parts / variance[..., None], "range": ranges / ranged}
        overall = {"sd": np.sqrt(variance / count[..., 0]), "count": count[..., 0].astype(int)}
    result = grouping.labelled(cube, by_choice, ["choice"]).assign(grouping.labelled(cube, overall))
    return as_asked(
        result.assign_coords(choice=np.array(CHOICES, object)), user_cube, by, _LONG_NAMES
    )


def _sums(n_groups: int, population: Arrays) -> Floats:
    """Return sums (point group, sum, choice) over the values that every method forecast."""
    sums, numbers = np.zeros((n_groups, 4, len(CHOICES))), population["point_group"][0]
    for measure in range(numbers.shape[-1]):
        forecast = population["forecast"][..., measure]
        known = np.isfinite(forecast)
        takes_part = np.asarray(known.any(axis=(-2, -1)))
        if not takes_part.any():
            continue
        common = known[takes_part].all(axis=0) & (numbers[..., measure] >= 0)
        values = forecast[..., common]
        ranges = _ranges(values, takes_part)
        terms = (
            np.ones_like(ranges),
            _shapley(values, takes_part),
            ranges >= 0,
            np.fmax(ranges, 0),
        )
        np.add.at(sums, numbers[..., measure][common], np.moveaxis(np.array(terms), -1, 0))
    return sums


def _shapley(forecasts: Floats, takes_part: Flags) -> Floats:
    """Split the variance of `forecasts` (*CHOICES, point) into Shapley values (choice, point)."""
    centred = forecasts - forecasts[takes_part].mean(axis=0, dtype=float)
    centred[~takes_part] = 0
    explained = {}
    for kept in (set(c) for size in range(len(_AXES) + 1) for c in combinations(_AXES, size)):
        others = tuple(axis for axis in _AXES if axis not in kept)
        counts = np.maximum(1, takes_part.sum(others, keepdims=True))[..., None]
        squares = centred.sum(others, keepdims=True) ** 2 / counts
        explained[frozenset(kept)] = squares.sum(_AXES) / takes_part.sum()
    orders = list(permutations(_AXES))
    parts = np.zeros((len(_AXES), forecasts.shape[-1]))
    for order in orders:
        for step, axis in enumerate(order):
            parts[axis] += (
                explained[frozenset(order[: step + 1])] - explained[frozenset(order[:step])]
            )
    return np.maximum(0, parts) / len(orders)


def _ranges(forecasts: Floats, takes_part: Flags) -> Floats:
    """Return the mean range (choice, point) of the forecasts when one choice alone is varied.

    It is NaN for a choice that never has two options.
    """
    ranges = np.full((len(_AXES), forecasts.shape[-1]), np.nan)
    for axis in _AXES:
        if (varied := takes_part.sum(axis) > 1).any():
            widths = np.fmax.reduce(forecasts, axis) - np.fmin.reduce(forecasts, axis)
            ranges[axis] = widths[varied].mean(axis=0, dtype=float)
    return ranges
