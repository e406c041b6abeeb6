import subprocess
import sys

import psutil
from distributed import Client

import mortgrid
from mortgrid.engine.clusters.local import local_cluster
from mortgrid.engine.clusters.settings import ClusterConfig


def test_a_local_cluster_listens_on_loopback_alone():
    with local_cluster(ClusterConfig(workers=2), 2, 1) as cluster:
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
