"""Get a cluster from the Dask operator, for a driver that is itself a pod.

dask-kubernetes' KubeCluster cannot use TLS, so the operator's objects are created here with kr8s.
"""

import math
import os
import socket
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import httpx
import kr8s
from distributed import Client, Security
from kr8s.objects import Pod, Secret, new_class

from mortgrid.clusters import kubernetes_objects as objects
from mortgrid.clusters.base import Cluster, Demand, silenced
from mortgrid.config.cluster import ClusterConfig
from mortgrid.errors import InputError
from mortgrid.messages import say

_DaskCluster: Any = new_class("DaskCluster", "kubernetes.dask.org/v1", asyncio=False)
_REFUSALS = (kr8s.ServerError, kr8s.NotFoundError, kr8s.APITimeoutError, httpx.HTTPError)
_TIMEOUT = "5s"  # for each attempt to connect


@contextmanager
def kubernetes_cluster(config: ClusterConfig, tasks: int, seconds: float) -> Iterator[Cluster]:
    """Create a DaskCluster and connect to it. The cluster is deleted on exit."""
    demand, name = Demand(config.bounds, tasks), f"mortgrid-{uuid.uuid4().hex[:8]}"
    replicas = math.ceil(demand(tasks, seconds) / config.cores)
    security = Security.temporary() if config.tls else None
    api, driver = _driver_pod()
    cluster = _DaskCluster(objects.dask_cluster(name, driver, config, replicas), api=api)
    with _api_request("create a DaskCluster", "Is the Dask operator installed?"):
        cluster.create()

    def adapt(tasks: int, seconds: float) -> None:
        nonlocal replicas
        wanted = math.ceil(demand(tasks, seconds) / config.cores)
        # The operator scales down by deleting the pod named after an idle worker. That fails for
        # pods with several workers, and it would delete running pods while others are pending.
        may_shrink = wanted < replicas and config.cores == 1 and len(client.nthreads()) >= replicas
        if wanted > replicas or may_shrink:
            replicas = wanted
            with _api_request(f"scale the DaskCluster {name}", is_fatal=False):
                cluster.patch({"spec": {"worker": {"replicas": wanted}}})

    try:
        if security:
            with _api_request("create a Secret"):
                Secret(objects.secret(cluster.raw.to_dict(), security), api=api).create()
        address = objects.address_of(name, api.namespace, tls=config.tls)
        say(f"Made the DaskCluster {name}; waiting for its scheduler at {address}")
        with silenced(), _connect(address, security, config.wait_seconds) as client:
            yield Cluster(client, config.wait_seconds, adapt)
    finally:
        with _api_request(f"delete the DaskCluster {name}", is_fatal=False):
            cluster.delete()


def _driver_pod() -> tuple[Any, objects.Object]:
    """Return a client of the Kubernetes API, and the pod in which this process runs."""
    if "KUBERNETES_SERVICE_HOST" not in os.environ:
        raise InputError(
            'cluster: kind = "kubernetes" needs the run itself to be in a pod. From outside, '
            'start a cluster yourself and use kind = "scheduler"'
        )
    try:
        api = kr8s.api(serviceaccount=objects.SERVICE_ACCOUNT)
    except (ValueError, OSError):
        raise InputError("cluster: this pod has no token of a service account") from None
    # kr8s takes the pod's token from its service account, but not its namespace.
    with suppress(OSError):
        namespace = Path(objects.SERVICE_ACCOUNT, "namespace").read_text(encoding="utf-8")
        api.namespace = namespace.strip()
    name = os.environ.get("MORTGRID_POD") or socket.gethostname()
    pod = Pod(name, namespace=api.namespace, api=api)
    with _api_request(f"read this pod, {name}", "If it has another name, set MORTGRID_POD."):
        pod.refresh()
    return api, pod.raw.to_dict()


@contextmanager
def _api_request(action: str, if_not_found: str = "", *, is_fatal: bool = True) -> Iterator[None]:
    """Turn a refusal by Kubernetes into an OSError, or into a warning if it is not fatal."""
    try:
        yield
    except _REFUSALS as error:
        status = getattr(getattr(error, "response", None), "status_code", None)
        hint = if_not_found if status == 404 or isinstance(error, kr8s.NotFoundError) else ""
        problem = f"Kubernetes does not let this run {action}: {error}. {hint}".strip()
        if is_fatal:
            raise OSError(problem) from None
        say(f"Warning: {problem}")


def _connect(address: str, security: Security | None, seconds: float) -> Client:
    """Connect to the scheduler, trying again for up to `seconds`."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            return Client(address, security=security, timeout=_TIMEOUT, set_as_default=False)
        except OSError:
            if time.monotonic() > deadline:
                raise OSError(
                    f"no scheduler has answered at {address} for {seconds:g} s "
                    "(cluster.wait_seconds); is the Dask operator running?"
                ) from None
