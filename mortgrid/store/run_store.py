"""The store of a back-test or a forecast: laid out, filled with blocks, and marked complete.

Every step leaves a store from which the same steps can start again. The blocks that a run displaces
are set aside, and kept until the next finished result is displaced, so that one mistaken edit of a
config loses nothing.
"""

import hashlib
import json
import uuid
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mortgrid.errors import InputError
from mortgrid.store.blocks import Block, BlockData, Slot, blocks_in, reason_texts, write_block
from mortgrid.store.checksums import checksums_in, write_checksums
from mortgrid.store.contents import Contents
from mortgrid.store.folder import (
    CHECKSUMS,
    LOCKS,
    ROOT,
    SPARE,
    being_made,
    check_output,
    claimed,
    cube_files,
    group_file,
    our_attributes,
    remove_empty_folders,
    remove_files,
    stamp,
)
from mortgrid.store.layout import Coordinates, sizes_of, skeleton
from mortgrid.store.location import PARTIAL, Location
from mortgrid.store.lock import Lock
from mortgrid.store.mortality import COUNTRY_COORDINATES, MORTALITY_NAMES, contents_of
from mortgrid.store.schema import CELL, RECORDS, block_counts, variables_of
from mortgrid.store.survey import Survey

if TYPE_CHECKING:
    import xarray as xr

_DATA_ROOT = f"mortality/{ROOT}"
# The coordinates, in the order in which they enter the attribute `layout`.
_HASHED = (
    *("country", *COUNTRY_COORDINATES, *CELL[1:]),
    *("horizon", "measure", "data_year", "change", "scale", "quantile", "age", "year", "path"),
)


def check_run_output(store: Location, kind: str) -> None:
    """Refuse a place that holds anything but the store of a run of this kind."""
    names = {*variables_of(kind), *_HASHED, "records", *RECORDS, "mortality", *MORTALITY_NAMES}
    attrs = check_output(store, kind, names)
    if attrs.get("complete") and "records" not in store.names():
        raise InputError(
            f"{store} is a saved copy of a {kind} cube, not the store of a run; "
            "nothing was changed; choose another output path"
        )


