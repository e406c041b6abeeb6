"""Real processes, killed in real ways."""

import os
import random
import shutil
import signal
import subprocess
import time
from collections import Counter
from contextlib import suppress

import psutil
import pytest

import mortgrid
from mortgrid.store.addresses import locate
from mortgrid.store.blocks import blocks_in
from tests.commands import (
    BLOCKS,
    CONFIG,
    MORTGRID,
    assert_same_store,
    background,
    command,
    need_mounts,
    records,
    wait_for,
)

RUN = ["run", "run.toml", "--out", "run.zarr", "--workers", "2"]


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "run.toml").write_text(CONFIG)
    return tmp_path / "run.zarr"


def workers_of(driver):
    """They are forked by a child of the driver."""
    with suppress(psutil.NoSuchProcess):
        family = psutil.Process(driver.pid)
        return [worker for child in family.children() for worker in child.children()]
    return []


def group_is_gone(driver):
    for process in psutil.process_iter(["status"]):
        with suppress(OSError):
            if os.getpgid(process.pid) == driver.pid and process.info["status"] != "zombie":
                return False
    return True


def kill_workers(driver, count):
    victims = wait_for(lambda: workers_of(driver) or driver.poll() is not None)
    for worker in [] if victims is True else victims[:count]:
        with suppress(psutil.NoSuchProcess):
            worker.kill()


FAULTS = {
    "SIGKILL of the driver": lambda driver: driver.kill(),
    "SIGTERM of the driver": lambda driver: driver.terminate(),
    "SIGKILL of all": lambda driver: os.killpg(driver.pid, signal.SIGKILL),
    "SIGTERM of all": lambda driver: os.killpg(driver.pid, signal.SIGTERM),
    "Ctrl-C": lambda driver: os.killpg(driver.pid, signal.SIGINT),
    "SIGKILL of a worker": lambda driver: kill_workers(driver, 1),
    "SIGKILL of both workers": lambda driver: kill_workers(driver, 2),
}


def finished(store):
    """The fingerprints of the blocks that have a record. Each must be whole."""
    location = locate(store)
    found = blocks_in(location, location.files(), spare=True)
    assert all(slot.chunks(record) for slot, record in found.items())
    return {record.fingerprint for record in found.values()}


def strike(fault, store, draw):
    """At a random moment: while it starts, while it lays the store out, or among the blocks."""
    with background([*MORTGRID, *RUN], "log") as driver:
        moment = draw.choice(["start", "layout", "blocks", "blocks"])
        if moment == "start":
            time.sleep(draw.uniform(0.6, 2))
        else:
            wait_for(lambda: workers_of(driver) or driver.poll() is not None)
        if moment == "blocks":
            before, more = records(store).items(), draw.randint(1, 20)
            wait_for(
                lambda: len(records(store).items() - before) >= more or driver.poll() is not None
            )
        time.sleep(draw.uniform(0, 0.25))
        if driver.poll() is not None:
            assert driver.returncode == 0, (store.parent / "log").read_text()
            return False, 0
        was_finished = records(store).keys() >= {f"forecasts/c.3.1.{n}" for n in range(8)}
        FAULTS[fault](driver)
        code = driver.wait(100)
        wait_for(lambda: group_is_gone(driver), 30)
    log = (store.parent / "log").read_text()
    assert "Traceback" not in log, f"{fault} at {moment}:\n{log}"
    expected = 0 if "worker" in fault else -9 if "SIGKILL" in fault else 1
    assert code == expected or "Wrote" in log, f"{fault} at {moment}:\n{log}"
    return not was_finished, code


@pytest.mark.slow
def test_drivers_and_workers_are_killed_at_random_and_the_cube_is_the_same(store, undisturbed):
    draw = random.Random(int(os.environ.get("FAULT_SEED", 2024)))
    wanted, struck, endings = finished(undisturbed), Counter(), 0
    # Half of the stores begin as another grid, whose blocks have to move.
    other = CONFIG.replace("[grid]", '[grid]\nmodels = ["lc8", "linear", "lc2"]')
    (store.parent / "other.toml").write_text(other)
    assert command("run", "other.toml", "--out", "other.zarr").returncode == 0

    def end():
        assert_same_store(store, undisturbed, but_displaced=True)
        shutil.rmtree(store)
        if endings % 2 == 0:
            shutil.copytree("other.zarr", store)

    while struck.total() < 28:
        for fault in draw.sample(list(FAULTS), len(FAULTS)):
            before = finished(store) & wanted
            has_hit, code = strike(fault, store, draw)
            struck[fault] += has_hit
            assert finished(store) >= before, f"{fault} lost a block"
            if code == 0:
                end()
                endings += 1
    assert command(*RUN).returncode == 0
    end()
    assert set(+struck) == set(FAULTS)
    print(dict(struck), f"{endings + 1} stores")


@pytest.mark.slow
def test_a_run_in_progress_is_shown_and_guarded_and_resumes_when_killed(store, undisturbed, cli):
    with background([*MORTGRID, *RUN], "log") as driver:
        wait_for(lambda: len(records(store)) >= 10)
        os.killpg(driver.pid, signal.SIGSTOP)
        assert f"unfinished, and running (process {driver.pid} on " in cli("status", store)[1]
        code, _, said = cli(*RUN)
        assert (code, "is in use by another run" in said) == (1, True)
    done = records(store)
    code, out, _ = cli("status", store)
    assert (code, "unfinished, and not running" in out) == (0, True)
    assert f"Blocks: {len(done)} of {BLOCKS} done" in out
    with pytest.warns(UserWarning, match="is unfinished"):
        cube = mortgrid.open(store).load()
    assert f"{int((cube.status == 0).sum()):,} pending" in out
    assert cube.forecast.where(cube.status == 1).count() > 0

    assert f"Resuming: {len(done)} of {BLOCKS} blocks" in command(*RUN).stderr
    assert done.items() <= records(store).items()
    assert_same_store(store, undisturbed)


@pytest.mark.slow
def test_a_full_disk_loses_nothing(store, undisturbed):
    disk = store.parent / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "tmpfs", disk, "-o"]
    need_mounts()
    subprocess.run([*mount, "size=64k"], check=True)
    try:
        done = set()
        for size in ("64k", "1m", "4m", "4m", "6m"):
            subprocess.run([*mount, f"remount,size={size}"], check=True)
            stopped = command("run", "run.toml", "--out", disk / "run.zarr")
            assert (stopped.returncode, "Traceback" in stopped.stderr) == (1, False), stopped.stderr
            assert "No space left on device" in stopped.stderr
            assert finished(disk / "run.zarr") >= done
            done = finished(disk / "run.zarr")
        assert 0 < len(done) < BLOCKS
        subprocess.run([*mount, "remount,size=100m"], check=True)
        assert command("run", "run.toml", "--out", disk / "run.zarr").returncode == 0
        assert_same_store(disk / "run.zarr", undisturbed)
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)
