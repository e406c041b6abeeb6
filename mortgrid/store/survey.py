"""Which of a run's blocks exist already, wholly or in part, and where. This changes nothing."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field

from mortgrid.store.blocks import Block, Record, Slot, blocks_in
from mortgrid.store.location import Location


@dataclass(frozen=True, slots=True)
class Find:
    slot: Slot
    is_whole: bool
    share: float  # of the block's windows that it has


@dataclass(frozen=True)
class Survey:
    files: set[str] = field(default_factory=set)
    finds: dict[Block, Find] = field(default_factory=dict)
    unwanted: int = 0  # finished blocks of the store that are of no use to this run


def survey(store: Location, blocks: Collection[Block], earlier: Location | None = None) -> Survey:
    """Look in `store`, and then in an `earlier` one. Every chunk that is found is checked."""
    files = store.files()
    own = blocks_in(store, files, spare=True)
    others = blocks_in(earlier, earlier.files()) if earlier else {}
    by_lineage: dict[str, list[tuple[Slot, Record]]] = defaultdict(list)
    for slot, record in (own | others).items():
        by_lineage[record.lineage].append((slot, record))

    def best(block: Block) -> Find | None:
        rated = [(_rate(block, *found), found[1]) for found in by_lineage[block.lineage]]
        rated.sort(key=lambda pair: -pair[0].is_whole - pair[0].share)
        return next((f for f, record in rated if f.share and f.slot.chunks(record)), None)

    known = [block for block in blocks if block.lineage in by_lineage]
    finds = {b: find for b, find in zip(known, store.each(best, known), strict=True) if find}
    unwanted = {record.lineage for record in own.values()} - {block.lineage for block in known}
    return Survey(files, finds, len(unwanted))


def _rate(block: Block, slot: Slot, record: Record) -> Find:
    if record.fingerprint == block.fingerprint:
        return Find(slot, True, 1)
    wanted = set(block.windows) - {""}
    shared = wanted.intersection(record.windows.split(","))
    return Find(slot, False, len(shared) / max(len(wanted), 1))
