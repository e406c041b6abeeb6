"""Worker processes on this machine, bound to loopback.

Dask's LocalCluster fails as a whole if one worker is killed while it starts, so the processes are
kept here.
"""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from mortgrid.clusters.base import NO_PROFILING, PRELOAD, Cluster, Demand, own_scheduler
from mortgrid.config.cluster import ClusterConfig

# Forking from a clean server process spares each worker a second of imports. macOS's system
# libraries do not survive a fork, and Windows has none.
_START_METHOD = "forkserver" if sys.platform == "linux" else "spawn"
_MOST_FAILURES = 3


def warm_up(config: ClusterConfig) -> None:
    """Let the workers' imports begin, on another core, while the driver does its own."""
    if config.kind == "local" and not config.is_in_process and _START_METHOD == "forkserver":
        from multiprocessing import forkserver, resource_tracker

        multiprocessing.set_forkserver_preload([PRELOAD])
        resource_tracker.ensure_running()  # which would unblock the signal
        # The server and its workers inherit this, so Ctrl-C reaches the driver alone.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            forkserver.ensure_running()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)


@contextmanager
def local_cluster(config: ClusterConfig, tasks: int, seconds: float) -> Iterator[Cluster]:
    """Start worker processes: by default, one with a single thread for each core."""
    warm_up(config)
    demand = Demand(config.bounds, tasks)
    with (
        own_scheduler(config.dashboard, host="127.0.0.1") as client,
        closing(_Processes(client)) as processes,
    ):
        processes.scale(demand(tasks, seconds))
        yield Cluster(client, config.wait_seconds, lambda *left: processes.scale(demand(*left)))


class _Processes:
    """The worker processes of a local cluster."""

    def __init__(self, client: Any) -> None:
        self._address, self._failures = client.scheduler.address, 0
        self._processes: list[Any] = []

    def scale(self, workers: int) -> None:
        """Start processes until there are `workers`. Idle ones cost nothing, so none is stopped."""
        for process in [process for process in self._processes if process.exitcode is not None]:
            self._processes.remove(process)
            self._failures += process.exitcode == 1  # an error, and not a signal
            if self._failures >= _MOST_FAILURES and not self._processes:
                raise OSError("worker processes keep failing, with the errors above")
        context: Any = multiprocessing.get_context(_START_METHOD)
        while len(self._processes) < workers:
            # The server's environment may be from before credentials were set.
            process = context.Process(target=_work, args=(self._address, {**os.environ}))
            with _main_script_hidden():
                process.start()
            self._processes.append(process)

    def close(self) -> None:
        """Kill the workers at once, since they hold nothing that is not in the store."""
        for process in self._processes:
            process.kill()
        for process in self._processes:
            process.join()


def _work(address: str, environment: dict[str, str]) -> None:
    """Run one worker in this process, until the scheduler closes it or the driver ends."""
    import asyncio

    import dask
    from distributed import Worker

    def end_with_the_driver() -> None:
        if driver := multiprocessing.parent_process():
            driver.join()
            os._exit(0)

    async def serve() -> None:
        options: Any = {"dashboard_address": "127.0.0.1:0", "dashboard": False, "memory_limit": 0}
        async with Worker(address, host="127.0.0.1", nthreads=1, preload=[PRELOAD], **options) as w:
            await w.finished()

    threading.Thread(target=end_with_the_driver, daemon=True).start()
    if sys.platform != "win32":  # Blosc's lock then has no name, which a kill would leave behind
        multiprocessing.set_start_method("fork", force=True)
    os.environ.clear()
    os.environ.update(environment)
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    dask.config.set(NO_PROFILING)
    try:
        asyncio.run(serve())
    except (OSError, RuntimeError) as error:
        sys.exit(f"A worker failed: {error.__cause__ or error}")


@contextmanager
def _main_script_hidden() -> Iterator[None]:
    """Keep new processes from running the user's script again.

    Otherwise each script would need `if __name__ == "__main__"`. Workers have no use for it,
    since Dask sends them what it defines by value.
    """
    main = vars(sys.modules["__main__"])
    hidden: dict[str, object] = {
        name: main[name] for name in ("__file__", "__spec__") if name in main
    }
    main.update(dict.fromkeys(hidden))
    try:
        yield
    finally:
        main.update(hidden)
