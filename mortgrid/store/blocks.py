"""Blocks: the chunks that are computed together, and the record that vouches for them.

A block is done when its record says so; the presence of its files proves nothing. The record is
written after the block's data and removed before it. It describes the block wholly, so a block
can be recognised wherever it lies, and whatever has become of the store around it.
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
        if isinstance(self.place, str):
            return f"{SPARE}/{self.place}.{self.family if part == _RECORD else part}"
        if part == _RECORD:
            return f"records/{self.family}/{RECORDS[self.family].chunk_name(self.place)}"
        return f"{part}/{FAMILIES[self.family][part].chunk_name(self.place)}"

    def parts(self, record: Record | None = None) -> list[str]:
        """The variables that `record` vouches for; with none, all that a block can have."""
        return [name for name in FAMILIES[self.family] if not record or name in record.checksums]

    def names(self, record: Record | None = None) -> list[str]:
        """In the order of writing."""
        return [self.name_of(part) for part in (*self.parts(record), _RECORD)]

    def record(self) -> Record | None:
        """None if there is none, or it is damaged."""
        try:
            stored = (self.store / self.name_of(_RECORD)).read() or b""
            return Record(**json.loads(decode(stored, str, ()).item()))
        except (ValueError, TypeError):
            return None

    def chunks(self, record: Record) -> dict[str, bytes] | None:
        """None unless they are the very ones that `record` vouches for."""
        chunks = {v: (self.store / self.name_of(v)).read() or b"" for v in self.parts(record)}
        return chunks if _checksums(chunks) == record.checksums else None

    def copy_to(self, other: "Slot") -> None:
        (other.store / other.name_of(_RECORD)).remove()
        record = self.record()
        for source, target in zip(self.names(record), other.names(record), strict=True):
            (self.store / source).copy_to(other.store / target)


@dataclass(frozen=True, slots=True)
class Block:
    family: str
    index: tuple[int, ...]  # positions of the country, the sex and, for forecasts, the model
    lineage: str  # a hash of its labels and settings, which outlives revisions of its data
    fingerprint: str  # of all that it depends on
    # For each jump-off year, a hash of the data up to that year, or "" if it is outside the data.
    # Within a lineage, windows with the same key have the same forecasts.
    windows: tuple[str, ...] = field(default=(), compare=False)
    earlier: Slot | None = field(default=None, compare=False)  # a block that has some of them
    basis: str = field(default="", compare=False)  # a hash of all but the truth that scores it

    def has_the_fits_of(self, record: "Record") -> bool:
        """Tell whether a stored block differs from this one in its errors at most."""
        return bool(self.basis) and self.basis == record.basis and not record.failures


def write_block(slot: Slot, block: Block, data: BlockData, sizes: Mapping[str, int]) -> None:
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
    position = {key: at for at, key in enumerate(before) if key}
    there = np.array([position.get(key, -1) for key in block.windows])
    data, is_whole = {}, block.has_the_fits_of(record)
    for name, chunk in chunks.items():
        variable = FAMILIES[block.family][name]
        shape = variable.chunk_shape({**sizes, "jump_off_year": len(before)})
        if is_whole:
            data[name] = decode(chunk, variable.dtype, shape)
        elif "jump_off_year" in variable.dims:
            axis = variable.dims.index("jump_off_year") - variable.split
            data[name] = decode(chunk, variable.dtype, shape).take(there, axis)
    texts = [record.reasons.get(str(key), "") for key in data["reason"].ravel().tolist()]
    data["reason"] = np.array(texts, object).reshape(data["reason"].shape)
    if not is_whole:
        data["status"][_to_try_again(data) | (there < 0)] = Status.pending
    return data


def _to_try_again(data: BlockData) -> NDArray[np.bool_]:
    """Flag the fits that failed, or that rest on failed ones, since the cause may have passed."""
    is_provisional = [PAST_FAILURES in reason for reason in data["reason"].flat]
    return (data["status"] == Status.failed) | np.reshape(is_provisional, data["status"].shape)


def blocks_in(store: Location, files: Iterable[str], *, spare: bool = False) -> dict[Slot, Record]:
    """The blocks that have a record among `files`. Their chunks are not looked at."""
    slots = []
    for file in sorted(files):
        if found := _IN_PLACE.fullmatch(file):
            slots.append(Slot(store, found[1], tuple(map(int, found[2].split(".")))))
        elif spare and (found := _SET_ASIDE.fullmatch(file)):
            slots.append(Slot(store, found[2], found[1]))
    records = store.each(Slot.record, slots)
    return {slot: record for slot, record in zip(slots, records, strict=True) if record}


def reason_texts(found: Mapping[Slot, Record]) -> dict[str, str]:
    return {key: text for record in found.values() for key, text in record.reasons.items()}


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
