"""The variables that can be scored: errors of measures, errors by age, and errors over all ages.

Each is scored in the place of `error`, and has its own last dimension in the place of `measure`.
"""

import warnings
from collections.abc import Collection, Mapping, Sequence

import xarray as xr

from mortgrid.analysis.error_parts import PARTS
from mortgrid.analysis.reading import (
    LAST_DIMENSIONS,
    is_forecast,
    main_measure,
    with_runs_as_countries,
)
from mortgrid.errors import InputError, unknown

_CONFIG_KEYS = {"log_rate_error": "by_age = true", "schedule_rmse": 'schedule_errors = ["mx"]'}


def variable_for(keys: Collection[str], variable: str | None) -> str:
    """Return the variable that is named, or else the one that has a dimension among `keys`."""
    if variable is not None:
        if variable not in (known := [*LAST_DIMENSIONS, *PARTS]):
            raise InputError(f"variable: {unknown('variable', variable, known)}")
        return "error" if variable in PARTS else variable  # a part takes the place of the error
    return next((name for name in _CONFIG_KEYS if LAST_DIMENSIONS[name] in keys), "error")


def choose_variable(user_cube: xr.Dataset, keys: Collection[str], variable: str | None) -> str:
    """Return what `variable_for` does, but take a selection of ages as asking for their errors."""
    along = [
        dim for key in keys if key in user_cube.variables for dim in user_cube.variables[key].dims
    ]
    keys = [*keys, *{"age", "scale"}.intersection(along)]  # as for a user's bands of ages
    if variable is not None or set(keys) & set(LAST_DIMENSIONS.values()):
        return variable_for(keys, variable)
    if _has_selected_ages(user_cube):
        return "log_rate_error"
    if "scale" in user_cube.coords and "scale" not in user_cube.dims:
        warnings.warn(
            "the errors of the measures are scored, which have no scale; for the errors over all "
            'ages, give variable="schedule_rmse"',
            stacklevel=4,
        )
    return "error"


def _has_selected_ages(user_cube: xr.Dataset) -> bool:
    """Return whether the cube has fewer ages than its run had, or was masked by age."""
    if "log_rate_error" not in user_cube:
        return False
    is_masked = "status" in user_cube and "age" in user_cube.status.dims
    return is_masked or bool(user_cube.sizes.get("age", 1) < user_cube.attrs.get("age_groups", 2))


def check_has_variable(user_cube: xr.Dataset, variable: str) -> None:
    """Raise an error that names the config key, if a validation cube lacks an optional variable."""
    if variable in _CONFIG_KEYS and variable not in user_cube and not is_forecast(user_cube):
        raise InputError(
            f"errors by {LAST_DIMENSIONS[variable]} need the variable {variable}, which this cube "
            f"lacks; run it with {_CONFIG_KEYS[variable]}"
        )


def in_place_of_error(
    user_cube: xr.Dataset,
    variable: str,
    others: Sequence[str],
    carried: Mapping[str, xr.Variable] | None = None,
) -> xr.Dataset:
    """Return `variable` under the name `error`, and the `others`, with all of their dimensions.

    Errors by age or scale belong to no measure. Only the main measure is then kept, for the
    regimes and for the years that can be checked.
    """
    if variable == "error":
        return with_runs_as_countries(user_cube, ["error", *others], carried)
    check_has_variable(user_cube, variable)
    cube = with_runs_as_countries(user_cube, [variable, *others], carried).rename(
        {variable: "error"}
    )
    return cube.sel(measure=[main_measure(cube)])


def last_dimension(cube: xr.Dataset) -> str:
    """Return "measure", "age" or "scale", for what `in_place_of_error` gives."""
    return str(cube.error.dims[-1])


def label_scores(
    result: xr.Dataset, user_cube: xr.Dataset, variable: str, by: Sequence[str]
) -> xr.Dataset:
    """Say in a result which variable it scores, unless that is `error`.

    The measure stays only if it defined regimes, as the coordinate `regime_measure`.
    """
    if variable == "error":
        part = user_cube.attrs.get("error_part")
        return result.assign_attrs(variable=part) if part else result
    dim, has_regimes = LAST_DIMENSIONS[variable], any("_threshold" in str(c) for c in result.coords)
    result = result.isel(measure=0, missing_dims="ignore").assign_attrs(variable=variable)
    result = result.rename(measure="regime_measure") if has_regimes else result.drop_vars("measure")
    if dim in user_cube.dims or dim in by:
        return result
    return result.isel({dim: 0}, missing_dims="ignore").assign_coords(
        {dim: user_cube[dim].variable}
    )
