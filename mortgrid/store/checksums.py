"""The CRC-32 of each file of a finished cube, by which a reader knows that nothing has changed.

They are the attributes of the empty subgroup `checksums`, so other Zarr readers pass over them.
A validation cube that lacks that group has its blocks' records, which vouch for the same chunks.
"""

import json
import zlib
from collections.abc import Iterable, Mapping
from typing import Any

from mortgrid.errors import InputError
from mortgrid.store.blocks import Record, Slot, blocks_in
from mortgrid.store.folder import CHECKSUMS, ROOT, cube_files, group_file, our_attributes
from mortgrid.store.history import advice_on_damage
from mortgrid.store.location import Location

Checksums = dict[str, int]  # by the name of the file within its cube
_SUBGROUPS = ("checksums/", "records/", "mortality/")


class Damaged(InputError):
    """A file of a store is not as it was written."""

    def __init__(self, store: Location, name: str) -> None:
        super().__init__(
            f"{store / name} is missing or damaged, or a run has changed the store since it was "
            f"opened. If it is damaged, {advice_on_damage(store)}"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """Let a Dask worker send the error back."""
        return InputError, self.args


def write_checksums(
    store: Location, attrs: Mapping[str, Any], known: Mapping[str, int] | None = None
) -> None:
    """Record the checksums of the cube's files, and of the attributes that its root will have.

    The files whose checksums are not `known` are read.
    """
    files = dict(known or {})
    rest = [
        name
        for name in cube_files(store.files())
        if name != ROOT and name not in files and not name.startswith(_SUBGROUPS)
    ]
    files.update(zip(rest, store.each(lambda name: _of_file(store / name), rest), strict=True))
    listing = {
        "kind": attrs["mortgrid_cube"],
        "of_attributes": _of_attributes(attrs),
        "of_files": dict(sorted(files.items())),
    }
    if (store / CHECKSUMS).read() != (content := group_file(listing)):
        (store / CHECKSUMS).commit(content)


def read_checksums(store: Location, attrs: Mapping[str, Any]) -> Checksums | None:
    """Return the checksums of a finished cube, after checking its attributes `attrs`.

    The result is None for a cube that has none: an unfinished one, a copy that xarray saved, or one
    from mortgrid 0.1.
    """
    if not attrs.get("complete", 1) or (content := (store / CHECKSUMS).read()) is None:
        return None
    try:
        listing = json.loads(content)["attributes"]
        of_attributes, of_files = dict(listing["of_attributes"]), dict(listing["of_files"])
    except (ValueError, KeyError, TypeError):
        raise Damaged(store, CHECKSUMS) from None
    if not of_attributes.items() <= _of_attributes(attrs).items():
        raise Damaged(store, ROOT)
    return of_files


def checksums_in(records: Mapping[Slot, Record]) -> Checksums:
    """Return the checksums of the chunks that these blocks' records vouch for."""
    return {
        slot.name_of(part): record.checksums[part]
        for slot, record in records.items()
        for part in slot.parts(record)
    }


def changed_files(store: Location, checksums: Mapping[str, int], names: Iterable[str]) -> list[str]:
    """Return those of `names` that are missing, or do not match their checksums."""
    names = list(names)
    actual = store.each(lambda name: _of_file(store / name), names)
    return [name for name, crc in zip(names, actual, strict=True) if crc != checksums[name]]


def is_damaged(store: Location) -> bool:
    """Read a whole cube, with the data that a run keeps in it, and tell whether any has changed."""
    attrs, files = our_attributes(store), store.files()
    if not attrs.get("complete", 1):
        return False
    is_run = "records" in store.names()  # a saved copy has no records, and other files
    if not attrs or (is_run and len(cube_files(files)) < attrs.get("files", 0)):
        return True
    try:
        checksums = read_checksums(store, attrs) or checksums_in(blocks_in(store, files))
    except Damaged:
        return True
    if changed_files(store, checksums, checksums):
        return True
    return is_run and attrs["mortgrid_cube"] == "validation" and is_damaged(store / "mortality")


def restore(damaged: Location, copy: Location) -> None:
    """Mend a store with the files of another, which was computed from the same data and config."""

    def restore_file(name: str) -> None:
        if (damaged / name).read() != (copy / name).read():
            (copy / name).copy_to(damaged / name)

    damaged.each(restore_file, cube_files(copy.files()))


def _of_file(file: Location) -> int:
    """Return the checksum of a file, or -1 if it is missing."""
    content = file.read()
    return -1 if content is None else zlib.crc32(content)


def _of_attributes(attrs: Mapping[str, Any]) -> Checksums:
    return {key: zlib.crc32(json.dumps(attrs[key]).encode()) for key in sorted(attrs)}
