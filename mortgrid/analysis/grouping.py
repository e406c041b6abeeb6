"""What `by` keeps apart: dimensions, coordinates, target years, regimes and shock years.

A key divides either the populations, or the methods, or the values that are forecast (points).
"""

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mortgrid.analysis.pieces import Arrays
from mortgrid.analysis.reading import extra_dimensions, title_of
from mortgrid.analysis.regimes import (
    REGIME_KEYS,
    SHOCK_CLASSES,
    SHOCK_KEYS,
    Regimes,
    Thresholds,
    descriptors_for,
    shock_classes,
)
from mortgrid.errors import InputError, unknown
from mortgrid.store.mortality import COUNTRY_COORDINATES
from mortgrid.store.schema import CHOICES, POPULATION, variables_of

POINT = ("jump_off_year", "horizon", "measure")  # with a population, one value to be forecast
SCHEDULE_KEYS = ("age", "scale")  # each needs its own variable in the place of `error`
CLASS_KEYS = (*REGIME_KEYS, *SHOCK_KEYS)
# The attribute that marks the coordinates of `with_regimes`, which stand for our own keys.
IS_OURS = "mortgrid_grouping"
_DIMENSIONS = (*POPULATION, *CHOICES, *POINT, *SCHEDULE_KEYS)
_DERIVED = ("target_year", *CLASS_KEYS)
_NUMBERED = "group of {}"  # the name of a coordinate once its labels are numbered
_MOST_GROUPS = 20_000_000

Positions = NDArray[np.intp]
Flags = NDArray[np.bool_]


class Divides(Enum):
    POPULATIONS = 0
    METHODS = 1
    POINTS = 2


def _divides(dims: Collection[Hashable]) -> Divides | None:
    """Tell what a key along these dimensions divides, or return None if it is no possible key."""
    kinds = {
        Divides.POPULATIONS: POPULATION,
        Divides.METHODS: CHOICES,
        Divides.POINTS: (*POPULATION, "base_period", *POINT, *SCHEDULE_KEYS),
    }
    return next((kind for kind, allowed in kinds.items() if set(dims) <= set(allowed)), None)


def _is_coordinate(user_cube: xr.Dataset, key: str) -> bool:
    """Tell whether a key is a region, an extra dimension, or a coordinate that the user added."""
    if key in _DIMENSIONS or key in variables_of("validation"):
        return False
    return key in user_cube.dims or (
        key in user_cube.variables and IS_OURS not in user_cube[key].attrs
    )


def _dimensions_of(user_cube: xr.Dataset, key: str) -> list[Hashable]:
    """Return the dimensions along which a key varies. Several runs count as more countries."""
    if not _is_coordinate(user_cube, key):
        return [key] if key in _DIMENSIONS else [*POINT]
    extra = extra_dimensions(user_cube)
    return ["country" if dim in extra else dim for dim in user_cube[key].dims]


def check_keys(
    argument: str,
    keys: Sequence[str],
    user_cube: xr.Dataset,
    *,
    divide: Collection[Divides] = tuple(Divides),
    but: Collection[str] = (),
) -> None:
    """Raise an error for a key that is unknown, is in `but`, or divides nothing in `divide`."""
    coordinates = [str(key) for key in user_cube.coords if _is_coordinate(user_cube, str(key))]
    known = [*_DIMENSIONS, *_DERIVED, *coordinates, *extra_dimensions(user_cube)]
    usable = [k for k in known if _divides(_dimensions_of(user_cube, k)) in divide and k not in but]
    for key in keys:
        if key == "vintage" and key not in known:
            raise InputError("the cube has no vintage; a study with data.vintages has one")
        if key not in known and not _is_coordinate(user_cube, key):
            raise InputError(f"{argument}: {unknown('dimension', key, usable)}")
        dims = _dimensions_of(user_cube, key)
        if (kind := _divides(dims)) is None:
            raise InputError(
                f"{argument}: {key} lies along {' and '.join(map(str, dims))}. A coordinate can "
                "describe the methods, or else populations, jump-off years, horizons and ages; "
                "use `where` for any other"
            )
        # Such a key would put one window in different groups for different methods.
        is_unequal = "base_period" in dims and user_cube.sizes.get("base_period", 1) > 1
        if kind not in divide or key in but or (is_unequal and Divides.METHODS not in divide):
            others = ", ".join(dict.fromkeys(other for other in usable if other != key))
            raise InputError(f"{argument}: {key} cannot be used here; choose from {others}")


