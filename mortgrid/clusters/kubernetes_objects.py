"""Build the Kubernetes objects that ask the Dask operator for a cluster.

The pods copy the driver's image, volumes and credentials, so these are configured in one place.
"""

import json
import sys
from typing import Any

from distributed import Security

from mortgrid.clusters.base import PRELOAD, WORKER_ENVIRONMENT, key_and_certificate
from mortgrid.config.cluster import ClusterConfig

Object = dict[str, Any]

_PORT, _HTTP_PORT = 8786, 8787
LABELS = {"app.kubernetes.io/name": "mortgrid"}
_FROM_POD = ("securityContext", "imagePullSecrets", "nodeSelector", "tolerations")
_FROM_CONTAINER = ("image", "imagePullPolicy", "securityContext")
_TLS = "/run/mortgrid-tls"
SERVICE_ACCOUNT = "/var/run/secrets/kubernetes.io/serviceaccount"
# The operator retires idle workers over HTTP, because it cannot use TLS.
_ROUTES = ["distributed.http.health", "distributed.http.scheduler.api"]
_SPARE_SECONDS = 600


def address_of(name: str, namespace: str, *, tls: bool) -> str:
    return f"{'tls' if tls else 'tcp'}://{name}-scheduler.{namespace}.svc:{_PORT}"


def dask_cluster(name: str, driver: Object, config: ClusterConfig, replicas: int) -> Object:
    """Return the DaskCluster object, with a scheduler and `replicas` worker pods."""
    namespace = driver["metadata"]["namespace"]
    ports = {"tcp-comm": _PORT, "http-dashboard": _HTTP_PORT}
    scheduler = _pod(name, driver, config, "scheduler", cores=1, memory=2**30)
    container, health = _container(scheduler), {"path": "/health", "port": "http-dashboard"}
    container["ports"] = [{"name": key, "containerPort": port} for key, port in ports.items()]
    container["readinessProbe"] = {"httpGet": health, "periodSeconds": 2}
    container["args"] += ["--port", str(_PORT), "--dashboard-address", f":{_HTTP_PORT}"]
    routes = {"name": "DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES", "value": json.dumps(_ROUTES)}
    container["env"].append(routes)
    worker = _pod(name, driver, config, "worker", config.cores, config.bytes_for_each_job)
    _container(worker)["args"] += [
        *("--name", "$(DASK_WORKER_NAME)", "--nworkers", str(config.cores), "--nthreads", "1"),
        *("--memory-limit", "0", "--preload", PRELOAD, "--dashboard-address", "127.0.0.1:0"),
        address_of(name, namespace, tls=config.tls),
    ]
    _share_with(worker, driver)
    service = {
        "type": "ClusterIP",
        "selector": {"dask.org/cluster-name": name, "dask.org/component": "scheduler"},
        "ports": [{"name": key, "port": port, "targetPort": key} for key, port in ports.items()],
    }
    return {
        "apiVersion": "kubernetes.dask.org/v1",
        "kind": "DaskCluster",
        "metadata": _metadata(name, owner=driver),
        "spec": {
            "idleTimeout": config.wait_seconds + _SPARE_SECONDS,  # if the driver is killed
            "scheduler": {"spec": scheduler, "service": service},
            "worker": {"replicas": replicas, "spec": worker},
        },
    }


def secret(cluster: Object, security: Security) -> Object:
    """Return the Secret that holds the cluster's TLS key and certificate."""
    return {
        "apiVersion": "v1",
        "kind": "Secret",
        "metadata": _metadata(cluster["metadata"]["name"], owner=cluster),
        "type": "kubernetes.io/tls",
        "stringData": dict(zip(("tls.key", "tls.crt"), key_and_certificate(security), strict=True)),
    }


def _metadata(name: str, owner: Object) -> Object:
    """Return the metadata of an object that Kubernetes deletes together with `owner`."""
    reference = {key: owner[key] for key in ("apiVersion", "kind")}
    reference |= {key: owner["metadata"][key] for key in ("name", "uid")}
    namespace = owner["metadata"]["namespace"]
    return {"name": name, "namespace": namespace, "labels": LABELS, "ownerReferences": [reference]}


def _container(pod: Object) -> Object:
    return pod["containers"][0]


def _picked(source: Object, keys: tuple[str, ...]) -> Object:
    return {key: source[key] for key in keys if key in source}


def _pod(
    name: str, driver: Object, config: ClusterConfig, role: str, cores: int, memory: int
) -> Object:
    """Return the specification of a scheduler's or a worker's pod."""
    arguments = ["--host", "$(POD_IP)", "--no-dashboard"]
    volumes: list[Object] = [{"name": "mortgrid-tmp", "emptyDir": {}}]
    mounts: list[Object] = [{"name": "mortgrid-tmp", "mountPath": "/tmp"}]
    if config.tls:
        arguments += ["--protocol", "tls", "--tls-key", f"{_TLS}/tls.key"]
        arguments += ["--tls-cert", f"{_TLS}/tls.crt", "--tls-ca-file", f"{_TLS}/tls.crt"]
        volumes.append({"name": "mortgrid-tls", "secret": {"secretName": name}})
        mounts.append({"name": "mortgrid-tls", "mountPath": _TLS, "readOnly": True})
    limits = {"memory": str(memory)}
    container = {
        "name": role,
        **_picked(_container(driver["spec"]), _FROM_CONTAINER),
        "command": [sys.executable, "-m", f"distributed.cli.dask_{role}"],
        "args": arguments,
        "env": [{"name": "POD_IP", "valueFrom": {"fieldRef": {"fieldPath": "status.podIP"}}}],
        "resources": {"requests": {"cpu": str(cores), **limits}, "limits": limits},
        "volumeMounts": mounts,
    }
    return {
        **_picked(driver["spec"], _FROM_POD),
        "automountServiceAccountToken": False,
        "containers": [container],
        "volumes": volumes,
    }


def _share_with(worker: Object, driver: Object) -> None:
    """Give a worker the driver's access to the store, but not its rights in Kubernetes."""
    target, source = _container(worker), _container(driver["spec"])
    paths = {SERVICE_ACCOUNT, *(mount["mountPath"] for mount in target["volumeMounts"])}
    mounts = [mount for mount in source.get("volumeMounts", []) if mount["mountPath"] not in paths]
    target["volumeMounts"] += mounts
    mounted, volumes = {mount["name"] for mount in mounts}, driver["spec"].get("volumes", [])
    worker["volumes"] += [volume for volume in volumes if volume["name"] in mounted]
    target["env"] += [{"name": key, "value": value} for key, value in WORKER_ENVIRONMENT.items()]
    defined = {variable["name"] for variable in target["env"]}
    target["env"] += [entry for entry in source.get("env", []) if entry["name"] not in defined]
    target.update(_picked(source, ("envFrom", "workingDir")))
    worker.update(_picked(driver["spec"], ("serviceAccountName",)))  # a cloud may grant it access
