"""How much a forecast moves when a year of data is added (Stoeldraijer et al. 2018)."""

import warnings

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mortgrid.analysis.reading import title_of, with_all_dimensions
from mortgrid.errors import InputError
from mortgrid.store.schema import CELL


def robustness(given: xr.Dataset, target_year: int | None) -> xr.DataArray:
    forecast = with_all_dimensions(given, ["forecast"]).forecast
    years, horizons = forecast.jump_off_year.values, forecast.horizon.values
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
    if target_year is not None:
        targets = np.array([target_year])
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
    selected = [dim for dim in (*CELL[:-1], "measure") if dim not in given.dims]
    result = result.squeeze(selected if target_year is None else [*selected, "target_year"])
    long_name = "standard deviation of successive changes in the forecast"
    return result.rename("robustness").assign_attrs(title_of(given), long_name=long_name)


def _sd_of_revisions(
    forecast: NDArray[np.floating],
    years: NDArray[np.int64],
    horizons: NDArray[np.int64],
    targets: NDArray[np.int64],
) -> NDArray[np.float64]:
    """From (..., jump_off_year, horizon) to (..., target_year)."""
    sd = np.empty((*forecast.shape[:-2], targets.size))
    for at, target in enumerate(targets):
        rows, columns = np.nonzero(years[:, None] + horizons == target)
        successive = np.full((*forecast.shape[:-2], horizons.max()), np.nan)
        successive[..., horizons[columns] - 1] = forecast[..., rows, columns]
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # too few: NaN
            sd[..., at] = np.nanstd(np.diff(successive), axis=-1, ddof=1)
    return sd
