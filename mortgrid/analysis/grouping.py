"""What `by` keeps apart: dimensions, regions, target years, regime classes and shock years."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mortgrid.analysis.pieces import Arrays
from mortgrid.analysis.reading import title_of
from mortgrid.analysis.regimes import (
    CLASSES,
    GROUPINGS,
    REGIMES,
    SHOCK_CLASSES,
    SHOCK_KEYS,
    Thresholds,
    check_thresholds,
    classify,
    rising_measures,
    shock_classes,
    threshold,
)
from mortgrid.errors import InputError, unknown
from mortgrid.store.mortality import COUNTRY_COORDINATES
from mortgrid.store.schema import CHOICES, POPULATION

POPULATION_KEYS = (*POPULATION, "region", "subregion", "vintage")
POINT = ("jump_off_year", "horizon", "measure")  # with a population, one value to be forecast
POINT_KEYS = (*POINT, "target_year")
REGIME_KEYS = (*GROUPINGS, "regime")
SCHEDULE_KEYS = ("age", "scale")  # each needs its own variable in the place of `error`
# All that divide one method's errors.
ERROR_KEYS = (*POINT_KEYS, *SCHEDULE_KEYS, *REGIME_KEYS, *SHOCK_KEYS)
KEYS = (*POPULATION_KEYS, *CHOICES, *ERROR_KEYS)
_MOST_GROUPS = 20_000_000

Positions = NDArray[np.intp]
Flags = NDArray[np.bool_]


def check_keys(argument: str, keys: Sequence[str], known: Sequence[str]) -> None:
    for key in keys:
        if key in KEYS and key not in known:
            raise InputError(
                f"{argument}: {key} cannot be used here; choose from {', '.join(known)}"
            )
        if key not in known:
            raise InputError(f"{argument}: {unknown('dimension', key, known)}")


def variables_for_groups(keys: Collection[str]) -> list[str]:
    """Return the variables of the cube from which the groupings among `keys` take their classes."""
    of_shocks = ["shocked"] if set(keys) & set(SHOCK_KEYS) else []
    return [*_descriptors_for(keys), *of_shocks]


def _descriptors_for(keys: Collection[str]) -> list[str]:
    """Return the descriptors that the regime groupings among `keys` are cut from."""
    needed = {GROUPINGS[key][0] for key in keys if key in GROUPINGS}
    return [name for name in CLASSES if name in needed or "regime" in keys]


@dataclass(frozen=True)
class Grouping:
    """Measures and scales are always kept apart, since their units differ."""

    labels: dict[str, NDArray[Any]]  # in the order of `KEYS`
    cuts: dict[str, xr.Variable]  # of the regime classes

    @classmethod
    def of(
        cls, cube: xr.Dataset, by: Sequence[str], thresholds: Thresholds, weight: int = 1
    ) -> "Grouping":
        """`weight` is how many times the usual memory each group will take."""
        check_thresholds(thresholds, cube)
        apart = {*by, "measure", *{"scale"}.intersection(cube.dims)}
        labels = {key: _labels(cube, key) for key in KEYS if key in apart}
        if (groups := math.prod(map(len, labels.values()))) > (most := _MOST_GROUPS // weight):
            raise InputError(f"by: {groups:,} groups are above the limit of {most:,}")
        return cls(labels, {d: threshold(cube, d, thresholds) for d in _descriptors_for(by)})

    def keeping_apart(self, cube: xr.Dataset, dim: str) -> "Grouping":
        """Return this grouping with one more dimension kept apart."""
        labels = {**self.labels, dim: _labels(cube, dim)}
        return Grouping({key: labels[key] for key in KEYS if key in labels}, self.cuts)

    def size(self, among: Collection[str]) -> int:
        return math.prod(len(labels) for key, labels in self.labels.items() if key in among)

    def numbers(self, cube: xr.Dataset, among: Collection[str], dims: Sequence[str]) -> Positions:
        """Number each combination of those keys' labels, over `dims`; -1 where one is missing."""
        keys = [key for key in self.labels if key in among]
        group = np.zeros([cube.sizes[dim] for dim in dims], np.intp)
        missing = np.zeros_like(group, bool)
        for key in [part for own in keys for part in (CLASSES if own == "regime" else [own])]:
            positions = self._positions(cube, key).set_dims(dims).values
            group *= len(GROUPINGS[key][1] if key in GROUPINGS else self.labels[key])
            group += positions
            missing |= positions < 0
        group[missing] = -1
        return group

    def point_groups(self, piece: xr.Dataset) -> Arrays:
        """Number the groups of the values that are forecast, as the variable `point_group`."""
        dims = (*POPULATION, "base_period", *POINT, *set(SCHEDULE_KEYS).intersection(piece.dims))
        return {"point_group": self.numbers(piece, ERROR_KEYS, dims)}

    def _positions(self, cube: xr.Dataset, key: str) -> xr.Variable:
        if key == "target_year":
            return xr.Variable(POINT[:2], np.searchsorted(self.labels[key], targets_of(cube)))
        if key in GROUPINGS:
            descriptor, rising = GROUPINGS[key][0], rising_measures(cube)
            return classify(cube.variables[descriptor], key, self.cuts[descriptor], rising)
        if key in SHOCK_KEYS:
            return shock_classes(cube, key)
        variable = cube.variables[key]
        if key in cube.dims and key != "country":  # a country comes once for each vintage
            return xr.Variable(key, np.arange(variable.size))
        return xr.Variable(variable.dims, pd.Index(self.labels[key]).get_indexer(variable.values))

    def labelled(
        self, cube: xr.Dataset, arrays: Mapping[str, NDArray[Any]], last: Sequence[str] = ()
    ) -> xr.Dataset:
        """`arrays` are (population group, ..., point group, *last)."""
        shape = [len(labels) for labels in self.labels.values()]
        variables = {
            name: ([*self.labels, *last], a.reshape(*shape, *a.shape[a.ndim - len(last) :]))
            for name, a in arrays.items()
        }
        coords: dict[str, Any] = {f"{name}_threshold": cut for name, cut in self.cuts.items()}
        if "country" in self.labels:
            extra = (n for n in COUNTRY_COORDINATES if n in cube.coords and n not in self.labels)
            is_first = ~cube.indexes["country"].duplicated()
            coords |= {name: cube.variables[name][is_first] for name in extra}
        return xr.Dataset(variables, {**self.labels, **coords}, title_of(cube))


