"""Classes of mortality regime (Duerst et al. 2023), and of years that were calm or shocked."""

import json
import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mortgrid.analysis.words import kind_of
from mortgrid.errors import InputError, unknown
from mortgrid.lifetable.measures import KINDS

Thresholds = Mapping[str, Mapping[str, float | Sequence[float]]]  # by measure and descriptor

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
REGIME_KEYS = (*GROUPINGS, "regime")
SHOCK_KEYS, SHOCK_CLASSES = ("jump_off_shock", "target_shock"), ("calm", "shocked")
CALM, SHOCKED = range(len(SHOCK_CLASSES))
_MOST_THRESHOLDS = 20
_DEFAULTS = {
    "e0": {"level": 70.0, "rate_of_change": 0.3, "trend_change": 0.1},
    "e65": {"level": 15.0, "rate_of_change": 0.1, "trend_change": 0.05},
    "edag0": {"level": 13.0, "rate_of_change": 0.1, "trend_change": 0.05},
}


def check_thresholds(thresholds: Thresholds, cube: xr.Dataset) -> None:
    """Raise an error if a user's thresholds are malformed.

    Thresholds for a measure that the cube lacks are allowed, so one set serves any selection.
    """
    if not isinstance(thresholds, Mapping) or not all(
        isinstance(t, Mapping) for t in thresholds.values()
    ):
        raise InputError("thresholds: write them as in {'e0': {'level': 70}}")
    for measure, by_descriptor in thresholds.items():
        is_known = kind_of(str(measure)) != "own" or measure in _own_measures(cube)
        if not (is_known or re.fullmatch(r"[a-z]+[0-9]+", str(measure))):
            raise InputError(f"thresholds: {measure!r} is not a measure such as e0")
        for descriptor, value in by_descriptor.items():
            if descriptor not in CLASSES:
                raise InputError(f"thresholds: {unknown('descriptor', descriptor, CLASSES)}")
            is_list = isinstance(value, Sequence | np.ndarray) and np.ndim(value) == 1
            cuts: list[Any] = list(value) if is_list else [value]  # type: ignore[arg-type]
            are_finite = all(isinstance(cut, Real) and math.isfinite(cut) for cut in cuts)
            is_valid = are_finite and 0 < len(cuts) <= _MOST_THRESHOLDS
            if not is_valid or (len(set(cuts)) == 1 and cuts[0] < 0):
                raise InputError(
                    f"thresholds: {measure}.{descriptor} must be a number from 0 up, or a list of "
                    f"up to {_MOST_THRESHOLDS} numbers"
                )


def thresholds_of(cube: xr.Dataset, descriptor: str, thresholds: Thresholds) -> list[list[float]]:
    """Return each measure's thresholds: the user's, its default, or else the cube's median."""
    of_measures = []
    for measure in cube.measure.values.tolist():
        value = {**_DEFAULTS.get(measure, {}), **thresholds.get(measure, {})}.get(descriptor)
        if value is None:
            sizes = cube[descriptor].sel(measure=measure).values
            sizes = sizes if descriptor == "level" else np.abs(sizes)
            value = np.nanmedian(sizes) if np.isfinite(sizes).any() else np.nan
        of_measures.append(np.unique(np.asarray(value, float)).tolist())
    return of_measures


def descriptors_for(keys: Collection[str]) -> list[str]:
    """Return the descriptors that the regime groupings among `keys` are cut from."""
    needed = {GROUPINGS[key][0] for key in keys if key in GROUPINGS}
    return [name for name in CLASSES if name in needed or "regime" in keys]


