"""Validation cubes as users hand them over: whole, or cut down with `sel`."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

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
        if other := [dim for dim in cube[name].dims if dim not in dims]:
            raise InputError(f"{name} has the extra dimension {other[0]!r}")
        variable = cube.variables[name]
        variables[name] = variable if variable.dims == dims else variable.set_dims(dims)
        coords.update({dim: (dim, np.atleast_1d(cube[dim].values)) for dim in dims})
    for name in COUNTRY_COORDINATES:
        if name in cube.coords:
            coords[name] = ("country", np.atleast_1d(cube[name].values))
    return xr.Dataset(variables, coords, cube.attrs)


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
