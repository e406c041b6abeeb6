"""How much a forecast moves when a year of data is added (Stoeldraijer et al. 2018)."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mortgrid.analysis.pieces import Arrays
from mortgrid.analysis.reading import extra_dimensions, title_of, with_all_dimensions
from mortgrid.errors import InputError
from mortgrid.store.schema import CELL


def robustness(user_cube: xr.Dataset, target_year: int | None) -> xr.DataArray:
    """Return the standard deviation of successive changes in each target year's forecast."""
    for dim in extra_dimensions(user_cube)[:1]:
        runs = [
            robustness(user_cube.isel({dim: run}), target_year)
            for run in range(user_cube.sizes[dim])
        ]
        return xr.concat(runs, user_cube[dim], coords="minimal", compat="override")
    forecast = with_all_dimensions(user_cube, ["forecast"]).forecast
    years, horizons = forecast.jump_off_year.values, forecast.horizon.values
    targets = target_years(years, horizons, target_year)
    result: xr.DataArray = xr.apply_ufunc(
        _sd_of_revisions,
        forecast,
        kwargs={"years": years, "horizons": horizons, "targets": targets},
        input_core_dims=[["jump_off_year", "horizon"]],
        output_core_dims=[["target_year"]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"target_year": targets.size}, "allow_rechunk": True},
        keep_attrs=False,
    )
    result = result.assign_coords(target_year=targets).transpose(..., "target_year", "measure")
    selected = [dim for dim in (*CELL[:-1], "measure") if dim not in user_cube.dims]
    result = result.squeeze(selected if target_year is None else [*selected, "target_year"])
    long_name = "standard deviation of successive changes in the forecast"
    return result.rename("robustness").assign_attrs(title_of(user_cube), long_name=long_name)


def target_years(
    years: NDArray[np.int64], horizons: NDArray[np.int64], target_year: int | None = None
) -> NDArray[np.int64]:
    """Return the target years that have a robustness, or only `target_year` if it is given."""
    # A revision needs the next jump-off year, one horizon nearer; an SD needs two revisions.
    revised = years[np.isin(years + 1, years), None] + horizons[np.isin(horizons - 1, horizons)]
    targets, revisions = np.unique(revised, return_counts=True)
    targets = targets[revisions >= 2]
    if not targets.size:
        raise InputError(
            "robustness needs a year that is forecast from 3 successive jump-off years"
        )
    if target_year is not None and (np.ndim(target_year) or target_year not in targets):
        raise InputError(
            f"target_year: {target_year!r} is not one year that is forecast from 3 successive "
            f"jump-off years; choose from {targets[0]}..{targets[-1]}"
        )
    return targets if target_year is None else np.array([target_year])


def _sd_of_revisions(
    forecast: NDArray[np.floating],
    years: NDArray[np.int64],
    horizons: NDArray[np.int64],
    targets: NDArray[np.int64],
) -> NDArray[np.float64]:
    """Return the SD (..., target_year) of changes in `forecast` (..., jump_off_year, horizon)."""
    sd = np.empty((*forecast.shape[:-2], targets.size))
    for index, target in enumerate(targets):
        rows, columns = np.nonzero(years[:, None] + horizons == target)
        successive = np.full((*forecast.shape[:-2], horizons.max()), np.nan)
        successive[..., horizons[columns] - 1] = forecast[..., rows, columns]
        changes = np.diff(successive)
        count = np.isfinite(changes).sum(axis=-1)
        count = np.where(count > 1, count, np.nan)
        centred = changes - (np.nansum(changes, axis=-1) / count)[..., None]
        sd[..., index] = np.sqrt(np.nansum(centred**2, axis=-1) / (count - 1))
    return sd


def sd_by_target(targets: NDArray[np.int64], population: Arrays) -> NDArray[np.float64]:
    """Return one population's robustness, over (*CHOICES, measure, target_year)."""
    forecast = np.moveaxis(population["forecast"], -1, -3)
    years, horizons = population["jump_off_year"], population["horizon"]
    return _sd_of_revisions(forecast, years, horizons, targets)
