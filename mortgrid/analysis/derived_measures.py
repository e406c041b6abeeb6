"""Life expectancies that a forecast's config did not ask for, read from its life tables.

They have no quantiles, since a cube keeps those for its measures only.
"""

import numpy as np
import xarray as xr

from mortgrid.analysis.cohort_tables import cohort_life_tables
from mortgrid.analysis.reading import open_age_of
from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.table import life_table

PENSION_AGE = 65


def period_life_expectancy(cube: xr.Dataset, age: int) -> xr.Dataset | None:
    """Return `forecast` and `trajectory` of the measure e<age>, or None if the cube lacks the age.

    The trajectory is NaN unless the cube has the observed rates from that age to the open group.
    """
    if "ex" not in cube or age not in cube.age.values:
        return None
    observed = xr.full_like(cube.trajectory.isel(measure=0, drop=True), np.nan)
    if "observed_mx" in cube and _has_all_ages_from(cube, age):
        rates = cube.observed_mx.sel(age=slice(age, None)).compute()
        if "sex" in rates.dims:
            observed = rates.groupby("sex").map(_life_expectancy_at_first_age)
        else:
            observed = _life_expectancy_at_first_age(rates)
    values = {"forecast": cube.ex.sel(age=age, drop=True), "trajectory": observed}
    return xr.Dataset(values).assign_coords(measure=f"e{age}")


def cohort_life_expectancy(cube: xr.Dataset, age: int) -> xr.Dataset | None:
    """Return `forecast` and `trajectory` of cohort_e<age>, or None if the cube cannot give them.

    The forecast is NaN for cohorts that outlive it.
    """
    if why_no_cohorts(cube) or age not in cube.age.values:
        return None
    by_birth_year = cohort_life_tables(cube).ex.sel(age=age, drop=True)
    by_year = by_birth_year.assign_coords(birth_year=by_birth_year.birth_year + age)
    forecast = by_year.rename(birth_year="year").reindex(year=cube.year)
    observed = xr.full_like(cube.trajectory.isel(measure=0, drop=True), np.nan)
    values = {"forecast": forecast.where(cube.year > cube.jump_off_year), "trajectory": observed}
    return xr.Dataset(values).assign_coords(measure=f"cohort_e{age}")


def why_no_cohorts(cube: xr.Dataset) -> str | None:
    """Say why cohort life tables cannot be built from this forecast cube, or return None."""
    if not {"mx", "observed_mx"} <= set(cube):
        return "they need the variables mx and observed_mx"
    if (np.diff(cube.age.values) != 1).any() or cube.age.values[-1] != open_age_of(cube):
        return "they need every single age up to the open group"
    if (np.diff(cube.year.values) != 1).any():
        return "they need every calendar year"
    return None


def _has_all_ages_from(cube: xr.Dataset, age: int) -> bool:
    ages = cube.age.values
    is_single = (np.diff(ages) == 1).all()  # wider steps may be groups, or a selection
    return bool(is_single and age in ages and ages[-1] == open_age_of(cube))


def _life_expectancy_at_first_age(rates: xr.DataArray) -> xr.DataArray:
    """Return life expectancy at the first age of one sex's death rates."""
    rates = rates.transpose("age", ...)
    ages = AgeGroups(rates.age.values, str(rates.sex.item()))
    mx = rates.values.reshape(rates.sizes["age"], -1).astype(float)
    first = rates.isel(age=0, drop=True)
    return first.copy(data=life_table(mx, ages, np.array([0])).e.reshape(first.shape))
