"""The manifests against schemas, and their commands on a stand-in. No real cluster is used."""

import asyncio
import copy
import json
import logging
import re
import shutil
import subprocess
import tomllib

import jsonschema
import kubernetes_validate
import pytest
import yaml
from cronsim import CronSimError
from dask_kubernetes.operator.controller import controller

import mortgrid
from mortgrid.clusters import base, kubernetes_objects
from mortgrid.clusters.start import start
from mortgrid.config.cluster import ClusterConfig
from tests.commands import CONFIG, ROOT, assert_same_store, need
from tests.deploy import schemas
from tests.deploy.stand_in import Api, Node

DEPLOY = ROOT / "deploy/kubernetes"
TABLE = "".join((DEPLOY / "world.toml").read_text().partition("[cluster]")[1:])
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def manifests():
    need(shutil.which("kubectl"), "kubectl, for its kustomize")
    built = subprocess.check_output(["kubectl", "kustomize", DEPLOY])
    return {manifest["kind"]: manifest for manifest in yaml.safe_load_all(built)}


def test_the_manifests_pass_strict_checks_and_fit_each_other(manifests):
    assert len(manifests) == 9
    for manifest in manifests.values():
        schemas.check(manifest)
    found = list(schemas.pairs(manifests))
    assert {v for k, v in found if k == "image"} == {f"mortgrid:{mortgrid.__version__}"}
    for key, kind in (
        ("claimName", "PersistentVolumeClaim"),
        ("serviceAccountName", "ServiceAccount"),
    ):
        assert {v for k, v in found if k == key} == {manifests[kind]["metadata"]["name"]}
    assert {v["name"] for k, v in found if k == "configMap"} == {
        manifests["ConfigMap"]["metadata"]["name"]
    }
    guarded = manifests["NetworkPolicy"]["spec"]["podSelector"]["matchLabels"]
    template = manifests["CronJob"]["spec"]["jobTemplate"]["spec"]["template"]
    assert guarded == template["metadata"]["labels"] == manifests["DaskJob"]["metadata"]["labels"]
    assert guarded == kubernetes_objects.LABELS


@pytest.mark.parametrize(
    ("kind", "right", "wrong"),
    [
        ("CronJob", "backoffLimit", "backofLimit"),
        ("CronJob", "17 4 *", "17 44 *"),
        ("CronJob", "3Gi", "3GB"),
        ("CronJob", "Forbid", "forbid"),
        ("DaskJob", "readinessProbe", "readynessProbe"),
        ("DaskJob", '"replicas": 4', '"replicas": "4"'),
    ],
)
def test_the_checks_catch_a_slip(manifests, kind, right, wrong):
    faults = (kubernetes_validate.ValidationError, jsonschema.ValidationError, CronSimError)
    with pytest.raises((*faults, AssertionError)):
        schemas.check(json.loads(json.dumps(manifests[kind]).replace(right, wrong)))


@pytest.fixture
def node(tmp_path):
    with Node(tmp_path) as node:
        yield node


@pytest.fixture
def api(node, manifests, tmp_path, monkeypatch):
    """As seen from the CronJob's pod, which has a service account and no kubeconfig."""
    (spec,) = copy.deepcopy(schemas.pods(manifests["CronJob"]))
    spec["volumes"].append({"name": "kube-api-access", "projected": {"sources": []}})
    token = {"name": "kube-api-access", "mountPath": str(account := tmp_path / "serviceaccount")}
    spec["containers"][0]["volumeMounts"].append(token)
    metadata = {"name": "driver-1", "namespace": "mortgrid", "uid": "1"}
    pod = {"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": spec}
    with Api(node, manifests["Role"]["rules"], pod, account) as server:
        monkeypatch.setattr(kubernetes_objects, "SERVICE_ACCOUNT", str(account))
        monkeypatch.setenv("KUBECONFIG", str(tmp_path / "a pod has none"))
        monkeypatch.setenv("KUBERNETES_SERVICE_PORT", str(server.server_port))
        monkeypatch.setenv("KUBERNETES_SERVICE_HOST", "127.0.0.1")
        monkeypatch.setenv("MORTGRID_POD", "driver-1")
        monkeypatch.setattr("kr8s.asyncio.Api._instances", {})
        address = f"tls://127.0.0.1:{node.ports['8786']}"
        monkeypatch.setattr(kubernetes_objects, "address_of", lambda *a, tls: address)
        yield server
        server.shutdown()


