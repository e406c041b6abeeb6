"""The shipped CronJob and DaskJob, on a real control plane with the real Dask operator."""

import json
import os
import re
import shutil
import signal
from contextlib import suppress

import psutil
import pytest
import xarray as xr

import mortgrid
from mortgrid.clusters import kubernetes_objects
from mortgrid.config.schema import load_config
from tests.commands import ROOT, assert_same_store, command, contents, records
from tests.deploy import kubelet, schemas
from tests.deploy.control_plane import ControlPlane, shipped_manifests

pytestmark = pytest.mark.slow

WORKERS = "dask.org/component=worker"
# Enough work for something to happen in the middle of it, but too little to start on two workers.
COPIES_OF_THE_DEMO = 5
# This driver has no work. It reports a demand whenever the test creates a file that asks for it.
SCALING_DRIVER = """
import pathlib, time
from mortgrid.clusters.start import start
from mortgrid.config.schema import load_config

config = load_config(pathlib.Path("/etc/mortgrid/world.toml"))
with start(config.cluster, tasks=9, seconds=1) as cluster:
    while True:
        cluster.adapt(*((1, 1) if pathlib.Path("/data/shrink").exists() else (9, 600)))
        print("workers:", len(cluster.client.nthreads()), flush=True)
        time.sleep(0.2)
"""


def replaced(text, old, new):
    assert text.count(old) == 1
    return text.replace(old, new)


@pytest.fixture(scope="module")
def manifests():
    """The shipped manifests, with local data and fewer workers."""
    manifests = shipped_manifests()
    files = manifests["ConfigMap"]["data"]
    config = replaced(files["world.toml"], '"wpp2024"', '"/data/mortality.zarr"')
    files["world.toml"] = replaced(config, "workers = [2, 16]", "workers = [1, 2]")
    manifests["DaskJob"]["spec"]["cluster"]["spec"]["worker"]["replicas"] = 1
    return manifests


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, manifests):
    """A cluster that has all of the manifests but the DaskJob, which would start at once."""
    with ControlPlane(tmp_path_factory.mktemp("kubernetes")) as cluster:
        cluster.start()
        cluster.apply(*(manifest for kind, manifest in manifests.items() if kind != "DaskJob"))
        yield cluster


@pytest.fixture(autouse=True)
def tidy(cluster):
    """Remove a test's jobs, so that even a failed test leaves nothing to the next one."""
    yield
    cluster.kubectl("delete", "jobs,daskjobs,daskclusters,daskworkergroups", "--all")
    cluster.wait_for(lambda: not cluster.list("pods"))


@pytest.fixture(scope="module")
def local_store(cluster, manifests):
    """Put the data on the volume, and return the store that a local run makes of it."""
    demo = mortgrid.read("demo")
    copies = [
        demo.assign_coords(country=demo.country + f"_{number}")
        for number in range(COPIES_OF_THE_DEMO)
    ]
    xr.concat(copies, "country").to_zarr(cluster.data / "mortality.zarr", consolidated=False)
    config = manifests["ConfigMap"]["data"]["world.toml"]
    (cluster.folder / "world.toml").write_text(replaced(config, "/data", str(cluster.data)))
    kernels = ROOT / ".pytest_cache/d/kernels"  # kept, as compiling takes longer than the run
    environment = os.environ | {"NUMBA_CACHE_DIR": str(kernels)}
    line = ["run", "world.toml", "--out", "local.zarr", "--workers", "0"]
    done = command(*line, cwd=cluster.folder, env=environment)
    assert done.returncode == 0, done.stderr
    shutil.copytree(kernels, cluster.data / "cache/kernels")  # so that no pod has to compile them
    for path in cluster.data.rglob("*"):
        os.chown(path, kubelet.USER, kubelet.GROUP)
    return cluster.folder / "local.zarr"


def names(objects):
    return {item["metadata"]["name"] for item in objects}


def start_job(cluster, name, **driver):
    """Make a Job of the CronJob as its schedule would, and return the Job's first pod.

    Any keyword arguments replace fields of the driver's container.
    """
    line = ["create", "job", name, "--from=cronjob/mortgrid-update", "--dry-run=client"]
    job = json.loads(cluster.kubectl(*line, "--output=json"))
    job["spec"]["template"]["spec"]["containers"][0].update(driver)
    cluster.apply(job)
    return cluster.wait_for(lambda: cluster.list("pods", f"job-name={name}"))[0]


