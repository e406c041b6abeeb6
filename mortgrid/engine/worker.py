"""What a worker does with a step: read its populations, call it, and write its blocks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import mortgrid.backtest.model_steps  # noqa: F401  (loaded once, before workers are forked)
from mortgrid.backtest.population import Axes, Country, Population
from mortgrid.backtest.step import ReadPopulation
from mortgrid.engine.threads import one_thread
from mortgrid.models.protocol import Label
from mortgrid.store.blocks import Block, BlockData, read_earlier
from mortgrid.store.mortality import StoredMortality
from mortgrid.store.run_store import RunStore


@dataclass(frozen=True)
class Reader:
    """Prepares populations for steps, from a stored mortality cube if workers can reach one."""

    axes: Axes
    preparation: Mapping[str, Any]
    rows: Mapping[str, int]  # the places in the cube of the countries that the step reads
    stored: StoredMortality | None

    def call(self, function: Callable[..., Any], sent: Sequence[str], *results: Any) -> Any:
        """Call a step's function. The first `results` are the data of the countries `sent`."""

        @lru_cache(2)  # a population's, and its reference's
        def country(code: str) -> Country:
            return self.stored.read(self.rows[code]) if self.stored else results[sent.index(code)]

        @lru_cache(4)  # and both sexes of each
        def read(label: Label) -> Population:
            return Population.of(country(label[0]), self.axes, label, **self.preparation)

        with one_thread():
            return function(read, *results[len(sent) :])


def compute_blocks(
    jobs: Sequence[tuple[Block, Callable[..., BlockData], Sequence[int]]],
    store: RunStore | None,
    read: ReadPopulation,
    *results: Any,
) -> list[tuple[Block, BlockData]]:
    """Compute blocks, each by its function and from the `results` at its positions.

    They are written to the store. Without one, they are returned for the driver to write.
    """
    unwritten = []
    for block, function, positions in jobs:
        keywords = {}
        if store and block.earlier and block.windows:
            keywords["earlier"] = read_earlier(block, store.sizes)
        arrays = function(read, *(results[position] for position in positions), **keywords)
        if store:
            store.write(block, arrays)
        else:
            unwritten.append((block, arrays))
        del arrays  # before the next block's are made
    return unwritten
