"""The classes of regime and the target year as coordinates, for xarray's `groupby` and `where`."""

import json
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from mortgrid.analysis.grouping import IS_OURS
from mortgrid.analysis.reading import (
    extra_dimensions,
    with_runs_as_countries,
    without_mask_dimensions,
)
from mortgrid.analysis.regimes import (
    CLASSES,
    GROUPINGS,
    REGIME_KEYS,
    SHOCK_CLASSES,
    SHOCK_KEYS,
    Regimes,
    Thresholds,
)
from mortgrid.analysis.shocks import classes_of_years
from mortgrid.store.mortality import COUNTRY_COORDINATES
from mortgrid.store.schema import POPULATION, variables_of

_IN_FORCE = "regime_thresholds"  # the attribute that keeps the thresholds for later analyses


def with_regimes(user_cube: xr.Dataset, thresholds: Thresholds) -> xr.Dataset:
    """Return the cube with its classes as coordinates, which are computed when first read."""
    cube = with_runs_as_countries(
        user_cube.drop_vars(COUNTRY_COORDINATES, errors="ignore"), [*CLASSES]
    )
    regimes, extra = Regimes.of(cube, REGIME_KEYS, thresholds), extra_dimensions(user_cube)
    descriptors = {
        name: without_mask_dimensions(
            user_cube.variables[name], [*extra, *variables_of("validation")[name].dims]
        )
        for name in CLASSES
    }
    target_year = user_cube.jump_off_year.variable.to_base_variable() + user_cube.horizon.variable
    coords = {"target_year": xr.Variable(target_year.dims, target_year.values, {IS_OURS: 1})}
    for key in REGIME_KEYS:
        read = [*CLASSES] if key == "regime" else [GROUPINGS[key][0]]
        dims = [dim for dim in user_cube.dims if any(dim in descriptors[n].dims for n in read)]
        classify = partial(_regime_positions, regimes, descriptors, key)
        coords[f"{key}_class" if key in CLASSES else key] = _lazy(
            user_cube, dims, classify, regimes.labels(key), is_key=key not in CLASSES
        )
    for key in SHOCK_KEYS if "shocked" in user_cube and "data_year" in user_cube.dims else ():
        along = [*extra, *POPULATION, "jump_off_year"]
        if key == "target_shock":
            along.append("horizon")
        dims = [dim for dim in along if dim in user_cube.dims]
        coords[key] = _lazy(
            user_cube, dims, partial(_shock_positions, user_cube, key), SHOCK_CLASSES
        )
    in_force = {
        measure: {
            name: of_measures[row]
            for name, of_measures in regimes.thresholds.items()
            if np.isfinite(of_measures[row]).all()
        }
        for row, measure in enumerate(cube.measure.values.tolist())
    }
    return user_cube.assign_coords(coords).assign_attrs({_IN_FORCE: json.dumps(in_force)})


def thresholds_in_force(cube: xr.Dataset, thresholds: Thresholds | None) -> Thresholds:
    """Return the user's `thresholds`, or else those that `with_regimes` stored in the cube."""
    return json.loads(cube.attrs.get(_IN_FORCE, "{}")) if thresholds is None else thresholds


def _regime_positions(
    regimes: Regimes, descriptors: dict[str, xr.Variable], key: str
) -> xr.Variable:
    """Classify descriptors from which `sel` may have taken the measure."""
    if "measure" in descriptors["level"].dims:
        return regimes.positions(descriptors, key)
    expanded = {name: v.set_dims([*v.dims, "measure"]) for name, v in descriptors.items()}
    return regimes.positions(expanded, key).isel(measure=0)


def _shock_positions(user_cube: xr.Dataset, key: str) -> xr.Variable:
    return classes_of_years(user_cube)[key]


def _lazy(
    user_cube: xr.Dataset,
    dims: Sequence[Hashable],
    classify: Callable[[], xr.Variable],
    labels: Sequence[str],
    *,
    is_key: bool = True,
) -> xr.Variable:
    """Return a coordinate of labels. It is no Dask array, since xarray cannot group by those."""
    array = _Labels({dim: user_cube.sizes[dim] for dim in dims}, classify, labels)
    return xr.Variable(dims, indexing.LazilyIndexedArray(array), {IS_OURS: 1} if is_key else {})


class _Labels(BackendArray):
    """The label of each value's class, or NaN. The classes are found at the first reading."""

    def __init__(
        self, sizes: dict[Hashable, int], classify: Callable[[], xr.Variable], labels: Sequence[str]
    ) -> None:
        self.shape, self.dtype = tuple(sizes.values()), np.dtype(object)
        self._dims, self._classify = [*sizes], classify
        self._labels = np.array([*labels, np.nan], object)

    @cached_property
    def _positions(self) -> NDArray[Any]:
        return self._classify().transpose(*self._dims).values

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> NDArray[Any]:
        return np.asarray(self._labels[self._positions[key]], object)
