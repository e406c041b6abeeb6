"""Steps as a Dask graph, and the same steps in the calling process."""

import os
import re
import time
import urllib.request

import numpy as np
import pytest
import xarray as xr
from distributed import SchedulerPlugin

import mortgrid
from mortgrid.backtest.outputs.registry import OUTPUTS
from mortgrid.clusters.start import start
from mortgrid.config.cluster import ClusterConfig
from mortgrid.engine.execution import local_cluster_pays
from mortgrid.status import Status
from mortgrid.store.schema import FAMILIES
from tests.commands import assert_same_store, free_port

KEYS = {
    "models": ["auto", "product_ratio", "linear"],
    "jump_off_years": [1995, 1997],
    "horizon": 3,
    "quantiles": [0.1, 0.9],
    "by_age": True,
}


class Recorder(SchedulerPlugin):
    """Notes each task's dependencies, and the results that are fetched through the scheduler."""

    def __init__(self):
        self.needs, self.fetched = {}, set()

    def transition(self, key, start, finish, *args, **kwargs):
        if finish == "memory":
            self.needs[key] = {task.key for task in self.scheduler.tasks[key].dependencies}


@pytest.fixture
def recorder(client, monkeypatch):
    recorder, scheduler = Recorder(), client.cluster.scheduler
    recorder.scheduler, gather = scheduler, client._gather

    def noted(futures, **keys):
        recorder.fetched |= {future.key for future in futures}
        return gather(futures, **keys)

    monkeypatch.setattr(client, "_gather", noted)
    scheduler.add_plugin(recorder, name="recorder")
    yield recorder
    scheduler.remove_plugin("recorder")


def kind(key):
    return key[0].partition("-")[0]


@pytest.mark.slow
def test_steps_are_tasks_with_dependencies_and_give_what_one_process_does(
    simulated, client, recorder, tmp_path
):
    for name, keys in {"dask": {"client": client}, "here": {"workers": 0}}.items():
        stored = mortgrid.validate(simulated, store=tmp_path / name, **KEYS, **keys)
    assert_same_store(tmp_path / "dask", tmp_path / "here")
    edges = {(kind(need), kind(key)) for key, needs in recorder.needs.items() for need in needs}
    assert edges == {
        ("learn", "past_errors"),
        ("past_errors", "pool_errors"),
        ("pool_errors", "forecast"),
        ("learn", "forecast"),
    }
    assert {kind(key) for key in recorder.fetched} - {"observe"} == {"forecast"}
    assert "auto for SIM_STEADY male" in {key[1] for key in recorder.needs}

    recorder.needs.clear()
    xr.testing.assert_equal(mortgrid.validate(simulated, client=client, **KEYS), stored.load())
    sent = sorted(key[1] for key in recorder.needs if kind(key) == "data")
    assert sent == simulated.country.values.tolist()


def test_no_workers_means_the_calling_process(simulated, cli, tmp_path, monkeypatch):
    def where(window, horizon):
        raise RuntimeError(os.getpid())

    monkeypatch.setattr("mortgrid.clusters.start.local_cluster", None)
    cube = mortgrid.validate(simulated, models=where, jump_off_years=[2000, 2000], workers=0)
    assert cube.mortgrid.reasons().reason.item() == f"RuntimeError: {os.getpid()}"
    (tmp_path / "run.toml").write_text('[data]\nsource = "demo"\n[cluster]\nworkers = 0')
    assert cli("forecast", tmp_path / "run.toml", "--to", 2030, "--out", tmp_path / "f")[0] == 0
    assert (mortgrid.open(tmp_path / "f").status == Status.ok).all()


def test_each_output_has_the_dimensions_that_the_store_expects():
    for output in OUTPUTS:
        for name in output.variables:
            stored = FAMILIES["forecasts"].get(name) or FAMILIES["life_tables"][name]
            assert stored.dims[-len(output.dims) :] == output.dims
            assert stored.dims[-len(output.dims) - 1] in ("horizon", "year")


def test_the_dashboard_is_on_loopback_unless_a_host_is_named():
    addresses = {True: "127.0.0.1:8787", 9000: "127.0.0.1:9000", ":0": "127.0.0.1:0", False: None}
    for value, address in (addresses | {"login1:80": "login1:80"}).items():
        assert ClusterConfig(dashboard=value).dashboard == address


@pytest.mark.slow
def test_the_dashboard_is_served_at_the_address_that_is_printed(capsys):
    import psutil

    port = free_port()
    with start(ClusterConfig(workers=1, dashboard=port), 1, 1):
        address = re.search(r"http://\S+", capsys.readouterr().err)[0]
        assert address == f"http://127.0.0.1:{port}/status"
        with urllib.request.urlopen(address) as page:
            assert b"bokeh" in page.read()
        listening = [c for c in psutil.Process().net_connections() if c.status == "LISTEN"]
        assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}


def process_as_rate(seconds):
    """Return a method that takes so long for a window, and whose rates tell its process."""

    def method(window, horizon):
        time.sleep(seconds)
        return np.full((horizon, window.ages.size), -os.getpid() / 1e7)

    return method


def processes_of(cube):
    return set((-1e7 * np.log(cube.forecast)).round().to_series().dropna())


TELLING = {"measures": ["mx60"], "horizon": 1, "jump_off_rates": ["fitted"]}


def test_a_small_grid_starts_no_cluster(simulated):
    one = simulated.isel(country=[0])
    assert processes_of(mortgrid.validate(one, models=process_as_rate(0), **TELLING)) == {
        os.getpid()
    }


@pytest.mark.slow
def test_a_small_grid_that_proves_slow_moves_to_a_cluster(simulated, monkeypatch):
    monkeypatch.setattr("mortgrid.engine.execution._TO_JUDGE", 0.2)
    monkeypatch.setattr("mortgrid.engine.execution.CPU_COUNT", 2)
    keys = {"data": simulated.isel(country=[0, 1, 2]), **TELLING}
    moved = mortgrid.validate(models={"own": process_as_rate(0.02)}, **keys)
    assert {os.getpid()} < processes_of(moved)
    here = mortgrid.validate(models={"own": process_as_rate(0)}, workers=0, **keys)
    xr.testing.assert_equal(moved.status, here.status)


def test_a_cluster_pays_for_long_work_that_can_be_shared(monkeypatch):
    monkeypatch.setattr("mortgrid.engine.execution.CPU_COUNT", 4)
    assert local_cluster_pays(10, 5.0)
    assert not local_cluster_pays(10, 0.5)
    assert not local_cluster_pays(1, 500.0)
