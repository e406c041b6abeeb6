"""The mortality cube in Zarr: one chunk for each country and variable."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mortgrid.store.chunks import decode, encode
from mortgrid.store.contents import Contents
from mortgrid.store.folder import ROOT, check_output, group_file
from mortgrid.store.layout import Coordinates, Variable, skeleton
from mortgrid.store.location import Location
from mortgrid.store.replacing import replacing

if TYPE_CHECKING:
    import xarray as xr

DIMS = ("country", "sex", "age", "year")
SEXES = ("female", "male", "total")
COUNTRY_COORDINATES = (
    "country_name",
    "region",
    "subregion",
    "is_aggregate",
    "is_simulated",
    "is_smoothed",
)
BY_CAUSE, CAUSE_DIMS = "deaths_by_cause", ("cause", "cause_age")
PERIOD_END = "is_period_end"  # along the years, after ungrouping in real time
COORDINATES = (*DIMS, *COUNTRY_COORDINATES, "is_mid_year", "age_width", "year_width")
VARIABLES = {
    "mx": Variable(DIMS, 1, "central death rate", np.float64),
    "deaths": Variable(DIMS, 1, "deaths, in persons", np.float64),
    "exposure": Variable(DIMS, 1, "exposure to risk, in person-years", np.float64),
    BY_CAUSE: Variable(
        ("country", "sex", *CAUSE_DIMS, "year"),
        1,
        "deaths by cause; an age group that is NaN is part of the one before it",
    ),
    "repairs": Variable(
        DIMS,
        1,
        "repairs made in ungrouping, and ages added beyond a closed last age",
        np.uint8,
        {
            "flag_masks": [1, 2, 4, 8, 16],
            "flag_meanings": "infancy_split rate_above_one falling_group falling_age extended_age",
        },
    ),
}
INVENTORY = "inventory"  # an empty subgroup, whose attributes `ingest` fills for planning runs
MORTALITY_NAMES = {*COORDINATES, PERIOD_END, *CAUSE_DIMS, *VARIABLES, INVENTORY}


@dataclass(frozen=True)
class StoredMortality:
    """A handle by which workers read the cube."""

    location: Location
    shapes: dict[str, tuple[int, ...]]  # of each variable, for one country

    @classmethod
    def of(cls, data: "xr.Dataset", location: Location) -> "StoredMortality":
        return cls(location, {name: data[name].shape[1:] for name in VARIABLES if name in data})

    def read(self, country: int) -> dict[str, NDArray[np.float64]]:
        """Return each variable of one country. A missing chunk is an error, never NaN."""
        arrays = {}
        for name, shape in self.shapes.items():
            file = self.location / name / VARIABLES[name].chunk_name((country,))
            try:
                arrays[name] = decode(file.read() or b"", VARIABLES[name].dtype, shape)
            except ValueError:
                raise OSError(f"{file} is missing or damaged") from None
        return arrays


def country_in(data: "xr.Dataset", row: int) -> dict[str, NDArray[Any]]:
    """Return each variable of one country. Of a lazy cube, no other is read."""
    return {str(name): data.variables[name][row].values for name in data.data_vars}


def blanked(name: str, values: NDArray[Any], is_left_out: NDArray[np.bool_]) -> NDArray[Any]:
    """Return one country's values of a variable, with the flagged (sex, year) missing."""
    if not is_left_out.any():
        return values
    is_blank = np.expand_dims(is_left_out, tuple(range(1, values.ndim - 1)))
    return np.where(is_blank, values.dtype.type(VARIABLES[name].fill_value), values)


def inventory_in(store: Location) -> dict[str, Any] | None:
    """Return what `ingest` noted of a cube's numbers. Before version 0.5 it noted nothing."""
    content = (store / INVENTORY / ROOT).read()
    return json.loads(content)["attributes"] if content else None


def coordinates(data: "xr.Dataset", names: tuple[str, ...]) -> Coordinates:
    return {name: (str(data[name].dims[0]), data[name].values) for name in names}


def all_coordinates(data: "xr.Dataset") -> Coordinates:
    """Return a mortality cube's coordinates, including the optional ones that it has."""
    names: tuple[str, ...] = COORDINATES
    if BY_CAUSE in data:
        names += CAUSE_DIMS
    if PERIOD_END in data.coords:
        names += (PERIOD_END,)
    return coordinates(data, names)


def contents_of(data: "xr.Dataset") -> Contents:
    """Return every file of the cube except its root."""
    variables = {name: variable for name, variable in VARIABLES.items() if name in data}

    def chunk(name: str, row: int) -> bytes:
        values = data.variables[name][row].values
        return encode(values, variables[name].dtype, values.shape)

    chunks = {
        f"{name}/{variable.chunk_name((row,))}": partial(chunk, name, row)
        for name, variable in variables.items()
        for row in range(data.sizes["country"])
    }
    return Contents(skeleton(variables, all_coordinates(data))) | Contents(chunks)


def check_mortality_output(store: Location) -> None:
    check_output(store, "mortality", MORTALITY_NAMES)


def save_mortality(
    data: "xr.Dataset", store: Location, inventory: Mapping[str, Any] | None = None
) -> None:
    """Write a mortality cube and any inventory, in place of an earlier cube at `store`."""
    check_mortality_output(store)
    contents = contents_of(data)
    if inventory:
        contents |= Contents({ROOT: group_file(inventory)}).within(INVENTORY)
    with replacing(store, data.attrs) as place:
        contents.write(place, contents.files)