def outcome(cluster, name):
    """Wait for a Job to end, and return the reason that Kubernetes gives."""

    def reasons():
        (job,) = (job for job in cluster.list("jobs") if job["metadata"]["name"] == name)
        conditions = job["status"].get("conditions", [])
        return [item["reason"] for item in conditions if item["type"] in ("Complete", "Failed")]

    return cluster.wait_for(reasons)[0]


def send(processes, signal_number):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(signal_number)


def freeze_the_worker(cluster, count_blocks):
    """Stop the only worker once it has written a block, and return its pod's name and processes."""
    (name,) = cluster.wait_for(lambda: names(cluster.list("pods", WORKERS)))
    cluster.wait_for(count_blocks, interval=0.02)
    processes = cluster.processes(name)
    assert processes
    send(processes, signal.SIGSTOP)
    return name, processes


def lose(cluster, name):
    """Remove a worker's pod without warning, and wait for Kubernetes to replace it."""
    before = names(cluster.list("pods", WORKERS))
    # The replacement is a pod of the same ReplicaSet, whose name is the start of its pods' names.
    replica_set = name.rpartition("-")[0]
    cluster.kubectl("delete", "pod", name, "--force", "--grace-period=0")
    cluster.wait_for(
        lambda: any(log.name not in before for log in cluster.folder.glob(f"logs/{replica_set}*"))
    )


def wait_until_clean(cluster):
    """Wait until nothing is left of any Dask cluster, in the API or as a process."""
    workers = [log.name for log in cluster.folder.glob("logs/*-worker-*")]

    def leftovers():
        found = cluster.list("pods", "dask.org/component in (scheduler, worker)")
        for resource in ("daskclusters", "daskworkergroups", "deployments", "services", "secrets"):
            found += cluster.list(resource)
        return names(found) - {"mortgrid-tls"}  # the user's own Secret for the DaskJob

    cluster.wait_for(lambda: not leftovers() and not any(map(cluster.processes, workers)))


def assert_same_cube(cluster, store, local_store):
    """Assert that two stores have the same bytes, but for the path of the data that they record."""
    held, wanted = contents(store), contents(local_store)
    wanted["zarr.json"] = wanted["zarr.json"].replace(bytes(cluster.data), b"/data")
    for files in (held, wanted):
        del files["checksums/zarr.json"]  # which has a checksum of that path
    assert_same_store(held, wanted)


def has_token(pod):
    return any(key == "serviceAccountToken" for key, _ in schemas.pairs(pod["spec"]))


def test_the_cronjob_grows_loses_a_worker_and_gives_the_local_cube(cluster, local_store):
    def count_blocks():
        return sum(len(records(store)) for store in cluster.data.glob("results/*.zarr"))

    driver = start_job(cluster, "first")
    (dask_cluster,) = cluster.wait_for(lambda: cluster.list("daskclusters"))
    assert dask_cluster["spec"]["worker"]["replicas"] == 1
    worker, processes = freeze_the_worker(cluster, count_blocks)
    assert names(cluster.list("secrets")) >= names([dask_cluster])

    def has_grown():
        """Let the worker write one more block, unless the driver has asked for a second worker."""
        if cluster.list("daskclusters")[0]["spec"]["worker"]["replicas"] == 2:
            return True
        written = count_blocks()
        send(processes, signal.SIGCONT)
        cluster.wait_for(lambda: count_blocks() > written, interval=0.01)
        send(processes, signal.SIGSTOP)
        return False

    cluster.wait_for(has_grown, interval=3)  # at this pace, the driver finds one worker too slow
    cluster.wait_for(lambda: len(cluster.list("pods", WORKERS)) == 2)
    pods = cluster.list("pods")
    assert names(filter(has_token, pods)) == names([driver])
    assert {pod["metadata"]["labels"]["app.kubernetes.io/name"] for pod in pods} == {"mortgrid"}
    for pod in [driver, *cluster.list("pods", WORKERS)]:
        assert pod["spec"]["serviceAccountName"] == "mortgrid"
        assert pod["spec"]["containers"][0]["envFrom"] == driver["spec"]["containers"][0]["envFrom"]
    assert count_blocks() < len(records(local_store))
    lose(cluster, worker)

    assert outcome(cluster, "first") == "CompletionsReached"
    assert names(cluster.list("pods", "job-name=first")) == names([driver])  # with no second try
    said = cluster.log(driver["metadata"]["name"])
    assert "Kubernetes does not let" not in said
    assert "PRIVATE KEY" not in said + json.dumps(pods)
    assert_same_cube(cluster, cluster.data / "results/latest", local_store)
    wait_until_clean(cluster)

    # The API server drops a misspelt field in silence, so what the driver sends is checked too.
    config = load_config(cluster.folder / "world.toml").cluster
    driver |= {"apiVersion": "v1", "kind": "Pod"}
    schemas.check(kubernetes_objects.dask_cluster("mortgrid-1", driver, config, replicas=1))


