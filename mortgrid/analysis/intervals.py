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
    """Scores by horizon of the methods that have quantiles at `horizon`, best there first."""
    asked = Comparison([*CHOICES, "horizon"], common=CHOICES, only=only)
    listed = by_method(summary(cube, asked, by_quantile=True)).sortby("horizon")
    listed = listed.isel(method_name=listed.quantile_count.sel(horizon=horizon).values > 0)
    loss = listed.quantile_loss.sel(horizon=horizon).values
    return listed.isel(method_name=np.argsort(loss, stable=True))  # those without a loss last


def from_one_year(population: xr.Dataset, asked: int | None) -> xr.Dataset:
    """Along `year`. By default, from the last jump-off year that can be checked farthest."""
    if is_forecast(population):
        if asked not in (None, last := population.jump_off_year.item()):
            raise InputError(f"jump_off_year: this forecast starts from {last}")
        return population
    if asked is None:
        years = population.jump_off_year
        made = population[QUANTILES if QUANTILES in population else "forecast"].notnull()
        made = made.any(set(made.dims) - {"jump_off_year", "horizon"})
        seen = population.data_year[population.trajectory.notnull()]
        checked = (made & (years + population.horizon).isin(seen)).sum("horizon")
        asked = int(years[np.lexsort([years, checked, made.any("horizon")])[-1]])
    own = population.isel(jump_off_year=position(population, "jump_off_year", asked))
    return own.assign_coords(year=own.horizon + asked).swap_dims(horizon="year").sortby("year")
