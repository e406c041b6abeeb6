"""The long form of the fault test: 210 kills over `run`, `update` and `forecast`.

Its name keeps it out of both suites. Start it with `pytest -s tests/cli/long_faults.py`.
`FAULT_SEED` gives other moments, and `FAULT_KILLS` another number of kills for each command.
"""

import os
import random
import shutil
import traceback
from collections import Counter
from pathlib import Path

import pytest

from mortgrid.store import history
from mortgrid.store.addresses import locate
from tests.commands import CONFIG, assert_same_store, command, contents
from tests.faults import FAULTS, OTHER_CONFIG, finished, strike

SEED = int(os.environ.get("FAULT_SEED", 2024))
KILLS = int(os.environ.get("FAULT_KILLS", 70))
OUT = Path("out")  # a trial writes only in this folder


def succeed(*arguments):
    done = command(*arguments)
    assert (done.returncode, "Traceback" in done.stderr) == (0, False), done.stderr


class Run:
    """Trials of `mortgrid run`. Every other one begins on the store of another grid."""

    def __init__(self):
        self.trial = 0
        self.prepare("run.toml", "expected")
        self.prepare("other.toml", "other")

    def arguments(self, config="run.toml", out=OUT):
        return ["run", config, "--out", f"{out}/cube.zarr", "--workers", "2"]

    def prepare(self, config, out):
        Path(out).mkdir()
        succeed(*self.arguments(config, out))

    def store(self):
        return OUT / "cube.zarr"

    def expected(self):
        return Path("expected/cube.zarr")

    def begin_trial(self):
        self.trial += 1
        shutil.rmtree(OUT, ignore_errors=True)
        if self.trial % 2:
            shutil.copytree("other", OUT, symlinks=True)
        else:
            OUT.mkdir()

    def check_interrupted(self):
        """Check what must hold after any fault, besides that no block is lost."""

    def check_finished(self):
        assert_same_store(self.store(), self.expected(), but_displaced=True)


class Forecast(Run):
    """Trials of `mortgrid forecast`. The driver writes the blocks, or with paths the workers do."""

    def __init__(self):
        super().__init__()
        self.trial = 2
        self.prepare("run.toml", "expected with paths")
        self.trial = 0

    def has_paths(self):
        return self.trial % 4 >= 2

    def arguments(self, config="run.toml", out=OUT):
        files = ["--out", f"{out}/cube.zarr", "--csv", f"{out}/tables.csv"]
        paths = ["--paths", "20"] if self.has_paths() else []
        return ["forecast", config, "--to", "2035", *files, *paths, "--workers", "2"]

    def expected(self):
        return Path("expected with paths" if self.has_paths() else "expected", "cube.zarr")

    def check_interrupted(self):
        """The CSV file is absent, or the earlier one, or the new one; never a part of one."""
        if (table := OUT / "tables.csv").exists():
            whole = [Path("other", table.name), self.expected().with_name(table.name)]
            assert any(table.read_bytes() == file.read_bytes() for file in whole)

    def check_finished(self):
        super().check_finished()
        expected = self.expected().with_name("tables.csv")
        assert (OUT / "tables.csv").read_bytes() == expected.read_bytes()


class Update(Run):
    """Trials of `mortgrid update`, into an empty folder or one with an earlier result."""

    def arguments(self, config="run.toml", out=OUT):
        return ["update", config, "--out", out, "--workers", "2"]

    def earlier(self):
        """Return the names of the stores that the trial began with."""
        return {store.name for store in Path("other").glob("*.zarr") if self.trial % 2}

    def new_stores(self):
        return sorted(store for store in OUT.glob("*.zarr") if store.name not in self.earlier())

    def store(self):
        return max(self.new_stores(), default=OUT / "not begun")

    def expected(self):
        return Path("expected/latest")

    def check_interrupted(self):
        """Earlier results are untouched, and `latest` is a whole store with its report."""
        for name in self.earlier():
            assert_same_store(OUT / name, Path("other", name))
        assert len(self.new_stores()) <= 1
        latest = history.latest(locate(OUT))
        assert latest or not self.earlier()
        if latest and latest.name not in self.earlier():
            assert_same_store(OUT / latest.name, self.expected())
            dated, newest = (report.read() or b"" for report in history.reports_of(latest))
            assert dated.rstrip().endswith(b"</html>"), f"{latest} has no whole report"
            assert newest == dated

    def check_finished(self):
        self.check_interrupted()
        assert contents(OUT / "latest") == contents(self.store()) == contents(self.expected())


@pytest.mark.parametrize("kind", [Run, Update, Forecast], ids=lambda kind: kind.__name__.lower())
def test_many_kills_lose_no_block_and_give_the_same_files(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("run.toml").write_text(CONFIG)
    Path("other.toml").write_text(OTHER_CONFIG)
    draw, job = random.Random(f"{SEED} {kind.__name__}"), kind()
    kills, moments, failures = Counter(), Counter(), []

    def deal(fault):
        """Deal one fault, check what it leaves, and return whether the command has finished."""
        choices = ["start", "layout", "blocks", "blocks"]
        moment = draw.choice(choices if "worker" in fault else [*choices, "closing"])
        before = finished(job.store()) & finished(job.expected())
        outcome = strike(job.arguments(), job.store, fault, moment, draw)
        kills[fault] += outcome.has_hit
        moments[moment] += outcome.has_hit
        print(f"{kills.total()}: {fault} at {moment}{'' if outcome.has_hit else ' came too late'}")
        assert finished(job.store()) >= before, f"{fault} at {moment} lost a block"
        job.check_interrupted()
        if outcome.exit_code == 0:
            job.check_finished()
        return outcome.exit_code == 0

    job.begin_trial()
    while kills.total() < KILLS and len(failures) < 10:
        for fault in draw.sample(list(FAULTS), len(FAULTS)):
            try:
                if deal(fault):
                    job.begin_trial()
            except AssertionError:  # go on, so that one long run finds all that it can
                failures.append(f"{tmp_path / f'failed {job.trial}'}\n{traceback.format_exc()}")
                print(failures[-1])
                shutil.copy("log", OUT)
                OUT.rename(f"failed {job.trial}")
                job.begin_trial()
    succeed(*job.arguments())
    job.check_finished()
    print(f"{kills.total()} kills in {job.trial} trials: {dict(kills)}, {dict(moments)}")
    assert not failures, "\n".join(failures)
    assert set(+kills) == set(FAULTS)
