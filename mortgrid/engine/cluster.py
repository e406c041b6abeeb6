"""The Dask cluster of a run: local and bound to loopback, or the user's own."""

import logging
import multiprocessing
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from mortgrid.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

# Forking from a clean server process spares each worker a second of imports. macOS's system
# libraries do not survive a fork, and Windows has none.
_START_METHOD = "forkserver" if sys.platform == "linux" else "spawn"
_PRELOAD = "mortgrid.engine.preload"
_CONNECT_SECONDS = 10


def warm_up() -> None:
    """Let the workers' imports begin, on another core, while the driver does its own."""
    if _START_METHOD == "forkserver":
        from multiprocessing import forkserver

        multiprocessing.set_forkserver_preload([_PRELOAD])
        forkserver.ensure_running()


@contextmanager
def local_client(workers: int | None, most: int) -> Iterator["Client"]:
    """One single-threaded process for each core by default, and no more than `most`."""
    warm_up()
    import dask
    from dask.system import CPU_COUNT
    from distributed import Client, LocalCluster

    settings = {
        "distributed.worker.multiprocessing-method": _START_METHOD,
        "distributed.worker.profile.enabled": False,
        "distributed.admin.system-monitor.gil.enabled": False,
    }
    with (
        dask.config.set(settings),
        _main_script_hidden(),
        LocalCluster(
            n_workers=min(workers or CPU_COUNT, most),
            threads_per_worker=1,
            host="127.0.0.1",
            # With None, the scheduler still opens port 8787 on every interface.
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            preload=[_PRELOAD],
            silence_logs=logging.ERROR,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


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


def scheduler_client(address: str) -> "Client":
    from distributed import Client

    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: no Dask scheduler answers at {address}: {error}") from None
