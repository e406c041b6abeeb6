"""A mortality cube that a user hands in, checked and taken apart."""

import json
from typing import Any

import numpy as np
import xarray as xr

from mortgrid.errors import InputError
from mortgrid.lifetable.causes import Causes, held_in
from mortgrid.lifetable.kernel import Floats
from mortgrid.lifetable.plausibility import REPAIRS
from mortgrid.sources.countries import Country, country_coded
from mortgrid.sources.cube import assemble
from mortgrid.sources.limits import AGES, YEARS, check_cube_size
from mortgrid.sources.series import LastGroup, Series, usual_width
from mortgrid.sources.tables.axes import AxisError, age_axis
from mortgrid.sources.tables.labels import Span
from mortgrid.store.mortality import (
    BY_CAUSE,
    CAUSE_DIMS,
    COORDINATES,
    DIMS,
    PERIOD_END,
    SEXES,
    VARIABLES,
)


def is_cube(data: xr.Dataset) -> bool:
    """Tell whether a dataset has a mortality cube's names and labels. If not, it is a table."""
    return (
        set(data.dims) - set(CAUSE_DIMS if BY_CAUSE in data else ())
        <= set(DIMS)
        <= set(data.coords)
        and ("mx" in data or {"deaths", "exposure"} <= set(data))
        and set(data.sex.values.ravel().tolist()) <= set(SEXES)
        and all(data[dim].dtype.kind in "iuf" for dim in ("age", "year"))
    )


def split(data: xr.Dataset, last_age: str | None = None) -> list[Series]:
    """Check a cube that a user may have cut or built, and return its countries' series.

    A series starts at the first age at which its country has any value.
    """
    check_cube_size("the data", *(data[dim].size for dim in DIMS))
    data = _with_all_dimensions(data)
    ages, years = data.age.values.astype(np.int64), data.year.values.astype(np.int64)
    if "age_width" in data.coords:
        gaps = np.flatnonzero(data.age_width.values[:-1] != np.diff(ages))
        if gaps.size:
            raise InputError(
                f"the data has a gap between ages {ages[gaps[0]]} and {ages[gaps[0] + 1]}; "
                "select a range of ages without gaps"
            )
    elif ages.size > 1:
        try:
            age_axis([Span(age, age) for age in ages.tolist()])
        except AxisError as error:
            problem = error.problem.replace("no row has", "the data lacks")
            raise InputError(f"{problem}; for uneven groups, add a coordinate age_width") from None
    widths = data.year_width.values if "year_width" in data.coords else np.ones_like(years)
    periods = dict(zip(years.tolist(), widths.tolist(), strict=True))
    arrays = {
        name: np.asarray(data[name].values, np.float32 if name == BY_CAUSE else float)
        for name in VARIABLES
        if name in data
    }
    for name, values in arrays.items():
        if (wrong := np.argwhere((values < 0) | np.isinf(values))).size:
            places = zip(data[name].dims, wrong[0], strict=True)
            where = ", ".join(f"{dim} {data[dim].values[i]}" for dim, i in places)
            raise InputError(f"{name} is {values[tuple(wrong[0])]} at {where}")
    if "repairs" in arrays:  # NaN where the user has masked the cube
        arrays["repairs"] = np.nan_to_num(arrays["repairs"])
    sexes, by_cause = data.sex.values.tolist(), arrays.pop(BY_CAUSE, None)

    last_group = _last_group(data, last_age)
    is_period_end = np.broadcast_to(data.coords.get(PERIOD_END, True), years.shape).astype(bool)

    def causes_of(country: int) -> dict[str, Causes]:
        if by_cause is None:
            return {}
        names, starts = data.cause.values.astype(str).tolist(), data.cause_age.values.astype(int)
        by_sex = (held_in(names, starts, years, deaths) for deaths in by_cause[country])
        return {sex: causes for sex, causes in zip(sexes, by_sex, strict=True) if causes}

    def series_of(country: int) -> Series:
        rows = slice(
            _first_row([v[country] for name, v in arrays.items() if name != "repairs"]), None
        )
        values = {
            (name, sex): array[country, column, rows]
            for name, array in arrays.items()
            for column, sex in enumerate(sexes)
        }
        return Series(
            _country_of(data, country),
            ages[rows],
            periods,
            values,
            "is_mid_year" in data.coords and bool(data.variables["is_mid_year"].values[country]),
            causes=causes_of(country),
            last_group=last_group,
            within_periods=frozenset(years[~is_period_end].tolist()),
        )

    return [series_of(country) for country in range(data.sizes["country"])]


