"""Leave out the jump-off and target years that were shocks, and see if a ranking changes."""

import warnings
from collections.abc import Collection

import numpy as np
import xarray as xr

from mortgrid.analysis.pieces import Arrays
from mortgrid.analysis.reading import (
    LAST_DIMENSIONS,
    check_labels,
    extra_dimensions,
    with_all_dimensions,
)
from mortgrid.analysis.regimes import CALM, SHOCK_KEYS, SHOCKED, shock_classes

# An analysis counts neither an error nor a failure where nothing was observed.
_OF_TARGET_YEARS = ("observed", *LAST_DIMENSIONS)
_OF_JUMP_OFF_YEARS = (*_OF_TARGET_YEARS, "forecast", "forecast_quantile", "status", "reason")
# `where` spreads `shocked` over the dimensions of its mask, which can make it far the largest.
_MOST_FLAGS = 50_000_000
_NEAR_TIE = 1.01  # two scores within this ratio may swap their ranks without a warning


class ShockWarning(UserWarning):
    """Another method would rank first without the shock years."""


def shocked_in(cube: xr.Dataset) -> list[str]:
    """Return the name of the variable `shocked` if the cube has it. Earlier stores do not."""
    return ["shocked"] if "shocked" in cube else []


def without_shocks(
    user_cube: xr.Dataset, *, jump_off: bool = True, target: bool = True
) -> xr.Dataset:
    """Return the cube with NaN where the jump-off year, the target year, or either is a shock."""
    classes = classes_of_years(user_cube)
    is_calm = {key: positions == CALM for key, positions in classes.items()}
    masks: dict[str, xr.Variable] = {}
    if jump_off:
        masks = dict.fromkeys(_OF_JUMP_OFF_YEARS, is_calm["jump_off_shock"])
    if target:
        is_kept = is_calm["target_shock"] & (is_calm["jump_off_shock"] if jump_off else True)
        masks |= dict.fromkeys(_OF_TARGET_YEARS, is_kept)
    masked = {
        name: user_cube.variables[name].where(masks[name]) for name in masks if name in user_cube
    }
    earlier = user_cube.attrs.get("shocks_left_out", "").split()
    left_out = {"jump-off": jump_off, "target": target}
    kinds = " ".join(
        kind for kind, is_left_out in left_out.items() if is_left_out or kind in earlier
    )
    return user_cube.assign(masked).assign_attrs({"shocks_left_out": kinds} if kinds else {})


def has_shock(user_cube: xr.Dataset) -> xr.Variable:
    """Flag the populations, jump-off years and horizons with a shocked jump-off or target year."""
    jump_off, target = classes_of_years(user_cube).values()
    return (jump_off == SHOCKED) | (target == SHOCKED)


def classes_of_years(user_cube: xr.Dataset) -> dict[str, xr.Variable]:
    """Return `shock_classes` for each grouping, over the dimensions that the selection has kept."""
    for dim in extra_dimensions(user_cube)[:1]:
        runs = [classes_of_years(user_cube.isel({dim: run})) for run in range(user_cube.sizes[dim])]
        return {key: xr.Variable.concat([run[key] for run in runs], dim) for key in SHOCK_KEYS}
    cube = with_all_dimensions(user_cube, ["shocked"]).compute()
    dims = ("jump_off_year", "horizon")
    check_labels(user_cube, dims)
    cube = cube.assign_coords({dim: np.atleast_1d(user_cube[dim].values) for dim in dims})
    selected = {dim: 0 for dim in cube.dims if dim not in user_cube.dims}
    return {
        key: shock_classes(cube, key).isel(selected, missing_dims="ignore") for key in SHOCK_KEYS
    }


def calm_points(piece: xr.Dataset) -> Arrays:
    """Flag where neither year is a shock, as `is_calm` (country, sex, jump_off_year, horizon)."""
    jump_off, target = (shock_classes(piece, key) != SHOCKED for key in SHOCK_KEYS)
    return {"is_calm": (jump_off & target).values}


def has_unseen_shocks(user_cube: xr.Dataset, keys: Collection[str]) -> bool:
    """Tell whether the cube's shock years can be read, and the user has not dealt with them."""
    if (
        "shocked" not in user_cube
        or "shocks_left_out" in user_cube.attrs
        or set(keys) & set(SHOCK_KEYS)
    ):
        return False
    return "data_year" in user_cube.dims and 0 < user_cube.shocked.size <= _MOST_FLAGS


def warn_if_shocks_decide(scores: xr.DataArray, calm: xr.DataArray) -> None:
    """Warn if any group has a different best method in `calm` years than in all years."""
    groups = [dim for dim in scores.dims if dim != "method_name"]
    labels = {dim: scores[dim].values for dim in scores.dims}
    before, after = (
        array.fillna(np.inf).transpose(*groups, "method_name").values
        for array in (scores, calm.sel(labels))
    )
    is_first = before == before.min(axis=-1, keepdims=True)
    has_changed = np.where(is_first, after, np.inf).min(axis=-1) > _NEAR_TIE * after.min(axis=-1)
    if not has_changed.any():
        return
    group = tuple(np.argwhere(has_changed)[0])
    old, new = before[group].argmin(), after[group].argmin()
    place = ", ".join(f"{dim} {labels[dim][i]}" for dim, i in zip(groups, group, strict=True))
    where = f" for {place}" if place else ""
    if has_changed.size > 1:
        where = f" in {has_changed.sum():,} of {has_changed.size:,} groups, as{where}"
    names = labels["method_name"]
    warnings.warn(
        f"The first rank depends on shock years{where}. Without shocked jump-off and target years, "
        f"{names[new]} ({scores.name} {after[group][new]:#.3g}) beats {names[old]} "
        f"({after[group][old]:#.3g}). See `cube.mortgrid.without_shocks()`.",
        ShockWarning,
        stacklevel=4,
    )
