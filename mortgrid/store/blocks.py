"""Blocks: the chunks that are computed together, and the record that vouches for them.

A block is one population's observations, one model's forecasts for one population, or 1,000 sample
paths of one method. It is one chunk of each of its variables, and has one writer, since two writers
in a Zarr chunk lose data with no error.

A block is done when its record in the subgroup `records` says so; the presence of its files proves
nothing. The record is written after the block's data and removed before it. It is JSON:

    lineage      A hash of the block's labels and settings: the country, the sex, the model with its
                 options, its version and those of the models that it is built from, the
                 preparation, the grid's other axes, and mortgrid's version.
    fingerprint  A hash of the lineage, the range of jump-off years, and the data of the country and
                 of its group, reference or table.
    basis        The fingerprint without the truth. If only this matches, the block is scored again.
    windows      For each jump-off year, a hash of the data up to that year: the country's, its
                 group's, and that which calibrates it. With `schedule_errors` or `by_age`, the hash
                 also covers the years that are scored.
    checksums    The CRC-32 of each chunk.
    reasons      The texts of the block's `reason`, by their keys.
    failures     The number of failed fits.

None of these depends on the block's position, so resuming, changing the grid and updating are one
mechanism. A block with the right fingerprint is kept or moved. One with only the right lineage
supplies the fits of those windows whose hash is the same.

During a run, `records/locks` holds the driver's lock. `records/spare` holds the blocks that are on
their way to another position, and those that a change of the config or data displaced.
"""

import json
import re
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mortgrid.status import PAST_FAILURES, Status
from mortgrid.store.chunks import decode, encode
from mortgrid.store.folder import SPARE
from mortgrid.store.location import Location
from mortgrid.store.schema import FAMILIES, RECORDS

BlockData = Mapping[str, NDArray[Any]]
_RECORD = "record"
_KEY_BITS = 2**31 - 1  # R has no unsigned integers, and reads a larger number as NA
_IN_PLACE = re.compile(rf"records/({'|'.join(FAMILIES)})/c\.([\d.]+\d)")
_SET_ASIDE = re.compile(rf"{SPARE}/([0-9a-f]+)\.({'|'.join(FAMILIES)})")


@dataclass(frozen=True)
class Record:
    """A block's completion record. The module's docstring describes its keys."""

    lineage: str
    fingerprint: str
    windows: str  # their keys, joined by commas
    reasons: dict[str, str]
    checksums: dict[str, int]
    failures: int = 0  # the number of fits to try again
    basis: str = ""


@dataclass(frozen=True, slots=True)
class Slot:
    """Where a block's files lie: at its index in a cube, or set aside under its fingerprint."""

    store: Location
    family: str
    place: tuple[int, ...] | str

    @property
    def is_spare(self) -> bool:
        """Whether the block is set aside, and so is no part of the cube."""
        return isinstance(self.place, str)

    def name_of(self, part: str) -> str:
        """Return the name of the file that holds one of the block's variables, or its record."""
        if isinstance(self.place, str):
            return f"{SPARE}/{self.place}.{self.family if part == _RECORD else part}"
        if part == _RECORD:
            return f"records/{self.family}/{RECORDS[self.family].chunk_name(self.place)}"
        return f"{part}/{FAMILIES[self.family][part].chunk_name(self.place)}"

    def parts(self, record: Record | None = None) -> list[str]:
        """List the variables that `record` vouches for or, without one, all that a block has."""
        return [name for name in FAMILIES[self.family] if not record or name in record.checksums]

    def names(self, record: Record | None = None) -> list[str]:
        """List the block's files in the order in which they are written, the record last."""
        return [self.name_of(part) for part in (*self.parts(record), _RECORD)]

    def record(self) -> Record | None:
        """Return the block's record, or None if it is missing or damaged."""
        try:
            stored = (self.store / self.name_of(_RECORD)).read() or b""
            return Record(**json.loads(decode(stored, str, ()).item()))
        except (ValueError, TypeError):
            return None

    def chunks(self, record: Record) -> dict[str, bytes] | None:
        """Return each variable's bytes, or None unless they match the record's checksums."""
        chunks = {v: (self.store / self.name_of(v)).read() or b"" for v in self.parts(record)}
        return chunks if _checksums(chunks) == record.checksums else None

    def copy_to(self, other: "Slot") -> None:
        """Copy the block to another slot, whose old record is removed first."""
        (other.store / other.name_of(_RECORD)).remove()
        record = self.record()
        for source, target in zip(self.names(record), other.names(record), strict=True):
            (self.store / source).copy_to(other.store / target)


