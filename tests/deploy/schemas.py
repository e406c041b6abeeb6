"""Strict checks of Kubernetes objects, with no API server."""

import re
from datetime import datetime
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import jsonschema
import kubernetes_validate
import yaml
from cronsim import CronSim

VERSION = "1.37"
NAME = r"[a-z0-9]([-a-z0-9]{0,50}[a-z0-9])?"
# What the schemas let through. Each key's values must match, wherever it stands.
VALUES = {
    "cpu": r"[1-9]\d*m?",
    "memory": r"[1-9]\d*([MG]i?)?",
    "storage": r"[1-9]\d*[MGT]i?",
    "accessModes": "ReadWriteMany",
    "concurrencyPolicy": "Allow|Forbid|Replace",
    "restartPolicy": "Always|OnFailure|Never",
    "fsGroupChangePolicy": "OnRootMismatch|Always",
    "action": "FailJob|Ignore|Count",
    "operator": "In|NotIn|Exists",
    "protocol": "TCP|UDP",
    "policyTypes": "Ingress|Egress",
    "verbs": "get|list|watch|create|update|patch|delete",
    "type": "RuntimeDefault|ClusterIP|DisruptionTarget|kubernetes.io/tls",
    "claimName": NAME,
    "secretName": NAME,
}


def check(manifest):
    if manifest["apiVersion"] == "kubernetes.dask.org/v1":
        jsonschema.validate(manifest, _dask_schema(manifest["kind"]))
    else:
        kubernetes_validate.validate(manifest, VERSION, strict=True)
    assert re.fullmatch(NAME, manifest["metadata"]["name"])
    for key, value in pairs(manifest):
        if key == "schedule":
            CronSim(value, datetime.now())
        for item in (value if isinstance(value, list) else [value]) if key in VALUES else ():
            assert re.fullmatch(VALUES[key], item), f"{key}: {item}"
    for pod in pods(manifest):
        _check_pod(pod)


def pairs(node):
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        yield key, value
        if isinstance(value, dict | list):
            yield from pairs(value)


def pods(manifest):
    return [v for _, v in pairs(manifest) if isinstance(v, dict) and "containers" in v]


def _check_pod(pod):
    """Its mounts have volumes, and it meets the restricted Pod Security Standard."""
    (container,) = pod["containers"]
    volumes = sorted(volume["name"] for volume in pod["volumes"])
    assert sorted(mount["name"] for mount in container["volumeMounts"]) == volumes
    assert pod["securityContext"]["runAsNonRoot"]
    assert pod["securityContext"]["seccompProfile"] == {"type": "RuntimeDefault"}
    assert container["securityContext"]["allowPrivilegeEscalation"] is False
    assert container["securityContext"]["capabilities"] == {"drop": ["ALL"]}
    assert container["resources"]["limits"]["memory"]


@cache
def _dask_schema(kind):
    """From the operator's own definitions, closed so that a misspelt field is an error."""
    package = Path(find_spec("dask_kubernetes").origin).parent
    (path,) = package.glob(f"operator/deployment/helm/*/crds/{kind.lower()}.yaml")
    definition = yaml.load(path.read_text(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    schema = definition["spec"]["versions"][0]["schema"]["openAPIV3Schema"]
    schema["properties"] |= {"apiVersion": {}, "kind": {}, "metadata": {}}
    nodes = [schema, *(value for key, value in pairs(schema) if key != "properties")]
    for node in nodes:
        if isinstance(node, dict) and "properties" in node:
            node.setdefault("additionalProperties", False)
    return schema
