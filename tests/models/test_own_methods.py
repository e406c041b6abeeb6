"""Users' own functions and classes."""

import os
import re
import subprocess
import sys
import threading
import venv
from functools import partial, update_wrapper
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import mortgrid
from mortgrid import InputError
from mortgrid.config.models import build_model
from mortgrid.models.own.code_hash import CodeHash
from mortgrid.models.registry import MODELS
from mortgrid.status import Status
from tests.commands import ROOT, assert_same_store, command
from tests.manual import blocks

PAGE = "docs/guides/own-method.md"
RULES = ["fitted", "observed", "mean3", "residual3", "blend"]
KEYS = {"countries": "SIM_CRISIS", "sexes": "male", "jump_off_years": [1990, 1993]}


def line(window, horizon, rows=None):
    slope, level = np.polyfit(window.years, window.values, 1)
    years = np.arange(window.years[0], window.years[-1] + horizon + 1)
    return (level + slope * years[:, None])[-horizon - rows if rows is not None else 0 :]


class Line:
    def __init__(self, rows=None):
        self.rows, self.seen = rows, []

    def fit(self, window):
        self.seen.append(window)
        assert len(self.seen) == 1
        assert window.values.base is None

    def predict(self, horizon):
        return line(self.seen[0], horizon, self.rows)


def test_a_function_a_class_and_an_instance_equal_the_built_in_model(simulated, validate):
    models = ["linear", line, Line, {"instance": Line(), "lambda": lambda w, h: line(w, h)}]
    keys = {"indicators": ["mx", "dx", "e0"], "jump_off_rates": RULES, **KEYS}
    cube = validate(simulated, models=models, **keys)
    assert cube.model.values.tolist() == ["linear", "line", "Line", "instance", "lambda"]
    assert (cube.status == Status.ok).all()
    xr.testing.assert_allclose(*xr.broadcast(cube.forecast, cube.forecast.sel(model="linear")))


def test_years_that_a_method_leaves_out_count_as_fitted_exactly(simulated, validate):
    models = ["linear", {"ahead": {"kind": line, "rows": 0}, "from_0": {"kind": Line, "rows": 1}}]
    forecast = validate(simulated, models=models, jump_off_rates=RULES[:3], **KEYS).forecast
    linear, ahead, from_0 = forecast.transpose("model", "jump_off_rates", ...).values
    np.testing.assert_allclose(from_0, linear, rtol=1e-6)
    np.testing.assert_allclose(ahead[:2], linear[[0, 0]], rtol=1e-6)


def test_a_window_has_its_labels_counts_and_ages(simulated):
    def check(window, horizon):
        data = simulated.sel(
            country=window.country, sex=window.sex, year=window.years, age=window.ages
        )
        np.testing.assert_array_equal(window.deaths, data.deaths.T)
        np.testing.assert_allclose(window.values, np.log(window.deaths / window.exposure))
        assert isinstance(window, mortgrid.Window)
        return line(window, horizon)

    window = {"country": "SIM_CRISIS", "sex": "male", "years": (1970, 1999), "ages": (50, 79)}
    own, built_in = (mortgrid.fit(simulated, model, **window) for model in (check, "linear"))
    xr.testing.assert_allclose(own.residuals, built_in.residuals, atol=1e-9)


class Unsure(Line):
    indicators = "mx"
    fewest_years = 25

    def converged(self):
        return self.seen[0].years[-1] != 1991


def test_a_method_can_say_what_it_needs_and_whether_it_converged(simulated, validate):
    keys = {"indicators": ["mx", "qx"], "base_periods": [30, 20], **KEYS}
    status = validate(simulated, models=Unsure, **keys).status.squeeze()
    assert status.values.tolist() == [[[1, 4, 1, 1], [3] * 4], [[2] * 4] * 2]


@pytest.mark.parametrize(
    ("method", "reason"),
    [
        (lambda w, h: 1 / 0, "ZeroDivisionError: division by zero"),
        (lambda w, h: sys.exit("enough"), "SystemExit: enough"),
        (lambda w, h: np.exp(line(w, h)), "the method gave rates"),
        (lambda w, h: None, "returned nothing"),
        (lambda w, h: line(w, h, 0).T, "shape (101, 20), but a row for each year ahead"),
        (lambda w, h: line(w, h) * np.nan, "impossible e0"),
    ],
)
def test_a_fault_is_the_status_of_its_window(simulated, validate, method, reason):
    def once(window, horizon):
        return (method if window.years[-1] == 1992 else line)(window, horizon)

    cube = validate(simulated, models=once, **KEYS)
    assert cube.status.values.ravel().tolist() == [1, 1, Status.failed, 1]
    assert reason in cube.mortgrid.reasons().reason.item()


def test_a_missing_import_ends_the_run_so_that_it_can_resume(simulated, validate):
    def needy(window, horizon):
        import not_installed_anywhere  # noqa: F401

    with pytest.raises(OSError, match="cannot run the model needy: No module named"):
        validate(simulated, models=needy, **KEYS)


def naive(window, horizon): ...


