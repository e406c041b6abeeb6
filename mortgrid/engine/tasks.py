"""Join the steps of the missing blocks into tasks of a good size, and bind them to their data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import xarray as xr

from mortgrid.backtest.population import Country
from mortgrid.backtest.step import Step, in_order
from mortgrid.engine.plan import Plan
from mortgrid.engine.worker import Reader, compute_blocks
from mortgrid.errors import some
from mortgrid.store.blocks import Block, Slot
from mortgrid.store.mortality import StoredMortality, country_in
from mortgrid.store.run_store import RunStore

# Tasks are few enough to hide the scheduler's milliseconds, and short enough to share out evenly
# and to do again if their worker is lost.
_TASKS_PER_WORKER, _TASK_SECONDS = 30, (0.1, 2.0)
# The driver has one core, and needs up to half of this for a task. So many workers need long tasks.
_SECONDS_BETWEEN_TASKS = 0.01


def steps_for(
    plan: Plan,
    missing: Mapping[Block, Step],
    earlier: Mapping[Block, Slot],
    store: RunStore | None,
) -> list[Step]:
    """Return the steps that compute the `missing` blocks, each after its needs.

    Neighbouring blocks, which share their data, are joined until their seconds are enough.
    """
    enough = task_seconds(sum(step.seconds for step in missing.values()), plan.workers)
    joined, blocks, seconds = [], [], 0.0
    for number, block in enumerate(missing, 1):
        blocks.append(replace(block, earlier=earlier.get(block)))
        seconds += missing[block].seconds
        if seconds >= enough or number == len(missing):
            joined.append(_joined({b: missing[b] for b in blocks}, seconds, store))
            blocks, seconds = [], 0
    # The longest tasks come first, so that none of them is left to run alone at the end.
    return in_order(sorted(joined, key=lambda step: -step.seconds))


def task_seconds(total: float, workers: int) -> float:
    """Return how long a task should be, if the `workers` share `total` seconds of work."""
    share = total / workers
    usual = float(np.clip(share / _TASKS_PER_WORKER, *_TASK_SECONDS))
    return max(usual, min(workers * _SECONDS_BETWEEN_TASKS, share))


def _joined(steps: Mapping[Block, Step], seconds: float, store: RunStore | None) -> Step:
    """Return one step that computes all of these blocks."""
    needs = tuple(dict.fromkeys(need for step in steps.values() for need in step.needs))
    reads = tuple(dict.fromkeys(label for step in steps.values() for label in step.reads))
    jobs = [
        (block, step.function, [*map(needs.index, step.needs)]) for block, step in steps.items()
    ]
    kind = max(steps.values(), key=lambda step: step.seconds).key[0]
    key = kind, some([step.key[1] for step in steps.values() if step.key[0] == kind], 3)
    return Step(key, partial(compute_blocks, jobs, store), seconds, reads, needs)


def with_data(plan: Plan, steps: Sequence[Step], store: RunStore | None) -> list[Step]:
    """Return tasks, whose functions take only the results of their needs.

    They read their populations from the `store`. Without one, each country's data is a task too.
    """
    rows = {code: row for row, code in enumerate(plan.data.country.values.tolist())}
    stored = StoredMortality.of(plan.data, store.location / "mortality") if store else None
    tasks = dict[Step, Step]()

    @cache
    def sending(code: str) -> Step:
        return Step(("data", code), _Sending(plan.data, rows[code]), 0)

    for step in steps:
        read = {code: rows[code] for code, _ in step.reads}
        reader, sent = Reader(plan.axes, plan.preparation, read, stored), [] if store else [*read]
        needs = *map(sending, sent), *(tasks[need] for need in step.needs)
        tasks[step] = replace(step, function=partial(reader.call, step.function, sent), needs=needs)
    return list(dict.fromkeys(each for task in tasks.values() for each in (*task.needs, task)))


@dataclass(frozen=True, eq=False)
class _Sending:
    """Gives one country's data, which is read only when its task is called or sent."""

    data: xr.Dataset
    row: int

    def __call__(self) -> Country:
        return country_in(self.data, self.row)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (dict, self())