def sorted_by_group(group: Positions, usable: Flags) -> tuple[Positions, Positions, Positions]:
    """Return the usable points that have a group, sorted by it; the groups; and their starts."""
    group = group.ravel()
    points = np.flatnonzero(usable & (group >= 0))
    # NumPy sorts small integers by radix.
    points = points[np.argsort(group[points].astype(np.min_scalar_type(group.max())), stable=True)]
    starts = np.flatnonzero(np.diff(group[points], prepend=-1))
    return points, group[points[starts]], starts


def targets_of(cube: xr.Dataset | Arrays) -> Positions:
    """(jump_off_year, horizon)"""
    return np.add.outer(np.asarray(cube["jump_off_year"]), np.asarray(cube["horizon"]))


def _labels(cube: xr.Dataset, key: str) -> NDArray[Any]:
    if key in REGIME_KEYS:
        return np.array(GROUPINGS[key][1] if key in GROUPINGS else REGIMES, object)
    if key in SHOCK_KEYS:
        return np.array(SHOCK_CLASSES, object)
    if key == "target_year":
        return np.unique(targets_of(cube))
    if key not in cube.coords:
        if key == "vintage":
            raise InputError("the cube has no vintage; a study with data.vintages has one")
        raise InputError(f"the cube has lost its {key}")
    labels = cube[key].values
    return pd.unique(labels) if key in (*cube.dims, "vintage") else np.unique(labels)


def as_asked(
    result: xr.Dataset, given: xr.Dataset, by: Sequence[str], long_names: Mapping[str, str]
) -> xr.Dataset:
    """With the dimensions in the order of `by`, and no measure if the selection had one alone."""
    for name in result.data_vars:
        result[name].attrs["long_name"] = long_names[str(name)]
    keys = list(dict.fromkeys(by))
    last = [dim for dim in ("measure", "scale", "interval", "quantile") if dim not in keys]
    result = result.transpose(*keys, ..., *last, missing_dims="ignore")
    return result if "measure" in given.dims or "measure" in by else result.squeeze("measure")
