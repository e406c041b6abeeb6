"""Open a cube for reading, and check its labels."""

import json
import warnings
from collections.abc import Mapping
from typing import Any

import xarray as xr

from mortgrid.errors import InputError, some
from mortgrid.store import mortality, schema, vintages
from mortgrid.store.blocks import blocks_in, reason_texts
from mortgrid.store.checksums import Damaged, changed_files, checksums_in, read_checksums
from mortgrid.store.folder import ROOT, kind_in_checksums, our_attributes
from mortgrid.store.history import advice_on_damage, followed, is_history
from mortgrid.store.layout import Variable
from mortgrid.store.lazy import Chunks, Snapshot, identity_of, is_ours
from mortgrid.store.location import Location
from mortgrid.store.run_store import layout_hash

_LARGEST_LOADED_STUDY, _COUNTRIES_AT_ONCE = 200_000_000, 16
_VARIABLES = {
    "mortality": mortality.VARIABLES,
    "validation": schema.variables_of("validation"),
    "forecast": schema.variables_of("forecast"),
}


def attributes_of(store: Location) -> dict[str, Any]:
    """Return a cube's attributes, or raise an error that says what lies at `store` instead."""
    if not (attrs := our_attributes(store)):
        if is_history(store):
            raise InputError(f"{store} has no latest store; `mortgrid update` makes one")
        if kind_in_checksums(store):
            raise Damaged(store, ROOT)
        exists = store.names() or store.is_file()
        raise InputError(f"{store} {'is not a mortgrid store' if exists else 'does not exist'}")
    return attrs


def open_cube(store: Location, *, use_dask: bool = True) -> xr.Dataset:
    """Open a cube lazily. Its labels are checked now, and each chunk when it is read."""
    store = followed(store).resolved()  # a lazy cube must not follow `latest` when that moves
    if stores := vintages.stores_in(store):
        return _open_study(store, stores, use_dask)
    attrs = attributes_of(store)
    if attrs.get("layout") == "":
        raise InputError(
            f"{store} is unfinished, and cannot be read: it is being laid out, or that was cut "
            "off; run it again"
        )
    variables, checksums = _VARIABLES[attrs["mortgrid_cube"]], read_checksums(store, attrs)
    if checksums:
        frame = (name for name in checksums if not _is_chunk(name, variables))
        if changed := changed_files(store, checksums, frame):
            raise Damaged(store, changed[0])
    cube = _labelled(store, variables, use_dask)
    ours = [name for name in variables if name in cube and is_ours(store / name)]
    if ours and not checksums:
        _check_labels(store, cube)
        if "records" in store.names():
            records = blocks_in(store, store.files())
            checksums = checksums_in(records)
            if not attrs.get("complete", 1):
                cube.attrs["reasons"] = json.dumps(reason_texts(records), sort_keys=True)
    if identity_of(our_attributes(store)) != identity_of(attrs):
        raise InputError(f"a run has changed {store} while it was being opened; open it again")

    lazy = {}
    for name in ours:
        variable = variables[name]
        chunks = Chunks(
            Snapshot(store, attrs, checksums), name, variable, cube.variables[name].shape
        )
        read = xr.Variable(variable.dims, chunks.lazily(), cube.variables[name].attrs)
        sizes = dict.fromkeys(variable.dims[: variable.split], 1)
        sizes |= {variable.dims[-1]: variable.batch} if variable.batch else {}
        lazy[name] = read.chunk(sizes) if use_dask else read
    cube = cube.assign(lazy)
    if not attrs.get("complete", 1):
        warnings.warn(
            f"{store} is unfinished; run it again to fill its pending cells", stacklevel=3
        )
    return cube


def _open_study(folder: Location, stores: Mapping[str, Location], use_dask: bool) -> xr.Dataset:
    """Open each vintage's cube, and join them. Without Dask that loads them, if they are small."""
    if lacking := [label for label, store in stores.items() if not our_attributes(store)]:
        raise InputError(f"{folder} is unfinished, and lacks {some(lacking)}; run it again")
    cubes = {label: open_cube(store, use_dask=False) for label, store in stores.items()}
    if use_dask or sum(cube.nbytes for cube in cubes.values()) > _LARGEST_LOADED_STUDY:
        cubes = {label: cube.chunk(country=_COUNTRIES_AT_ONCE) for label, cube in cubes.items()}
    return vintages.joined(cubes)


def _is_chunk(file: str, variables: Mapping[str, Variable]) -> bool:
    folder, _, name = file.partition("/")
    return folder in variables and name != ROOT


def _labelled(store: Location, variables: Mapping[str, Variable], use_dask: bool) -> xr.Dataset:
    """Open the store through Zarr, with its labels loaded as plain Python strings."""
    try:
        cube = xr.open_zarr(store.for_zarr(), consolidated=False, chunks={} if use_dask else None)
        labels = {
            name: (
                coord.dims,
                coord.values.astype(object) if coord.dtype.kind == "T" else coord.values,
            )
            for name, coord in cube.coords.items()
        }
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{store} is damaged ({error}); {advice_on_damage(store)}") from None
    # Without our chunk sizes and codecs, any selection can be saved in any format.
    cube = cube.assign_coords(labels).drop_encoding()
    # Zarr lists them in any order.
    return cube[list(dict.fromkeys([*filter(cube.__contains__, variables), *cube.variables]))]


def _check_labels(store: Location, cube: xr.Dataset) -> None:
    """Check the labels of a store that has no checksums. Zarr reads lost ones as zeros."""
    for dim in map(str, cube.dims):
        is_age_zero = dim.endswith("age") and cube.sizes[dim] == 1  # which Zarr does not store
        if dim not in cube.coords or not (is_age_zero or (store / dim / "c.0").is_file()):
            raise Damaged(store, dim)
    if "records" in store.names():
        labels = {str(name): coord.values for name, coord in cube.coords.items()}
        if layout_hash(labels) != cube.attrs.get("layout"):
            raise InputError(f"the labels of {store} are damaged; {advice_on_damage(store)}")
