"""The shipped files, on a real SLURM of one node that these tests start for themselves."""

import os
import shutil
import socket
import ssl
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import pytest
from cronsim import CronSim

from tests.commands import CONFIG, ROOT, assert_same_store, need, records, wait_for

DEPLOY = ROOT / "deploy/slurm"
pytestmark = pytest.mark.slow


def slurm(*line, **keys):
    return subprocess.check_output(list(map(str, line)), text=True, **keys).strip()


def jobs(name, states="all"):
    return slurm("squeue", "-h", "-o", "%i", "-n", name, "-t", states).split()


@pytest.fixture(scope="module")
def daemons():
    need(shutil.which("slurmctld") and os.geteuid() == 0, "SLURM installed, and root to start it")
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setenv("SLURM_CONF", f"{folder}/slurm.conf")
        patch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
        try:
            subprocess.run(["bash", ROOT / "tests/slurm/up.sh", folder], check=True)
            yield
        finally:
            subprocess.run(["bash", ROOT / "tests/slurm/down.sh", folder], check=True)


@pytest.fixture
def config(daemons, tmp_path, monkeypatch):
    """The shipped [cluster] table, on loopback, under the tests' grid."""
    monkeypatch.chdir(tmp_path)
    table = "".join((DEPLOY / "world.toml").read_text().partition("[cluster]")[1:])
    path = tmp_path / "deploy/slurm/world.toml"
    path.parent.mkdir(parents=True)
    path.write_text(f'{CONFIG}{table}interface = "lo"\n')
    return path


def submit(config):
    line = [DEPLOY / "mortgrid.sbatch", "run", config, "--out", "run.zarr"]
    driver = slurm("sbatch", "--parsable", *line)
    wait_for(lambda: len(records(Path("run.zarr"))) >= 2)
    return driver, Path(f"mortgrid-{driver}.out")


def assert_ends_well(driver, log, store, undisturbed):
    wait_for(lambda: not slurm("squeue", "-h"))
    job = slurm("scontrol", "show", "job", driver)
    assert "JobState=COMPLETED" in job, job + log.read_text()
    assert "Traceback" not in log.read_text()
    assert_same_store(store, undisturbed)


def test_cancelled_workers_are_replaced_and_the_cube_is_the_same(config, undisturbed):
    driver, log = submit(config)
    workers = jobs("mortgrid-worker", "running")
    slurm("scancel", *workers)

    host, port = log.read_text().partition("tls://")[2].split()[0].split(":")
    stranger = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    stranger.check_hostname, stranger.verify_mode = False, ssl.CERT_NONE
    with stranger.wrap_socket(socket.create_connection((host, port), 20)) as tls:
        answer = b""
        with suppress(ssl.SSLError, ConnectionError):
            answer = tls.recv(1)
    assert not answer  # Dask greets a peer that has the run's certificate

    assert_ends_well(driver, log, Path("run.zarr"), undisturbed)
    assert any(f"Lost the worker job {worker}" in log.read_text() for worker in workers)
    assert len(jobs("mortgrid-worker")) > len(workers) > 0


def test_jobs_that_are_cancelled_while_pending_are_replaced(config, undisturbed):
    slurm("scontrol", "create", "PartitionName=closed", "Nodes=ALL", "State=DOWN")
    config.write_text(f'{config.read_text()}queue = "closed"\n')
    driver = slurm("sbatch", "--parsable", DEPLOY / "mortgrid.sbatch", "run", config, "--out", "a")
    wait_for(lambda: len(jobs("mortgrid-worker", "pending")) == 2)
    slurm("scancel", *jobs("mortgrid-worker", "pending"))
    slurm("scontrol", "update", "PartitionName=closed", "State=UP")
    assert_ends_well(driver, Path(f"mortgrid-{driver}.out"), Path("a"), undisturbed)


def test_the_driver_requeues_itself_before_its_time_is_up_and_resumes(config, undisturbed):
    driver, log = submit(config)
    slurm("scancel", "--batch", "--signal=USR1", driver)
    wait_for(lambda: driver in jobs("mortgrid", "pending"))
    wait_for(lambda: not jobs("mortgrid-worker", "pending,running"))
    # SLURM would wait two minutes. It refuses a job that returns within the second of its end.
    time.sleep(3)
    slurm("scontrol", "update", f"JobId={driver}", "StartTime=now")
    assert_ends_well(driver, log, Path("run.zarr"), undisturbed)
    assert "Interrupted" in log.read_text()
    assert "Resuming: " in log.read_text()


def test_the_scrontab_entry_runs_an_update(config, undisturbed, tmp_path):
    """Debian's SLURM has no scrontab, so the entry goes to sbatch, which takes the same options."""
    (tmp_path / ".venv").symlink_to(sys.prefix)
    text = (DEPLOY / "scrontab").read_text().replace("/path/to/mortgrid", str(tmp_path))
    *options, entry = text.replace("#SCRON", "#SBATCH").splitlines()
    *schedule, line = entry.split(maxsplit=5)
    assert CronSim(" ".join(schedule), datetime.now()).explain() == "At 04:17 on Monday"
    script = "\n".join(["#!/bin/sh", *options, line])
    driver = slurm("sbatch", "--parsable", input=script, cwd="/")
    assert_ends_well(driver, Path("mortgrid-update.out"), Path("results/latest"), undisturbed)
