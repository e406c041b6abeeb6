"""Validation cubes as users hand them over: whole, cut down with `sel`, or masked with `where`."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mortgrid.errors import InputError
from mortgrid.store.mortality import COUNTRY_COORDINATES
from mortgrid.store.schema import VARIABLES

_VALUES_AT_ONCE = 16_000_000


def with_all_dimensions(cube: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """The named variables, with each dimension that `sel` took away back at length 1."""
    variables, coords = {}, {}
    for name in names:
        if name not in cube:
            raise InputError(f"this needs a validation cube with the variable {name!r}")
        dims = VARIABLES[name].dims
        if lost := [dim for dim in dims if dim not in cube.coords]:
            raise InputError(f"the cube has lost its {lost[0]}; select without drop=True")
        if empty := [dim for dim in dims if not cube[dim].size]:
            raise InputError(f"the selection has no {empty[0]}")
        variable = cube.variables[name]
        if extra := [dim for dim in variable.dims if dim not in dims]:
            if foreign := set(extra) - set(VARIABLES["error"].dims):
                raise InputError(f"{name} has the extra dimension {foreign.pop()!r}")
            # `where` spreads each variable over the dimensions of its mask.
            variable = variable.fillna(-np.inf).max(extra)
            variable = variable.where(variable > -np.inf)
        variables[name] = variable if variable.dims == dims else variable.set_dims(dims)
        coords.update({dim: (dim, _labels(cube, dim)) for dim in dims})
    for name in COUNTRY_COORDINATES:
        if name in cube.coords:
            coords[name] = ("country", _labels(cube, name))
    return xr.Dataset(variables, coords, cube.attrs)


def _labels(cube: xr.Dataset, name: str) -> NDArray[Any]:
    labels = np.atleast_1d(cube[name].values)
    return labels.astype(object) if labels.dtype.kind == "T" else labels  # as `idxmin` needs


def in_pieces(cube: xr.Dataset) -> Iterator[tuple[slice, slice, xr.Dataset]]:
    """Load a few populations at a time, so that memory does not grow with the cube."""
    n_countries, n_sexes = cube.sizes["country"], cube.sizes["sex"]
    per_population = sum(math.prod(variable.shape[2:]) for variable in cube.data_vars.values())
    populations = max(1, _VALUES_AT_ONCE // max(1, per_population))
    country_step, sex_step = max(1, populations // max(1, n_sexes)), populations
    for country in range(0, n_countries, country_step):
        for sex in range(0, n_sexes, sex_step):
            countries, sexes = slice(country, country + country_step), slice(sex, sex + sex_step)
            yield countries, sexes, cube.isel(country=countries, sex=sexes).compute()


def title_of(cube: xr.Dataset) -> dict[str, str]:
    """The attributes that results keep: whether the data is simulated."""
    return {"title": cube.attrs["title"]} if "title" in cube.attrs else {}
