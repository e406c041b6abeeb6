"""Quantiles and intervals as columns of a table, such as `forecast_q0.1` and `coverage_80`."""

import xarray as xr

from mortgrid.analysis.interval_scores import QUANTILES, per_cent
from mortgrid.analysis.words import parsed

_BY_AGE = {"e": "ex", "edag": "edag", "mx": "mx", "q": "qx"}


def can_be_columns(variable: xr.DataArray) -> bool:
    return variable.name == QUANTILES or "interval" in variable.dims


def as_columns(result: xr.Dataset, *, by_age: bool = False) -> xr.Dataset:
    """Return the result with a separate variable for each quantile and interval.

    `by_age` is for life tables: the quantiles of e65 become `ex_q0.1` and so on, at age 65.
    """
    columns: dict[str, xr.DataArray] = {}
    for name, variable in result.data_vars.items():
        if name == QUANTILES and by_age:
            for column, values in _by_age(variable, result.age).items():
                columns |= _along(values, "quantile", column)
        elif name == QUANTILES and "quantile" in variable.dims:
            columns |= _along(variable, "quantile", "forecast")
        elif "interval" in variable.dims:
            columns |= _along(variable, "interval", str(name))
        else:
            columns[str(name)] = variable
    return xr.Dataset(columns, attrs=result.attrs)


def _along(values: xr.DataArray, dim: str, stem: str) -> dict[str, xr.DataArray]:
    """Split `values` along `dim` into columns, each named by `stem` and its level."""
    values = values if dim in values.dims else values.expand_dims(dim)
    labels = [per_cent(p) if dim == "interval" else f"q{p:g}" for p in values[dim].values]
    return {f"{stem}_{p}": values.isel({dim: index}, drop=True) for index, p in enumerate(labels)}


def _by_age(quantiles: xr.DataArray, ages: xr.DataArray) -> dict[str, xr.DataArray]:
    """Return the measures' quantiles as columns of a life table, each at its measure's age."""
    quantiles = quantiles if "measure" in quantiles.dims else quantiles.expand_dims("measure")
    columns: dict[str, xr.DataArray] = {}
    for position, measure in enumerate(map(parsed, quantiles.measure.values)):
        if name := _BY_AGE.get(measure.kind):  # other measures are no column of a period table
            values = quantiles.isel(measure=position, drop=True).where(ages == measure.age)
            columns[name] = values.fillna(columns.get(name, values))
    return columns
