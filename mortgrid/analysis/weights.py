"""Weights of errors: a user's array, or the size of each population in the jump-off year."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mortgrid.analysis.reading import without_mask_dimensions
from mortgrid.analysis.scores import WEIGHT
from mortgrid.errors import InputError, some
from mortgrid.status import Status
from mortgrid.store.schema import CHOICES, POPULATION, variables_of

Weights = xr.DataArray | pd.Series | Mapping[str, float] | Sequence[float] | np.ndarray | str
_ALONG = (*POPULATION, "jump_off_year", "horizon", "measure", "age")
_BY_COUNTRY = 'give an array by country instead, as in weights={"DNK": 5.9, "SWE": 10.5}'


def weights_for(user_cube: xr.Dataset, weights: Weights) -> xr.Variable:
    """Return the weights along the dimensions of the user's cube, matched to it by label."""
    if isinstance(weights, str):
        variable = _named(user_cube, weights)
    else:
        variable = _matched(user_cube, _as_array(user_cube, weights))
    if of_methods := [dim for dim in variable.dims if dim in CHOICES]:
        raise InputError(f"weights: they must be the same for every {of_methods[0]}")
    try:
        variable = variable.to_base_variable().compute().astype(float)
    except (TypeError, ValueError):
        raise InputError("weights: they must be numbers") from None
    if ((variable < 0) | (variable == np.inf)).any():
        raise InputError("weights: they must be finite, and none may be negative")
    return variable


def checked_weights(cube: xr.Dataset) -> xr.Dataset:
    """Check that every forecast has a weight, and return the cube with 0 for those not needed."""
    weights = cube.variables[WEIGHT]
    if weights.isnull().any():
        has_forecast = (cube.variables["status"] == Status.ok).any(
            set(CHOICES) & {*cube.status.dims}
        )
        lacks = weights.isnull() & has_forecast & cube.variables["observed"].notnull()
        if (countries := cube.country.values[lacks.any(set(lacks.dims) - {"country"}).values]).size:
            raise InputError(
                f"weights: some forecasts of {some(dict.fromkeys(countries))} have none; give them "
                "a weight, or select the other countries or years"
            )
    if not (weights > 0).any():
        raise InputError("weights: all of them are 0")
    return cube.assign_coords({WEIGHT: weights.fillna(0)})


def _named(user_cube: xr.Dataset, name: str) -> xr.Variable:
    if name in user_cube.variables and name not in variables_of("validation"):
        return user_cube.variables[name]
    if name != "population":
        raise InputError(
            f'weights: give "population", an array, or the name of a coordinate, not {name!r}'
        )
    if "population_size" not in user_cube:
        raise InputError(
            "weights: this cube lacks population_size; keep it in the selection, or run again if "
            f"an earlier release made the store, or {_BY_COUNTRY}"
        )
    sizes = user_cube.variables["population_size"]
    # `where` spreads the variable over the dimensions of its mask.
    spread = (*CHOICES, "horizon", "measure", "age", "scale", "quantile", "data_year")
    sizes = without_mask_dimensions(sizes, set(sizes.dims) - set(spread)).compute()
    if sizes.isnull().all():
        raise InputError(f"weights: the data has rates alone, and no populations; {_BY_COUNTRY}")
    return sizes


def _as_array(user_cube: xr.Dataset, weights: Any) -> xr.DataArray:
    if isinstance(weights, xr.DataArray):
        return weights
    if isinstance(weights, Mapping | pd.Series):
        series = pd.Series(weights)
        if series.index.nlevels == 1 and series.index.name not in user_cube.coords:
            series = series.rename_axis("country")
        if not series.index.is_unique:
            raise InputError("weights: a label comes twice")
        return series.to_xarray()
    if np.ndim(weights) != 1:
        raise InputError("weights: give a DataArray, or one number for each country")
    return xr.DataArray(np.asarray(weights), dims="country")


def _matched(user_cube: xr.Dataset, weights: xr.DataArray) -> xr.Variable:
    """Take a weight for each of the cube's labels. The weights may have more labels."""
    positions = {}
    for dim in map(str, weights.dims):
        if dim not in user_cube.coords and dim not in user_cube.dims:
            raise InputError(
                f"weights: the cube has no {dim}; they can lie along {some(_ALONG, 9)}"
            )
        labels = user_cube[dim].variable
        if dim not in weights.indexes:
            if weights.sizes[dim] != labels.size:
                raise InputError(
                    f"weights: they have {weights.sizes[dim]} along {dim}, and the cube has "
                    f"{labels.size}; give them labels"
                )
            rows = np.arange(labels.size)
        elif not weights.indexes[dim].is_unique:
            raise InputError(f"weights: they have the same {dim} twice")
        else:
            rows = weights.indexes[dim].get_indexer(pd.Index(labels.values.ravel().tolist()))
        if (lacking := labels.values.ravel()[rows < 0]).size:
            raise InputError(
                f"weights: they lack the {dim} {some(dict.fromkeys(lacking.tolist()))}"
            )
        positions[dim] = xr.Variable(labels.dims, rows.reshape(labels.shape))
    return weights.variable.to_base_variable().isel(positions)
