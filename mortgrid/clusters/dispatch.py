"""Keep a cluster's workers busy until every task is done, while workers come and go."""

import queue
import time
from collections import Counter, deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

import dask
from distributed import KilledWorker
from distributed.protocol.pickle import dumps

from mortgrid._version import __version__
from mortgrid.clusters.base import Cluster
from mortgrid.clusters.checks import Reach, call, check_scheduler, check_workers
from mortgrid.messages import say

# Only so many tasks for each thread are sent ahead, so no process's memory grows with the grid.
_TASKS_AHEAD = 3
_SECONDS_BETWEEN_LOOKS = 0.5
_QUIET_SECONDS = 5
# Dask gives a task up when four workers have died with it, though they may have been pre-empted.
_ROUNDS = 2
# With no store, a group's task carries the data of all its members, once.
_ANY_SIZE = {"distributed.admin.large-graph-warning-threshold": "1 TB"}
_LOST = "the connection to the Dask scheduler was lost"


class Fatal(Exception):
    """Tasks with which every worker dies."""

    def __init__(self, numbers: list[int]) -> None:
        self.numbers = numbers


def dispatch(
    cluster: Cluster,
    seconds: Sequence[float],
    task: Callable[[int], tuple[Any, ...] | None],
    reach: Reach,
) -> Generator[tuple[int, Any], None, None]:
    """Give each task's number and result, as they finish.

    `seconds` are their estimated costs, `task` gives the function and arguments of one, or None
    while it waits for another's result. `reach` is what a worker must be able to do to get any.
    """
    watch = _Watch(cluster, reach, sum(seconds))
    executor = cluster.client.get_executor(pure=False)
    waiting = deque(range(len(seconds)))
    running: dict[Future[Any], int] = {}
    finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
    deaths: Counter[int] = Counter()
    try:
        while waiting or running:
            threads = watch.threads(len(waiting) + len(running))
            while waiting and len(running) < _TASKS_AHEAD * threads:
                number, work = next(((n, w) for n in waiting if (w := task(n))), (0, None))
                if not work:
                    break
                waiting.remove(number)
                with dask.config.set(_ANY_SIZE):
                    future = executor.submit(call, __version__, dumps(work))
                running[future] = number
                future.add_done_callback(finished.put)
            if threads and not running:  # the rest waits for a task that was given up
                break
            try:
                future = finished.get(timeout=watch.pause)
            except queue.Empty:
                continue
            number = running.pop(future)
            if future.cancelled():
                raise OSError(f"{_LOST}, or it cancelled the tasks")
            if isinstance(future.exception(), KilledWorker):
                deaths[number] += 1
                waiting.extend([number] * (deaths[number] < _ROUNDS))
                continue
            if future.exception() or isinstance(future.result()[0], Exception):
                watch.look()  # a worker that has just joined may be the cause
            result, taken = future.result()
            if isinstance(result, Exception):
                raise result
            watch.count(seconds[number], taken)
            yield number, result
    finally:
        if running and cluster.client.status == "running":
            with suppress(OSError):
                executor.shutdown(wait=False)
    if fatal := [number for number, count in deaths.items() if count == _ROUNDS]:
        raise Fatal(fatal)


class _Watch:
    """Follows the workers: checks new ones, asks for more or fewer, and gives up without any."""

    def __init__(self, cluster: Cluster, reach: Reach, seconds: float) -> None:
        self._cluster, self._reach = cluster, reach
        self._workers: dict[str, int] = {}
        self._left, self._estimated, self._taken = seconds, 1.0, 1.0
        self._next_look, self._last_seen, self._has_said = 0.0, time.monotonic(), False
        self.pause = 0.01  # short at first, while the workers arrive
        check_scheduler(cluster.client)

    def count(self, estimated: float, taken: float) -> None:
        self._left -= estimated
        self._estimated += estimated
        self._taken += taken

    def threads(self, tasks: int) -> int:
        if time.monotonic() >= self._next_look:
            self._cluster.adapt(tasks, self._left * self._taken / self._estimated)
            self.look()
            self.pause = min(1.3 * self.pause, _SECONDS_BETWEEN_LOOKS)
            self._next_look = time.monotonic() + self.pause
        return sum(self._workers.values())

    def look(self) -> None:
        client = self._cluster.client
        try:
            workers = client.nthreads() if client.status == "running" else None
        except (OSError, AttributeError):  # the client drops its scheduler as it reconnects
            workers = None
        if workers is None:
            raise OSError(_LOST)
        if new := sorted(workers.keys() - self._workers.keys()):
            check_workers(client, new, self._reach)
        self._workers = workers
        if workers:
            self._last_seen, self._has_said = time.monotonic(), False
        waited, most = time.monotonic() - self._last_seen, self._cluster.wait_seconds
        if waited > most:
            raise OSError(f"no worker has come for {most:g} s (cluster.wait_seconds)")
        if waited > _QUIET_SECONDS and not self._has_said:
            say(f"Waiting for a worker, for up to {most:g} s")
            self._has_said = True
