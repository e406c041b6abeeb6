"""Years that are taken out of the data before a run: impossible ones, and those after an end."""

import json
import warnings
from collections.abc import Mapping

import numpy as np
import xarray as xr

from mortgrid.errors import InputError, some, unknown
from mortgrid.lifetable.impossible import impossible_years
from mortgrid.lifetable.kernel import Flags
from mortgrid.store.mortality import VARIABLES

_MOST_NAMED = 10
# A sex of this many people cannot have an impossible year by chance, so the total is wrong too.
_LARGE = 10_000


def ending_in(data: xr.Dataset, last_years: Mapping[str, int]) -> xr.Dataset:
    """Return the mortality cube with each named country's series ending in its own last year."""
    codes = data.country.values.tolist()
    is_later = np.zeros((len(codes), data.sizes["sex"], data.sizes["year"]), bool)
    for code, last_year in last_years.items():
        if code not in codes:
            raise InputError(f"data.last_years: {unknown('country', code, codes)}")
        is_later[codes.index(code)] = data.year.values > last_year
    return _without(data, is_later)


def without_impossible_years(data: xr.Dataset) -> xr.Dataset:
    """Return the mortality cube with its impossible years missing, and warn of them.

    The attribute `impossible_years` then has a phrase for each population and kind of fault.
    """
    mx, sexes, years = data.mx.values, data.sex.values.tolist(), data.year.values
    exposure = data.exposure.values if "exposure" in data else np.broadcast_to(np.nan, mx.shape)
    is_impossible, phrases = np.zeros((*mx.shape[:2], years.size), bool), []
    for row, code in enumerate(data.country.values.tolist()):
        for column, sex in enumerate(sexes):
            faults = impossible_years(mx[row, column], exposure[row, column], data.age.values)
            if sex == "total" and is_impossible[row].any():
                is_large = np.nansum(exposure[row], axis=1) > _LARGE
                is_partial = (is_impossible[row] & is_large).any(axis=0)
                is_partial &= ~np.any([*faults.values()], axis=0)
                faults["one sex's deaths are impossible"] = is_partial
            for fault, has_fault in faults.items():
                if has_fault.any():
                    is_impossible[row, column] |= has_fault
                    phrases.append(f"{code} {sex} {some(years[has_fault], _MOST_NAMED)} ({fault})")
    if not phrases:
        return data
    warnings.warn(
        f"impossible years count as missing, so they are neither fitted nor scored: "
        f"{some(phrases, _MOST_NAMED)}",
        stacklevel=1,
    )
    return _without(data, is_impossible).assign_attrs(impossible_years=json.dumps(phrases))


def _without(data: xr.Dataset, is_left_out: Flags) -> xr.Dataset:
    """Make the flagged (country, sex, year) missing in every variable."""
    if not is_left_out.any():
        return data
    is_kept = xr.Variable(("country", "sex", "year"), ~is_left_out)
    return data.assign(
        {
            name: data[name].variable.where(is_kept, variable.fill_value)
            for name, variable in VARIABLES.items()
            if name in data
        }
    )
