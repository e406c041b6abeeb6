"""Real processes, killed in real ways. The long form is in long_faults.py."""

import os
import random
import shutil
import signal
import subprocess
from collections import Counter

import pytest

import mortgrid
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
from tests.faults import FAULTS, OTHER_CONFIG, finished, strike

RUN = ["run", "run.toml", "--out", "run.zarr", "--workers", "2"]
LAST_BLOCKS = {f"forecasts/c.3.1.{n}" for n in range(8)}


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "run.toml").write_text(CONFIG)
    return tmp_path / "run.zarr"


@pytest.mark.slow
def test_drivers_and_workers_are_killed_at_random_and_the_cube_is_the_same(store, undisturbed):
    draw = random.Random(int(os.environ.get("FAULT_SEED", 2024)))
    wanted, struck, endings = finished(undisturbed), Counter(), 0
    # Half of the stores begin as another grid, whose blocks have to move.
    (store.parent / "other.toml").write_text(OTHER_CONFIG)
    assert command("run", "other.toml", "--out", "other.zarr").returncode == 0

    def end():
        assert_same_store(store, undisturbed, but_displaced=True)
        shutil.rmtree(store)
        if endings % 2 == 0:
            shutil.copytree("other.zarr", store)

    while struck.total() < 28:
        for fault in draw.sample(list(FAULTS), len(FAULTS)):
            before = finished(store) & wanted
            moment = draw.choice(["start", "layout", "blocks", "blocks"])
            outcome = strike(RUN, lambda: store, fault, moment, draw)
            struck[fault] += outcome.has_hit and not outcome.records >= LAST_BLOCKS
            assert finished(store) >= before, f"{fault} lost a block"
            if outcome.exit_code == 0:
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
