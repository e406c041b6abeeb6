"""Hashes of all that a block of results depends on, and of nothing else.

None depends on the block's place in the cube, or on the other models and populations of the grid.
"""

import hashlib
import json
from collections.abc import Iterable
from functools import cache

import numpy as np

from mortgrid.backtest.grid import Grid
from mortgrid.backtest.outputs.registry import outputs_of
from mortgrid.backtest.population import Axes, Country, years_with_data
from mortgrid.backtest.step import Step
from mortgrid.models.protocol import Label
from mortgrid.store.blocks import Block
from mortgrid.store.mortality import BY_CAUSE


def fingerprint(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


class Fingerprints:
    """Names the blocks of a run whose `settings` hold for all of them."""

    def __init__(self, settings: object, grid: Grid, axes: Axes, data: dict[str, Country]) -> None:
        self._settings, self._grid, self._years = settings, grid, grid.jump_off_years.tolist()
        # For each country and each of its years, a hash of its data up to that year.
        self.of_data = {code: _up_to_each_year(country, axes) for code, country in data.items()}
        self._of_step, self._of_inputs = cache(self._hash_step), cache(self._hash_inputs)

    def block(self, family: str, index: tuple[int, ...], step: Step, described: object) -> Block:
        """Return the block that a step computes. `described` tells it from the others' steps."""
        hashes, years = self.of_data[step.reads[0][0]], self._years
        lineage = fingerprint(self._settings, family, step.reads, described)
        windows = [hashes.get(year, "") for year in years]
        if any(output.reads_later_years for output in outputs_of(self._grid)):
            last = max(hashes)  # such errors cannot be scored again from what is stored
            windows = _joined(
                windows, [hashes.get(min(y + self._grid.horizon, last)) for y in years]
            )
        if step.needs:
            windows = _joined(
                windows, self._of_inputs((), frozenset(map(self._of_step, step.needs)))
            )
        whole = fingerprint(lineage, max(hashes.items()), years, windows, step.settings)
        has_windows = family == "forecasts"  # only these can be reused in part
        return Block(family, index, lineage, whole, tuple(windows) if has_windows else ())

    def _hash_step(self, step: Step) -> tuple[str, ...]:
        """Return a hash for each jump-off year of all that a step reads, and its needs read."""
        return self._of_inputs(step.reads, frozenset(map(self._of_step, step.needs)), step.settings)

    def _hash_inputs(
        self, reads: tuple[Label, ...], needs: frozenset[tuple[str, ...]], settings: object = None
    ) -> tuple[str, ...]:
        """The needs are a set, so it makes no difference how work was cut into steps."""
        columns = sorted(needs)
        for hashes in (self.of_data[code] for code, _ in reads):
            last = max(hashes)  # data that has ended still counts in later years
            columns.append(tuple(hashes.get(min(year, last), "") for year in self._years))
        named = fingerprint(reads, settings)
        return tuple(fingerprint(named, row) for row in zip(self._years, *columns, strict=True))


def _joined(windows: Iterable[str], more: Iterable[object]) -> list[str]:
    pairs = zip(windows, more, strict=True)
    return [
        key and hashlib.sha256(f"{key}{other}".encode()).hexdigest()[:16] for key, other in pairs
    ]


def _up_to_each_year(country: Country, axes: Axes) -> dict[int, str]:
    span = years_with_data(country["mx"])
    by_year = {n: np.moveaxis(v[..., span], -1, 0) for n, v in country.items() if n != BY_CAUSE}
    for sex in axes.sexes:
        if causes := axes.causes_of(country, sex):
            by_year[repr((sex, causes.names, causes.starts.tolist()))] = causes.deaths[span]
    held = {}
    for name, values in by_year.items():
        missing = values == 0 if name == "repairs" else np.isnan(values)
        if not missing.all():  # so that another country's variables make no difference
            held[name] = np.ascontiguousarray(
                np.where(missing, -1.0, values)
            )  # NaNs differ in bits
    years, hashes = axes.years[span].tolist(), {}
    digest = hashlib.sha256(repr((axes.sexes, axes.ages.tolist(), years[0], [*held])).encode())
    for row, year in enumerate(years):
        for values in held.values():
            digest.update(values[row].data)
        hashes[year] = digest.hexdigest()[:16]
    return hashes