@pytest.mark.parametrize(
    ("models", "message"),
    [
        (lambda w, h: 0, "a lambda needs a name"),
        (naive, "cannot go by another model's name"),
        ({"a": lambda window: 0}, "too many positional arguments"),
        ({"a": {"kind": line, "row": 1}}, "unexpected keyword argument 'row'"),
        ({"a": {"kind": Line(), "rows": 1}}, "options need the class"),
        ({"a": dict}, "has no method fit"),
        ({"a": 3}, "give a model's name or a function"),
        ({"a": partial(line, rows=threading.Lock())}, "cannot be sent to workers"),
    ],
)
def test_a_method_that_cannot_work_is_refused_at_once(simulated, validate, models, message):
    with pytest.raises(InputError, match=message):
        validate(simulated, models=models)


SOURCE = """
import dataclasses, functools
import numpy as np, pandas as pd
from numpy.random import default_rng
from scipy.special import expit
from scipy.stats import norm
BY_SEX = pd.Series([1.5, 2.5], ["female", "male"])
SHARE, WORDS, TABLE = 0.5, {"a", "b", "c"}, np.arange(3.0)
@functools.cache
def helper(x=1): return x * SHARE + TABLE[0] + expit(BY_SEX) + norm.rvs(random_state=default_rng(1))
@dataclasses.dataclass
class Method:
    size: int = 2
    @property
    def twice(self): return 2 * self.size
    def fit(self, window): self.level = [helper() for _ in WORDS]
    def predict(self, horizon): return np.full(horizon, self.twice)
"""


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.5", "0.6"),
        ("3.0", "4.0"),
        ("2.5", "3.5"),
        ("x=1", "x=2"),
        ("= 2", "= 3"),
        ("2 *", "3 *"),
        ('"c"', '"d"'),
    ],
)
def test_the_hash_changes_with_whatever_the_method_reaches(old, new):
    def digest(source):
        names = {"__name__": "__main__"}
        exec(source, names)
        return CodeHash(names["Method"]).digest

    assert digest(SOURCE) == digest(f"# moved down\n{SOURCE}") != digest(SOURCE.replace(old, new))


def test_a_named_partial_keeps_its_arguments_and_its_functions_needs():
    def method(window, horizon, rows): ...

    method.indicators = ["mx"]
    first, second = (update_wrapper(partial(method, rows=rows), method) for rows in (0, 1))
    assert CodeHash(first).digest != CodeHash(second).digest
    assert build_model("a", {"kind": partial(method, rows=0)}).needs().indicators == ("mx",)


def test_no_window_learns_from_another_through_the_methods_state(simulated, validate):
    memo = {}
    models = {"memo": lambda w, h: memo.setdefault(w.country, line(w, h)), "line": line}
    np.testing.assert_array_equal(*validate(simulated, models=models, **KEYS).forecast.squeeze())


def test_a_path_that_nobody_survives_is_scored_with_a_note(simulated, validate):
    models = {"steep": lambda w, h: w.values[-1] + np.arange(1, h + 1)[:, None] / 5}
    status, _, reason, fits, _ = (
        validate(simulated, models=models, **KEYS).mortgrid.reasons().iloc[0]
    )
    assert (status, fits, "above 2 before age 90" in reason) == ("ok", 4, True)


@pytest.mark.slow
def test_the_hash_is_the_same_in_a_new_process():
    code = f"{SOURCE}from mortgrid.models.own.code_hash import *; print(CodeHash(Method()).digest)"
    run = partial(subprocess.check_output, [sys.executable, "-c", code])
    assert len({run(env={**os.environ, "PYTHONHASHSEED": seed}) for seed in "123"}) == 1


def test_a_changed_method_is_computed_again_and_an_unchanged_one_is_not(
    simulated, validate, tmp_path
):
    def run(shift):
        models = {"mine": lambda window, horizon: line(window, horizon) + shift}
        cube = validate(simulated, models=models, jump_off_rates="fitted", store=tmp_path, **KEYS)
        return cube.forecast.values.mean(), next(tmp_path.glob("forecast/c.*")).stat().st_mtime_ns

    first = run(0)
    assert run(0) == first
    assert run(1)[0] < first[0]


@pytest.mark.slow
def test_the_docs_examples_run_on_workers_that_cannot_import_them(tmp_path):
    """From a script, and from a module beside it."""
    assert len(blocks(PAGE, "python")[0].splitlines()) < 20
    (tmp_path / "beside.py").write_text(
        "import functools\n@functools.cache\ndef rows(h): return [-1] * h\n"
        "def flat(w, h): return w.values[rows(h)]\n"
    )
    script = f"""
import subprocess, sys, distributed, beside
cluster = distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0")
client = distributed.Client(cluster)
line = [sys.executable, "-I", "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
line += ["--host", "127.0.0.1", "--no-nanny", "--dashboard-address", "127.0.0.1:0"]
worker = subprocess.Popen(line, cwd="/")
try:
    exec({"".join(blocks(PAGE, "python"))!r})
    assert (cube.status == 1).all()
    both = mortgrid.validate("demo", models=["naive", beside.flat]).forecast.values
    assert (both[:, :, 0] == both[:, :, 1]).all()
finally:
    worker.kill()
"""
    (tmp_path / "script.py").write_text(script)
    subprocess.run([sys.executable, "script.py"], cwd=tmp_path, check=True, timeout=120)


