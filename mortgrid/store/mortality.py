"""The mortality cube in Zarr: one chunk for each country and variable."""

import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import zarr
from numpy.typing import NDArray

from mortgrid.store.chunks import read_chunk, write_chunk
from mortgrid.store.folder import check_output, make_empty
from mortgrid.store.layout import Array, Coordinates, Variable, write_coordinates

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
COORDINATES = (*DIMS, *COUNTRY_COORDINATES, "is_mid_year", "age_width", "year_width")
VARIABLES = {
    "mx": Variable(DIMS, 1, "central death rate", np.float64),
    "deaths": Variable(DIMS, 1, "deaths, in persons", np.float64),
    "exposure": Variable(DIMS, 1, "exposure to risk, in person-years", np.float64),
    "repairs": Variable(
        DIMS,
        1,
        "repairs made in ungrouping",
        np.uint8,
        {
            "flag_masks": [1, 2, 4, 8],
            "flag_meanings": "infancy_split rate_above_one falling_group falling_age",
        },
    ),
}
MORTALITY_NAMES = {*COORDINATES, *VARIABLES}


@dataclass(frozen=True)
class StoredMortality:
    """A handle by which workers read the cube."""

    arrays: dict[str, Array]

    def read(self, country: int) -> dict[str, NDArray[np.float64]]:
        """Each variable (sex, age, year) of one country."""
        return {name: read_chunk(array, (country,)) for name, array in self.arrays.items()}


def coordinates(data: "xr.Dataset", names: tuple[str, ...]) -> Coordinates:
    return {name: (str(data[name].dims[0]), data[name].values) for name in names}


def write_mortality(data: "xr.Dataset", group: zarr.Group) -> StoredMortality:
    group.update_attributes(data.attrs)
    coords = coordinates(data, COORDINATES)
    write_coordinates(group, coords)
    arrays = {name: v.create(group, name, coords) for name, v in VARIABLES.items() if name in data}
    for name, array in arrays.items():
        for country, values in enumerate(data[name].values):
            write_chunk(array, (country,), values)
    return StoredMortality(arrays)


def check_mortality_output(path: Path) -> None:
    check_output(path, "mortality", MORTALITY_NAMES)


def save_mortality(data: "xr.Dataset", path: Path) -> None:
    """Write beside `path` and then swap, so that a failure leaves an earlier cube whole."""
    check_mortality_output(path)
    path = path.resolve()
    if not path.exists():
        make_empty(path)
    staging = Path(tempfile.mkdtemp(prefix=f".{path.name}.", dir=path.parent))
    try:
        write_mortality(data, zarr.create_group(staging / "new"))
        path.rename(staging / "old")
        (staging / "new").rename(path)
    finally:
        if not path.exists():
            (staging / "old").rename(path)
        shutil.rmtree(staging)
