"""The Kubernetes manifests against schemas. tests/deploy/test_kubernetes.py runs them."""

import json

import jsonschema
import kubernetes_validate
import pytest
from cronsim import CronSimError

import mortgrid
from mortgrid.clusters import kubernetes_objects
from tests.deploy import schemas
from tests.deploy.control_plane import shipped_manifests

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def manifests():
    return shipped_manifests()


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
