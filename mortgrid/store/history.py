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
    store: str = ""  # the result for
    signature: str = ""  # these sources and settings
    pending: str = ""  # a store that was begun, and is resumed by the next update


def check_history(folder: Location) -> None:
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
    return bool(folder.names() & {_STATE, UPDATE_LOCKS})


def reports_of(store: Location) -> list[Location]:
    return [store.parent / f"{name}.html" for name in (store.name.removesuffix(".zarr"), LATEST)]


def beside(store: Location, ending: str) -> Location:
    """Return the file that belongs to a dated store, such as its "published.csv"."""
    return store.parent / f"{store.name.removesuffix('.zarr')}.{ending}"


def without_reports(names: list[str]) -> list[str]:
    """Of a folder's files. A report is no data, though its folder may lie within a source."""
    return [name for name in names if not (_STATE in names and _REPORT.fullmatch(name))]


def finished(folder: Location) -> Iterator[Location]:
    """Give the folder's finished stores, the newest first."""
    for name in sorted(filter(_DATED.fullmatch, folder.names()), reverse=True):
        if our_attributes(folder / name).get("complete"):
            yield folder / name


def mend_pointer(folder: Location) -> None:
    """If it or its store was deleted, go back to the newest store whose update has finished.

    A pending store may be whole and still lack its report, so it is left for the update to resume.
    """
    if latest(folder):
        return
    pending = read_state(folder).pending
    if newest := next((store for store in finished(folder) if store.name != pending), None):
        point_to(folder, newest.name)


def latest(folder: Location) -> Location | None:
    name = _target(folder)
    is_there = name and (our_attributes(folder / name) or kind_in_checksums(folder / name))
    return folder / name if is_there else None


def followed(given: Location) -> Location:
    """The store that a pointer, or a folder with a pointer, stands for. Else `given` itself."""
    if our_attributes(given) and given.name != LATEST:
        return given
    if given.name == LATEST and (store := latest(given.parent)):
        return store
    return latest(given) or given


def _target(folder: Location) -> str:
    pointer = folder / LATEST
    if isinstance(pointer, OnDisk) and pointer.path.is_symlink():
        target = pointer.resolved()
        name = target.name if target.parent == folder.resolved() else ""
    else:
        name = (pointer.read() or b"")[:100].decode(errors="replace").strip()
    return name if _DATED.fullmatch(name) else ""


def point_to(folder: Location, name: str) -> None:
    """A link where there can be one, so that other programs follow it too. Else a text file."""
    pointer = folder / LATEST
    if isinstance(pointer, OnDisk):
        # Windows cannot replace a link to a folder. After a crash here, `mend_pointer` steps in.
        if disk.IS_WINDOWS and pointer.path.is_symlink():
            pointer.remove()
        with suppress(OSError):
            return pointer.put(lambda path: path.symlink_to(name, target_is_directory=True))
    return pointer.commit(f"{name}\n".encode())


def new_name(folder: Location) -> str:
    """Today's date in UTC. Names sort by age."""
    today = f"{datetime.now(UTC):%Y-%m-%d}"
    taken = [_DATED.fullmatch(name) for name in folder.names() if name.startswith(today)]
    number = 1 + max((int((found[1] or "_1")[1:]) for found in taken if found), default=0)
    return f"{today}.zarr" if number == 1 else f"{today}_{number:02}.zarr"


def read_state(folder: Location) -> State:
    try:
        state = State(**json.loads((folder / _STATE).read() or b""))
        return state if not state.pending or _DATED.fullmatch(state.pending) else State()
    except (ValueError, TypeError):
        return State()


def write_state(folder: Location, state: State) -> None:
    (folder / _STATE).commit(json.dumps(asdict(state), indent=1).encode())
