"""How errors and rankings moved between two validation cubes.

Only errors that both cubes have are counted. So a new year or country moves nothing by itself,
and what moves is owed to revised data or to changed settings.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from mortgrid.analysis.comparison import Comparison
from mortgrid.analysis.focus import Field
from mortgrid.analysis.methods import all_methods, comparable
from mortgrid.analysis.pieces import in_pieces
from mortgrid.analysis.reading import with_all_dimensions
from mortgrid.analysis.totals import add_up
from mortgrid.store.schema import CHOICES

_BY = ("country", "model", "indicator", "measure")
_NEEDED = ["error", "observed", "status"]


def shared_labels(old: xr.Dataset, new: xr.Dataset) -> dict[Hashable, list[Any]]:
    """Return, for each dimension of the errors, the labels that both cubes have."""
    old, new = (with_all_dimensions(cube, ["error"]) for cube in (old, new))
    return {
        dim: [label for label in new[dim].values.tolist() if label in old.indexes[dim]]
        for dim in old.error.dims
    }


def errors_by_country(old: xr.Dataset, new: xr.Dataset) -> xr.Dataset | None:
    """Return `mae` and `count` over (cube, country, model, indicator, measure), or None.

    Sexes, jump-off rules, base periods, jump-off years and horizons are pooled.
    """
    if not all((labels := shared_labels(old, new)).values()):
        return None
    old, new = (with_all_dimensions(cube, _NEEDED).sel(labels) for cube in (old, new))
    scores = []
    for countries, sexes, before in in_pieces(old):
        before, after = before.compute(), new.isel(country=countries, sex=sexes).compute()
        lacking = np.isnan(before.error.values) | np.isnan(after.error.values)
        pair = []
        for piece in (before, after):
            piece = piece.assign(error=piece.error.where(~lacking))
            score = add_up(piece, Comparison(_BY)).scores.reset_coords(drop=True)
            pair.append(score[["count"]].assign(total=score.mae.fillna(0) * score["count"]))
        scores.append(xr.concat(pair, "cube"))
    sums = xr.concat(scores, "country").groupby("country").sum()  # a piece may be one sex
    result = sums[["count"]].assign(mae=sums.total / sums["count"].where(sums["count"] > 0))
    return result.assign_coords(cube=["old", "new"]) if result["count"].any() else None


def errors_by_method(
    old: xr.Dataset, new: xr.Dataset, measure: str, horizon: int
) -> xr.Dataset | None:
    """Return `mae` and `count` over (cube, country, method) for one measure and horizon, or None.

    The methods are those that a report of `new` ranks, under the same names, if `old` has them too.
    """
    old, new = (with_all_dimensions(cube, ["error"]) for cube in (old, new))
    if measure not in old.indexes["measure"] or horizon not in old.indexes["horizon"]:
        return None
    old, new = (cube.sel(measure=measure, horizon=horizon).compute() for cube in (old, new))
    names = all_methods(new).index
    pair = [
        cube.error.reset_coords(drop=True).transpose(*CHOICES, "country", ...)
        for cube in (old, new)
    ]
    sizes = np.abs([pair[0].reindex_like(pair[1]).values, pair[1].values], dtype=float)
    sizes = sizes.reshape(2, len(names), new.sizes["country"], -1)
    known = np.isfinite(sizes).all(axis=0) & Field.of(new).flags.values.reshape(-1, 1, 1)
    if not known.any():
        return None
    methods, windows = comparable(known.reshape(len(names), -1))
    dims, windows = ("cube", "method", "country", "window"), windows.reshape(known.shape[1:])
    errors = xr.DataArray(np.where(windows, sizes[:, methods], np.nan), dims=dims)
    return xr.Dataset(
        {"mae": errors.mean("window"), "count": errors.count("window")},
        {
            "cube": ["old", "new"],
            "method": names[methods].to_numpy(),
            "country": new.country.values,
        },
    )


def observed_changes(old: xr.Dataset, new: xr.Dataset) -> xr.DataArray:
    """Return the mean absolute change (country, measure) of the observed values in both cubes."""
    before, after = (cube.observed.isel(horizon=0).reset_coords(drop=True) for cube in (old, new))
    return abs(after.compute() - before.compute()).mean(["sex", "jump_off_year"])


def rankings(errors: xr.Dataset) -> xr.Dataset:
    """Return each method's `mae`, `count` and `rank`, and by country whether it `is_best`.

    `errors` is over (cube, country, method). Only countries in which every method has errors count.
    """
    has_errors = errors["count"].sel(cube="new", drop=True) > 0
    applies = has_errors.any("country").values
    errors = errors.isel(
        method=applies, country=has_errors.isel(method=applies).all("method").values
    )
    errors = errors.transpose("cube", "country", "method")
    count = errors["count"].sum("country")
    mae = (errors.mae * errors["count"]).sum("country") / count
    return xr.Dataset(
        {
            "mae": mae,
            "rank": mae.copy(data=1 + (mae.values[:, None] < mae.values[..., None]).sum(axis=-1)),
            "is_best": errors.mae == errors.mae.min("method") if mae.size else errors.mae > 0,
            "count": count,
        }
    )
