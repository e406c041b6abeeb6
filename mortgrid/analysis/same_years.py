"""The jump-off years on which countries can be compared.

Errors differ far more between periods than between countries. Scored on all of its years, a country
with a long series would look hard to forecast only because its years include wars and epidemics.
"""

import math

import numpy as np
import xarray as xr

_ENOUGH_YEARS = 10


def same_years(is_scored: xr.DataArray) -> dict[str, list[str | int]]:
    """Choose countries, and jump-off years in which each of them was scored for every sex.

    It keeps as many countries as it can that share ten years, or half as many as the median country
    has if that is fewer. It then takes every year that those countries share. So a series that
    barely overlaps the rest is left out, and does not narrow the years for all.

    Args:
        is_scored: Flags over (country, sex, jump_off_year).

    Returns:
        Labels of `country` and `jump_off_year`, for `sel`. Both are empty if no country has a year.
    """
    sexes = is_scored.any(["country", "jump_off_year"]).values
    by_country = is_scored.isel(sex=sexes).all("sex").sortby("jump_off_year", ascending=False)
    has_year = by_country.transpose("country", "jump_off_year").values & sexes.any()
    counts = has_year.sum(axis=1)
    if not counts.any():
        return {"country": [], "jump_off_year": []}
    wanted = min(_ENOUGH_YEARS, math.ceil(np.median(counts[counts > 0]) / 2))
    countries, is_taken = counts >= wanted, np.zeros(has_year.shape[1], bool)
    for _ in range(wanted):  # take the year that most of the countries have; of equals, the latest
        year = np.where(is_taken, -1, has_year[countries].sum(axis=0)).argmax()
        countries, is_taken[year] = countries & has_year[:, year], True
    years = by_country.jump_off_year.values[has_year[countries].all(axis=0)]
    return {
        "country": by_country.country.values[countries].tolist(),
        "jump_off_year": sorted(years.tolist()),
    }
