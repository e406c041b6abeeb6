"""The mortality cube in memory: assembled from countries' series, or checked when handed in."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from mortgrid.errors import InputError, some, unknown
from mortgrid.lifetable.ages import OLD_AGE
from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.sources.countries import Country, country_coded
from mortgrid.store.folder import stamp
from mortgrid.store.mortality import COORDINATES, DIMS, SEXES, VARIABLES

AGES, _YEARS = range(131), range(1000, 3000)
SIMULATED = "Simulated data: these are not real populations"


@dataclass(frozen=True)
class Series:
    """One country's data."""

    country: Country
    ages: Integers  # the first age of each group; the last is open
    years: Mapping[int, int]  # the first year and the length of each period, in order
    values: Mapping[tuple[str, str], Floats]  # (variable, sex): (age, year)


def assemble(all_series: Sequence[Series], sources: Iterable[Mapping[str, Any]]) -> xr.Dataset:
    """Put countries side by side. Years that a country lacks are NaN."""
    all_series = sorted(map(_completed, all_series), key=lambda series: series.country.code)
    ages, periods = _common_ages(all_series), _common_periods(all_series)
    years = np.array(sorted(periods))
    keys = {key for series in all_series for key in series.values}
    sexes = [sex for sex in SEXES if ("mx", sex) in keys]
    shape = (len(all_series), len(sexes), ages.size, years.size)
    arrays = {name: np.full(shape, np.nan) for name in VARIABLES if name in dict(keys)}
    for at, series in enumerate(all_series):
        _check_scale(series)
        columns = np.searchsorted(years, list(series.years))
        for (name, sex), values in series.values.items():
            arrays[name][at, sexes.index(sex)][:, columns] = values
    countries = [series.country for series in all_series]
    attrs = {**stamp("mortality"), "sources": json.dumps(list(sources))}
    if any(country.is_simulated for country in countries):
        attrs["title"] = SIMULATED
    return xr.Dataset(
        {name: (DIMS, v, {"long_name": VARIABLES[name].long_name}) for name, v in arrays.items()},
        coords={
            "country": np.array([country.code for country in countries], object),
            **_country_coordinates(countries),
            "sex": np.array(sexes, object),
            "age": ages,
            "age_width": ("age", np.append(np.diff(ages), np.inf)),
            "year": years,
            "year_width": ("year", [periods[year] for year in years]),
        },
        attrs=attrs,
    )


def _completed(series: Series) -> Series:
    """With exposures, deaths give rates and rates give deaths."""
    values = dict(series.values)
    for sex in (sex for name, sex in series.values if name == "exposure"):
        if ("mx", sex) not in values:
            values["mx", sex] = rates(values["deaths", sex], values["exposure", sex])
        elif ("deaths", sex) not in values:
            values["deaths", sex] = values["mx", sex] * values["exposure", sex]
    return replace(series, values=values)


def _check_scale(series: Series) -> None:
    """A crisis can lift a rate or two above 1 before old age, but not a tenth of them."""
    young = [v[series.ages < OLD_AGE] for (name, _), v in series.values.items() if name == "mx"]
    if np.greater(young, 1).sum() > np.isfinite(young).sum() / 10:
        raise InputError(
            f"{series.country.code} has many death rates above 1 below age {OLD_AGE}; "
            "rates must be per person, not per 1,000, and deaths and exposures in the same unit"
        )


def _country_coordinates(countries: Sequence[Country]) -> dict[str, Any]:
    return {
        "country_name": ("country", np.array([c.name for c in countries], object)),
        "region": ("country", np.array([c.region for c in countries], object)),
        "subregion": ("country", np.array([c.subregion for c in countries], object)),
        "is_aggregate": ("country", [c.is_aggregate for c in countries]),
        "is_simulated": ("country", [c.is_simulated for c in countries]),
    }


def _common_ages(all_series: Sequence[Series]) -> Integers:
    first = all_series[0]
    for other in all_series[1:]:
        if not np.array_equal(first.ages, other.ages):
            groups = " and ".join(
                f"{s.country.code} ({s.ages.size} groups from {s.ages[0]} to {s.ages[-1]}+)"
                for s in (first, other)
            )
            raise InputError(f"{groups} have different ages; read them into separate cubes")
    return first.ages


