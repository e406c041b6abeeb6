"""Carry out a plan: claim the store, find what it has already, and compute the rest."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np
from distributed.system import MEMORY_LIMIT

from mortgrid.backtest.step import Step
from mortgrid.clusters.base import Cluster
from mortgrid.engine.execution import in_order, in_this_process, on_cluster
from mortgrid.engine.plan import Plan
from mortgrid.engine.selection import country_in
from mortgrid.engine.worker import Reader, compute_blocks
from mortgrid.errors import InputError, some
from mortgrid.messages import say
from mortgrid.store.blocks import Block, Slot
from mortgrid.store.location import InMemory, Location
from mortgrid.store.mortality import StoredMortality
from mortgrid.store.run_store import RunStore, describe_displaced
from mortgrid.store.survey import Survey, survey

# Opens a cluster, or none, for a number of tasks and their estimated seconds.
Connect = Callable[[int, float], AbstractContextManager[Cluster | None]]
# Tasks are few enough to hide the scheduler's milliseconds, and short enough to share out evenly
# and to do again if their worker is lost.
_TASKS_PER_WORKER, _TASK_SECONDS, _SECONDS_PER_BLOCK = 30, (0.1, 2.0), 0.005


@dataclass(frozen=True)
class Run:
    """A plan, and what was `found` of it. Without a store, it can only say what is left to do."""

    plan: Plan
    found: Survey
    store: RunStore | None = None

    @classmethod
    @contextmanager
    def claim(
        cls, plan: Plan, location: Location, earlier: Sequence[Location] = ()
    ) -> Iterator["Run"]:
        """Lock the store, but change nothing yet. Blocks may also come from `earlier` ones."""
        if (
            isinstance(location, InMemory)
            and (size := plan.cells * plan.bytes_per_cell) > MEMORY_LIMIT / 3
        ):
            raise InputError(
                f"the cube would take {size / 1e9:.0f} GB, more than a third of the memory; "
                "give a store"
            )
        with RunStore.claim(location, plan.kind, plan.coords) as store:
            yield cls(plan, survey(location, plan.steps, earlier), store)

    @cached_property
    def missing(self) -> dict[Block, float]:
        """The blocks that are left to compute, and their estimated seconds."""
        finds = {block: self.found.finds.get(block) for block in self.plan.steps}
        return {
            block: _SECONDS_PER_BLOCK
            + self.plan.steps[block].seconds * (1 - (find.share if find else 0))
            for block, find in finds.items()
            if not (find and find.is_whole)
        }

    @cached_property
    def size(self) -> tuple[int, float]:
        """The number of tasks that are left, and their estimated seconds."""
        steps = self.steps({}, None)
        return len(steps), sum(step.seconds for step in steps)

    def finish(
        self,
        connect: Connect,
        on_stage: Callable[[str], None] = lambda stage: None,
        on_done: Callable[[float], None] = lambda seconds: None,
    ) -> None:
        """Compute the missing blocks. `connect` is not called if there are none."""
        plan, store = self.plan, self.store
        assert store
        # A validation cube keeps its data, which workers then read. A forecast's driver sends them
        # the data and writes their results, so they need not reach its store.
        data = plan.data if plan.kind == "validation" else None
        prepare = partial(store.prepare, plan.coords, plan.attrs, data, plan.steps, self.found)
        shared = None if data is None or isinstance(store.location, InMemory) else store
        if not self.missing:
            prepare()
        else:
            with connect(*self.size) as cluster:
                on_stage("cluster")
                tasks = self._tasks(self.steps(prepare(), shared), shared)
                on_stage("store")
                reach = shared.check_reachable if shared else None
                results = on_cluster(tasks, cluster, reach) if cluster else in_this_process(tasks)
                with closing(results):
                    for task, unwritten in results:
                        for block, arrays in unwritten or ():
                            store.write(block, arrays)
                        on_done(task.seconds)
                on_stage("forecasts")
        store.finish(plan.steps)
        if self.found.displaced:
            say(describe_displaced(store.location))
        on_stage("shutdown" if self.missing else "store")

    def steps(self, earlier: Mapping[Block, Slot], store: RunStore | None) -> list[Step]:
        """Join neighbouring blocks, which share their data, into steps. List all in order."""
        enough = np.clip(
            sum(self.missing.values()) / self.plan.workers / _TASKS_PER_WORKER, *_TASK_SECONDS
        )
        bundles, seconds = list[list[Block]](), np.inf
        for block, cost in self.missing.items():
            if seconds >= enough:
                bundles.append([])
                seconds = 0
            bundles[-1].append(block)
            seconds += cost
        joined = []
        for blocks in bundles:
            steps = [self.plan.steps[block] for block in blocks]
            needs = list(dict.fromkeys(need for step in steps for need in step.needs))
            jobs = [
                (
                    replace(block, earlier=earlier.get(block)),
                    step.function,
                    [*map(needs.index, step.needs)],
                )
                for block, step in zip(blocks, steps, strict=True)
            ]
            names = [step.key[1] for step in steps if step.key[0] == "forecast"]
            key = ("forecast", some(names, 3)) if names else steps[0].key
            reads = tuple(dict.fromkeys(label for step in steps for label in step.reads))
            seconds = sum(self.missing[block] for block in blocks)
            joined.append(
                Step(key, partial(compute_blocks, jobs, store), seconds, reads, tuple(needs))
            )
        return in_order(sorted(joined, key=lambda step: -step.seconds))  # no long one ends the run

    def _tasks(self, steps: Sequence[Step], store: RunStore | None) -> list[Step]:
        """Bind steps to their data, so that each function takes only the results of its needs."""
        plan, codes = self.plan, self.plan.data.country.values.tolist()
        stored = StoredMortality.of(plan.data, store.location / "mortality") if store else None
        reader, tasks = Reader(plan.axes, plan.preparation, codes, stored), dict[Step, Step]()

        @cache
        def sending(code: str) -> Step:
            return Step(("data", code), partial(dict, country_in(plan.data, codes.index(code))), 0)

        for step in steps:
            sent = [] if store else list(dict.fromkeys(code for code, _ in step.reads))
            needs = *map(sending, sent), *(tasks[need] for need in step.needs)
            tasks[step] = replace(
                step, function=partial(reader.call, step.function, sent), needs=needs
            )
        ordered = (task for step in tasks.values() for task in (*step.needs, step))
        return list(dict.fromkeys(ordered))
