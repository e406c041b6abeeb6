"""Leave out the jump-off and target years that were shocks, and see if a ranking turns on them."""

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


def without_shocks(given: xr.Dataset, *, jump_off: bool = True, target: bool = True) -> xr.Dataset:
    """Return the cube with NaN for what has a shocked jump-off year, target year, or either."""
    classes = classes_of_years(given)
    is_calm = {key: positions == CALM for key, positions in classes.items()}
    masks: dict[str, xr.Variable] = {}
    if jump_off:
        masks = dict.fromkeys(_OF_JUMP_OFF_YEARS, is_calm["jump_off_shock"])
    if target:
        is_kept = is_calm["target_shock"] & (is_calm["jump_off_shock"] if jump_off else True)
        masks |= dict.fromkeys(_OF_TARGET_YEARS, is_kept)
    masked = {name: given.variables[name].where(masks[name]) for name in masks if name in given}
    earlier = given.attrs.get("shocks_left_out", "").split()
    asked = {"jump-off": jump_off, "target": target}
    kinds = " ".join(kind for kind, is_asked in asked.items() if is_asked or kind in earlier)
    return given.assign(masked).assign_attrs({"shocks_left_out": kinds} if kinds else {})


def has_shock(given: xr.Dataset) -> xr.Variable:
    """Flag the populations, jump-off years and horizons with a shocked jump-off or target year."""
    jump_off, target = classes_of_years(given).values()
    return (jump_off == SHOCKED) | (target == SHOCKED)


def classes_of_years(given: xr.Dataset) -> dict[str, xr.Variable]:
    """Return `shock_classes` for each grouping, over the dimensions that the selection has kept."""
    for dim in extra_dimensions(given)[:1]:
        runs = [classes_of_years(given.isel({dim: run})) for run in range(given.sizes[dim])]
        return {key: xr.Variable.concat([run[key] for run in runs], dim) for key in SHOCK_KEYS}
    cube = with_all_dimensions(given, ["shocked"]).compute()
    dims = ("jump_off_year", "horizon")
    check_labels(given, dims)
    cube = cube.assign_coords({dim: np.atleast_1d(given[dim].values) for dim in dims})
    selected = {dim: 0 for dim in cube.dims if dim not in given.dims}
    return {
        key: shock_classes(cube, key).isel(selected, missing_dims="ignore") for key in SHOCK_KEYS
    }


def calm_points(piece: xr.Dataset) -> Arrays:
    """Flag where neither year is a shock, as `is_calm` (country, sex, jump_off_year, horizon)."""
    jump_off, target = (shock_classes(piece, key) != SHOCKED for key in SHOCK_KEYS)
    return {"is_calm": (jump_off & target).values}


def has_unseen_shocks(given: xr.Dataset, keys: Collection[str]) -> bool:
    """Tell whether the cube's shock years can be read, and the user has not dealt with them."""
    if "shocked" not in given or "shocks_left_out" in given.attrs or set(keys) & set(SHOCK_KEYS):
        return False
    return "data_year" in given.dims and 0 < given.shocked.size <= _MOST_FLAGS


def warn_if_shocks_decide(scores: xr.DataArray, calm: xr.DataArray) -> None:
    """Warn if, in any group, the best of `scores` is not the best of those of the `calm` years."""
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
        f"The first rank turns on shock years{where}. Without shocked jump-off and target years, "
        f"{names[new]} ({scores.name} {after[group][new]:#.3g}) beats {names[old]} "
        f"({after[group][old]:#.3g}). See `cube.mortgrid.without_shocks()`.",
        ShockWarning,
        stacklevel=4,
    )