@dataclass(frozen=True)
class Regimes:
    """The classes into which the thresholds in force cut the descriptors of a cube's measures.

    One threshold gives the named classes of `GROUPINGS`. Several give ranges, which are labelled
    with their limits. The labels of a grouping are those of all the measures.
    """

    thresholds: dict[str, list[list[float]]]  # by descriptor, and then for each measure
    rising: list[bool]

    @classmethod
    def of(cls, cube: xr.Dataset, keys: Collection[str], thresholds: Thresholds) -> "Regimes":
        check_thresholds(thresholds, cube)
        in_force = {name: thresholds_of(cube, name, thresholds) for name in descriptors_for(keys)}
        return cls(in_force, rising_measures(cube))

    def labels(self, grouping: str) -> list[str]:
        if grouping == "regime":
            parts = [self.labels(descriptor) for descriptor in CLASSES]
            separator = " " if parts == [*map(list, CLASSES.values())] else ", "
            return [separator.join(classes) for classes in product(*parts)]
        of_measures = self.thresholds[GROUPINGS[grouping][0]]
        return [*dict.fromkeys(label for cuts in of_measures for label in _labels(grouping, cuts))]

    def positions(self, descriptors: Mapping[Any, xr.Variable], grouping: str) -> xr.Variable:
        """Return each value's position among the grouping's labels, or -1 if it has no class."""
        if grouping == "regime":
            level, rate, change = (self.positions(descriptors, name) for name in CLASSES)
            _, n_rates, n_changes = (len(self.labels(name)) for name in CLASSES)
            combined = (level * n_rates + rate) * n_changes + change
            return combined.where((level >= 0) & (rate >= 0) & (change >= 0), -1)
        descriptor, labels = GROUPINGS[grouping][0], self.labels(grouping)
        variable = descriptors[descriptor].transpose(..., "measure")
        values, positions = variable.values, np.empty(variable.shape, np.int16)
        for measure, cuts in enumerate(self.thresholds[descriptor]):
            among_all = np.array([*map(labels.index, _labels(grouping, cuts)), -1])
            classes = _classify(values[..., measure], grouping, cuts, self.rising[measure])
            positions[..., measure] = among_all[classes]
        return xr.Variable(variable.dims, positions)

    def coordinates(self) -> dict[str, xr.Variable]:
        """Return the thresholds as coordinates; NaN for several, which the labels state."""
        return {
            f"{name}_threshold": xr.Variable(
                "measure", [cuts[0] if len(cuts) == 1 else np.nan for cuts in of_measures]
            )
            for name, of_measures in self.thresholds.items()
        }


def _classify(
    values: NDArray[Any], grouping: str, cuts: list[float], rises: bool
) -> NDArray[np.intp]:
    """Return the positions of one measure's values among its `_labels`; -1 where one is missing."""
    limits = np.array(cuts)
    if grouping == "trend_direction":
        sizes, gain = np.unique(abs(limits)), values if rises else -values
        classes = sizes.size + np.where(gain > 0, 1, -1) * np.searchsorted(sizes, abs(gain))
    elif len(cuts) > 1:
        classes = np.searchsorted(limits, abs(values) if _cuts_sizes(grouping, cuts) else values)
    elif grouping == "level":
        classes = values < limits[0] if rises else values > limits[0]
    else:
        classes = abs(values) > limits[0]
    return np.where(np.isnan(values), -1, classes)


def _cuts_sizes(grouping: str, cuts: list[float]) -> bool:
    """Tell whether thresholds cut the size of a change. With one of 0 or less, its sign counts."""
    return grouping != "level" and cuts[0] > 0


def _labels(grouping: str, cuts: list[float]) -> list[str]:
    if len(cuts) == 1:
        return list(GROUPINGS[grouping][1])
    if grouping == "trend_direction":
        beyond = _ranges(sorted({abs(cut) for cut in cuts}))[1:]
        slowed = [f"slowed by {label}" for label in reversed(beyond)]
        return [*slowed, "held", *(f"sped up by {label}" for label in beyond)]
    return [f"size {label}" if _cuts_sizes(grouping, cuts) else label for label in _ranges(cuts)]


def _ranges(cuts: list[float]) -> list[str]:
    limits = [f"{cut:.12g}" for cut in cuts]
    return [f"up to {limits[0]}", *map(" to ".join, pairwise(limits)), f"over {limits[-1]}"]


def rising_measures(cube: xr.Dataset) -> list[bool]:
    """Tell for each measure whether it rises as mortality improves, as life expectancy does."""
    functions = _own_measures(cube)
    return [
        functions[label]["rises"] if label in functions else KINDS[kind_of(label)].rises
        for label in cube.measure.values.tolist()
    ]


def _own_measures(cube: xr.Dataset) -> dict[str, Any]:
    return json.loads(cube.attrs.get("own_measures", "{}"))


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
