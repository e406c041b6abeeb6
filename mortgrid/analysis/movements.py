"""How errors and rankings moved between two validation cubes.

Only errors that both cubes have are counted. So a new year or country moves nothing by itself,
and what moves is owed to revised data or to changed settings.
"""

import numpy as np
import xarray as xr

from mortgrid.analysis.pieces import in_pieces
from mortgrid.analysis.reading import with_all_dimensions
from mortgrid.analysis.summary import summary
from mortgrid.analysis.totals import Comparison

_BY = ("country", "model", "indicator", "measure")
_NEEDED = ["error", "observed", "status"]


def errors_by_country(old: xr.Dataset, new: xr.Dataset) -> xr.Dataset | None:
    """`mae` and `count` over (cube, country, model, indicator, measure); None if none is shared."""
    cubes = [with_all_dimensions(cube, _NEEDED) for cube in (old, new)]
    labels = {
        dim: [label for label in cubes[1][dim].values if label in set(cubes[0][dim].values)]
        for dim in cubes[0].error.dims
    }
    if not all(labels.values()):
        return None
    old, new = (cube.sel(labels) for cube in cubes)
    scores = []
    for countries, sexes, before in in_pieces(old):
        before, after = before.compute(), new.isel(country=countries, sex=sexes).compute()
        lacking = np.isnan(before.error.values) | np.isnan(after.error.values)
        pair = []
        for piece in (before, after):
            piece = piece.assign(error=piece.error.where(~lacking))
            score = summary(piece, Comparison(_BY)).reset_coords(drop=True)
            pair.append(score[["count"]].assign(total=score.mae.fillna(0) * score["count"]))
        scores.append(xr.concat(pair, "cube"))
    sums = xr.concat(scores, "country").groupby("country").sum()  # a piece may be one sex
    result = sums[["count"]].assign(mae=sums.total / sums["count"].where(sums["count"] > 0))
    return result.assign_coords(cube=["old", "new"]) if result["count"].any() else None


def observed_changes(old: xr.Dataset, new: xr.Dataset) -> xr.DataArray:
    """(country, measure): the mean absolute change of the observed values that both cubes have."""
    before, after = (cube.observed.isel(horizon=0).reset_coords(drop=True) for cube in (old, new))
    return abs(after.compute() - before.compute()).mean(["sex", "jump_off_year"])


def rankings(errors: xr.Dataset) -> xr.Dataset:
    """For one measure: each method's `mae`, `count` and `rank`, and by country `is_best`.

    A method is a model on an indicator. Only countries in which every method has errors count.
    """
    errors = errors.stack(method=["model", "indicator"])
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
