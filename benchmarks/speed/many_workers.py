"""The driver and its scheduler, with hundreds of light workers on loopback.

    python -m benchmarks.speed.many_workers [--workers N ...] [--seconds 0.5 2 10]

A light worker is a real Dask worker with one thread, but shares its process with 99 others. Its
tasks are those of a real plan, but sleep in place of their work. So only the driver is measured:
it submits, schedules and watches as in any run.
"""

import argparse
import asyncio
import itertools
import logging
import multiprocessing
import resource
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial

import dask
import psutil
from distributed import Worker

import mortgrid
from mortgrid.backtest.step import Step
from mortgrid.clusters.base import NO_PROFILING, Cluster, own_scheduler
from mortgrid.config.schema import Config
from mortgrid.engine.execution import on_cluster
from mortgrid.engine.plan import make_plan

_TASKS_FOR_EACH_WORKER, _IN_A_PROCESS, _IDLE_SECONDS = 8, 100, 10
# What a worker does for its own sake would fill the one core that all of them share.
_LIGHT = {
    **NO_PROFILING,
    "distributed.admin.tick.interval": "60s",
    "distributed.admin.tick.cycle": "60s",
    "distributed.admin.system-monitor.interval": "60s",
}


def serve(address: str, count: int) -> None:
    """Run light workers until this process is killed."""

    async def run() -> None:
        options = {"dashboard_address": "127.0.0.1:0", "dashboard": False, "memory_limit": 0}
        workers = [
            await Worker(address, host="127.0.0.1", nthreads=1, **options) for _ in range(count)
        ]
        await workers[0].finished()

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    with dask.config.set(_LIGHT):
        asyncio.run(run())


@contextmanager
def light_cluster(workers: int) -> Iterator[tuple[Cluster, list[psutil.Process]]]:
    """Yield a cluster whose scheduler is in this process, and the processes of its workers."""
    with own_scheduler(None, host="127.0.0.1") as client, ExitStack() as stack:
        processes = []
        for first in range(0, workers, _IN_A_PROCESS):
            arguments = client.scheduler.address, min(_IN_A_PROCESS, workers - first)
            process = multiprocessing.get_context("spawn").Process(target=serve, args=arguments)
            process.start()
            stack.callback(process.join)
            stack.callback(process.kill)
            processes.append(process)
        while len(client.nthreads()) < workers and all(p.is_alive() for p in processes):
            time.sleep(1)
        yield Cluster(client, wait_seconds=60), [psutil.Process(p.pid) for p in processes]


def processor_seconds(processes: list[psutil.Process]) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def sleep(seconds: float, carried: object) -> list[object]:
    time.sleep(seconds)
    return []


def sleeping_tasks(count: int, seconds: float) -> list[Step]:
    """Return tasks that each carry the function of a real step."""
    plan = make_plan(
        mortgrid.read("demo"), Config.model_validate({"grid": {"models": ["lee_carter"]}})
    )
    steps = itertools.cycle(step for step in plan.steps.values() if step.key[0] == "forecast")
    return [
        replace(step, function=partial(sleep, seconds, step.function), seconds=seconds)
        for step in itertools.islice(steps, count)
    ]


def measure(workers: int, lengths: list[float]) -> None:
    with light_cluster(workers) as (cluster, theirs):
        list(on_cluster(sleeping_tasks(workers, 0.1), cluster, None))  # the workers' imports
        began = time.process_time()
        time.sleep(_IDLE_SECONDS)
        idle = (time.process_time() - began) / _IDLE_SECONDS
        print(f"{workers} workers; when they are idle, the driver needs {idle:.0%} of a core")
        for seconds in lengths:
            tasks = sleeping_tasks(workers * _TASKS_FOR_EACH_WORKER, seconds)
            began, ours, used = time.perf_counter(), time.process_time(), processor_seconds(theirs)
            list(on_cluster(tasks, cluster, None))
            taken, ours = time.perf_counter() - began, time.process_time() - ours
            of_workers = processor_seconds(theirs) - used
            busy = len(tasks) * seconds / workers / taken
            print(
                f"  tasks of {seconds:g} s: workers busy {busy:.0%}; "
                f"driver {ours / taken:.0%} of a core, {1000 * ours / len(tasks):.1f} ms a task, "
                f"{psutil.Process().memory_info().rss / 1e6:.0f} MB; "
                f"the workers {of_workers / taken:.0%} of a core"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--workers", type=int, nargs="+", default=[200])
    parser.add_argument("--seconds", type=float, nargs="+", default=[0.5, 2, 10], help="of a task")
    options = parser.parse_args()
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    for workers in options.workers:
        measure(workers, options.seconds)


if __name__ == "__main__":
    main()
