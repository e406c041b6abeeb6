"""Hand a plan's tasks to a cluster, each after the group fits that it needs."""

from collections.abc import Callable
from contextlib import AbstractContextManager, closing
from dataclasses import replace
from typing import Any

from distributed.system import MEMORY_LIMIT

from mortgrid.engine.clusters.base import Cluster
from mortgrid.engine.clusters.dispatch import Fatal, dispatch
from mortgrid.engine.groups import GroupFits
from mortgrid.engine.plan import Plan
from mortgrid.engine.tasks import Group, Read, Task, countries_of, run_in_memory, run_on_store
from mortgrid.errors import InputError, some
from mortgrid.store.blocks import Block, BlockData
from mortgrid.store.location import InMemory, Location
from mortgrid.store.mortality import StoredMortality
from mortgrid.store.validation import ValidationStore

# Given the number of tasks and their estimated seconds.
Connect = Callable[[int, float], AbstractContextManager[Cluster]]
# What workers read and write themselves.
Stores = tuple[StoredMortality, ValidationStore]


def check_fits_in_memory(store: Location, size: int) -> None:
    if isinstance(store, InMemory) and size > MEMORY_LIMIT / 3:
        raise InputError(
            f"the cube would take {size / 1e9:.0f} GB, more than a third of the memory; "
            "give a store"
        )


def execute(
    plan: Plan,
    tasks: list[Task],
    cluster: Cluster,
    data: Stores | Read,
    write: Callable[[Block, BlockData], None],
    on_done: Callable[[Task], None],
) -> None:
    """Without stores, the driver sends each task its data, and `write` takes the results."""
    groups = list(dict.fromkeys(g for task in tasks for g in plan.groups_of(task).values()))
    work: list[Group | Task] = [*groups, *tasks]
    fits: dict[Group, GroupFits] = {}

    def call(number: int) -> tuple[Any, ...] | None:
        if isinstance(task := work[number], Task):
            needed = plan.groups_of(task)
            if not fits.keys() >= set(needed.values()):
                return None
            task = replace(task, inputs={**task.inputs, **{i: fits[g] for i, g in needed.items()}})
        if isinstance(data, tuple):
            return run_on_store, task, plan.job, *data
        return run_in_memory, task, plan.job, {c: data(c) for c in countries_of(task, plan.job)}

    reach = data[1].check_reachable if isinstance(data, tuple) else None
    try:
        with closing(dispatch(cluster, [task.seconds for task in work], call, reach)) as results:
            for number, result in results:
                if isinstance(task := work[number], Group):
                    fits[task] = result
                    continue
                for block, arrays in result:
                    write(block, arrays)
                on_done(task)
    except Fatal as error:
        names = [name for number in error.numbers for name in _names(plan, work[number])]
        raise OSError(
            f"workers keep dying, as they do when memory runs out, on {some(names, 4)}"
        ) from None


def _names(plan: Plan, task: Task | Group) -> list[str]:
    if isinstance(task, Group):
        return [f"the group of {plan.coords['model'][1][task.model]}"]
    labels = [plan.coords[dim][1] for dim in ("country", "sex", "model")]
    return [
        " ".join(str(own[at]) for own, at in zip(labels, block.index, strict=False))
        for block in task.blocks
    ]
