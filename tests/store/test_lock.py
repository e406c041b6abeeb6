import json
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from mortgrid.backtest import model_steps
from mortgrid.store import lock
from mortgrid.store.addresses import locate
from mortgrid.store.lock import locked, running
from tests.commands import contents, records, wait_for


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.05)
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 1.5)
    return locate(tmp_path / "locks")


def move_to_another_machine(claim):
    file = claim.folder / claim.token
    changes = {"machine": "elsewhere", "of a later release": 1}
    file.write(json.dumps(json.loads(file.read()) | changes).encode())


@pytest.mark.parametrize("is_elsewhere", [False, True])
def test_a_living_driver_keeps_its_lock(folder, is_elsewhere):
    with locked(folder, "the store") as first:
        if is_elsewhere:
            move_to_another_machine(first)
        with pytest.raises(OSError, match="in use by another run"), locked(folder, "the store"):
            pass
        first.check()
        assert running(folder) == first.holder()
    assert not folder.names()


@pytest.mark.slow
def test_a_killed_drivers_lock_is_void_at_once_and_elsewhere_after_silence(folder, capsys):
    code = (
        "import os, sys\nfrom mortgrid.store import addresses, lock\n"
        "with lock.locked(addresses.locate(sys.argv[1]), ''): os._exit(0)"
    )
    for is_elsewhere in (False, True):
        subprocess.run([sys.executable, "-c", code, str(folder)], check=True)
        (dead,) = lock._claims(folder, "the store")
        assert running(folder) is None
        if is_elsewhere:
            move_to_another_machine(dead)
        with locked(folder, "the store"), pytest.raises(OSError, match="taken it over"):
            dead.check()
        assert ("for a sign of life" in capsys.readouterr().err) == is_elsewhere


def test_of_drivers_that_start_together_one_gets_the_lock(folder):
    start, outcomes = threading.Barrier(6), []

    def contend(_):
        start.wait()
        try:
            with locked(folder, "the store"):
                outcomes.append("won")
                wait_for(lambda: len(outcomes) == 6)
        except OSError:
            outcomes.append("refused")

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(contend, range(6)))
    assert sorted(outcomes) == ["refused"] * 5 + ["won"]


def test_a_second_run_on_a_store_is_refused_and_changes_nothing(tmp_path, simulated, validate):
    validate(simulated, store=tmp_path, horizon=1)
    before = contents(tmp_path)
    with locked(locate(tmp_path / "records/locks"), ""), pytest.raises(OSError, match="in use"):
        validate(simulated, store=tmp_path, horizon=2)
    assert contents(tmp_path) == before


def test_workers_stop_writing_once_their_run_has_lost_the_lock(
    tmp_path, simulated, validate, monkeypatch
):
    forecast = model_steps.forecast_population

    def take_over(*arguments, **keys):
        for claim in (tmp_path / "records/locks").iterdir():
            claim.unlink(missing_ok=True)
        return forecast(*arguments, **keys)

    monkeypatch.setattr(model_steps, "forecast_population", take_over)
    with pytest.raises(OSError, match="another run has taken it over"):
        validate(simulated, store=tmp_path, horizon=1)
    assert not [name for name in records(tmp_path) if name.startswith("forecasts")]
