import io
import os
import re
import sys

import pandas as pd
import pytest
import xarray as xr

import mortgrid
from benchmarks.evidence.ungrouping import ABRIDGED, grouped
from mortgrid.cli.tables import closing_report, reason_lines
from mortgrid.messages import progress
from tests.commands import command
from tests.hmd_files import write_hmd

CONFIG = '[data]\nsource = "hmd"\n[grid]\nmodels = ["lee_carter", "linear"]\nhorizon = 5\n'


@pytest.fixture
def config(tmp_path, simulated):
    write_hmd(tmp_path / "hmd", simulated.sel(country="SIM_CRISIS", year=slice(1970, None)))
    (tmp_path / "run.toml").write_text(CONFIG)
    return tmp_path / "run.toml"


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    store = tmp_path_factory.mktemp("demo") / "demo.zarr"
    return store, command("demo", "--out", store)


def test_the_demo_ends_with_errors_by_model_and_regime(demo):
    store, done = demo
    assert done.returncode == 0, done.stderr
    assert "Simulated data" in done.stdout
    assert "fits of 2 models to 8 populations" in done.stdout
    assert "insufficient_data" not in done.stdout  # no year before the data is news
    assert "Validating: 100%" in done.stderr
    assert "\x1b" not in done.stdout + done.stderr
    cube = mortgrid.open(store).sel(
        model="linear",
        indicator="dx",
        base_period="30y",
        measure="e0",
        jump_off_rates="observed",
        horizon=20,
    )
    size = abs(cube.error).compute()
    row = next(
        line.split() for line in done.stdout.splitlines() if line.split()[:2] == ["linear", "dx"]
    )
    expected = [
        size.mean(),
        size.where(cube.trend_change < -0.1).mean(),
        size.where(abs(cube.trend_change) <= 0.1).mean(),
        size.where(cube.trend_change > 0.1).mean(),
        size.where(cube.level >= 70).mean(),
        size.where(cube.level < 70).mean(),
    ]
    assert row[2:9] == [str(size.count().item()), *(f"{float(x):.2f}" for x in expected)]


@pytest.mark.slow
def test_the_demo_leaves_nothing_behind_without_out(tmp_path):
    assert command("demo", "--workers", 1, cwd=tmp_path).returncode == 0
    assert not list(tmp_path.iterdir())


def test_summary_prints_what_the_accessor_gives(cli, demo):
    arguments = [
        "summary",
        demo[0],
        "--by",
        "model,level",
        "--select",
        "horizon=5,19..20",
        "--select",
        "region=simulated",
        "--threshold",
        "e0.level=60",
    ]
    code, out, err = cli(*arguments, "--csv")
    table = pd.read_csv(io.StringIO(out)).set_index(["model", "level", "measure"])
    cube = mortgrid.open(demo[0]).sel(horizon=[5, 19, 20])
    expected = cube.mortgrid.summary(["model", "level"], thresholds={"e0": {"level": 60}})
    assert (code, set(table.data)) == (0, {"simulated"})
    assert table.mae.to_dict() == pytest.approx(expected.mae.to_series().to_dict())
    assert "level split at: e0 60" in err
    assert cli(*arguments)[1].startswith("Simulated data")


def test_names_stay_text_in_csv(cli, tmp_path, simulated, validate):
    data = simulated.isel(country=[0]).assign_coords(country=["=SUM(A1)"])
    validate(data, store=tmp_path / "run.zarr", horizon=1)
    assert "\n'=SUM(A1),e0," in cli("summary", tmp_path / "run.zarr", "--by", "country", "--csv")[1]


@pytest.mark.slow
def test_files_an_ingested_cube_and_a_scheduler_give_the_same_result(cli, config, tmp_path, client):
    assert cli("run", config, "--out", tmp_path / "a.zarr", "--workers", 1)[0] == 0
    assert cli("ingest", tmp_path / "hmd", "--out", tmp_path / "data.zarr")[0] == 0
    again = ["run", config, "--source", tmp_path / "data.zarr", "--out", tmp_path / "b.zarr"]
    assert cli(*again, "--scheduler", client.scheduler.address)[0] == 0
    xr.testing.assert_equal(*(mortgrid.open(tmp_path / name) for name in ("a.zarr", "b.zarr")))
    code, out, err = cli(*again)
    assert (code, "6 of 6 blocks are up to date" in err, "lee_carter" in out) == (0, True, True)
    config.write_text(CONFIG.replace("horizon = 5", "horizon = 2"))
    assert "Replacing 6 blocks of other" in cli(*again, "--scheduler", client.scheduler.address)[2]


def test_the_closing_table_shows_a_measure_that_has_errors(simulated, validate):
    cube = validate(simulated, models="linear", indicators="e0", measures=["edag0", "e0"])
    assert "Mean absolute error of e0, 20 years ahead" in closing_report(cube)