def numbered_coordinates(user_cube: xr.Dataset, keys: Collection[str]) -> dict[str, xr.Variable]:
    """Return the coordinates among `keys` as positions in their labels, for `Grouping.of`.

    A missing label has the position -1. The labels are in the attribute `labels`.
    """
    numbered = {}
    for key in (key for key in keys if _is_coordinate(user_cube, key)):
        coordinate = user_cube[key].variable
        values = pd.Series(coordinate.values.ravel().tolist(), dtype=object).infer_objects()
        if isinstance(coordinate.dtype, pd.CategoricalDtype):
            values = values.astype(coordinate.dtype)
        elif coordinate.dtype.kind in "mM":
            values = pd.Series(coordinate.values.ravel())
        positions, labels = pd.factorize(values, sort=key not in user_cube.dims)
        if not len(labels):
            raise InputError(f"by: {key} has no values in this selection")
        attrs = {"labels": np.asarray(labels)}
        numbered[_NUMBERED.format(key)] = xr.Variable(
            coordinate.dims, positions.reshape(coordinate.shape), attrs
        )
    return numbered


def variables_for_groups(keys: Collection[str]) -> list[str]:
    """Return the variables of the cube from which the groupings among `keys` take their classes."""
    of_shocks = ["shocked"] if set(keys) & set(SHOCK_KEYS) else []
    return [*descriptors_for(keys), *of_shocks]


