"""Carry out a plan: claim the store, find what it has already, and compute the rest."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from distributed.system import MEMORY_LIMIT

from mortgrid.engine.clusters.base import Cluster
from mortgrid.engine.clusters.dispatch import Fatal, dispatch
from mortgrid.engine.groups import GroupFits
from mortgrid.engine.plan import Plan
from mortgrid.engine.tasks import Group, Task, countries_of, run_in_memory, run_on_store
from mortgrid.errors import InputError, some
from mortgrid.store.blocks import Block
from mortgrid.store.location import InMemory, Location
from mortgrid.store.mortality import StoredMortality
from mortgrid.store.survey import Survey, survey
from mortgrid.store.validation import ValidationStore

# Given the number of tasks and their estimated seconds.
Connect = Callable[[int, float], AbstractContextManager[Cluster]]


@dataclass(frozen=True)
class Run:
    plan: Plan
    store: ValidationStore
    found: Survey

    @classmethod
    @contextmanager
    def claim(
        cls, plan: Plan, location: Location, earlier: Location | None = None
    ) -> Iterator["Run"]:
        """Lock the store, but change nothing yet. Blocks may also come from an `earlier` one."""
        if isinstance(location, InMemory) and plan.bytes_in_memory > MEMORY_LIMIT / 3:
            raise InputError(
                f"the cube would take {plan.bytes_in_memory / 1e9:.0f} GB, more than a third of "
                "the memory; give a store"
            )
        with ValidationStore.claim(location, plan.coords) as store:
            yield cls(plan, store, survey(location, plan.seconds, earlier))

    @cached_property
    def tasks(self) -> list[Task]:
        return self.plan.tasks(self.found)

    def finish(
        self,
        connect: Connect,
        on_stage: Callable[[str], None] = lambda stage: None,
        on_done: Callable[[Task], None] = lambda task: None,
    ) -> None:
        """`connect` is not called if there is nothing to compute."""
        plan = self.plan
        if self.tasks:
            with connect(len(self.tasks), sum(task.seconds for task in self.tasks)) as cluster:
                on_stage("cluster")
                tasks = self._prepare()
                on_stage("store")
                self._compute(cluster, tasks, on_done)
                on_stage("forecasts")
        else:
            self._prepare()
        self.store.finish(plan.seconds)
        on_stage("shutdown" if self.tasks else "store")

    def _prepare(self) -> list[Task]:
        plan = self.plan
        earlier = self.store.prepare(plan.coords, plan.attrs, plan.data, plan.seconds, self.found)
        return [task.drawing_on(earlier) for task in self.tasks]

    def _compute(
        self, cluster: Cluster, tasks: list[Task], on_done: Callable[[Task], None]
    ) -> None:
        plan, job, store = self.plan, self.plan.job, self.store
        data = StoredMortality.of(plan.data, store.location / "mortality")
        in_memory = isinstance(store.location, InMemory)
        groups = list(dict.fromkeys(g for task in tasks for g in plan.groups_of(task).values()))
        work: list[Group | Task] = [*groups, *tasks]
        fits: dict[Group, GroupFits] = {}

        def call(number: int) -> tuple[Any, ...] | None:
            if isinstance(task := work[number], Task):
                needed = plan.groups_of(task)
                if not fits.keys() >= set(needed.values()):
                    return None
                task = replace(
                    task, inputs={**task.inputs, **{i: fits[g] for i, g in needed.items()}}
                )
            if in_memory:
                read = job.reader(data)
                return run_in_memory, task, job, {c: read(c) for c in countries_of(task, job)}
            return run_on_store, task, job, data, store

        reach = None if in_memory else store.check_reachable
        try:
            with closing(dispatch(cluster, [t.seconds for t in work], call, reach)) as results:
                for number, result in results:
                    if isinstance(task := work[number], Group):
                        fits[task] = result
                        continue
                    for block, arrays in result:
                        store.write(block, arrays)
                    on_done(task)
        except Fatal as error:
            names = [name for number in error.numbers for name in self._names(work[number])]
            raise OSError(
                f"workers keep dying, as they do when memory runs out, on {some(names, 4)}"
            ) from None

    def _names(self, task: Task | Group) -> list[str]:
        if isinstance(task, Group):
            return [f"the group of {self.plan.coords['model'][1][task.model]}"]
        return [self._name(block) for block in task.blocks]

    def _name(self, block: Block) -> str:
        dims = zip(("country", "sex", "model"), block.index, strict=False)
        return " ".join(str(self.plan.coords[dim][1][at]) for dim, at in dims)