def test_a_dry_run_counts_and_writes_nothing(cli, config, tmp_path):
    code, out, _ = cli("run", config, "--out", tmp_path / "run.zarr", "--dry-run")
    assert code == 0
    assert out.startswith(
        f"cells: {2 * 2 * (51 - 29)}, of which 88 can be forecast\ntasks: 1\nsize on disk"
    )
    assert not (tmp_path / "run.zarr").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run absent.toml --out new", "absent.toml cannot be read"),
        ("run hmd/SIM.Deaths_1x1.txt --out new", "not valid TOML"),
        ("run run.toml", "--out is missing"),
        ("run run.toml --out new --source absent", "absent does not exist"),
        ("run run.toml --out new --workers -1", "--workers"),
        ("run run.toml --out new --workers 1 --scheduler x", "not both"),
        ("run run.toml --out new --scheduler nonsense://127.0.0.1:1", "--scheduler"),
        ("run run.toml --out hmd", "hmd is neither empty nor a mortgrid store"),
        ("run run.toml --out hmd --dry-run", "hmd is neither empty nor a mortgrid store"),
        ("run run.toml --out run.toml/new", "run.toml is a file"),
        ("ingest run.toml --out new", "no column that is recognised as age"),
        ("summary hmd", "hmd is not a mortgrid store"),
        ("summary {demo} --by modle", "did you mean 'model'"),
        ("summary {demo} --select horizon=99", "unknown horizon '99'"),
        ("summary {demo} --threshold e0", "write it as e0.level=65"),
        ("summary {demo}/mortality", "is a mortality cube"),
        ("run run.toml --out new --source {demo}", "is a validation cube"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(cli, config, demo, monkeypatch, line, message):
    monkeypatch.chdir(config.parent)
    code, out, err = cli(*(word.format(demo=demo[0]) for word in line.split()))
    assert (code, out) == (2, "")
    assert message in err
    assert not (config.parent / "new").exists()


def test_running_out_of_memory_says_so(cli, monkeypatch):
    def exhaust(*arguments):
        raise MemoryError

    monkeypatch.setattr("mortgrid.cli.ingest.read_sources", exhaust)
    assert cli("ingest", "demo", "--out", "unused.zarr") == (1, "", "Error: out of memory\n")


def test_help_loads_no_numerical_library():
    done = command("--help", env={**os.environ, "PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "summary" in done.stdout
    assert "typer" in imported
    assert not imported & {"numpy", "xarray", "dask", "pydantic"}


def test_a_terminal_gets_a_bar_with_the_time_remaining(monkeypatch):
    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda self: True})()
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("TTY_INTERACTIVE", "1")
    with progress("Validating", 2) as advance:
        advance(2)
    assert all(part in terminal.getvalue() for part in ("━", "100%", "0:00:00", "left"))


@pytest.mark.slow
def test_a_table_is_described_by_flags_or_by_the_config(cli, tmp_path, simulated, monkeypatch):
    monkeypatch.chdir(tmp_path)
    groups = grouped(simulated.sel(country="SIM_STEADY", year=slice(1981, None)), ABRIDGED, 5)
    for name, file in (("deaths", "a.csv"), ("exposure", "b.csv")):
        matrix = groups[name].sel(sex="male").to_pandas().rename_axis("how old")
        matrix = matrix.rename(columns=lambda year: f"{year}-{year + 4}").assign(unit="NR")
        matrix.to_csv(file, sep=";", decimal=",")
    line = "ingest deaths=a.csv exposure=b.csv --out cube --option sex=male --option where.unit=NR"
    code, _, said = cli(*line.split(), "--column", "age=how old")
    assert (code, "add --ungroup" in said) == (0, True)
    assert cli(*line.split(), "--ungroup")[0] == 0
    assert cli(*line.split(), "--option", "sexes=male")[0] == 2

    source = 'source = {deaths = "../a.csv", exposure = "../b.csv", sex = "male"}'
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub/run.toml").write_text(f"[data]\n{source}\n")
    code, _, said = cli("run", "sub/run.toml", "--out", "run")
    assert (code, "ungroup = true" in said) == (2, True)
    (tmp_path / "sub/run.toml").write_text(f"[data]\n{source}\nungroup = true\n")
    assert command("run", "sub/run.toml", "--out", "run", "--workers", 1).returncode == 0
    xr.testing.assert_equal(mortgrid.open("run/mortality"), mortgrid.open("cube"))


def test_a_model_that_works_alone_is_not_said_to_need_other_populations(cli):
    assert re.search(r"^auto: .*\n +needs: rates, 10 years", cli("models")[1], re.MULTILINE)


@pytest.mark.parametrize("second", ["where.unit=PC", "where=PC"])
def test_an_option_cannot_overwrite_an_earlier_one(cli, tmp_path, second):
    options = ["--option", "where.unit=NR", "--option", "where.geo=SE", "--option", second]
    code, _, said = cli("ingest", "a.csv", "--out", tmp_path / "cube", *options)
    assert (code, f"write each key once, as KEY=VALUE, not '{second}'" in said) == (2, True)


@pytest.mark.parametrize(("status", "lister"), [("failed", "status"), ("ok", "reasons()")])
def test_reasons_that_are_cut_off_can_be_found(cube, status, lister):
    rows = {"status": status, "model": "linear", "reason": ["a", "b"], "fits": 1}
    *_, last = reason_lines(cube, pd.DataFrame({**rows, "countries": [["SWE"]] * 2}), most=1)
    assert last.endswith(f"{lister}` lists")
