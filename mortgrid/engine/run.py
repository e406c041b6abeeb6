"""Carry out a plan: claim the store, find what it has already, and compute the rest."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property, partial

from distributed.system import MEMORY_LIMIT

from mortgrid.backtest.step import Step
from mortgrid.engine.execution import (
    Connect,
    here_while_quick,
    in_this_process,
    local_cluster_pays,
    on_cluster,
)
from mortgrid.engine.plan import Plan
from mortgrid.engine.tasks import steps_for, with_data
from mortgrid.errors import InputError
from mortgrid.messages import say
from mortgrid.store.blocks import Block
from mortgrid.store.location import InMemory, Location
from mortgrid.store.run_store import RunStore, describe_displaced
from mortgrid.store.survey import Survey, survey

_SECONDS_PER_BLOCK = 0.005


@dataclass(frozen=True)
class Run:
    """A plan and a survey of its finished blocks.

    Without a store, it can only say what is left to compute.
    """

    plan: Plan
    survey: Survey
    store: RunStore | None = None

    @classmethod
    @contextmanager
    def claim(
        cls, plan: Plan, location: Location, earlier: Sequence[Location] = ()
    ) -> Iterator["Run"]:
        """Lock the store, but change nothing yet. Blocks may also come from `earlier` ones."""
        size = plan.cells * plan.bytes_per_cell
        if isinstance(location, InMemory) and size > MEMORY_LIMIT / 3:
            raise InputError(
                f"the cube would take {size / 1e9:.0f} GB, more than a third of the memory; "
                "give a store"
            )
        with RunStore.claim(location, plan.kind, plan.coords) as store:
            yield cls(plan, survey(location, plan.steps, earlier), store)

    @cached_property
    def missing(self) -> dict[Block, Step]:
        """The blocks left to compute, each with its step and the estimated seconds that remain."""
        missing = {}
        for block, step in self.plan.steps.items():
            find = self.survey.finds.get(block)
            if not (find and find.is_whole):
                seconds = _SECONDS_PER_BLOCK + step.seconds * (1 - find.share if find else 1)
                left = step.scoring if find and find.needs_scoring_only and step.scoring else step
                missing[block] = replace(left, seconds=seconds)
        return missing

    @cached_property
    def size(self) -> tuple[int, float]:
        """The number of tasks that are left, and their estimated seconds."""
        steps = steps_for(self.plan, self.missing, {}, None)
        return len(steps), sum(step.seconds for step in steps)

    def finish(
        self,
        connect: Connect,
        on_stage: Callable[[str], None] = lambda stage: None,
        on_done: Callable[[float], None] = lambda seconds: None,
        *,
        only_if_it_pays: bool = False,
    ) -> None:
        """Compute the missing blocks.

        `connect` opens a cluster. It is not called if no block is missing or, with
        `only_if_it_pays`, if there is too little work to repay starting one.
        """
        plan, store = self.plan, self.store
        assert store
        # A validation cube keeps its data, which workers then read. A forecast's driver sends them
        # the data and writes their results, so they need not reach its store. Only paths are too
        # large to pass through the driver.
        data = plan.data if plan.kind == "validation" else None
        prepare = partial(store.prepare, plan.coords, plan.attrs, data, plan.steps, self.survey)
        workers_write = data is not None or plan.grid.paths
        shared = store if workers_write and not isinstance(store.location, InMemory) else None
        if not self.missing:
            prepare()
        else:
            is_small = only_if_it_pays and not local_cluster_pays(*self.size)
            with nullcontext() if is_small else connect(*self.size) as cluster:
                on_stage("cluster")
                steps = steps_for(plan, self.missing, prepare(), shared)
                tasks = with_data(plan, steps, None if data is None else shared)
                on_stage("store")
                reach = shared.check_reachable if shared else None
                if cluster:
                    results = on_cluster(tasks, cluster, reach)
                elif is_small:
                    results = here_while_quick(tasks, connect, reach)
                else:
                    results = in_this_process(tasks)
                with closing(results):
                    for task, unwritten in results:
                        for block, arrays in unwritten or ():
                            store.write(block, arrays)
                        on_done(task.seconds)
                on_stage("forecasts")
        store.finish(plan.steps)
        if self.survey.displaced:
            say(describe_displaced(store.location))
        on_stage("shutdown" if self.missing else "store")