def _first_row(variables: list[Floats]) -> int:
    """Return the first age's row at which any variable (sex, age, year) has a value, or else 0."""
    has_values = np.any([np.isfinite(values).any(axis=(0, 2)) for values in variables], axis=0)
    return int(has_values.argmax())


def _last_group(data: xr.Dataset, last_age: str | None) -> LastGroup:
    """Tell what the last group is. Its `age_width` is finite if higher ages were cut off."""
    ages = data.age.values
    if "age_width" not in data.coords:
        return LastGroup(usual_width(ages), "number").with_option(last_age, ages)
    if 1 <= (width := data.age_width.values[-1]) < np.inf:
        return LastGroup(int(width)).with_option(last_age, ages)
    if "repairs" in data:
        flags = np.nan_to_num(data.repairs.isel(age=-1).values).astype(int)
        if (flags & REPAIRS["extended_age"]).any():  # the ages were extended when first read
            return LastGroup()
    return LastGroup().with_option(last_age, ages)


def in_standard_form(data: xr.Dataset) -> xr.Dataset:
    """Return a cube that a user may have cut or transposed in the form that mortgrid writes.

    A cube that already has that form is returned as it is, and so stays lazy.
    """
    if "mx" in data and data.mx.dims == DIMS and set(COORDINATES) <= set(data.coords):
        return data
    return assemble(split(data), json.loads(data.attrs.get("sources", "[]")))


def _with_all_dimensions(data: xr.Dataset) -> xr.Dataset:
    """Check a cube's labels, restore the dimensions that a selection dropped, and sort them."""
    data = data[[name for name in VARIABLES if name in data]]
    of_causes = CAUSE_DIMS if BY_CAUSE in data else ()
    if lost := [dim for dim in of_causes if dim not in data.coords]:
        raise InputError(f"{BY_CAUSE} needs labels for {lost[0]}")
    for dim in DIMS + of_causes:
        if not data[dim].size:
            raise InputError(f"the data has no {dim}; it needs labels for {', '.join(DIMS)}")
        if dim not in data.dims:
            whose = data if dim in DIMS else data[[BY_CAUSE]]
            data = data.drop_vars(dim).assign(whose.expand_dims(dim))
        if not data.indexes[dim].is_unique:
            raise InputError(f"the data has the same {dim} twice; drop or rename one")
    for name, variable in data.data_vars.items():
        if set(variable.dims) != set(dims := VARIABLES[str(name)].dims):
            raise InputError(f"{name} must have the dimensions {', '.join(dims)}")
    spans = {"age": AGES, "year": YEARS}
    if of_causes:
        spans["cause_age"] = AGES
    for dim, span in spans.items():
        if not np.isin(data[dim].values, span).all():
            raise InputError(f"the data's {dim} must be whole numbers from {span[0]} to {span[-1]}")
        if not data.indexes[dim].is_monotonic_increasing:
            data = data.sortby(dim)
    # Selecting one country or year leaves its other coordinates without a dimension.
    for name in (name for name in COORDINATES if name in data.coords and not data[name].dims):
        dim = name.removesuffix("_width") if name.endswith("_width") else "country"
        data = data.assign_coords({name: (dim, np.repeat(data[name].values, data.sizes[dim]))})
    return data.transpose(*DIMS[:-1], *of_causes, "year")


def _country_of(data: xr.Dataset, country_index: int) -> Country:
    known = country_coded(str(data.country.values[country_index]))

    def coordinate(name: str, default: object) -> Any:
        return data.variables[name].values[country_index] if name in data.coords else default

    return Country(
        known.code,
        str(coordinate("country_name", known.name)),
        str(coordinate("region", known.region)),
        str(coordinate("subregion", known.subregion)),
        bool(coordinate("is_aggregate", False)),
        bool(coordinate("is_simulated", False)),
        bool(coordinate("is_smoothed", False)),
    )
