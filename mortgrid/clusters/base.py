"""What a run needs of any cluster, and how many workers it asks for."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from typing import TYPE_CHECKING

from mortgrid.errors import InputError
from mortgrid.messages import say

if TYPE_CHECKING:
    from distributed import Client, Security

PRELOAD = "mortgrid.clusters.preload"
# Dask's own setting hands memory back to the system after every batch, at great cost.
WORKER_ENVIRONMENT = {"MALLOC_TRIM_THRESHOLD_": "200000000", "MALLOC_MMAP_THRESHOLD_": "32000000"}
# By default, each Dask process looks at itself some hundred times a second, in the workers' time.
NO_PROFILING = {
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.worker.profile.enabled": False,
}
# A task goes to a worker that holds what it needs, so idle workers must take theirs soon.
_EAGER_STEALING = {"distributed.scheduler.work-stealing-interval": "100ms"}
# A worker takes some seconds to start, so it is worth asking for only with this much to do.
_SECONDS_FOR_EACH_WORKER = 10


class Demand:
    """The number of workers that a run can use, within the config's bounds."""

    def __init__(self, bounds: tuple[int, int], tasks: int) -> None:
        self._fewest, self._most = (max(1, min(bound, tasks)) for bound in bounds)
        self._peak = 0

    def __call__(self, tasks: int, seconds: float) -> int:
        """Return the workers to ask for: more with more work, and fewer only if some would idle."""
        self._peak = max(self._peak, math.ceil(seconds / _SECONDS_FOR_EACH_WORKER))
        return max(self._fewest, min(self._peak, self._most, tasks))


@dataclass(frozen=True)
class Cluster:
    """A client of a running cluster, and a way to ask for more or fewer workers."""

    client: "Client"
    wait_seconds: float  # with no worker, before giving up
    # Called again and again with the tasks and the seconds of work that are left.
    adapt: Callable[[int, float], None] = lambda tasks, seconds: None


@contextmanager
def own_scheduler(
    dashboard: str | None, security: "Security | None" = None, **place: str | None
) -> Iterator["Client"]:
    """Yield a client of a scheduler in this process, at a `host` or on an `interface`."""
    import dask
    from distributed import Client, Scheduler, SpecCluster

    options = {
        **place,
        "protocol": "tls" if security else "tcp",
        "port": 0,
        "security": security,
        "dashboard": bool(dashboard),
        "dashboard_address": dashboard or "127.0.0.1:0",  # None would open 8787 on every interface
    }
    with silenced():
        try:
            with dask.config.set({**NO_PROFILING, **_EAGER_STEALING}):
                spec = {"cls": Scheduler, "options": options}
                cluster = SpecCluster(scheduler=spec, security=security)
        except RuntimeError as error:
            raise InputError(f"cluster: check host and interface. {error}") from None
        with cluster, Client(cluster, set_as_default=False) as client:
            if dashboard:
                port = client.scheduler_info()["services"]["dashboard"]
                say(f"The dashboard is at http://{dashboard.rpartition(':')[0]}:{port}/status")
            yield client


@contextmanager
def silenced() -> Iterator[None]:
    """Keep Dask from logging each lost connection. What matters comes back as an error."""
    levels = {handler: handler.level for handler in logging.getLogger("distributed").handlers}
    try:
        for handler in levels:
            handler.setLevel(logging.CRITICAL)
        yield
    finally:
        for handler, level in levels.items():
            handler.setLevel(level)


def key_and_certificate(security: "Security") -> tuple[str, str]:
    """Return the key and certificate of `Security.temporary()`, which is its own authority."""
    tls = security.get_tls_config_for_role("worker")
    return tls["key"], tls["cert"]


def require(extra: str, *modules: str) -> None:
    """Raise an error that names the `extra` to install, if any of the modules is missing."""
    for module in modules:
        if find_spec(module) is None:
            raise InputError(
                f"cluster: this needs the package {module.replace('_', '-')}; "
                f"install mortgrid with the extra [{extra}]"
            )