def _common_periods(all_series: Sequence[Series]) -> dict[int, int]:
    owners = {period: s.country.code for s in all_series for period in s.years.items()}
    periods = sorted(owners)
    for (year, width), later in pairwise(periods):
        if year + width > later[0]:
            raise InputError(
                f"{owners[year, width]} has a period of {width} year(s) from {year}, and "
                f"{owners[later]} one of {later[1]} from {later[0]}; read them into separate cubes"
            )
    if all(width == 1 for _, width in periods):  # the years either side of a gap never meet
        return dict.fromkeys(range(periods[0][0], periods[-1][0] + 1), 1)
    return dict(periods)


def rates(deaths: Floats, exposure: Floats) -> Floats:
    """Deaths over exposure, and NaN where nobody was exposed."""
    return np.divide(deaths, exposure, out=np.full(deaths.shape, np.nan), where=exposure > 0)


def split(data: xr.Dataset) -> list[Series]:
    """The series of a cube that a user may have cut or built, after checking it."""
    data = _with_all_dimensions(data)
    ages, years = data.age.values.astype(np.int64), data.year.values.astype(np.int64)
    if "age_width" in data.coords:
        gaps = np.flatnonzero(data.age_width.values[:-1] != np.diff(ages))
        if gaps.size:
            raise InputError(
                f"the data has a gap between ages {ages[gaps[0]]} and {ages[gaps[0] + 1]}"
            )
    widths = data.year_width.values if "year_width" in data.coords else np.ones_like(years)
    periods = dict(zip(years.tolist(), widths.tolist(), strict=True))
    arrays = {name: np.asarray(data[name].values, float) for name in VARIABLES if name in data}
    for name, values in arrays.items():
        if (wrong := np.argwhere((values < 0) | np.isinf(values))).size:
            where = ", ".join(
                f"{d} {data[d].values[i]}" for d, i in zip(DIMS, wrong[0], strict=True)
            )
            raise InputError(f"{name} is {values[tuple(wrong[0])]} at {where}")
    sexes = data.sex.values.tolist()
    return [
        Series(
            _country_of(data, at),
            ages,
            periods,
            {(name, sex): v[at, i] for name, v in arrays.items() for i, sex in enumerate(sexes)},
        )
        for at in range(data.sizes["country"])
    ]


def _with_all_dimensions(data: xr.Dataset) -> xr.Dataset:
    if "mx" not in data and not ("deaths" in data and "exposure" in data):
        raise InputError(
            f"a mortality cube needs mx, or deaths and exposure; this has {some(data) or 'nothing'}"
        )
    data = data[[name for name in VARIABLES if name in data]]
    for dim in DIMS:
        if dim not in data.coords or not data[dim].size:
            raise InputError(f"the data has no {dim}; it needs labels for {', '.join(DIMS)}")
        if dim not in data.dims:
            data = data.expand_dims(dim)
        if not data.indexes[dim].is_unique:
            raise InputError(f"the data has the same {dim} twice")
    for name, variable in data.data_vars.items():
        if set(variable.dims) != set(DIMS):
            raise InputError(f"{name} must have the dimensions {', '.join(DIMS)}")
    for dim, span in (("age", AGES), ("year", _YEARS)):
        if data[dim].dtype.kind not in "iuf" or not np.isin(data[dim].values, span).all():
            raise InputError(f"the data's {dim} must be whole numbers from {span[0]} to {span[-1]}")
        if not data.indexes[dim].is_monotonic_increasing:
            data = data.sortby(dim)
    for sex in data.sex.values.tolist():
        if sex not in SEXES:
            raise InputError(unknown("sex", sex, SEXES))
    # Selecting one country or year leaves its other coordinates without a dimension.
    for name in (name for name in COORDINATES if name in data.coords and not data[name].dims):
        dim = name.removesuffix("_width") if name.endswith("_width") else "country"
        data = data.assign_coords({name: (dim, np.repeat(data[name].values, data.sizes[dim]))})
    return data.transpose(*DIMS)


def _country_of(data: xr.Dataset, at: int) -> Country:
    known = country_coded(str(data.country.values[at]))

    def given(name: str, default: object) -> Any:
        return data.variables[name].values[at] if name in data.coords else default

    return Country(
        known.code,
        str(given("country_name", known.name)),
        str(given("region", known.region)),
        str(given("subregion", known.subregion)),
        bool(given("is_aggregate", False)),
        bool(given("is_simulated", False)),
    )
