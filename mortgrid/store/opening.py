"""Open a cube for reading."""

import json
import warnings
from typing import Any

import xarray as xr

from mortgrid.errors import InputError
from mortgrid.store import forecast, mortality, schema
from mortgrid.store.blocks import blocks_in, reason_texts
from mortgrid.store.folder import our_attributes
from mortgrid.store.history import followed, is_history
from mortgrid.store.lazy import Chunks, is_ours
from mortgrid.store.location import Location

_VARIABLES = {
    "mortality": mortality.VARIABLES,
    "validation": schema.VARIABLES,
    "forecast": forecast.VARIABLES,
}


def attributes_of(store: Location) -> dict[str, Any]:
    if not (attrs := our_attributes(store)):
        if is_history(store):
            raise InputError(f"{store} has no latest store; `mortgrid update` makes one")
        exists = store.names() or store.is_file()
        raise InputError(f"{store} {'is not a mortgrid store' if exists else 'does not exist'}")
    return attrs


def open_cube(store: Location, *, use_dask: bool = True) -> xr.Dataset:
    """Lazily, with its labels as plain Python strings."""
    store = followed(store).resolved()  # a lazy cube must not follow `latest` when that moves
    attrs = attributes_of(store)
    if attrs.get("layout") == "":
        raise InputError(
            f"{store} is unfinished, and cannot be read: it is being laid out, or that was cut "
            "off; run it again"
        )
    try:
        cube = xr.open_zarr(store.for_zarr(), consolidated=False, chunks={} if use_dask else None)
    except (ValueError, KeyError) as error:
        raise InputError(f"{store} is damaged ({error}); run it again to mend it") from None
    labels = {
        name: (coord.dims, coord.values.astype(object) if coord.dtype.kind == "T" else coord.values)
        for name, coord in cube.coords.items()
    }
    # Without our chunk sizes and codecs, any selection can be saved in any format.
    cube = cube.assign_coords(labels).drop_encoding()
    variables = _VARIABLES[attrs["mortgrid_cube"]]
    # Zarr lists them in any order.
    cube = cube[list(dict.fromkeys([*filter(cube.__contains__, variables), *cube.variables]))]
    for name, variable in variables.items():
        if name in cube and is_ours(store / name):
            chunks = Chunks(store / name, variable, cube[name].shape, attrs).lazily()
            read = xr.Variable(variable.dims, chunks, cube[name].attrs)
            sizes = dict.fromkeys(variable.dims[: variable.split], 1)
            cube[name] = read.chunk(sizes) if use_dask else read
    if not attrs.get("complete", 1):
        warnings.warn(
            f"{store} is unfinished; run it again to fill its pending cells", stacklevel=3
        )
        if found := blocks_in(store, store.files()):
            cube.attrs["reasons"] = json.dumps(reason_texts(found), sort_keys=True)
    return cube
