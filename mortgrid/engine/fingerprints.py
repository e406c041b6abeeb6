"""Hashes of all that a block of results depends on, and of nothing else.

None depends on the block's place in the cube, or on the other models and populations of the grid.
"""

import hashlib
import json
from collections.abc import Collection, Iterable
from functools import cache, lru_cache

import xarray as xr

from mortgrid.backtest.grid import Grid
from mortgrid.backtest.outputs.registry import outputs_of
from mortgrid.backtest.step import Step
from mortgrid.engine.inventory import Inventory
from mortgrid.models.protocol import Label
from mortgrid.store.blocks import Block
from mortgrid.store.mortality import all_coordinates

_ByYear = tuple[str, ...]  # a hash for each jump-off year


def fingerprint(*parts: object) -> str:
    """Return the SHA-256 hash of values that can be written as JSON."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


class Fingerprints:
    """Computes the hashes of a run's blocks. `settings` are those that hold for all of them."""

    def __init__(
        self, settings: object, grid: Grid, data: xr.Dataset, inventory: Inventory
    ) -> None:
        self._settings, self._grid, self._years = settings, grid, grid.jump_off_years.tolist()
        rows = {code: row for row, code in enumerate(data.country.values.tolist())}
        # For each of a country's years, a hash of its data up to that year; and the last of them.
        self._of_data = lru_cache(8)(lambda code: inventory.hashes_by_year(rows[code]))
        self._of_all_years = {code: max(self._of_data(code).items()) for code in rows}
        self._labels = [values.tolist() for _, values in all_coordinates(data).values()]
        self._of_step, self._of_inputs = cache(self._hash_step), cache(self._hash_inputs)

    def block(
        self,
        family: str,
        index: tuple[int, ...],
        step: Step,
        described: object,
        skipped: Collection[int] = (),
        truth: str = "",
    ) -> Block:
        """Return the block that a step computes. `described` tells it from the others' steps.

        The step leaves out the jump-off years `skipped`, and scores on a `truth` with this hash.
        """
        hashes, years = self._of_data(step.reads[0][0]), self._years
        lineage = fingerprint(self._settings, family, step.reads, described)
        windows = ["" if year in skipped else hashes.get(year, "") for year in years]
        if any(output.reads_later_years for output in outputs_of(self._grid)):
            # Such an output cannot be scored again from what is stored.
            ends = (min(year + self._grid.horizon, max(hashes)) for year in years)
            windows = _joined(windows, (truth or hashes.get(end) for end in ends))
        abroad = tuple(label for label in step.reads if label[0] != step.reads[0][0])
        if step.needs or abroad:
            windows = _joined(windows, self._of_inputs(abroad, self._of_needs(step)))
        all_data = [self._of_all_years[code] for code, _ in step.reads]
        whole = fingerprint(lineage, all_data, years, windows, step.settings)
        if family != "forecasts":  # only those can be reused in part
            return Block(family, index, lineage, whole)
        scored = fingerprint(whole, truth) if truth else whole
        return Block(family, index, lineage, scored, tuple(windows), basis=whole)

    def of_run(self, blocks: Iterable[Block]) -> str:
        """Return a hash of all blocks and all data, by which `update` sees that nothing is new."""
        data = list(self._of_all_years.values())
        return fingerprint([block.fingerprint for block in blocks], data, self._labels)

    def _hash_step(self, step: Step) -> _ByYear:
        """Return a hash for each jump-off year of all that a step reads, and its needs read."""
        return self._of_inputs(step.reads, self._of_needs(step), step.settings)

    def _of_needs(self, step: Step) -> frozenset[_ByYear]:
        """Return the needs' hashes as a set, so it makes no difference how work was cut up."""
        return frozenset(map(self._of_step, step.needs))

    def _hash_inputs(
        self, reads: tuple[Label, ...], needs: frozenset[_ByYear], settings: object = None
    ) -> _ByYear:
        columns = sorted(needs)
        for hashes in (self._of_data(code) for code, _ in reads):
            last = max(hashes)  # data that has ended still counts in later years
            columns.append(tuple(hashes.get(min(year, last), "") for year in self._years))
        named = fingerprint(reads, settings)
        return tuple(fingerprint(named, row) for row in zip(self._years, *columns, strict=True))


def _joined(windows: Iterable[str], more: Iterable[object]) -> list[str]:
    """Hash each window's key together with one more value. An empty key stays empty."""
    pairs = zip(windows, more, strict=True)
    return [
        key and hashlib.sha256(f"{key}{other}".encode()).hexdigest()[:16] for key, other in pairs
    ]