@dataclass(frozen=True, slots=True)
class Block:
    """A block that a plan asks for, with the hashes by which a stored one is recognised."""

    family: str
    index: tuple[int, ...]  # positions of the country, the sex and, for forecasts, the model
    lineage: str  # a hash of its labels and settings, which outlives revisions of its data
    fingerprint: str  # a hash of all that it depends on
    # For each jump-off year, a hash of the data up to that year, or "" if it is outside the data.
    # Within a lineage, windows with the same key have the same forecasts.
    windows: tuple[str, ...] = field(default=(), compare=False)
    earlier: Slot | None = field(default=None, compare=False)  # a block that has some of them
    basis: str = field(default="", compare=False)  # a hash of all but the truth that scores it

    def has_the_fits_of(self, record: "Record") -> bool:
        """Tell whether a stored block differs from this one in its errors at most."""
        return bool(self.basis) and self.basis == record.basis and not record.failures


def write_block(slot: Slot, block: Block, data: BlockData, sizes: Mapping[str, int]) -> None:
    """Write a block's chunks, and then its record."""
    texts, failures = dict[str, str](), 0
    if "reason" in data:
        failures = int(_to_try_again(data).sum())
        keys, texts = as_keys(data["reason"])
        data = {**data, "reason": keys}
    chunks = {
        name: encode(data[name], variable.dtype, variable.chunk_shape(sizes))
        for name, variable in FAMILIES[block.family].items()
        if name in data
    }
    windows = ",".join(block.windows)
    record = Record(
        block.lineage, block.fingerprint, windows, texts, _checksums(chunks), failures, block.basis
    )
    chunks[_RECORD] = encode(json.dumps(vars(record)), str, ())
    for part, content in chunks.items():
        (slot.store / slot.name_of(part)).write(content)


def read_earlier(block: Block, sizes: Mapping[str, int]) -> BlockData | None:
    """Return the windows of a block that need no new fit. The others are pending.

    If only the truth has changed, the whole block is returned.
    """
    slot = block.earlier
    record = slot.record() if slot and block.windows else None
    if not (slot and record and record.lineage == block.lineage):
        return None
    if not (chunks := slot.chunks(record)):
        return None
    before = record.windows.split(",")
    position = {key: index for index, key in enumerate(before) if key}
    old_positions = np.array([position.get(key, -1) for key in block.windows])
    data, is_whole = {}, block.has_the_fits_of(record)
    for name, chunk in chunks.items():
        variable = FAMILIES[block.family][name]
        shape = variable.chunk_shape({**sizes, "jump_off_year": len(before)})
        if is_whole:
            data[name] = decode(chunk, variable.dtype, shape)
        elif "jump_off_year" in variable.dims:
            axis = variable.dims.index("jump_off_year") - variable.split
            data[name] = decode(chunk, variable.dtype, shape).take(old_positions, axis)
    texts = [record.reasons.get(str(key), "") for key in data["reason"].ravel().tolist()]
    data["reason"] = np.array(texts, object).reshape(data["reason"].shape)
    if not is_whole:
        data["status"][_to_try_again(data) | (old_positions < 0)] = Status.pending
    return data


def _to_try_again(data: BlockData) -> NDArray[np.bool_]:
    """Flag the fits that failed, or that rest on failed ones, since the cause may have passed."""
    is_provisional = [PAST_FAILURES in reason for reason in data["reason"].flat]
    return (data["status"] == Status.failed) | np.reshape(is_provisional, data["status"].shape)


def blocks_in(store: Location, files: Iterable[str], *, spare: bool = False) -> dict[Slot, Record]:
    """Return the blocks that have a record among `files`, without checking their chunks.

    Blocks that were set aside are included only if `spare` is true.
    """
    slots = []
    for file in sorted(files):
        if match := _IN_PLACE.fullmatch(file):
            slots.append(Slot(store, match[1], tuple(map(int, match[2].split(".")))))
        elif spare and (match := _SET_ASIDE.fullmatch(file)):
            slots.append(Slot(store, match[2], match[1]))
    records = store.each(Slot.record, slots)
    return {slot: record for slot, record in zip(slots, records, strict=True) if record}


def reason_texts(records: Mapping[Slot, Record]) -> dict[str, str]:
    """Return the text of each key that these blocks use in `reason`."""
    return {key: text for record in records.values() for key, text in record.reasons.items()}


def _checksums(chunks: Mapping[str, bytes]) -> dict[str, int]:
    return {name: zlib.crc32(content) for name, content in chunks.items()}


def as_keys(texts: NDArray[np.object_]) -> tuple[NDArray[np.uint32], dict[str, str]]:
    """Return a key in place of each text, and the text of each key but 0, which stands for "".

    A key is 31 bits of the text's checksum, so all workers give a text the same one. Earlier
    releases used all 32, so a stored key must be looked up, and never computed.
    """
    flat = texts.ravel().tolist()
    key_of = {
        text: zlib.crc32(text.encode(errors="replace")) & _KEY_BITS for text in sorted(set(flat))
    }
    keys = np.array([key_of[text] for text in flat], np.uint32).reshape(texts.shape)
    return keys, {str(key): text for text, key in key_of.items() if text}
