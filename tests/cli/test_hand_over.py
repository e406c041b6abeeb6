"""The files and the closing table of `mortgrid forecast`, and `mortgrid report` on its cube."""

import re

import openpyxl
import pytest

import mortgrid
from mortgrid.cli.forecast_table import closing_tables
from tests.commands import flip_bit
from tests.report.forecasts import ONE, front_of, text_in, valuation

CONFIG = """
[data]
source = "demo"
countries = ["SIM_STEADY"]
sexes = ["male"]
ages = [60, 90]
open_age = 90
[grid]
measures = ["annuity65_70"]
quantiles = [0.005, 0.995]
jump_off_years = [2000, 2004]
horizon = 2
"""
FORECAST = "forecast run.toml --to 2025 --out future.zarr --workers 0"


@pytest.fixture
def run(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("mortgrid.report.template.png", lambda _: b"")
    (tmp_path / "run.toml").write_text(CONFIG)
    return lambda line: cli(*line.split())


@pytest.mark.slow
def test_one_command_writes_the_files_and_none_of_them_reads_a_path(run, tmp_path):
    assert run("run run.toml --out record.zarr --workers 0")[0] == 0
    files = "--xlsx a.xlsx --report a.html --back-test record.zarr"
    code, out, errors = run(f"{FORECAST} --paths 7 {files}")
    assert code == 0, errors
    assert "Wrote future.zarr, a.xlsx and a.html" in errors
    cube = mortgrid.open("future.zarr")
    assert cube.sizes["path"] == 7
    first, last = cube.forecast.sel(year=[2021, 2025]).values.ravel()
    assert "the present value of an annuity of 1 a year from age 65 to 70, at " in out
    assert f"2020 {first:.2f} {last:.2f}" in " ".join(out.split())
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "5 past forecasts of the annuity" in text_in(page)
    for text in (text_in(page), front_of(openpyxl.load_workbook("a.xlsx"))):
        assert f"has a present value of {first:.2f}" in text

    for chunk in tmp_path.glob("future.zarr/*_path/c.*"):
        flip_bit(chunk, 4 * chunk.stat().st_size)
    with pytest.raises(mortgrid.InputError, match="damaged"):
        cube.mx_path.load()
    assert run("report future.zarr --out b.html --back-test record.zarr --select sex=male")[0] == 0
    assert (tmp_path / "b.html").read_text(encoding="utf-8") == page
    cube.mortgrid.export("b.xlsx")
    assert f"has a present value of {first:.2f}" in front_of(openpyxl.load_workbook("b.xlsx"))

    for line, message in {
        "report future.zarr --out c.html --horizon 1": "are for a validation cube",
        "report record.zarr --out c.html --back-test record.zarr": "record.zarr is not one",
        "report future.zarr --out c.html --back-test future.zarr": "not a validation cube",
    }.items():
        code, _, errors = run(line)
        assert code == 2
        assert message in errors


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--xlsx a.csv", ".xlsx"),
        ("--report a.pdf", ".html"),
        ("--out a.xlsx", "--out x.zarr --xlsx a.xlsx"),
        ("--back-test record.zarr", "give --report"),
        ("--report a.html --back-test record.zarr", "record.zarr"),
        ("--paths 100000000", "paths"),
    ],
)
def test_bad_options_are_refused_before_any_work(run, tmp_path, options, message):
    code, _, errors = run(f"{FORECAST} {options}")
    assert code == 2
    assert message in errors
    assert [path.name for path in tmp_path.iterdir()] == ["run.toml"]


def test_the_closing_table_is_of_a_measure_that_every_model_has(simulated):
    cube = mortgrid.forecast(simulated, 2030, models=["linear", "cbd"], **ONE)
    heading, table = closing_tables(cube)
    assert "period life expectancy at age 65" in heading
    observed = mortgrid.life_table(simulated.sel(country=["SIM_STEADY"]), sexes=["male"]).ex
    observed = observed.sel(age=65, year=2020).item()
    for model in ("linear", "cbd"):
        e65 = cube.ex.sel(model=model, age=65, year=2030).item()
        assert re.search(f"{model} +2020 +{observed:.2f} +{e65:.2f}", table)


def test_methods_without_a_common_measure_have_a_table_each(simulated):
    keys = {"models": ["linear", "cbd"], "indicators": ["mx", "e0"]}
    _, first, heading, second = closing_tables(mortgrid.forecast(simulated, 2025, **keys, **ONE))
    assert re.findall("(?:linear|cbd) (?:mx|e0)", first + second) == [
        "linear mx",
        "cbd mx",
        "linear e0",
    ]
    assert "at birth" in heading


def test_the_closing_table_has_the_quantiles():
    cube = valuation().sel(measure=["e65"])
    last = cube.forecast_quantile.sel(model="lee_carter", year=2050).values.ravel()
    _, table = closing_tables(cube)
    assert " ".join(f"{value:.2f}" for value in last) in " ".join(table.split())
