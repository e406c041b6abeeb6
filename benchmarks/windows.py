"""Windows of the HMD, as a run hands them to a model."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from mortgrid.config.schema import Preparation
from mortgrid.engine.population import Label, Population
from mortgrid.engine.selection import axes_of
from mortgrid.engine.windows import Series
from mortgrid.models.protocol import Model, Windows


def population_of(data: xr.Dataset, label: Label) -> Population:
    country = {str(name): values.values for name, values in data.sel(country=label[0]).items()}
    return Population.of(country, axes_of(data), label, Preparation())


def windows_of(
    population: Population, model: Model, last_years: Sequence[int], group=()
) -> Windows:
    """Of 30 years each."""
    ages = model.ages_among(population.schedules.ages.starts)
    series = Series(population, model.needs().indicators[0], ages)
    return series.windows(np.array(last_years)[:, None] + np.arange(-29, 1), group)
