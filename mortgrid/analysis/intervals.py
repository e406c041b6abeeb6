"""Methods in the order of their quantiles' loss, and the forecast that a fan chart shows."""

import numpy as np
import xarray as xr

from mortgrid.analysis.comparison import Comparison
from mortgrid.analysis.interval_scores import QUANTILES
from mortgrid.analysis.methods import by_method
from mortgrid.analysis.reading import is_forecast, position
from mortgrid.analysis.summary import summary
from mortgrid.errors import InputError
from mortgrid.store.schema import CHOICES


def by_loss(cube: xr.Dataset, horizon: int, only: xr.DataArray | None = None) -> xr.Dataset:
    """Return the scores by horizon of the methods with quantiles, best at `horizon` first."""
    comparison = Comparison([*CHOICES, "horizon"], common=CHOICES, only=only)
    listed = by_method(summary(cube, comparison, by_quantile=True)).sortby("horizon")
    listed = listed.isel(method_name=listed.quantile_count.sel(horizon=horizon).values > 0)
    loss = listed.quantile_loss.sel(horizon=horizon).values
    return listed.isel(method_name=np.argsort(loss, stable=True))  # those without a loss last


def from_one_year(population: xr.Dataset, jump_off_year: int | None) -> xr.Dataset:
    """Return a population's forecasts from one jump-off year, along `year`.

    The default is the latest of the jump-off years that can be checked at the most horizons.
    """
    if is_forecast(population):
        if jump_off_year not in (None, last := population.jump_off_year.item()):
            raise InputError(f"jump_off_year: this forecast starts from {last}")
        return population
    if jump_off_year is None:
        years = population.jump_off_year
        has_forecast = population[QUANTILES if QUANTILES in population else "forecast"].notnull()
        has_forecast = has_forecast.any(set(has_forecast.dims) - {"jump_off_year", "horizon"})
        observed_years = population.data_year[population.trajectory.notnull()]
        checked = (has_forecast & (years + population.horizon).isin(observed_years)).sum("horizon")
        jump_off_year = int(years[np.lexsort([years, checked, has_forecast.any("horizon")])[-1]])
    forecasts = population.isel(jump_off_year=position(population, "jump_off_year", jump_off_year))
    return (
        forecasts.assign_coords(year=forecasts.horizon + jump_off_year)
        .swap_dims(horizon="year")
        .sortby("year")
    )
