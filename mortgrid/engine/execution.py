"""Execute tasks after those that they need: as a graph on a Dask cluster, or in this process."""

import queue
import uuid
from collections import Counter, deque
from collections.abc import Generator, Iterable, Sequence
from contextlib import suppress
from typing import Any

from mortgrid._version import __version__
from mortgrid.backtest.step import Step
from mortgrid.clusters.base import Cluster
from mortgrid.clusters.checks import Reach, call
from mortgrid.clusters.watch import LOST, Watch
from mortgrid.errors import some

# Only so many tasks for each thread are on the scheduler at once. No process's memory then grows
# with the grid, and a task that kills its worker takes few others with it.
_TASKS_AHEAD = 3
# Dask gives a task up when four workers have died with it, though they may have been pre-empted.
_RETRIES = 4

# Each task as it finishes, with its result; or with None, if other tasks need that result.
Finished = Generator[tuple[Step, Any], None, None]


def in_order(steps: Iterable[Step]) -> list[Step]:
    """List the steps and all that they need, each after its needs."""
    if not (steps := list(dict.fromkeys(steps))):
        return []
    return list(dict.fromkeys(in_order(need for step in steps for need in step.needs) + steps))


def in_this_process(tasks: Sequence[Step]) -> Finished:
    """Call each task's function, in order, on the results of its needs."""
    results, users = dict[Step, Any](), Counter(need for task in tasks for need in task.needs)
    for task in tasks:
        result = task.function(*(results[need] for need in task.needs))
        if users[task]:
            results[task], result = result, None
        _release(task, users, results)
        yield task, result


def on_cluster(tasks: Sequence[Step], cluster: Cluster, reach: Reach) -> Finished:
    """Submit tasks with their needs as Dask dependencies, while workers come and go.

    Results pass from worker to worker. The driver fetches only those that no task needs.
    """
    import dask
    from distributed import KilledWorker
    from distributed.protocol.pickle import dumps

    client: Any = cluster.client
    watch = Watch(cluster, reach, sum(task.seconds for task in tasks))
    run, users = uuid.uuid4().hex, Counter(need for task in tasks for need in task.needs)
    is_needed, futures, deaths = set(users), dict[Step, Any](), Counter[Step]()
    waiting, running, done, given_up = deque(tasks), dict[Step, Any](), set[Step](), set[str]()
    finished: queue.SimpleQueue[tuple[Step, Any]] = queue.SimpleQueue()

    async def report(task: Step, future: Any) -> None:
        try:
            error = await future.exception()
            is_fetched = not error and (task not in is_needed or future.cancelled())
            finished.put((task, await future if is_fetched else error or (None, task.seconds)))
        except BaseException as error:  # a cancelled future raises no ordinary exception
            finished.put((task, error))

    def next_task(room: int) -> Step | None:
        """Prefer a task that can start. Others may wait on the scheduler, if there is room."""
        if sum(done.issuperset(task.needs) for task in running) >= room:
            return None
        ready = next((task for task in waiting if done.issuperset(task.needs)), None)
        return ready or (waiting[0] if waiting and len(running) < room else None)

    try:
        while waiting or running:
            while task := next_task(_TASKS_AHEAD * watch.threads(len(waiting) + len(running))):
                waiting.remove(task)
                key = f"{task.key[0]}-{run}", task.key[1], len(waiting)
                arguments = __version__, dumps(task.function), *map(futures.get, task.needs)
                with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
                    running[task] = client.submit(call, *arguments, key=key)
                futures |= {task: running[task]} if task in is_needed else {}
                _release(task, users, futures)
                client.loop.add_callback(report, task, running[task])
            try:
                task, outcome = finished.get(timeout=watch.pause)
            except queue.Empty:
                continue
            if isinstance(outcome, KilledWorker):
                culprit = outcome.args[0][1]  # this task, or one that it needs
                deaths[task] += 1
                if culprit in given_up or deaths[task] > _RETRIES:
                    given_up.add(culprit)
                    del running[task]
                    continue
                if running[task].status == "error":  # else another's retry has included it
                    running[task].retry()
                client.loop.add_callback(report, task, running[task])
                continue
            if running.pop(task).cancelled():
                raise OSError(f"{LOST}, or it cancelled the tasks")
            result, seconds = (outcome, 0) if isinstance(outcome, BaseException) else outcome
            if isinstance(result, BaseException):
                watch.look()  # a worker that has just joined may be the cause
                raise result
            watch.count(task.seconds, seconds)
            done.add(task)
            yield task, result
    finally:
        if running and client.status == "running":
            with suppress(OSError):
                client.cancel([*running.values(), *futures.values()])
    if given_up:
        names = some(sorted(given_up), 4)
        raise OSError(f"workers keep dying, as they do when memory runs out, on {names}")


def _release(task: Step, users: Counter[Step], held: dict[Step, Any]) -> None:
    """Let go of what `task` was the last to need."""
    users.subtract(task.needs)
    for need in task.needs:
        if not users[need]:
            held.pop(need, None)