@dataclass(frozen=True)
class RunStore:
    """A handle by which the driver and its workers write the cube."""

    location: Location
    kind: str
    lock: Lock
    sizes: dict[str, int]

    @classmethod
    @contextmanager
    def claim(cls, location: Location, kind: str, coords: Coordinates) -> Iterator["RunStore"]:
        """Lock the store within the context, after checking that a run may write there."""
        check_run_output(location, kind)
        with claimed(location, LOCKS) as lock:
            yield cls(location, kind, lock, sizes_of(coords))

    def slot(self, block: Block) -> Slot:
        """Return a block's place in this store."""
        return Slot(self.location, block.family, block.index)

    def prepare(
        self,
        coords: Coordinates,
        attrs: Mapping[str, Any],
        data: "xr.Dataset | None",
        blocks: Collection[Block],
        survey: Survey,
    ) -> dict[Block, Slot]:
        """Lay the store out, and move the whole blocks that `survey` found to their places.

        The mortality cube `data` is kept in it, if given. Return the slots that now hold the blocks
        that were found in part.
        """
        store = self.location
        self.lock.check()
        frame = _frame(self.kind, coords, attrs, data)
        stale = frame.differences(store, survey.files)
        in_place = {b for b, f in survey.finds.items() if f.is_whole and f.slot == self.slot(b)}
        old_attrs = our_attributes(store)
        spare = {slot for slot in survey.intact if slot.is_spare}
        if survey.displaced and old_attrs.get(
            "complete"
        ):  # the blocks of an earlier generation give way
            outdated = spare - {find.slot for find in survey.finds.values()}
            self._sweep({name for slot in outdated for name in slot.names(survey.intact[slot])})
            spare -= outdated

        layout = layout_hash({name: values for name, (_, values) in coords.items()})
        attrs = {**stamp(self.kind), **attrs, "layout": layout}
        unfinished = group_file({**attrs, "complete": 0})
        is_laid_out = not stale and old_attrs.get("layout") == layout
        is_done = (
            is_laid_out and len(in_place) == len(blocks) and attrs.items() <= old_attrs.items()
        )
        if not is_done:
            (store / ROOT).commit(unfinished if is_laid_out else being_made(self.kind))
        if has_new_data := any(name.startswith("mortality/") for name in stale):
            (store / _DATA_ROOT).write(being_made("mortality"))

        moving = {block: find.slot for block, find in survey.finds.items() if block not in in_place}
        aside = self._set_aside([*moving.values(), *survey.displaced], survey)
        kept = [*map(self.slot, in_place), *spare, *aside.values()]
        checksums = [f"mortality/{CHECKSUMS}", CHECKSUMS] if is_done else []
        names = (name for slot in kept for name in slot.names())
        self._sweep(survey.files - {ROOT, *checksums, *frame.files, *names})
        remove_empty_folders(store)
        frame.write(store, (name for name in stale if name != _DATA_ROOT))
        if data is not None:
            write_checksums(store / "mortality", data.attrs)
        if not is_laid_out:
            frame.write(store, [_DATA_ROOT] if has_new_data else [])
            (store / ROOT).commit(unfinished)

        sources = {block: aside.get(slot, slot) for block, slot in moving.items()}
        whole = {block for block in moving if survey.finds[block].is_whole}
        store.each(lambda block: sources[block].copy_to(self.slot(block)), whole)
        return {block: slot for block, slot in sources.items() if block not in whole}

    def _set_aside(self, slots: Iterable[Slot], survey: Survey) -> dict[Slot, Slot]:
        """Copy those of `slots` that are in this cube out of the way, and return their copies."""
        aside = {
            slot: replace(slot, place=survey.intact[slot].fingerprint)
            for slot in slots
            if slot in survey.intact and not slot.is_spare
        }
        # A run that was cut off may have left one block in two places.
        sources = {spare: slot for slot, spare in aside.items()}
        self.location.each(lambda spare: sources[spare].copy_to(spare), sources)
        return aside

    def _sweep(self, files: set[str]) -> None:
        """Remove files: records first and statuses next, so that neither outlives its numbers."""
        for start in ("records/", "status/", ""):
            now = {file for file in files if file.startswith(start)}
            remove_files(self.location, now)
            files = files - now

    def check_reachable(self) -> None:
        """Raise an error unless this process sees the driver's store, and may write to it."""
        if not self.lock.is_held():
            raise OSError(f"{self.location.address} is not there, or is another folder")
        probe = self.lock.folder / f"{self.lock.token}.{uuid.uuid4().hex}"
        probe.write(b"")
        probe.remove()

    def write(self, block: Block, data: BlockData) -> None:
        """Write one block, unless the driver has lost its lock."""
        self.lock.check()  # a worker can outlive its driver
        write_block(self.slot(block), block, data, self.sizes)

    def finish(self, blocks: Collection[Block]) -> None:
        """Mark the store as complete, once every block has been read back."""
        store, attrs = self.location, our_attributes(self.location)
        self.lock.check()
        files = store.files()
        records = blocks_in(store, files, spare=True)
        wanted = {block.fingerprint for block in blocks}
        displaced = [s for s in records if s.is_spare and records[s].fingerprint not in wanted]
        kept = {name for slot in displaced for name in slot.names()}
        remove_files(
            store, (f for f in files - kept if f.startswith(SPARE) or PARTIAL.fullmatch(f))
        )
        remove_empty_folders(store)
        records = {slot: record for slot, record in records.items() if not slot.is_spare}

        def is_whole(block: Block) -> bool:
            record = records.get(slot := self.slot(block))
            if not record or record.fingerprint != block.fingerprint:
                return False
            return slot.chunks(record) is not None

        if not attrs.get("complete"):
            if lost := store.each(is_whole, blocks).count(False):
                raise OSError(
                    f"{lost} blocks of {store} were lost or changed during the run; run it again"
                )
            store.flush()
        reasons = json.dumps(reason_texts(records), sort_keys=True)
        count = len(cube_files(files | {CHECKSUMS}))
        finished = attrs | {"complete": 1, "reasons": reasons, "files": count}
        write_checksums(store, finished, checksums_in(records))
        if finished != attrs:
            (store / ROOT).commit(group_file(finished))


def describe_displaced(store: Location) -> str:
    """Say how much room the displaced blocks of a finished store take; "" if it has none."""
    from rich.filesize import decimal

    if not (size := (store / SPARE).size()):
        return ""
    return (
        f"The displaced results take {decimal(size)} in {store / SPARE}, so that going back to "
        "their config and data computes nothing. The next change replaces them, and you may "
        "delete that folder."
    )


def _frame(
    kind: str, coords: Coordinates, attrs: Mapping[str, Any], data: "xr.Dataset | None"
) -> Contents:
    """Return each file of the store but its root and its blocks."""
    counts = block_counts(kind, sizes_of(coords))
    families = {family: RECORDS[family] for family in counts}
    batches = {"batch": ("batch", np.arange(counts.get("paths", [0])[-1]))}
    records = Contents(
        {ROOT: group_file({}), **skeleton(families, {**coords, **batches}, labelled=False)}
    )
    variables = variables_of(kind, coords)
    if "truth" not in attrs:
        variables.pop("revision", None)
    cube = Contents(skeleton(variables, coords)) | records.within("records")
    if data is None:
        return cube
    return cube | (contents_of(data) | Contents({ROOT: group_file(data.attrs)})).within("mortality")


def layout_hash(labels: Mapping[str, NDArray[Any]]) -> str:
    """Return the attribute `layout`: a hash of the labels of each coordinate."""
    listed = {name: labels[name].tolist() for name in _HASHED if name in labels}
    return hashlib.sha256(json.dumps(listed).encode()).hexdigest()
