"""A stored validation cube, opened and cut down as `--select` says."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import reduce

import numpy as np
import xarray as xr

from mortgrid.errors import InputError, unknown
from mortgrid.store.addresses import locate
from mortgrid.store.opening import open_cube


def open_validation(store: str, select: Sequence[str]) -> xr.Dataset:
    cube = open_cube(locate(store), use_dask=False)
    if (kind := cube.attrs["mortgrid_cube"]) != "validation":
        raise InputError(f"{store} is a {kind} cube; `mortgrid run` makes a validation cube")
    return selected(cube, select)


@contextmanager
def reporting_damage(store: object) -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:  # as the decompressor reports a cut-off chunk
        raise InputError(f"{store} is damaged ({error}); run it again to mend it") from None


def selected(cube: xr.Dataset, selections: Sequence[str]) -> xr.Dataset:
    return reduce(_select, selections, cube)


def split_names(names: str) -> list[str]:
    return [name.strip() for name in names.split(",") if name.strip()]


def _select(cube: xr.Dataset, selection: str) -> xr.Dataset:
    key, _, labels = (part.strip() for part in selection.partition("="))
    keys = [*map(str, cube.error.dims), "region", "subregion"]
    if key not in keys:
        raise InputError(f"--select: {unknown('dimension', key, keys)}")
    held = cube[key].values
    keep = np.zeros(held.size, bool)
    is_one = labels in held.astype(str)  # such as "Korea, South"
    for label in [labels] if is_one else split_names(labels) or [""]:
        span = re.fullmatch(r"([0-9]+)\.\.([0-9]+)", label) if held.dtype.kind == "i" else None
        found = (
            (held >= int(span[1])) & (held <= int(span[2])) if span else held.astype(str) == label
        )
        if not found.any():
            raise InputError(f"--select: {unknown(key, label, held.astype(str).tolist())}")
        keep |= found
    return cube.isel({cube[key].dims[0]: np.flatnonzero(keep)})
