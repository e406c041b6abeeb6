"""Validation cubes as users hand them over: whole, cut down with `sel`, or masked with `where`.

The analyses call such a cube `user_cube`. It may have lost dimensions, which `with_all_dimensions`
restores.
"""

import json
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mortgrid.analysis.words import parsed
from mortgrid.errors import InputError, some, unknown
from mortgrid.store.mortality import COUNTRY_COORDINATES
from mortgrid.store.schema import CELL, FAMILIES, variables_of

# The variables that can be scored. Each is over (*CELL, horizon) and one more dimension.
LAST_DIMENSIONS = {"error": "measure", "log_rate_error": "age", "schedule_rmse": "scale"}
_VARIABLES = {name for family in FAMILIES.values() for name in family}
_DIMENSIONS = {dim for family in FAMILIES.values() for v in family.values() for dim in v.dims}


def is_forecast(cube: xr.Dataset) -> bool:
    return cube.attrs.get("mortgrid_cube") == "forecast"


def with_all_dimensions(
    cube: xr.Dataset, names: Sequence[str], *, or_forecast: bool = False
) -> xr.Dataset:
    """Return the named variables, with each dimension that `sel` removed restored at length 1."""
    if is_forecast(cube) and not or_forecast:
        raise InputError("this needs a validation cube, not a forecast cube")
    schema = variables_of("forecast" if is_forecast(cube) else "validation")
    variables, coords = {}, {}
    for name in names:
        if name not in cube:
            raise InputError(
                f"this needs a validation cube with the variable {name!r}; keep it in the "
                "selection, or run again if the store lacks it"
            )
        last = LAST_DIMENSIONS.get(name)
        dims = (*CELL, "horizon", last) if last else schema[name].dims
        check_labels(cube, dims)
        if empty := [dim for dim in dims if not cube[dim].size]:
            raise InputError(f"the selection has no {empty[0]}")
        if twice := [
            dim for dim in dims if dim in cube.indexes and not cube.indexes[dim].is_unique
        ]:
            raise InputError(f"the selection has the same {twice[0]} twice")
        if extra := extra_dimensions(cube[[name]]):
            raise InputError(
                f"{name} has the extra dimension {extra[0]!r}, and this takes one {extra[0]} at a "
                f"time; select one of {some(cube[extra[0]].values)}"
            )
        variable = without_mask_dimensions(cube.variables[name], dims)
        variables[name] = variable if variable.dims == dims else variable.set_dims(dims)
        coords.update({dim: (dim, _labels(cube, dim)) for dim in dims})
    for name in COUNTRY_COORDINATES:
        if name in cube.coords:
            coords[name] = ("country", _labels(cube, name))
    return xr.Dataset(variables, coords, cube.attrs)


def without_mask_dimensions(variable: xr.Variable, dims: Collection[Hashable]) -> xr.Variable:
    """Keep only `dims`, since `where` spreads each variable over the dimensions of its mask."""
    if not (others := [dim for dim in variable.dims if dim not in dims]):
        return variable
    variable = variable.fillna(-np.inf).max(others)
    return variable.where(variable > -np.inf)


def extra_dimensions(cube: xr.Dataset) -> list[str]:
    """Name the dimensions that join several runs: `vintage`, and any that `concat` has added."""
    ours = (variable for name, variable in cube.data_vars.items() if name in _VARIABLES)
    dims = dict.fromkeys(str(dim) for variable in ours for dim in variable.dims)
    return [dim for dim in dims if dim not in _DIMENSIONS]


def each_run(cube: xr.Dataset) -> list[xr.Dataset]:
    """Return the cube at each position along its extra dimensions, or alone if it has none."""
    dims = extra_dimensions(cube)
    if empty := [dim for dim in dims if not cube.sizes[dim]]:
        raise InputError(f"the selection has no {empty[0]}")
    positions = np.ndindex(*(cube.sizes[dim] for dim in dims))
    return [cube.isel(dict(zip(dims, position, strict=True))) for position in positions]


def with_runs_as_countries(
    cube: xr.Dataset, names: Sequence[str], carried: Mapping[str, xr.Variable] | None = None
) -> xr.Dataset:
    """Return what `with_all_dimensions` does, with each run's countries after the last one's.

    A country then comes once for each run. The `carried` variables become coordinates, and those
    that differ between runs then lie along `country`.
    """
    carried, extra = carried or {}, extra_dimensions(cube)
    runs = [
        with_all_dimensions(run, names).assign_coords({n: run.variables[n] for n in carried})
        for run in each_run(cube.assign_coords(carried))
    ]
    if not extra:
        return runs[0]
    varying = [name for name, variable in carried.items() if set(variable.dims) & set(extra)]
    return xr.concat(
        runs, "country", data_vars="all", coords=varying, join="override", compat="override"
    )


def check_labels(cube: xr.Dataset, dims: Sequence[str]) -> None:
    if lost := [dim for dim in dims if dim not in cube.coords]:
        raise InputError(f"the cube has lost its {lost[0]}; select without drop=True")


def _labels(cube: xr.Dataset, name: str) -> NDArray[Any]:
    labels = np.atleast_1d(cube[name].values)
    return labels.astype(object) if labels.dtype.kind == "T" else labels  # as `idxmin` needs


def position(cube: xr.Dataset, dim: str, label: object) -> int:
    """Return the position of a user's label along `dim`. It may be None if there is only one."""
    labels = _labels(cube, dim).tolist()
    if label is None and len(labels) > 1:
        raise InputError(f"{dim}: choose one of {some(labels)}")
    if label is None or (np.ndim(label) == 0 and label in labels):  # type: ignore[arg-type]
        return 0 if label is None else labels.index(label)
    if isinstance(labels[0], int):
        raise InputError(f"{dim}: the cube has {min(labels)} to {max(labels)}, but not {label!r}")
    is_named = dim == "country" and "country_name" in cube
    names: list[str] = _labels(cube, "country_name").tolist() if is_named else []
    if len(named := [index for index, name in enumerate(names) if name == str(label)]) == 1:
        return named[0]
    raise InputError(unknown(dim, label, [*labels, *names]))


def title_of(cube: xr.Dataset) -> dict[str, str]:
    """Return the attribute `title`, which says that the data is simulated, if the cube has it."""
    return {"title": cube.attrs["title"]} if "title" in cube.attrs else {}


def open_age_of(cube: xr.Dataset) -> int:
    """Return the age at which the cube's life tables end in an open group."""
    data = json.loads(cube.attrs.get("config", "{}")).get("data", {})
    return int(data.get("close_at") or data.get("open_age", 100))


def later_years(cube: xr.Dataset, measure: str) -> int:
    """Return how many years after its own a measure is observed: 0, unless it is a cohort's."""
    return parsed(measure).later_years(open_age_of(cube))


def main_measure(cube: xr.Dataset) -> str:
    """Return "e0" if the data gives it, or else the first measure that the data gives."""
    unavailable = json.loads(cube.attrs.get("unavailable_measures", "{}"))
    measures = _labels(cube, "measure").tolist()
    return min(measures, key=lambda measure: (measure in unavailable, measure != "e0"))
