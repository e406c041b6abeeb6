"""The period life tables of observed data, prepared as it is for a run."""

import json

import numpy as np
import xarray as xr

from mortgrid.backtest.population import Population, years_with_data
from mortgrid.config.schema import Config
from mortgrid.engine import selection
from mortgrid.engine.inventory import axes_of
from mortgrid.engine.preparation import preparation_with_closing
from mortgrid.errors import InputError
from mortgrid.lifetable.closure import closed
from mortgrid.lifetable.measures import possible_table
from mortgrid.lifetable.table import COLUMNS
from mortgrid.store.mortality import COUNTRY_COORDINATES, coordinates, country_in
from mortgrid.store.schema import BY_AGE

_DIMS = ("country", "sex", "year", "age")
_MOST_VALUES = 50_000_000  # in one column


def observed_life_tables(data: xr.Dataset, config: Config) -> xr.Dataset:
    """Return each column over (country, sex, year, age), under the config's `[data]` keys."""
    data, _ = selection.select_data(data, config.data, single_years=False)
    axes = axes_of(data)
    preparation = preparation_with_closing(axes, config.data)
    close_at = preparation["close_at"]
    sexes = selection.select_populations(data, config)[1] if config.data.sexes else axes.sexes
    ages = axes.ages[axes.ages <= preparation["open_age"]]
    ages = np.arange(ages[0], close_at + 1) if close_at else ages
    shape = (data.sizes["country"], len(sexes), axes.years.size, ages.size)
    if np.prod(shape) > _MOST_VALUES:
        raise InputError(
            f"the life tables would have over {_MOST_VALUES:,} values in each column; ask for "
            "fewer countries or years"
        )

    columns = {name: np.full(shape, np.nan) for name in COLUMNS}
    for row, code in enumerate(data.country.values.tolist()):
        country = country_in(data, row)
        years = years_with_data(country["mx"])
        for position, sex in enumerate(sexes):
            schedules = Population.of(country, axes, (code, sex), **preparation).schedules
            for name, values in possible_table(*closed(schedules.observed, schedules.ages)).items():
                columns[name][row, position, years, -len(values) :] = values.T
    coords = coordinates(data, ("country", *COUNTRY_COORDINATES, "year", "year_width"))
    attrs = {
        key: data.attrs[key]
        for key in ("title", "sources", "wpp_revision", "impossible_years")
        if key in data.attrs
    }
    settings = json.dumps({"data": preparation})
    return xr.Dataset(
        {name: (_DIMS, values, {"long_name": BY_AGE[name]}) for name, values in columns.items()},
        {**coords, "sex": np.array(sexes, object), "age": ages},
        {"mortgrid_table": "period", "config": settings, **attrs},
    )
