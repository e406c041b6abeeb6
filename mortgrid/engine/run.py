"""Carry out a plan: start the store, hand its pending blocks to workers, and wait."""

import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import xarray as xr
from distributed import Client, Future, as_completed
from distributed.system import MEMORY_LIMIT

from mortgrid.engine.plan import Plan
from mortgrid.engine.tasks import Task, read_countries, run_in_memory, run_on_store
from mortgrid.errors import InputError
from mortgrid.store.mortality import StoredMortality, write_mortality
from mortgrid.store.validation import ValidationStore

# With no store, tasks carry their data, so only so many for each thread are sent ahead.
_TASKS_AHEAD = 4


@dataclass(frozen=True)
class Run:
    plan: Plan
    store: ValidationStore
    data: StoredMortality
    tasks: list[Task]
    in_memory: bool

    @classmethod
    def start(cls, plan: Plan, path: Path | None) -> "Run":
        """Make or reopen the store, and keep in it the data that the run reads."""
        if path is None and plan.bytes_in_memory > MEMORY_LIMIT / 2:
            raise InputError(
                f"the cube would take {plan.bytes_in_memory / 1e9:.0f} GB, more than half of "
                "the memory; give a store"
            )
        store = ValidationStore.start(path, plan.coords, plan.attrs)
        tasks = plan.tasks(store.pending(plan.seconds))
        data = write_mortality(plan.data, store.mortality_group())
        return cls(plan, store, data, tasks, in_memory=path is None)

    def finish(
        self,
        connect: Callable[[int], AbstractContextManager[Client]],
        on_done: Callable[[Task], None] = lambda task: None,
    ) -> xr.Dataset:
        """`connect` is told the number of tasks, and is not called if there are none."""
        if self.tasks:
            with connect(len(self.tasks)) as client:
                for task in self._compute(client):
                    on_done(task)
        return self.store.finish()

    def _compute(self, client: Client) -> Iterator[Task]:
        job, name = self.plan.job, f"mortgrid-{uuid.uuid4().hex}"
        waiting = enumerate(self.tasks)
        running: dict[Future[Any], Task] = {}
        finished = as_completed(loop=client.loop)

        def submit(count: int) -> None:
            for number, task in islice(waiting, count):
                call: tuple[Any, ...]
                if self.in_memory:
                    call = (run_in_memory, task, job, read_countries(task, job, self.data))
                else:
                    call = (run_on_store, task, job, self.data, self.store)
                future = client.submit(*call, key=(name, number), priority=-number)
                running[future] = task
                finished.add(future)

        threads = max(1, sum(client.nthreads().values()))
        try:
            submit(_TASKS_AHEAD * threads if self.in_memory else len(self.tasks))
            for future in finished:
                if self.in_memory or future.status != "finished":
                    for block, arrays in future.result():
                        self.store.write(block, arrays)
                yield running.pop(future)
                submit(1)
        finally:
            if running and client.status == "running":
                client.cancel(list(running))
