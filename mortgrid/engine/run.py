"""Carry out a plan: claim the store, find what it has already, and compute the rest."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

from mortgrid.clusters.base import Cluster
from mortgrid.engine.execute import Connect, check_fits_in_memory, execute
from mortgrid.engine.plan import Plan
from mortgrid.engine.work import Task, Work
from mortgrid.messages import say
from mortgrid.store.location import InMemory, Location
from mortgrid.store.mortality import StoredMortality
from mortgrid.store.survey import Survey, survey
from mortgrid.store.validation import ValidationStore, describe_displaced


@dataclass(frozen=True)
class Run:
    plan: Plan
    store: ValidationStore
    found: Survey

    @classmethod
    @contextmanager
    def claim(
        cls, plan: Plan, location: Location, earlier: Sequence[Location] = ()
    ) -> Iterator["Run"]:
        """Lock the store, but change nothing yet. Blocks may also come from `earlier` ones."""
        check_fits_in_memory(location, plan.bytes_in_memory)
        with ValidationStore.claim(location, plan.coords) as store:
            yield cls(plan, store, survey(location, plan.seconds, earlier))

    @cached_property
    def tasks(self) -> list[Task]:
        return self.plan.tasks(self.found)

    @cached_property
    def work(self) -> list[Work]:
        return list(self.plan.work(self.tasks))

    @property
    def seconds(self) -> float:
        """Estimated."""
        return sum(own.seconds for own in self.work)

    def finish(
        self,
        connect: Connect,
        on_stage: Callable[[str], None] = lambda stage: None,
        on_done: Callable[[Work], None] = lambda work: None,
    ) -> None:
        """`connect` is not called if there is nothing to compute."""
        plan = self.plan
        if self.tasks:
            with connect(len(self.work), self.seconds) as cluster:
                on_stage("cluster")
                tasks = self._prepare()
                on_stage("store")
                self._compute(cluster, tasks, on_done)
                on_stage("forecasts")
        else:
            self._prepare()
        self.store.finish(plan.seconds)
        if self.found.displaced:
            say(describe_displaced(self.store.location))
        on_stage("shutdown" if self.tasks else "store")

    def _prepare(self) -> list[Task]:
        plan = self.plan
        earlier = self.store.prepare(plan.coords, plan.attrs, plan.data, plan.seconds, self.found)
        return [task.drawing_on(earlier) for task in self.tasks]

    def _compute(
        self, cluster: Cluster, tasks: list[Task], on_done: Callable[[Work], None]
    ) -> None:
        plan, store = self.plan, self.store
        stored = StoredMortality.of(plan.data, store.location / "mortality")
        data = plan.job.reader(stored) if isinstance(store.location, InMemory) else (stored, store)
        execute(plan, plan.work(tasks), cluster, data, store.write, on_done)
