"""A folder of dated stores, with a pointer to the latest one that was finished."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime

from mortgrid.errors import InputError
from mortgrid.store import disk
from mortgrid.store.disk import OnDisk
from mortgrid.store.folder import check_folder, kind_in_checksums, our_attributes
from mortgrid.store.location import Location

LATEST = "latest"
# Hidden, so that they do not count as data if the folder lies within the source.
UPDATE_LOCKS, _STATE = ".locks", ".update.json"
_DATED = re.compile(r"\d{4}-\d\d-\d\d(_\d+)?\.zarr")
_REPORT = re.compile(rf"({LATEST}|[\d_-]+)\.(html|published\.csv|record\.csv)")


@dataclass(frozen=True)
class State:
    """What a folder of updates remembers between runs."""

    store: str = ""  # the name of the last result
    signature: str = ""  # identifies the sources and settings of that result
    pending: str = ""  # a store that was begun, and is resumed by the next update


def check_history(folder: Location) -> None:
    """Refuse a place that cannot be a folder of dated stores."""
    check_folder(folder)
    if our_attributes(folder):
        raise InputError(f"{folder} is a store; `update` needs a folder to keep its stores in")
    if LATEST in folder.names() and not _target(folder):
        raise InputError(
            f"{folder / LATEST} is not mortgrid's pointer; move it away, and run this again"
        )


def _folder_of(store: Location) -> Location | None:
    """Return the folder of updates that the store is a result in, if it is one."""
    folder = store.resolved().parent
    with suppress(OSError):  # one may have no rights to the parent
        if _DATED.fullmatch(store.resolved().name) and (folder / _STATE).is_file():
            return folder
    return None


def check_not_dated(store: Location) -> None:
    """Refuse to write into a store that `update` made."""
    if folder := _folder_of(store):
        raise InputError(
            f"{store} is a result of `update`, which is kept as it is; choose another output "
            f"path, or use `mortgrid update --out {folder}`"
        )


def advice_on_damage(store: Location) -> str:
    """Say what mends this store, or the store whose data this is."""
    store = store.parent if store.name == "mortality" else store
    if not (folder := _folder_of(store)):
        return "the command that made the store mends it"
    if store.resolved().name == _target(folder):
        return f"`mortgrid update` with its config and --out {folder} mends it"
    return "restore it from a backup, or run its config and data into another store"


def is_history(folder: Location) -> bool:
    """Tell whether `update` has used this folder."""
    return bool(folder.names() & {_STATE, UPDATE_LOCKS})


def reports_of(store: Location) -> list[Location]:
    """Return where a dated store's report goes: beside it, and as the latest report."""
    return [store.parent / f"{name}.html" for name in (store.name.removesuffix(".zarr"), LATEST)]


def beside(store: Location, ending: str) -> Location:
    """Return the file that belongs to a dated store, such as its "published.csv"."""
    return store.parent / f"{store.name.removesuffix('.zarr')}.{ending}"


def without_reports(names: list[str]) -> list[str]:
    """Return a folder's file names without the reports that `update` wrote there.

    A report is not data, though its folder may lie within a source.
    """
    return [name for name in names if not (_STATE in names and _REPORT.fullmatch(name))]


def finished(folder: Location) -> Iterator[Location]:
    """Yield the folder's finished stores, the newest first."""
    for name in sorted(filter(_DATED.fullmatch, folder.names()), reverse=True):
        if our_attributes(folder / name).get("complete"):
            yield folder / name


def mend_pointer(folder: Location) -> None:
    """If the pointer or its store was deleted, point to the newest store of a finished update.

    A pending store may be whole and still lack its report, so it is left for the update to resume.
    """
    if latest(folder):
        return
    pending = read_state(folder).pending
    if newest := next((store for store in finished(folder) if store.name != pending), None):
        point_to(folder, newest.name)


def latest(folder: Location) -> Location | None:
    """Return the store that the folder's pointer names, or None if there is none."""
    name = _target(folder)
    is_there = name and (our_attributes(folder / name) or kind_in_checksums(folder / name))
    return folder / name if is_there else None


def followed(location: Location) -> Location:
    """Return the store that a pointer, or a folder with one, stands for; else `location`."""
    if our_attributes(location) and location.name != LATEST:
        return location
    if location.name == LATEST and (store := latest(location.parent)):
        return store
    return latest(location) or location


def _target(folder: Location) -> str:
    """Return the name of the dated store that the folder's pointer holds, or "" if it has none."""
    pointer = folder / LATEST
    if isinstance(pointer, OnDisk) and pointer.path.is_symlink():
        target = pointer.resolved()
        name = target.name if target.parent == folder.resolved() else ""
    else:
        name = (pointer.read() or b"")[:100].decode(errors="replace").strip()
    return name if _DATED.fullmatch(name) else ""


def point_to(folder: Location, name: str) -> None:
    """Make the folder's pointer name this store.

    It is a link where possible, so that other programs follow it too, and else a text file.
    """
    pointer = folder / LATEST
    if isinstance(pointer, OnDisk):
        # Windows cannot replace a link to a folder. After a crash here, `mend_pointer` steps in.
        if disk.IS_WINDOWS and pointer.path.is_symlink():
            pointer.remove()
        with suppress(OSError):
            return pointer.put(lambda path: path.symlink_to(name, target_is_directory=True))
    return pointer.commit(f"{name}\n".encode())


def new_name(folder: Location) -> str:
    """Return a name for a new store, from today's date in UTC. Names sort by age."""
    today = f"{datetime.now(UTC):%Y-%m-%d}"
    taken = [_DATED.fullmatch(name) for name in folder.names() if name.startswith(today)]
    number = 1 + max((int((match[1] or "_1")[1:]) for match in taken if match), default=0)
    return f"{today}.zarr" if number == 1 else f"{today}_{number:02}.zarr"


def read_state(folder: Location) -> State:
    """Return the folder's state, which is empty if its file is missing or damaged."""
    try:
        state = State(**json.loads((folder / _STATE).read() or b""))
        return state if not state.pending or _DATED.fullmatch(state.pending) else State()
    except (ValueError, TypeError):
        return State()


def write_state(folder: Location, state: State) -> None:
    (folder / _STATE).commit(json.dumps(asdict(state), indent=1).encode())