def test_an_update_gets_workers_from_the_operator_with_the_rights_of_the_role(
    api, cli, tmp_path, undisturbed, monkeypatch
):
    monkeypatch.setattr(base, "_SECONDS_FOR_EACH_WORKER", 0.01)
    (tmp_path / "world.toml").write_text(CONFIG + TABLE.replace("[2, 16]", "[1, 2]"))
    code, _, said = cli("update", tmp_path / "world.toml", "--out", tmp_path / "results")
    assert code == 0, said
    assert_same_store(tmp_path / "results/latest", undisturbed)
    assert set(api.asked) | {("patch", "daskclusters")} == api.granted
    assert api.asked[-1] == ("delete", "daskclusters")

    cluster, secret = api.objects["daskclusters"], api.objects["secrets"]
    assert cluster["metadata"]["ownerReferences"][0]["name"] == "driver-1"
    assert secret["metadata"]["ownerReferences"][0]["uid"] == cluster["metadata"]["uid"]
    worker = json.dumps(cluster["spec"]["worker"])
    assert ("mortgrid-data" in worker, "mortgrid-credentials" in worker) == (True, True)
    assert ("kube-api-access" in worker, "PRIVATE KEY" in worker + said) == (False, False)


def test_the_cluster_is_scaled_and_the_operator_can_retire_a_worker(api, node, monkeypatch):
    async def http(*arguments, **keys):
        return f"http://127.0.0.1:{node.ports['8787']}"

    monkeypatch.setattr(controller, "get_scheduler_address", http)
    config = ClusterConfig(**tomllib.loads(TABLE)["cluster"] | {"workers": [1, 2]})
    with start(config, tasks=9, seconds=1) as cluster:
        cluster.adapt(9, 600)
        cluster.client.wait_for_workers(2, timeout=60)
        cluster.adapt(1, 1)
        assert api.objects["daskclusters"]["spec"]["worker"]["replicas"] == 1
        (name,) = asyncio.run(controller.retire_workers(1, "s", "g", "n", logging.getLogger()))
        assert re.fullmatch(r"mortgrid-\w+-default-worker-\w+", name)  # that of its Deployment


def test_missing_rights_are_named(api, cli, tmp_path):
    api.granted.remove(("create", "secrets"))
    (tmp_path / "world.toml").write_text(CONFIG + TABLE)
    code, _, said = cli("run", tmp_path / "world.toml", "--out", tmp_path / "run.zarr")
    assert (code, "does not let this run create a Secret: cannot create" in said) == (1, True)
    assert api.asked[-1] == ("delete", "daskclusters")


def test_the_daskjobs_containers_give_the_same_cube(node, manifests, undisturbed):
    page = (ROOT / "docs/kubernetes.md").read_text(encoding="utf-8")
    make_key = re.search(r"^openssl (.*\\\n)*.*", page, re.MULTILINE)[0]
    subprocess.run(["sh", "-c", make_key], cwd=node.volume("mortgrid-tls"), check=True)
    node.volume("config", {"world.toml": CONFIG + TABLE})
    spec = manifests["DaskJob"]["spec"]
    driver = node.run(spec["job"]["spec"])
    node.run(spec["cluster"]["spec"]["scheduler"]["spec"])
    node.run_worker("mortgrid-run", spec["cluster"]["spec"]["worker"]["spec"])
    assert driver.wait(120) == 0, [log.read_text() for log in node.folder.glob("*.log")]
    assert_same_store(node.volume("mortgrid-data") / "world.zarr", undisturbed)
