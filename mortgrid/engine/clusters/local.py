"""Worker processes on this machine, bound to loopback."""

import logging
import multiprocessing
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from mortgrid.engine.clusters.base import PRELOAD, Cluster, Demand
from mortgrid.engine.clusters.settings import ClusterConfig

# Forking from a clean server process spares each worker a second of imports. macOS's system
# libraries do not survive a fork, and Windows has none.
_START_METHOD = "forkserver" if sys.platform == "linux" else "spawn"


def warm_up() -> None:
    """Let the workers' imports begin, on another core, while the driver does its own."""
    if _START_METHOD == "forkserver":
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
    """By default, one single-threaded process for each core."""
    warm_up()
    import dask
    from dask.system import CPU_COUNT
    from distributed import Client, LocalCluster

    demand = Demand(config.workers or (CPU_COUNT, CPU_COUNT), tasks)
    settings = {
        "distributed.worker.multiprocessing-method": _START_METHOD,
        "distributed.worker.profile.enabled": False,
        "distributed.admin.system-monitor.gil.enabled": False,
    }
    with (
        dask.config.set(settings),
        _main_script_hidden(),
        LocalCluster(
            n_workers=demand(tasks, seconds),
            threads_per_worker=1,
            host="127.0.0.1",
            # With None, the scheduler still opens port 8787 on every interface.
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            preload=[PRELOAD],
            env=dict(os.environ),  # the server's may be from before credentials were set
            silence_logs=logging.CRITICAL,
        ) as processes,
        Client(processes, set_as_default=False) as client,
    ):

        def adapt(tasks: int, seconds: float) -> None:
            """An idle process costs nothing, so none is stopped."""
            if (wanted := demand(tasks, seconds)) > len(processes.worker_spec):
                processes.scale(wanted)

        yield Cluster(client, config.wait_seconds, adapt)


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
