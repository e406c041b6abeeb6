"""Execute tasks after those that they need: as a graph on a Dask cluster, or in this process."""

import queue
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Generator, Sequence
from contextlib import AbstractContextManager
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import KilledWorker
from distributed.protocol.pickle import dumps

from mortgrid._version import __version__
from mortgrid.backtest.step import Step, in_order
from mortgrid.clusters.base import Cluster
from mortgrid.clusters.checks import Reach, call
from mortgrid.clusters.watch import LOST, Watch
from mortgrid.errors import some

# Only so many tasks for each thread are on the scheduler at once. No process's memory then grows
# with the grid, and a task that kills its worker takes few others with it.
_TASKS_AHEAD = 3
# Dask gives a task up when four workers have died with it, though they may have been pre-empted.
_RETRIES = 4
# The seconds that it takes to start and stop a local cluster, and the seconds after which the pace
# of the tasks so far is a guide to what the rest will cost.
_TO_START, _TO_JUDGE = 1.0, 3.0

# Each task as it finishes, with its result; or with None, if other tasks need that result.
Finished = Generator[tuple[Step, Any], None, None]
# Opens a cluster, or none, for a number of tasks and their estimated seconds.
Connect = Callable[[int, float], AbstractContextManager[Cluster | None]]


def local_cluster_pays(tasks: int, seconds: float) -> bool:
    """Say whether sharing out this work saves more time than a local cluster takes to start."""
    return tasks > 1 and seconds * (1 - 1 / min(tasks, CPU_COUNT)) > _TO_START


def in_this_process(tasks: Sequence[Step]) -> Finished:
    """Call each task's function, in order, on the results of its needs."""
    results, users = dict[Step, Any](), Counter(need for task in tasks for need in task.needs)
    for task in tasks:
        result = task.function(*(results[need] for need in task.needs))
        if users[task]:
            results[task], result = result, None
        _release(task, users, results)
        yield task, result


def here_while_quick(tasks: Sequence[Step], connect: Connect, reach: Reach) -> Finished:
    """Begin in this process, and move to a cluster if the tasks prove far slower than estimated.

    That happens with users' own methods, whose cost is not known.
    """
    start, estimated = time.monotonic(), 0.0
    for done, (task, result) in enumerate(in_this_process(tasks), 1):
        yield task, result
        estimated, elapsed, left = estimated + task.seconds, time.monotonic() - start, tasks[done:]
        if elapsed > _TO_JUDGE and estimated:
            seconds = elapsed / estimated * sum(task.seconds for task in left)
            if local_cluster_pays(sum(task.seconds > 0 for task in left), seconds):
                with connect(len(left), seconds) as cluster:
                    assert cluster
                    yield from on_cluster(in_order(left), cluster, reach)
                return


def on_cluster(tasks: Sequence[Step], cluster: Cluster, reach: Reach) -> Finished:
    """Submit tasks with their needs as Dask dependencies, while workers come and go.

    Results pass from worker to worker. The driver fetches only those that no task needs.
    """
    graph = _Graph(cluster.client, tasks)
    watch = Watch(cluster, reach, sum(task.seconds for task in tasks))
    try:
        while graph.waiting or graph.running:
            graph.submit(_TASKS_AHEAD * watch.threads(len(graph.waiting) + len(graph.running)))
            if finished := graph.next_finished(watch.pause):
                task, result, seconds = finished
                if isinstance(result, BaseException):
                    watch.look()  # a worker that has just joined may be the cause
                    raise result
                watch.count(task.seconds, seconds)
                yield task, result
    finally:
        for future in graph.running.values():
            future.release()  # which cancels its task, and does not wait for the scheduler
    if graph.given_up:
        names = some(sorted(graph.given_up), 4)
        raise OSError(
            "workers keep dying, as they do when memory runs out, so give each more memory. They "
            f"died on {names}"
        )


class _Graph:
    """The tasks of one run on a Dask scheduler."""

    def __init__(self, client: Any, tasks: Sequence[Step]) -> None:
        self.waiting, self.running, self.given_up = deque(tasks), dict[Step, Any](), set[str]()
        self._client, self._run = client, uuid.uuid4().hex
        self._users = Counter(need for task in tasks for need in task.needs)  # yet to be submitted
        self._needed: dict[Step, Any] = {}  # the futures that those users will take
        self._done, self._deaths = set[Step](), Counter[Step]()
        self._outcomes: queue.SimpleQueue[tuple[Step, Any]] = queue.SimpleQueue()

    def submit(self, room: int) -> None:
        """Submit tasks until `room` of them can run. Others may fill what is left, and wait."""
        while self.waiting and sum(map(self._can_run, self.running)) < room:
            task = next(filter(self._can_run, self.waiting), self.waiting[0])
            if not self._can_run(task) and len(self.running) >= room:
                return
            self.waiting.remove(task)
            key = f"{task.key[0]}-{self._run}", task.key[1], len(self.waiting)
            arguments = __version__, dumps(task.function), *map(self._needed.get, task.needs)
            with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
                self.running[task] = self._client.submit(call, *arguments, key=key)
            if task in self._users:
                self._needed[task] = self.running[task]
            _release(task, self._users, self._needed)
            self._client.loop.add_callback(self._await, task, self.running[task])

    def next_finished(self, timeout: float) -> tuple[Step, Any, float] | None:
        """Wait for a task to end. Return it with its result or error, and the seconds it took."""
        try:
            task, outcome = self._outcomes.get(timeout=timeout)
        except queue.Empty:
            return None
        future = self.running.pop(task)
        if future.cancelled():
            raise OSError(f"{LOST}, or it cancelled the tasks")
        if not isinstance(outcome, KilledWorker):
            self._done.add(task)
            result, seconds = (outcome, 0) if isinstance(outcome, BaseException) else outcome
            return task, result, seconds
        culprit = outcome.args[0][1]  # the name of this task, or of one that it needs
        self._deaths[task] += 1
        if culprit in self.given_up or self._deaths[task] > _RETRIES:
            self.given_up.add(culprit)
            return None
        if future.status == "error":  # or else another task's retry has included it
            future.retry()
        self.running[task] = future
        self._client.loop.add_callback(self._await, task, future)
        return None

    def _can_run(self, task: Step) -> bool:
        return self._done.issuperset(task.needs)

    async def _await(self, task: Step, future: Any) -> None:
        """Report a task's end. This runs in the client's own thread."""
        try:
            if not (outcome := await future.exception()):
                outcome = (None, task.seconds) if task in self._users else await future
        except BaseException as error:  # a cancelled future raises no ordinary exception
            outcome = error
        self._outcomes.put((task, outcome))


def _release(task: Step, users: Counter[Step], results: dict[Step, Any]) -> None:
    """Drop from `results` whatever `task` was the last to need."""
    users.subtract(task.needs)
    for need in task.needs:
        if not users[need]:
            results.pop(need, None)
