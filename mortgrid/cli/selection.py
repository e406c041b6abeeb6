"""A stored cube, opened and cut down as `--select` says."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial, reduce

import numpy as np
import xarray as xr

from mortgrid.analysis.shocks import without_shocks
from mortgrid.analysis.variables import check_has_variable
from mortgrid.errors import InputError, unknown
from mortgrid.store.addresses import locate
from mortgrid.store.opening import open_cube


def open_validation(
    store: str, select: Sequence[str], variable: str = "error", *, leave_out_shocks: bool = False
) -> xr.Dataset:
    """Open a cube, and select along the dimensions of the `variable` that will be scored."""
    # Without Dask, to mask the shocks would load the whole cube.
    cube = open_cube(locate(store), use_dask=leave_out_shocks)
    if (kind := cube.attrs["mortgrid_cube"]) != "validation":
        raise InputError(f"{store} is a {kind} cube; `mortgrid run` makes a validation cube")
    check_has_variable(cube, variable)
    cube = selected(cube, select, variable)
    return without_shocks(cube) if leave_out_shocks else cube


@contextmanager
def reporting_damage(store: object) -> Iterator[None]:
    """Turn the error from reading a damaged chunk into one that names the store."""
    try:
        yield
    except RuntimeError as error:  # as the decompressor reports a cut-off chunk
        raise InputError(f"{store} is damaged ({error}); run it again to mend it") from None


def selected(cube: xr.Dataset, selections: Sequence[str], variable: str = "error") -> xr.Dataset:
    """Return what `--select` keeps of a validation cube."""
    keys = [*map(str, dict.fromkeys(cube.error.dims + cube[variable].dims)), "region", "subregion"]
    return reduce(partial(_select, keys), selections, cube)


def selected_forecasts(cube: xr.Dataset, selections: Sequence[str]) -> xr.Dataset:
    """Return what `--select` keeps of a forecast cube."""
    keys = [*map(str, cube.forecast.dims), "region", "subregion"]
    return reduce(partial(_select, keys), selections, cube)


def split_names(names: str) -> list[str]:
    return [name.strip() for name in names.split(",") if name.strip()]


def _select(keys: Sequence[str], cube: xr.Dataset, selection: str) -> xr.Dataset:
    """Apply one selection, such as "country=SWE,DNK" or "horizon=1..10"."""
    key, _, labels = (part.strip() for part in selection.partition("="))
    if key not in keys:
        raise InputError(f"--select: {unknown('dimension', key, keys)}")
    values = cube[key].values
    keep = np.zeros(values.size, bool)
    is_one = labels in values.astype(str)  # such as "Korea, South"
    for label in [labels] if is_one else split_names(labels) or [""]:
        span = re.fullmatch(r"([0-9]+)\.\.([0-9]+)", label) if values.dtype.kind == "i" else None
        matches = (
            (values >= int(span[1])) & (values <= int(span[2]))
            if span
            else values.astype(str) == label
        )
        if not matches.any():
            raise InputError(f"--select: {unknown(key, label, values.astype(str).tolist())}")
        keep |= matches
    return cube.isel({cube[key].dims[0]: np.flatnonzero(keep)})