@dataclass(frozen=True)
class Grouping:
    """The groups in which errors are added up, and the labels of each key.

    Measures and scales are always kept apart, since their units differ.
    """

    labels: dict[str, NDArray[Any]]  # first those that divide populations, then methods and points
    divides: dict[str, Divides]
    regimes: Regimes

    @classmethod
    def of(
        cls, cube: xr.Dataset, by: Sequence[str], thresholds: Thresholds, cost: int = 1
    ) -> "Grouping":
        """Return the grouping of a cube that has the `numbered_coordinates` of `by`.

        `cost` is how many times the usual memory each group will take.
        """
        ours = [key for key in by if _NUMBERED.format(key) not in cube.coords]
        grouping = cls({}, {}, Regimes.of(cube, ours, thresholds))
        for key in (*by, "measure", *{"scale"}.intersection(cube.dims)):
            grouping = grouping.keeping_apart(cube, key)
        groups = math.prod(map(len, grouping.labels.values()))
        if groups > (most := _MOST_GROUPS // cost):
            raise InputError(f"by: {groups:,} groups are above the limit of {most:,}")
        return grouping

    def keeping_apart(self, cube: xr.Dataset, key: str) -> "Grouping":
        """Return this grouping with one more key."""
        if (numbered := cube.coords.get(_NUMBERED.format(key))) is not None:
            labels, kind = numbered.attrs["labels"], _divides(numbered.dims)
        else:
            labels, kind = self._labels(cube, key), _divides(_dimensions_of(cube, key))
        assert kind is not None
        divides, all_labels = {**self.divides, key: kind}, {**self.labels, key: labels}
        order = {name: position for position, name in enumerate((*_DIMENSIONS, *_DERIVED))}
        keys = sorted(divides, key=lambda name: (divides[name].value, order.get(name, len(order))))
        return replace(self, labels={name: all_labels[name] for name in keys}, divides=divides)

    def _labels(self, cube: xr.Dataset, key: str) -> NDArray[Any]:
        if key in CLASS_KEYS:
            return np.array(
                SHOCK_CLASSES if key in SHOCK_KEYS else self.regimes.labels(key), object
            )
        if key == "target_year":
            return np.unique(targets_of(cube))
        if key not in cube.coords:
            raise InputError(f"the cube has lost its {key}")
        return pd.unique(cube[key].values)

    def size(self, kind: Divides) -> int:
        """Return the number of groups of populations, of methods or of points."""
        return math.prod(len(v) for key, v in self.labels.items() if self.divides[key] == kind)

    def numbers(self, cube: xr.Dataset, kind: Divides, dims: Sequence[str]) -> Positions:
        """Number the groups of that kind, over `dims`; -1 where a label is missing."""
        group = np.zeros([cube.sizes[dim] for dim in dims], np.intp)
        missing = np.zeros_like(group, bool)
        for key in (key for key in self.labels if self.divides[key] == kind):
            positions = self._positions(cube, key).set_dims(dims).values
            group *= len(self.labels[key])
            group += positions
            missing |= positions < 0
        group[missing] = -1
        return group

    def point_groups(self, piece: xr.Dataset) -> Arrays:
        """Number the groups of the values that are forecast, as the variable `point_group`."""
        dims = (*POPULATION, "base_period", *point_dimensions(piece))
        return {"point_group": self.numbers(piece, Divides.POINTS, dims)}

    def _positions(self, cube: xr.Dataset, key: str) -> xr.Variable:
        if (name := _NUMBERED.format(key)) in cube.coords:
            return cube.variables[name]
        if key == "target_year":
            return xr.Variable(POINT[:2], np.searchsorted(self.labels[key], targets_of(cube)))
        if key in REGIME_KEYS:
            return self.regimes.positions(cube.variables, key)
        if key in SHOCK_KEYS:
            return shock_classes(cube, key)
        # A country comes once for each run.
        return xr.Variable(key, pd.Index(self.labels[key]).get_indexer(cube.indexes[key]))

    def labelled(
        self, cube: xr.Dataset, arrays: Mapping[str, NDArray[Any]], last: Sequence[str] = ()
    ) -> xr.Dataset:
        """Give arrays (population group, ..., point group, *last) a dimension for each key."""
        if taken := set(arrays) & set(self.labels):
            raise InputError(f"by: {taken.pop()} is the name of a score; rename the coordinate")
        shape = [len(labels) for labels in self.labels.values()]
        variables = {
            name: ([*self.labels, *last], a.reshape(*shape, *a.shape[a.ndim - len(last) :]))
            for name, a in arrays.items()
        }
        coords: dict[str, Any] = self.regimes.coordinates()
        for name in COUNTRY_COORDINATES if "country" in self.labels else ():
            if name in cube.coords and name not in self.labels:
                values = pd.Series(cube[name].values).groupby(cube.country.values, sort=False)
                coords[name] = "country", values.first().to_numpy(cube[name].dtype)
        return xr.Dataset(variables, {**self.labels, **coords}, title_of(cube))


def point_dimensions(cube: xr.Dataset) -> tuple[str, ...]:
    return (*POINT, *set(SCHEDULE_KEYS).intersection(cube.dims))


def sorted_by_group(group: Positions, usable: Flags) -> tuple[Positions, Positions, Positions]:
    """Return the usable points that have a group, sorted by it; the groups; and their starts."""
    group = group.ravel()
    points = np.flatnonzero(usable & (group >= 0))
    # NumPy sorts small integers by radix.
    points = points[np.argsort(group[points].astype(np.min_scalar_type(group.max())), stable=True)]
    starts = np.flatnonzero(np.diff(group[points], prepend=-1))
    return points, group[points[starts]], starts


def targets_of(cube: xr.Dataset | Arrays) -> Positions:
    """Return the target years, over (jump_off_year, horizon)."""
    return np.add.outer(np.asarray(cube["jump_off_year"]), np.asarray(cube["horizon"]))


def as_asked(
    result: xr.Dataset, user_cube: xr.Dataset, by: Sequence[str], long_names: Mapping[str, str]
) -> xr.Dataset:
    """Give a result its long names, and order its dimensions as in `by`.

    The measure is no dimension of the result if it was none of the user's selection.
    """
    for name in result.data_vars:
        result[name].attrs["long_name"] = long_names.get(str(name), f"mean of {name}")
    keys = list(dict.fromkeys(by))
    last = [dim for dim in ("measure", "scale", "interval", "quantile") if dim not in keys]
    result = result.transpose(*keys, ..., *last, missing_dims="ignore")
    return result if "measure" in user_cube.dims or "measure" in by else result.squeeze("measure")
