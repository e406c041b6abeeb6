"""`dask scheduler` and `dask worker`, started apart from the run."""

import os
import shutil
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

import mortgrid
from tests.commands import (
    CONFIG,
    MORTGRID,
    ROOT,
    assert_same_store,
    background,
    command,
    free_port,
    is_listening,
    need_mounts,
    records,
    wait_for,
)

DASK = Path(sys.executable).with_name("dask")
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
RUN = ["run", "run.toml", "--out", "run.zarr"]
pytestmark = pytest.mark.slow


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    """The scheduler's process, and a function that starts a worker."""
    monkeypatch.chdir(tmp_path)
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    table = f'[cluster]\nkind = "scheduler"\naddress = "{address}"\nwait_seconds = 60\n'
    Path("run.toml").write_text(CONFIG + table)
    with ExitStack() as stack:

        def worker(before=(), **keys):
            line = [*before, DASK, "worker", address, "--nthreads", 1, "--no-nanny", *LOOPBACK]
            return stack.enter_context(background(line, "worker.log", **keys))

        line = [DASK, "scheduler", "--port", port, *LOOPBACK]
        scheduler = stack.enter_context(background(line, "scheduler.log"))
        wait_for(lambda: is_listening(port))
        yield scheduler, worker


def test_losing_every_worker_on_the_way_gives_the_same_cube(cluster, undisturbed, tmp_path):
    first = [cluster[1](), cluster[1]()]
    with background([*MORTGRID, *RUN], "log") as driver:
        wait_for(lambda: len(records(tmp_path / "run.zarr")) >= 10)
        for worker in first:
            worker.kill()
        wait_for(lambda: "Waiting for a worker" in Path("log").read_text().partition("Comput")[2])
        assert driver.poll() is None
        cluster[1]()
        assert driver.wait(100) == 0, Path("log").read_text()
    assert_same_store(tmp_path / "run.zarr", undisturbed)


def test_losing_the_scheduler_ends_the_run_with_a_message(cluster, tmp_path):
    cluster[1]()
    with background([*MORTGRID, *RUN], "log") as driver:
        wait_for(lambda: len(records(tmp_path / "run.zarr")) >= 10)
        cluster[0].kill()
        assert driver.wait(30) == 1
    log = Path("log").read_text()
    assert "the connection to the Dask scheduler was lost" in log
    assert "Traceback" not in log


def assert_stops_before_any_work(message):
    done = command(*RUN)
    assert (done.returncode, "Traceback" in done.stderr) == (1, False), done.stderr
    assert message in done.stderr
    assert not records(Path("run.zarr"))


@pytest.mark.parametrize(
    ("file", "text", "has"),
    [
        ("_version.py", '__version__ = "0.0.1"', "mortgrid 0.0.1"),
        ("__init__.py", "raise ModuleNotFoundError", "no mortgrid"),
    ],
)
def test_a_worker_with_another_mortgrid_is_reported(cluster, tmp_path, file, text, has):
    shutil.copytree(ROOT / "mortgrid", tmp_path / "site/mortgrid")
    (tmp_path / "site/mortgrid" / file).write_text(text)
    cluster[1](env={**os.environ, "PYTHONPATH": str(tmp_path / "site")})
    assert_stops_before_any_work(f"has {has}, but this run has mortgrid {mortgrid.__version__}")


def test_a_worker_that_sees_another_disk_is_reported(cluster, tmp_path):
    (tmp_path / "run.zarr").mkdir()
    need_mounts()
    cover = 'mount -t tmpfs tmpfs "$0" && exec "$@"'
    cluster[1](["unshare", "--mount", "sh", "-c", cover, tmp_path / "run.zarr"])
    assert_stops_before_any_work("a worker cannot reach the store (tcp://127.0.0.1:")


def test_a_cluster_without_workers_is_given_up(cluster):
    Path("run.toml").write_text(Path("run.toml").read_text().replace("= 60", "= 1"))
    assert_stops_before_any_work("no worker has come for 1 s")
