"""Which of a run's blocks exist already, wholly or in part, and where. This changes nothing."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

from mortgrid.store.blocks import Block, Record, Slot, blocks_in
from mortgrid.store.location import Location


@dataclass(frozen=True, slots=True)
class Find:
    """A stored block that supplies all or part of a block that a run needs."""

    slot: Slot
    is_whole: bool
    share: float  # the share of the needed windows that it has
    failures: int = 0  # its fits that failed, and will be tried again
    needs_scoring_only: bool = False


@dataclass(frozen=True)
class Survey:
    """The files of a store, and the blocks in it or in earlier stores that a run can reuse."""

    files: set[str] = field(default_factory=set)
    finds: dict[Block, Find] = field(default_factory=dict)
    # The store's own blocks that have all their files, whether this run has a use for them or not.
    intact: dict[Slot, Record] = field(default_factory=dict)
    displaced: list[Slot] = field(default_factory=list)  # those in the cube that this run replaces


def survey(store: Location, blocks: Collection[Block], earlier: Sequence[Location] = ()) -> Survey:
    """Find the best stored match for each block, in `store` and then in the `earlier` ones.

    The chunks of every match are checked against its record.
    """
    files = store.files()
    in_store = blocks_in(store, files, spare=True)
    by_lineage: dict[str, list[tuple[Slot, Record]]] = defaultdict(list)
    for records in (in_store, *(blocks_in(other, other.files()) for other in earlier)):
        for slot, record in records.items():
            by_lineage[record.lineage].append((slot, record))

    def best(block: Block) -> Find | None:
        rated = [
            (_rate(block, *candidate), candidate[1]) for candidate in by_lineage[block.lineage]
        ]
        rated.sort(
            key=lambda pair: -2 * pair[0].is_whole - pair[0].needs_scoring_only - pair[0].share
        )
        return next((f for f, record in rated if f.share and f.slot.chunks(record)), None)

    known = [block for block in blocks if block.lineage in by_lineage]
    finds = {b: find for b, find in zip(known, store.each(best, known), strict=True) if find}
    intact = {
        slot: replace(record, windows="")  # the keys of the windows are most of its size
        for slot, record in in_store.items()
        if files.issuperset(slot.names(record))
    }
    wanted = {block.fingerprint for block in blocks}
    displaced = [s for s in intact if not s.is_spare and intact[s].fingerprint not in wanted]
    return Survey(files, finds, intact, displaced)


def _rate(block: Block, slot: Slot, record: Record) -> Find:
    """Say how much of `block` the stored block in `slot` can supply."""
    if record.fingerprint == block.fingerprint:
        return Find(slot, not record.failures, 1, record.failures)
    if block.has_the_fits_of(record):
        return Find(slot, False, 1, needs_scoring_only=True)
    wanted = set(block.windows) - {""}
    shared = wanted.intersection(record.windows.split(","))
    return Find(slot, False, len(shared) / max(len(wanted), 1), record.failures)
