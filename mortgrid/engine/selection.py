"""Select the part of a mortality cube that a config asks for, without its impossible years."""

import json
import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mortgrid.config.schema import Config, DataConfig
from mortgrid.engine.inventory import MOST_NAMED, Inventory
from mortgrid.errors import InputError, some, unknown
from mortgrid.lifetable.kernel import Flags
from mortgrid.sources.age_groups import group_starts, in_age_groups
from mortgrid.sources.age_range import with_ages
from mortgrid.store.lazy import by_country
from mortgrid.store.mortality import INVENTORY, PERIOD_END, VARIABLES, blanked
from mortgrid.text import as_spelled_in


def select_data(
    data: xr.Dataset,
    config: DataConfig,
    *,
    single_years: bool = True,
    hashed: bool = False,
    years_key: str = "data.years",
) -> tuple[xr.Dataset, Inventory]:
    """Return the ages and years of the mortality cube that a run uses, and their inventory.

    Impossible years are left out. Every sex is kept: smoothing looks at both, whichever are
    validated. A lazy cube stays lazy, unless `ages` or `age_groups` changes it.
    """
    stored, years = data.encoding.get(INVENTORY), config.years
    if config.ages:
        data = with_ages(data, config.ages[0], config.ages[1], config.open_age)
    if config.age_groups:
        data = in_age_groups(data, group_starts(data.age.values, config.age_groups))
    data = ending_in(data, config.last_years)
    if single_years and (data.year_width > 1).any():
        raise InputError(
            f"the data is in periods of {int(data.year_width.max())} years, and forecasts need "
            "single calendar years. Ungroup it: set ungroup = true under [data], use "
            "`mortgrid ingest --ungroup`, or give ungroup=True to `read`"
        )
    data_years = data.year.values
    if years:
        data = data.sel(year=slice(*years))
    if data.sizes["year"]:
        is_whole = not (config.ages or config.age_groups or config.last_years or years)
        inventory = Inventory.from_json(stored, data) if stored and is_whole else None
        inventory = inventory or Inventory.of(data, hashed=hashed)
        data = without_impossible_years(data, inventory)
        if (known := np.flatnonzero(inventory.has_rates.any(axis=(0, 1)))).size:
            span = slice(known[0], known[-1] + 1)
            return data.isel(year=span), inventory.in_years(span)
    problem = (
        f"{years_key}: no rates in {years[0]}..{years[1]}" if years else "all rates are missing"
    )
    raise InputError(f"{problem}; the data covers {data_years[0]}..{data_years[-1]}")


def years_within_periods(data: xr.Dataset) -> set[int]:
    """Return the years that real-time ungrouping derived from later years of their period."""
    return set(data.year.values[~data[PERIOD_END].values]) if PERIOD_END in data.coords else set()


def select_populations(data: xr.Dataset, config: Config) -> tuple[list[int], list[str]]:
    """Return the rows of the countries to forecast, and their sexes."""
    codes, sexes = data.country.values.tolist(), data.sex.values.tolist()
    wanted = [as_spelled_in(codes, code) for code in config.grid.countries or ()]
    for code in wanted:
        if code not in codes:
            raise InputError(f"grid.countries: {unknown('country', code, codes)}")
    for sex in config.data.sexes or ():
        if sex not in sexes:
            raise InputError(f"data.sexes: the data has {' and '.join(sexes)}, but not {sex}")
    rows = [codes.index(code) for code in wanted]
    rows = rows or np.flatnonzero(~data.is_aggregate.values).tolist() or list(range(len(codes)))
    return rows, config.data.sexes or [sex for sex in sexes if sex != "total"] or sexes


def ending_in(data: xr.Dataset, last_years: Mapping[str, int]) -> xr.Dataset:
    """Return the mortality cube with each named country's series ending in its own last year."""
    codes = data.country.values.tolist()
    is_later = np.zeros((len(codes), data.sizes["sex"], data.sizes["year"]), bool)
    for code, last_year in last_years.items():
        if code not in codes:
            raise InputError(f"data.last_years: {unknown('country', code, codes)}")
        is_later[codes.index(code)] = data.year.values > last_year
    return _without(data, is_later)


def without_impossible_years(data: xr.Dataset, inventory: Inventory | None = None) -> xr.Dataset:
    """Return the mortality cube with its impossible years missing, and warn of them.

    The attribute `impossible_years` then has a phrase for each population and kind of fault.
    """
    inventory = inventory or Inventory.of(data, hashed=False)
    if not inventory.faults:
        return data
    warnings.warn(
        f"impossible years count as missing, so they are neither fitted nor scored: "
        f"{some(inventory.faults, MOST_NAMED)}",
        stacklevel=1,
    )
    faults = json.dumps(inventory.faults)
    return _without(data, inventory.is_impossible).assign_attrs(impossible_years=faults)


def _without(data: xr.Dataset, is_left_out: Flags) -> xr.Dataset:
    """Make the flagged (country, sex, year) missing in every variable, when it is read."""

    def of_country(name: str, row: int) -> NDArray[Any]:
        return blanked(name, data.variables[name][row].values, is_left_out[row])

    if not is_left_out.any():
        return data
    names = [name for name in VARIABLES if name in data]
    return data.assign({n: by_country(data.variables[n], partial(of_country, n)) for n in names})