@pytest.mark.slow
def test_a_packages_entry_point_is_listed_and_runs_from_a_config(tmp_path, monkeypatch):
    (tmp_path / "site/my_models-1.0.dist-info").mkdir(parents=True)
    points = "[mortgrid.models]\nflat = my_models:flat\nbroken = my_models:gone\n"
    for name, text in {
        "my_models.py": 'def flat(w, h, by=0): "As it was."; return w.values[[-1] * h] + by',
        "my_models-1.0.dist-info/METADATA": "Name: my_models\nVersion: 1.0\n",
        "my_models-1.0.dist-info/entry_points.txt": points,
    }.items():
        (tmp_path / "site" / name).write_text(text)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"))
    listed = command("models", cwd=tmp_path)
    assert re.findall(r"^(\w+):", listed.stdout, re.MULTILINE) == [
        *MODELS,
        "flat",
        "published",
        "table",
    ]
    assert "flat: As it was. (from my_models:flat)" in listed.stdout
    assert "the model broken of the package my_models cannot be loaded" in listed.stderr

    config = '[data]\nsource = "demo"\n[grid]\nmodels = ["naive", "flat", "up"]\n'
    (tmp_path / "run.toml").write_text(f'{config}[models.up]\nkind = "flat"\nby = 0.1\n')
    done = command("run", "run.toml", "--out", "run.zarr", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    naive, flat, up = (
        mortgrid.open(tmp_path / "run.zarr")
        .forecast.sel(measure="e0")
        .transpose("model", ...)
        .values
    )
    assert (naive == flat).all()
    assert (up < flat).all()


def test_the_list_of_models_says_what_each_needs(cli):
    code, out, _ = cli("models")
    assert code == 0
    assert re.search(
        r"^apc: .*\n +needs: deaths and exposures, age groups of one", out, re.MULTILINE
    )
    assert re.search(r"^li_lee: .*\n +needs: rates, other populations", out, re.MULTILINE)


def test_one_model_is_described_with_its_equation_and_options(cli):
    code, out, _ = cli("models", "cbd")
    assert code == 0
    assert "logit q(x, t) = k1(t)" in out
    assert re.search(r"^ages = \[55,89\]\n +The first and the last age", out, re.MULTILINE)
    code, _, err = cli("models", "cdb")
    assert code == 2
    assert "did you mean 'cbd'" in err


def test_a_failed_fit_is_tried_again_and_no_other(simulated, validate, tmp_path):
    outage, log = str(tmp_path / "outage"), str(tmp_path / "log")

    def fragile(window, horizon):
        with open(log, "a") as file:  # noqa: PTH123
            file.write(f"{window.years[-1]}\n")
        if window.years[-1] == 1992 and os.path.exists(outage):  # noqa: PTH110
            raise ConnectionError("the licence server is down")
        return line(window, horizon)

    def run(store):
        Path(log).write_text("")
        cube = validate(simulated, models=fragile, store=tmp_path / store, **KEYS)
        return cube.status.values.ravel().tolist(), Path(log).read_text().split()

    Path(outage).touch()
    assert run("run.zarr")[0] == [Status.ok, Status.ok, Status.failed, Status.ok]
    assert run("run.zarr") == ([Status.ok, Status.ok, Status.failed, Status.ok], ["1992"])
    Path(outage).unlink()
    assert run("run.zarr") == ([Status.ok] * 4, ["1992"])
    assert run("run.zarr")[1] == []
    run("fresh.zarr")
    assert_same_store(tmp_path / "run.zarr", tmp_path / "fresh.zarr")


@pytest.mark.slow
def test_a_method_runs_where_every_package_comes_through_pythonpath(tmp_path):
    """As under `module load`. A module with no installer's record holds a lock, too."""
    venv.create(tmp_path / "bare")
    (tmp_path / "packages").symlink_to(Path(np.__file__).parents[1])
    (tmp_path / "loose").mkdir()
    (tmp_path / "loose/locked.py").write_text(
        "import threading\nLOCK = threading.Lock()\n"
        "def last(values):\n    with LOCK: return values[-1:]\n"
    )
    (tmp_path / "script.py").write_text(f"""
import warnings, locked, mortgrid, numpy as np, scipy.stats
def with_numpy(w, h): return np.tile(w.values[-1], (h, 1)) + scipy.stats.norm.ppf(0.5)
def with_lock(w, h): return locked.last(w.values).repeat(h, axis=0)
with warnings.catch_warnings(record=True) as said:
    cube = mortgrid.validate("demo", models=["naive", with_numpy, with_lock], workers=1, **{KEYS})
assert not any("with_numpy" in str(warning.message) for warning in said)
assert (cube.forecast == cube.forecast.sel(model="naive")).all()
""")
    folders = [ROOT, tmp_path / "packages", tmp_path / "loose"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))}
    line = [tmp_path / "bare/bin/python", "script.py"]
    subprocess.run(line, cwd=tmp_path, env=environment, check=True, timeout=120)
