"""Start or join the cluster that a config names."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TYPE_CHECKING

from mortgrid.clusters.base import Cluster, require, silenced
from mortgrid.clusters.local import local_cluster
from mortgrid.config.cluster import JOB_QUEUES, ClusterConfig
from mortgrid.errors import InputError
from mortgrid.signals import shielded

if TYPE_CHECKING:
    from distributed import Client

_CONNECT_SECONDS = 10


def check_installed(config: ClusterConfig) -> None:
    """Refuse a config that needs an extra which is not installed."""
    encryption = ["cryptography"] if config.tls else []
    if config.dashboard:
        require("dashboard", "bokeh")
    if config.kind in JOB_QUEUES:
        require("cluster", "dask_jobqueue", *encryption)
    elif config.kind == "kubernetes":
        require("kubernetes", "kr8s", *encryption)


def start(
    config: ClusterConfig, tasks: int, seconds: float
) -> AbstractContextManager[Cluster | None]:
    """Open a cluster for so many tasks and seconds of work, or none. Workers may come later."""
    check_installed(config)
    if config.is_in_process:
        return nullcontext()
    if config.kind in JOB_QUEUES:
        from mortgrid.clusters.job_queue import queued_cluster

        return shielded(lambda: queued_cluster(config, tasks, seconds))
    if config.kind == "kubernetes":
        from mortgrid.clusters.kubernetes import kubernetes_cluster

        return kubernetes_cluster(config, tasks, seconds)
    if config.kind == "scheduler":
        return _joined(config)
    return shielded(lambda: local_cluster(config, tasks, seconds))


@contextmanager
def _joined(config: ClusterConfig) -> Iterator[Cluster]:
    import distributed  # noqa: F401  (which sets up the logging that is to be silenced)

    with silenced(), _client_of(config) as client:
        yield Cluster(client, config.wait_seconds)


def _client_of(config: ClusterConfig) -> "Client":
    """Connect to an existing scheduler. TLS certificates come from Dask's own configuration."""
    import dask
    from distributed import Client

    if not (address := config.address or dask.config.get("scheduler-address", None)):
        raise InputError("cluster.address is missing, and DASK_SCHEDULER_ADDRESS is not set")
    # A scheduler that was started together with this driver may not be up yet.
    is_patient = "wait_seconds" in config.model_fields_set
    timeout = config.wait_seconds if is_patient else _CONNECT_SECONDS
    try:
        return Client(address, timeout=timeout, set_as_default=False)
    except OSError:
        raise OSError(f"no Dask scheduler has answered at {address} for {timeout} s") from None
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"--scheduler or cluster.address: {address}: {error}") from None
