import multiprocessing
import os
import subprocess
import sys

import psutil
import pytest
from distributed import Client

import mortgrid
from mortgrid.clusters.local import local_cluster
from mortgrid.config.cluster import ClusterConfig
from mortgrid.models.linear import Linear
from mortgrid.models.registry import MODELS
from tests.commands import records


def test_a_local_cluster_listens_on_loopback_alone():
    with local_cluster(ClusterConfig(workers=2), 2, 1) as cluster:
        cluster.client.wait_for_workers(2)
        pids = cluster.client.run(lambda: psutil.Process().pid).values()
        sockets = [
            socket
            for process in (psutil.Process(), *map(psutil.Process, pids))
            for socket in process.net_connections()
            if socket.status == psutil.CONN_LISTEN
        ]
    assert len(pids) == 2
    assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}


def test_the_users_client_does_the_work_and_stays_open(simulated, client, monkeypatch):
    submitted, submit = [], Client.submit
    monkeypatch.setattr(
        Client, "submit", lambda self, *a, **k: submitted.append(self) or submit(self, *a, **k)
    )
    mortgrid.validate(simulated, client=client, horizon=1)
    assert set(submitted) == {client}
    assert client.submit(abs, -1).result() == 1


@pytest.mark.slow
def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import xarray, mortgrid\n"
        "print('started')\n"
        "cube = mortgrid.validate('demo', horizon=2)\n"
        "print(cube.mortgrid.summary().mae.shape, __file__[-9:])\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=200)
    assert (done.stdout, done.stderr) == ("started\n(1, 1, 2) script.py\n", "")


@pytest.mark.slow
def test_a_task_that_kills_its_workers_is_named_and_the_rest_is_done(
    simulated, tmp_path, monkeypatch
):
    class Fatal(Linear):
        def forecast(self, history, horizon):
            os._exit(9)

    monkeypatch.setattr("mortgrid.engine.tasks.task_seconds", lambda *_: 0)  # a task for each block
    monkeypatch.setitem(MODELS, "fatal", Fatal)
    grid = {"countries": "SIM_STEADY", "sexes": "male", "models": ["fatal", "linear"]}
    with pytest.raises(OSError, match=r"workers keep dying.*on fatal for SIM_STEADY male$"):
        mortgrid.validate(simulated, store=tmp_path, workers=1, **grid)
    assert "forecasts/c.0.0.1" in records(tmp_path)


def test_a_range_of_workers_grows_with_the_work():
    with local_cluster(ClusterConfig(workers=[1, 2]), tasks=9, seconds=1) as cluster:
        cluster.client.wait_for_workers(1)
        assert len(multiprocessing.active_children()) == 1
        cluster.adapt(9, 600)
        cluster.client.wait_for_workers(2, timeout=60)
    assert not multiprocessing.active_children()
