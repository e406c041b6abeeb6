"""The jump-off years on which countries can be compared.

Errors differ far more between periods than between countries. Scored on all of its years, a country
with a long series would look hard to forecast only because its years include wars and epidemics.
"""

import math

import numpy as np
import xarray as xr

from mortgrid.analysis.grouping import Flags, Positions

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
    years = is_scored.jump_off_year.values
    flags = is_scored.transpose("country", "sex", "jump_off_year").values
    countries, is_shared = most_in_common(flags, years)
    return {
        "country": is_scored.country.values[countries].tolist(),
        "jump_off_year": sorted(years[is_shared].tolist()),
    }


def most_in_common(is_scored: Flags, years: Positions) -> tuple[Flags, Flags]:
    """Flag the countries and the years that `same_years` chooses."""
    sexes = np.asarray(is_scored.any(axis=(0, 2)))
    has_year = np.asarray(is_scored[:, sexes].all(axis=1) & sexes.any())
    counts = has_year.sum(axis=1)
    if not counts.any():
        return counts > 0, np.zeros(years.size, bool)
    wanted = min(_ENOUGH_YEARS, math.ceil(np.median(counts[counts > 0]) / 2))
    countries, is_taken, latest_first = (
        counts >= wanted,
        np.zeros(years.size, bool),
        np.argsort(-years),
    )
    for _ in range(wanted):  # take the year that most of the countries have; of equals, the latest
        numbers = np.where(is_taken, -1, has_year[countries].sum(axis=0))
        year = latest_first[numbers[latest_first].argmax()]
        countries, is_taken[year] = countries & has_year[:, year], True
    return countries, has_year[countries].all(axis=0)