def test_the_daskjob_grows_loses_a_worker_and_gives_the_local_cube(cluster, manifests, local_store):
    cluster.apply(manifests["DaskJob"])
    page = (ROOT / "docs/guides/cluster.md").read_text(encoding="utf-8")
    cluster.run("sh", "-ec", re.search(r"^openssl [^`]*", page, re.MULTILINE)[0])
    store = cluster.data / "world.zarr"
    worker, _ = freeze_the_worker(cluster, lambda: len(records(store)))

    cluster.kubectl("scale", "daskworkergroup", "mortgrid-run-default", "--replicas=2")
    cluster.wait_for(lambda: len(cluster.list("pods", WORKERS)) == 2)
    pods = cluster.list("pods")
    assert not any(map(has_token, pods))
    assert {pod["metadata"]["labels"]["app.kubernetes.io/name"] for pod in pods} == {"mortgrid"}
    for pod in cluster.list("pods", "dask.org/component in (job-runner, worker)"):
        assert pod["spec"]["serviceAccountName"] == "mortgrid"
    assert len(records(store)) < len(records(local_store))
    lose(cluster, worker)

    def status():
        return cluster.list("daskjobs")[0]["status"]["jobStatus"]

    cluster.wait_for(lambda: status() in ("Successful", "Failed"))
    assert status() == "Successful", cluster.log("mortgrid-run-runner")
    assert_same_cube(cluster, store, local_store)
    wait_until_clean(cluster)


def test_a_cluster_shrinks_with_the_demand_and_goes_when_it_is_idle(cluster):
    driver = start_job(cluster, "scaling", command=["python", "-c", SCALING_DRIVER], args=[])
    name = driver["metadata"]["name"]

    def has_workers(count):
        is_connected = cluster.log(name).endswith(f"workers: {count}\n")
        return is_connected and len(cluster.list("pods", WORKERS)) == count

    cluster.wait_for(lambda: has_workers(2))
    (cluster.data / "shrink").touch()
    cluster.wait_for(lambda: has_workers(1))
    assert "Retired workers" in cluster.log("operator")  # by the scheduler, and not at random

    (dask_cluster,) = names(cluster.list("daskclusters"))
    send(cluster.processes(name), signal.SIGSTOP)  # so that it cannot tidy up after itself
    sooner = json.dumps([{"op": "replace", "path": "/spec/idleTimeout", "value": 1}])
    cluster.kubectl("patch", "daskcluster", dask_cluster, "--type=json", "--patch", sooner)
    wait_until_clean(cluster)


def test_a_cluster_goes_with_its_drivers_pod(cluster):
    driver = start_job(cluster, "lost", command=["python", "-c", SCALING_DRIVER], args=[])
    name = driver["metadata"]["name"]
    cluster.wait_for(lambda: "Made the DaskCluster" in cluster.log(name))
    cluster.wait_for(lambda: cluster.list("pods", WORKERS))
    cluster.kubectl("delete", "job", "lost", "--cascade=orphan")  # so that no other pod follows
    send(cluster.processes(name), signal.SIGKILL)
    cluster.kubectl("delete", "pod", name)
    wait_until_clean(cluster)


def test_bad_input_fails_the_job_with_no_second_try(cluster):
    start_job(cluster, "bad", args=["update", "/etc/mortgrid/missing.toml", "--out=/data/bad"])
    assert outcome(cluster, "bad") == "PodFailurePolicy"
    assert len(cluster.list("pods", "job-name=bad")) == 1


def test_a_missing_right_is_named(cluster, manifests):
    role = manifests["Role"]
    rules = [rule for rule in role["rules"] if rule["resources"] != ["secrets"]]
    cluster.apply(role | {"rules": rules})
    try:
        line = ["run", "/etc/mortgrid/world.toml", "--source=demo", "--out=/data/refused.zarr"]
        name = start_job(cluster, "refused", args=line)["metadata"]["name"]
        refusal = "does not let this run create a Secret: secrets is forbidden"
        cluster.wait_for(lambda: refusal in cluster.log(name))
        # The failed pod is kept, so only the driver can have deleted the DaskCluster that it owns.
        cluster.wait_for(lambda: f'"{name}"' not in json.dumps(cluster.list("daskclusters")))
        assert name in names(cluster.list("pods"))
    finally:
        cluster.apply(role)
