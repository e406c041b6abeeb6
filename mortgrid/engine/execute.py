"""Hand a plan's tasks to a cluster, each after the work that it waits for."""

from collections.abc import Callable
from contextlib import AbstractContextManager, closing
from dataclasses import replace
from typing import Any

from distributed.system import MEMORY_LIMIT

from mortgrid.engine.clusters.base import Cluster
from mortgrid.engine.clusters.dispatch import Fatal, dispatch
from mortgrid.engine.plan import Plan
from mortgrid.engine.tasks import Read, countries_of, run_in_memory, run_on_store
from mortgrid.engine.work import Group, Past, Pool, Task, Work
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
    needs = _in_order(plan, tasks)
    work = list(needs)
    done: dict[Work, Any] = {}

    def call(number: int) -> tuple[Any, ...] | None:
        own = work[number]
        if any(needed not in done for needed in needs[own]):
            return None
        results = {needed: done[needed] for needed in needs[own]}
        if isinstance(own, Task):
            own, results = _supplied(plan, own, results), {}
        if isinstance(data, tuple):
            return run_on_store, own, results, plan.job, *data
        countries = {code: data(code) for code in countries_of(own, plan.job)}
        return run_in_memory, own, results, plan.job, countries

    reach = data[1].check_reachable if isinstance(data, tuple) else None
    try:
        with closing(dispatch(cluster, [task.seconds for task in work], call, reach)) as results:
            for number, result in results:
                if not isinstance(task := work[number], Task):
                    done[task] = result
                    for part in task.parts if isinstance(task, Pool) else ():
                        del done[part]
                    continue
                for block, arrays in result:
                    write(block, arrays)
                on_done(task)
    except Fatal as error:
        names = [name for number in error.numbers for name in _names(plan, work[number])]
        raise OSError(
            f"workers keep dying, as they do when memory runs out, on {some(names, 4)}"
        ) from None


def _in_order(plan: Plan, tasks: list[Task]) -> dict[Work, list[Work]]:
    """All the work, each piece after those that it needs."""
    needs: dict[Work, list[Work]] = {}

    def add(work: Work) -> None:
        if work not in needs:
            needed = list(dict.fromkeys(_needed_by(plan, work)))
            for own in needed:
                add(own)
            needs[work] = needed

    for task in tasks:
        for needed in _needed_by(plan, task):
            add(needed)
    for task in tasks:
        add(task)
    return needs


def _needed_by(plan: Plan, work: Work) -> list[Work]:
    if isinstance(work, Task):
        return [*plan.groups_of(work).values(), *work.pools.values()]
    if isinstance(work, Past):
        return [group for group in work.groups.values() if group]
    return list(work.parts) if isinstance(work, Pool) else []


def _supplied(plan: Plan, task: Task, results: dict[Work, Any]) -> Task:
    fits = {index: results[group] for index, group in plan.groups_of(task).items()}
    widths = {index: results[pool][plan.job.label(index)] for index, pool in task.pools.items()}
    return replace(task, inputs={**task.inputs, **fits}, pools=widths)


def _names(plan: Plan, task: Work) -> list[str]:
    if not isinstance(task, Task):
        what = "the group" if isinstance(task, Group) else "the past errors"
        return [f"{what} of {plan.coords['model'][1][task.model]}"]
    labels = [plan.coords[dim][1] for dim in ("country", "sex", "model")]
    return [
        " ".join(str(own[at]) for own, at in zip(labels, block.index, strict=False))
        for block in task.blocks
    ]
