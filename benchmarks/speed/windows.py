"""Histories of the HMD, as a run hands them to a model."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from mortgrid.backtest.bridging import Bridging
from mortgrid.backtest.grid import ages_to_fit
from mortgrid.backtest.histories import TimeSeries
from mortgrid.backtest.population import Population
from mortgrid.engine.inventory import axes_of
from mortgrid.models.protocol import History, Label, Model


def population_of(data: xr.Dataset, label: Label) -> Population:
    country = {str(name): values.values for name, values in data.sel(country=label[0]).items()}
    return Population.of(country, axes_of(data), label, open_age=100, old_ages="repair")


def windows_of(
    population: Population, model: Model, last_years: Sequence[int], learned=()
) -> History:
    """Return the history whose windows have 30 years each."""
    ages = ages_to_fit(model, population.schedules.ages.starts)
    series = TimeSeries(Bridging(population, model.shocks), model.needs().indicators[0], ages)
    return series.history(np.array(last_years)[:, None] + np.arange(-29, 1), learned)
