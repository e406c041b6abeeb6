"""`mortgrid status`: how far a store is, and what has failed in it. It changes nothing."""

import math
import warnings
from collections.abc import Iterator

import xarray as xr

from mortgrid.accessor import Accessor
from mortgrid.analysis.reading import with_all_dimensions
from mortgrid.cli.selection import reporting_damage
from mortgrid.cli.tables import describe_data, reason_lines
from mortgrid.sources.dataset import in_standard_form
from mortgrid.status import Status
from mortgrid.store import history
from mortgrid.store.addresses import locate
from mortgrid.store.blocks import blocks_in
from mortgrid.store.checksums import is_damaged
from mortgrid.store.folder import LOCKS
from mortgrid.store.location import Location
from mortgrid.store.lock import running
from mortgrid.store.opening import attributes_of, open_cube
from mortgrid.store.run_store import describe_displaced
from mortgrid.store.schema import block_counts
from mortgrid.store.vintages import stores_in


def print_status(address: str) -> None:
    """Describe a store, each store of a study, or an update's latest store and any it has begun."""
    place = locate(address)
    if of_study := stores_in(place).values():
        parts = ["\n".join(_lines(s)) if s.names() else f"{s}: not begun" for s in of_study]
        print("\n\n".join(parts))
        return
    if not history.is_history(place):
        print("\n".join(_lines(history.followed(place))))
        return
    holder = running(place / history.UPDATE_LOCKS)
    parts = [f"{place}: " + (f"being updated ({holder})" if holder else "not being updated")]
    stores = [latest] if (latest := history.latest(place)) else []
    if (begun := history.read_state(place).pending) and (place / begun).names():
        stores.append(place / begun)
    parts += ["\n".join(_lines(store)) for store in dict.fromkeys(stores)]
    print("\n\n".join(parts))
    if not stores:
        print("It has no store yet.")


def _lines(store: Location) -> Iterator[str]:
    """Describe one store: its state, its progress, and the fits that gave no forecast."""
    holder = running(store / LOCKS)
    attrs = {"complete": 0, "layout": ""} if store.names() == {"records"} else attributes_of(store)
    if is_damaged(store):
        advice = history.advice_on_damage(store)
        yield f"{store}: damaged, for files are missing or changed; {advice}"
        return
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
        lines.append(f"A mortality cube of {describe_data(in_standard_form(cube))}")
    elif "records" in store.names():  # a saved copy has none
        done, total = _progress(store, cube)
        lines.append(f"Blocks: {done:,} of {total:,} done ({100 * done // total}%)")
    if attrs.get("complete") and (displaced := describe_displaced(store)):
        lines.append(displaced)
    yield from (f"{store}: {state}", *lines)
    if "status" in cube:
        with reporting_damage(store):
            yield from _fits(with_all_dimensions(cube, ["status", "reason"], or_forecast=True))


def _progress(store: Location, cube: xr.Dataset) -> tuple[int, int]:
    """Return the number of blocks that are done, and the number in all."""
    files = store.files()
    done = sum(files >= {*slot.names(record)} for slot, record in blocks_in(store, files).items())
    sizes = {str(dim): size for dim, size in cube.sizes.items()}
    return done, sum(map(math.prod, block_counts(cube.attrs["mortgrid_cube"], sizes).values()))


def _fits(cube: xr.Dataset) -> Iterator[str]:
    reasons = Accessor(cube).reasons()
    faults = reasons[reasons.status != "ok"]
    counts = faults.groupby("status").fits.sum().to_dict()
    counts["ok"] = cube.status.size - faults.fits.sum()
    yield "Fits: " + ", ".join(f"{counts[s.name]:,} {s.name}" for s in Status if counts.get(s.name))
    yield from reason_lines(cube, faults[faults.status != "pending"], most=len(faults))
