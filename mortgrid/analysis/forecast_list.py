"""The forecasts that a forecast cube holds: one for each population and method."""

import json
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from mortgrid.analysis.cautions import as_flags
from mortgrid.analysis.interval_scores import per_cent
from mortgrid.analysis.methods import all_methods
from mortgrid.analysis.reading import with_all_dimensions
from mortgrid.analysis.words import SEXES, kind_of, measure_name, unit
from mortgrid.status import Status
from mortgrid.store.schema import CHOICES, POPULATION, variables_of

PATHS = ("forecast_path", "mx_path")


@dataclass(frozen=True)
class ListedForecast:
    """The labels of one population's forecast by one method."""

    country: str
    sex: str
    country_name: str
    method: str  # named by the choices that vary in the cube
    choices: dict[str, str]
    jump_off_year: int | None  # None if the selection lacks it
    flags: int  # of `implausible`

    @property
    def population(self) -> str:
        """The population's name, such as "Sweden, women"."""
        return f"{self.country_name}, {SEXES.get(self.sex, self.sex)}"

    def select(self, cube: xr.Dataset) -> xr.Dataset:
        """Return this forecast's part of a cube that has all its dimensions."""
        return cube.sel({"country": self.country, "sex": self.sex, **self.choices})


def without_paths(cube: xr.Dataset) -> xr.Dataset:
    """Return a forecast cube, or a selection, with all its dimensions and no sample paths."""
    names = [name for name in variables_of("forecast") if name in cube and name not in PATHS]
    return with_all_dimensions(cube, names, or_forecast=True)


def list_forecasts(cube: xr.Dataset) -> list[ListedForecast]:
    """List the forecasts whose fit is `ok`, in the order of what `without_paths` gives.

    If the selection lacks `status`, every combination of population and method is listed.
    """
    methods = all_methods(cube)
    sizes = {dim: cube.sizes[dim] for dim in (*POPULATION, *CHOICES)}

    def for_each_forecast(name: str, default: int) -> Any:
        variable = cube.variables[name] if name in cube else xr.Variable((), default)
        return variable.compute().set_dims(sizes).values.ravel()

    is_ok = for_each_forecast("status", Status.ok) == Status.ok
    flags = as_flags(for_each_forecast("implausible", 0)).tolist()
    years = np.nan_to_num(for_each_forecast("jump_off_year", 0)).astype(int).tolist()
    countries = zip(cube.country.values, cube.get("country_name", cube.country).values, strict=True)
    choices = [dict(zip(CHOICES, row, strict=True)) for row in methods.to_numpy()]
    labels = product(countries, cube.sex.values, zip(methods.index, choices, strict=True))
    return [
        ListedForecast(str(code), str(sex), str(name), method, chosen, year or None, flag)
        for ((code, name), sex, (method, chosen)), year, flag, has_forecast in zip(
            labels, years, flags, is_ok, strict=True
        )
        if has_forecast
    ]


def settings_of(cube: xr.Dataset, table: str) -> dict[str, Any]:
    """Return the table "data", "grid" or "models" of the config that made the cube."""
    return json.loads(cube.attrs.get("config", "{}")).get(table, {})


def describe_measure(cube: xr.Dataset, measure: str, *, with_unit: bool = False) -> str:
    """Name a measure for a heading. An annuity's name has the cube's interest, and no unit."""
    name = measure_name(measure)
    if kind_of(measure) != "annuity":
        return f"{name} ({unit(measure)})" if with_unit else name
    interest = settings_of(cube, "grid").get("interest")
    rate = "" if interest is None else f", at {per_cent(interest)}% interest"
    return name.replace("the annuity", "the present value of an annuity of 1 a year") + rate
