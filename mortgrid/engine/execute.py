"""Hand a plan's tasks to a cluster, each after the work that it waits for."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, closing
from dataclasses import replace
from typing import Any

from distributed.system import MEMORY_LIMIT

from mortgrid.clusters.base import Cluster
from mortgrid.clusters.dispatch import Fatal, dispatch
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
    needs: Mapping[Work, list[Work]],
    cluster: Cluster,
    data: Stores | Read,
    write: Callable[[Block, BlockData], None],
    on_done: Callable[[Work], None],
) -> None:
    """`needs` is as `Plan.work` gives it.

    Without stores, the driver sends each task its data, and `write` takes the results.
    """
    work = list(needs)
    done: dict[Work, Any] = {}

    def call(number: int) -> tuple[Any, ...] | None:
        if any(needed not in done for needed in needs[work[number]]):
            return None
        own, results = _supplied(plan, work[number], done)
        if isinstance(data, tuple):
            return run_on_store, own, results, plan.job, *data
        countries = {code: data(code) for code in countries_of(own, plan.job)}
        return run_in_memory, own, results, plan.job, countries

    reach = data[1].check_reachable if isinstance(data, tuple) else None
    try:
        with closing(dispatch(cluster, [task.seconds for task in work], call, reach)) as results:
            for number, result in results:
                if isinstance(own := work[number], Task):
                    for block, arrays in result:
                        write(block, arrays)
                else:
                    done[own] = result
                for part in own.parts if isinstance(own, Pool) else ():
                    del done[part]
                on_done(own)
    except Fatal as error:
        names = [name for number in error.numbers for name in _names(plan, work[number])]
        raise OSError(
            f"workers keep dying, as they do when memory runs out, on {some(names, 4)}"
        ) from None


def _supplied(plan: Plan, work: Work, done: Mapping[Work, Any]) -> tuple[Work, dict[Any, Any]]:
    """The work, and its share of the results that it has waited for."""
    label = plan.job.label
    if isinstance(work, Task):
        fits = {at: done[group].of_member(label(at)) for at, group in plan.groups_of(work).items()}
        widths = {at: done[pool][label(at)] for at, pool in work.pools.items()}
        return replace(work, inputs={**work.inputs, **fits}, pools=widths), {}
    if isinstance(work, Past):
        return work, {own: done[g].of_member(own) for own, g in work.groups.items() if g}
    return work, {part: done[part] for part in work.parts} if isinstance(work, Pool) else {}


def _names(plan: Plan, task: Work) -> list[str]:
    if not isinstance(task, Task):
        what = "the group" if isinstance(task, Group) else "the past errors"
        return [f"{what} of {plan.coords['model'][1][task.model]}"]
    labels = [plan.coords[dim][1] for dim in ("country", "sex", "model")]
    return [
        " ".join(str(own[at]) for own, at in zip(labels, block.index, strict=False))
        for block in task.blocks
    ]
