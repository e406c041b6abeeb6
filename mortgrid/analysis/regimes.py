"""Classes of mortality regime (Duerst et al. 2023), and of years that were calm or shocked."""

import json
import math
import re
from collections.abc import Mapping
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mortgrid.analysis.words import kind_of
from mortgrid.errors import InputError, unknown
from mortgrid.lifetable.measures import KINDS

Thresholds = Mapping[str, Mapping[str, float]]  # by measure and descriptor

# "high" and "low" speak of mortality, so a high life expectancy is class "low".
CLASSES = {
    "level": ("low", "high"),
    "rate_of_change": ("static", "dynamic"),
    "trend_change": ("monotonic", "non-monotonic"),
}
# The direction is that of mortality improvement, so a faster fall in a death rate is "sped up".
DIRECTIONS = ("slowed", "held", "sped up")
# Each grouping, with the descriptor that it is cut from and its classes.
GROUPINGS: dict[str, tuple[str, tuple[str, ...]]] = {
    **{descriptor: (descriptor, classes) for descriptor, classes in CLASSES.items()},
    "trend_direction": ("trend_change", DIRECTIONS),
}
# The groupings that results are shown by. "Non-monotonic" would pool slowing with speeding up.
MAIN_GROUPINGS = ("trend_direction", "level", "rate_of_change")
REGIMES = tuple(" ".join(classes) for classes in product(*CLASSES.values()))
SHOCK_KEYS, SHOCK_CLASSES = ("jump_off_shock", "target_shock"), ("calm", "shocked")
CALM, SHOCKED = range(len(SHOCK_CLASSES))
_DEFAULTS = {
    "e0": {"level": 70.0, "rate_of_change": 0.3, "trend_change": 0.1},
    "e65": {"level": 15.0, "rate_of_change": 0.1, "trend_change": 0.05},
    "edag0": {"level": 13.0, "rate_of_change": 0.1, "trend_change": 0.05},
}


def check_thresholds(given: Thresholds, cube: xr.Dataset) -> None:
    """Thresholds for a measure that the cube lacks are allowed, so one set serves any selection."""
    if not isinstance(given, Mapping) or not all(isinstance(t, Mapping) for t in given.values()):
        raise InputError("thresholds: write them as in {'e0': {'level': 70}}")
    for measure, thresholds in given.items():
        is_known = kind_of(str(measure)) != "own" or measure in _own_measures(cube)
        if not (is_known or re.fullmatch(r"[a-z]+[0-9]+", str(measure))):
            raise InputError(f"thresholds: {measure!r} is not a measure such as e0")
        for descriptor, value in thresholds.items():
            if descriptor not in CLASSES:
                raise InputError(f"thresholds: {unknown('descriptor', descriptor, CLASSES)}")
            if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
                raise InputError(f"thresholds: {measure}.{descriptor} must be a number from 0 up")


def threshold(cube: xr.Dataset, descriptor: str, given: Thresholds) -> xr.Variable:
    """For each measure: the user's, or its default, or else the median of the cube's values."""
    values = []
    for measure in cube.measure.values.tolist():
        value = {**_DEFAULTS.get(measure, {}), **given.get(measure, {})}.get(descriptor)
        if value is None:
            sizes = cube[descriptor].sel(measure=measure).values
            sizes = sizes if descriptor == "level" else np.abs(sizes)
            value = np.nanmedian(sizes) if np.isfinite(sizes).any() else np.nan
        values.append(float(value))
    return xr.Variable("measure", values)


def rising_measures(cube: xr.Dataset) -> list[bool]:
    """Tell for each measure whether it rises as mortality improves, as life expectancy does."""
    functions = _own_measures(cube)
    return [
        functions[label]["rises"] if label in functions else KINDS[kind_of(label)].rises
        for label in cube.measure.values.tolist()
    ]


def _own_measures(cube: xr.Dataset) -> dict[str, Any]:
    return json.loads(cube.attrs.get("own_measures", "{}"))


def classify(
    values: xr.Variable, grouping: str, cut: xr.Variable, rising: list[bool]
) -> xr.Variable:
    """Return the positions of a descriptor's values among a grouping's classes; -1 if missing."""
    rises = xr.Variable("measure", rising)
    if grouping == "trend_direction":
        gain = values.where(rises, -values)
        positions = 1 + (gain > cut).astype(np.int8) - (gain < -cut).astype(np.int8)
    elif grouping == "level":
        positions = (values < cut).where(rises, values > cut)
    else:
        positions = abs(values) > cut
    return positions.astype(np.int8).where(values.notnull(), -1)


def shock_classes(cube: xr.Dataset, grouping: str) -> xr.Variable:
    """Return the positions among `SHOCK_CLASSES` of the jump-off or target years; -1 if unknown.

    The result is over (country, sex, jump_off_year), and for target years also over the horizon.
    """
    years = cube.variables["jump_off_year"].to_base_variable()
    if grouping == "target_shock":
        years = years + cube.variables["horizon"].to_base_variable()
    columns = cube.indexes["data_year"].get_indexer(pd.Index(years.values.ravel()))
    columns = columns.reshape(years.shape)
    by_year = np.nan_to_num(cube.shocked.values.astype(float), nan=-1).astype(np.int8)
    positions = np.where(columns >= 0, by_year[..., columns], -1)
    return xr.Variable((*cube.shocked.dims[:-1], *years.dims), positions)
