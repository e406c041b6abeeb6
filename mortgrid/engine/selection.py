"""The part of a mortality cube that a config's [data] table asks for."""

import numpy as np
import xarray as xr

from mortgrid.config.schema import DataConfig, Preparation
from mortgrid.engine.left_out import ending_in, without_impossible_years
from mortgrid.engine.population import Axes, years_with_data
from mortgrid.errors import InputError, some
from mortgrid.lifetable.kernel import Floats
from mortgrid.store.mortality import BY_CAUSE, CAUSE_DIMS


def select_data(data: xr.Dataset, config: DataConfig) -> xr.Dataset:
    """Return the years of the mortality cube that a run uses."""
    return select_years(ending_in(data, config.last_years), config.years, "data.years")


def select_years(data: xr.Dataset, years: list[int] | None, key: str) -> xr.Dataset:
    """Cut the cube to `years`, the value of the config's `key`, and leave out impossible years.

    Every sex is kept: smoothing looks at both, whichever are validated.
    """
    if (data.year_width > 1).any():
        raise InputError(
            f"the data is in periods of {int(data.year_width.max())} years, and forecasts need "
            "single calendar years. Ungroup it: set ungroup = true under [data], use "
            "`mortgrid ingest --ungroup`, or give ungroup=True to `read`"
        )
    held = data.year.values
    if years:
        data = data.sel(year=slice(*years))
    data = without_impossible_years(data)
    if not np.isfinite(data.mx.values).any():
        problem = f"{key}: no rates in {years[0]}..{years[1]}" if years else "all rates are missing"
        raise InputError(f"{problem}; the data covers {held[0]}..{held[-1]}")
    return data.isel(year=years_with_data(data.mx.values.reshape(-1, *data.mx.shape[2:])))


def select_sexes(data: xr.Dataset, config: DataConfig) -> list[str]:
    held = data.sex.values.tolist()
    for sex in config.sexes or ():
        if sex not in held:
            raise InputError(f"data.sexes: the data has {' and '.join(held)}, but not {sex}")
    return config.sexes or [sex for sex in held if sex != "total"] or held


def axes_of(data: xr.Dataset) -> Axes:
    of_causes = (tuple(data[dim].values.tolist()) for dim in CAUSE_DIMS if BY_CAUSE in data)
    return Axes(tuple(data.sex.values), data.age.values, data.year.values, *of_causes)


def variables_of(data: xr.Dataset, row: int) -> dict[str, Floats]:
    """Of one country, as `Population.of` takes them."""
    return {str(name): data.variables[name].values[row] for name in data.data_vars}


def preparation_for(axes: Axes, asked: Preparation) -> Preparation:
    """With the data's own open group, if that comes first."""
    open_age = min(asked.open_age, int(axes.ages[-1]))
    if open_age not in axes.ages[1:]:
        raise InputError(
            f"data.open_age: {open_age} does not start an age group above the first; "
            f"the groups start at {some(axes.ages, 25)}"
        )
    return Preparation(open_age=open_age, old_ages=asked.old_ages, zeros=asked.zeros)
