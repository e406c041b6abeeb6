"""`mortgrid status`: how far a store is, and what has failed in it. It changes nothing."""

import math
import warnings
from collections.abc import Iterator

import xarray as xr

from mortgrid.analysis.accessor import Accessor
from mortgrid.cli.summary import reporting_damage
from mortgrid.cli.tables import describe_data, reason_lines
from mortgrid.store import history
from mortgrid.store.addresses import locate
from mortgrid.store.blocks import blocks_in
from mortgrid.store.folder import LOCKS
from mortgrid.store.location import Location
from mortgrid.store.lock import running
from mortgrid.store.opening import attributes_of, open_cube
from mortgrid.store.schema import RECORDS, Status


def print_status(given: str) -> None:
    """For a folder of updates: of the latest store, and of one that has been begun."""
    place = locate(given)
    stores = [history.followed(place)]
    begun = history.read_state(place).pending
    if begun and (place / begun).names() and begun != stores[0].name:
        stores = [*(store for store in stores if store != place), place / begun]
    print("\n\n".join("\n".join(_lines(store)) for store in stores))


def _lines(store: Location) -> Iterator[str]:
    holder = running(store / LOCKS)
    attrs = {"complete": 0, "layout": ""} if store.names() == {"records"} else attributes_of(store)
    if attrs.get("complete", 1):
        state = "complete"
    elif holder:
        state = f"unfinished, and running ({holder})"
    else:
        state = "unfinished, and not running; the same command resumes it"
    if attrs.get("layout") == "":
        yield from (f"{store}: {state}", "It has not been laid out yet.")
        return
    with warnings.catch_warnings(action="ignore"):  # that it is unfinished is said here
        cube = open_cube(store, use_dask=False)
    lines = [str(attrs["title"])] if "title" in attrs else []
    if attrs["mortgrid_cube"] == "mortality":
        lines.append(f"A mortality cube of {describe_data(cube)}")
    elif "records" in store.names():  # a saved copy has none
        done, total = _progress(store, cube)
        lines.append(f"Blocks: {done:,} of {total:,} done ({100 * done // total}%)")
        if done < total and state == "complete":
            state = "damaged, for files are missing; the same command mends it"
    yield from (f"{store}: {state}", *lines)
    if "status" in cube and not state.startswith("damaged"):
        with reporting_damage(store):
            yield from _fits(cube)


def _progress(store: Location, cube: xr.Dataset) -> tuple[int, int]:
    files = store.files()
    done = sum(files >= {*slot.names()} for slot in blocks_in(store, files))
    return done, sum(math.prod(cube.sizes[dim] for dim in v.dims) for v in RECORDS.values())


def _fits(cube: xr.Dataset) -> Iterator[str]:
    reasons = Accessor(cube).reasons()
    faults = reasons[reasons.status != "ok"]
    counts = faults.groupby("status").fits.sum().to_dict()
    counts["ok"] = cube.status.size - faults.fits.sum()
    yield "Fits: " + ", ".join(f"{counts[s.name]:,} {s.name}" for s in Status if counts.get(s.name))
    yield from reason_lines(cube, faults[faults.status != "pending"], most=len(faults))
