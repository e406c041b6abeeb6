"""Cohort life tables by year of birth, from period death rates by age and year."""

import numpy as np
import xarray as xr

from mortgrid.analysis.reading import check_labels, is_forecast, open_age_of
from mortgrid.errors import InputError
from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.cohort import cohort_tables
from mortgrid.lifetable.kernel import Floats
from mortgrid.lifetable.table import COLUMNS
from mortgrid.store.schema import BY_AGE, POPULATION

_KEPT = ("title", "sources", "wpp_revision", "impossible_years", "config")  # of the attributes
_MOST_VALUES = 50_000_000  # in one column


def cohort_life_tables(periods: xr.Dataset) -> xr.Dataset:
    """Return each column of the life table over (..., birth_year, age).

    `periods` is a forecast cube, whose observed and forecast years are joined, or has period life
    tables. The cohort of a year is aged x on 1 January of that year plus x. A value that needs a
    year which `periods` lacks is NaN.
    """
    mx = _joined_rates(periods) if is_forecast(periods) else periods.mx
    ages, years = mx.age.values, mx.year.values
    if (np.diff(ages) != 1).any() or (np.diff(years) != 1).any():
        raise InputError(
            "cohort life tables need every single age and year; select none of them away, or set "
            "ungroup = true under [data]"
        )
    if ages[-1] != open_age_of(periods):
        raise InputError(f"cohort life tables need all ages up to {open_age_of(periods)}")
    births = np.arange(years[0] - ages[-1], years[-1] - ages[0] + 1)
    if mx.size // years.size * births.size > _MOST_VALUES:
        raise InputError(
            f"the cohort life tables would have over {_MOST_VALUES:,} values in each column; "
            "select fewer populations or methods"
        )

    def of_series(rates: Floats, sex: str) -> tuple[Floats, ...]:
        tables = cohort_tables(rates, AgeGroups(ages, sex), births + ages[0] - years[0])
        return tuple(tables[name].T for name in COLUMNS)

    columns = xr.apply_ufunc(
        of_series,
        mx.compute().astype(float),
        mx.sex,
        input_core_dims=[["age", "year"], []],
        output_core_dims=[["birth_year", "age"]] * len(COLUMNS),
        vectorize=True,
    )
    variables = {
        name: column.drop_attrs(deep=False).assign_attrs(
            long_name=BY_AGE[name].replace("period", "cohort")
        )
        for name, column in zip(COLUMNS, columns, strict=True)
    }
    attrs = {key: value for key, value in periods.attrs.items() if key in _KEPT}
    tables = xr.Dataset(variables, {"birth_year": births}, {"mortgrid_table": "cohort", **attrs})
    return tables.dropna("birth_year", how="all", subset=["mx"])


def _joined_rates(cube: xr.Dataset) -> xr.DataArray:
    """Return a forecast cube's rates: observed up to each jump-off year, and then forecast."""
    if lacking := [name for name in ("mx", "observed_mx") if name not in cube]:
        raise InputError(
            f"cohort life tables need the variable {lacking[0]}; keep it in the selection, or "
            "forecast again if the store lacks it"
        )
    check_labels(cube, [*POPULATION, "year", "data_year", "age"])
    if lost := [dim for dim in ("year", "data_year", "age") if dim not in cube.dims]:
        raise InputError(f"cohort life tables need more than one {lost[0]}")
    years = np.arange(cube.data_year.min(), cube.year.max() + 1)
    forecast = cube.mx.reindex(year=years)
    return forecast.fillna(cube.observed_mx.rename(data_year="year").reindex(year=years))
