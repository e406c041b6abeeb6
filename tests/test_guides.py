"""The guides to a valuation and to R, run as they are written."""

import re
import shutil
import subprocess
import sys

import numpy as np
import openpyxl
import pytest

from tests.commands import ROOT, need
from tests.manual import blocks, run_commands
from tests.report.forecasts import front_of, table_of, text_in

PAGE = "docs/guides/valuation.md"
VALUATION = (ROOT / PAGE).read_text(encoding="utf-8")
CONFIG = (ROOT / "configs/examples/valuation.toml").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def valued(shared, tmp_path_factory):
    """The folder in which the guide's first command has run, and what that printed."""
    folder = tmp_path_factory.mktemp("valuation")
    (folder / "hmd").symlink_to(shared / "data/hmd")
    (folder / "configs/examples").mkdir(parents=True)
    (folder / "configs/examples/valuation.toml").write_text(CONFIG, encoding="utf-8")
    return folder, run_commands(blocks(PAGE, "sh")[0], folder)


@pytest.mark.slow
def test_the_valuations_workbook_has_the_figures_that_the_guide_quotes(valued):
    folder, printed = valued
    book = openpyxl.load_workbook(folder / "nld.xlsx")
    assert set(re.findall(r"^\| `(.*?)` \|", VALUATION, re.MULTILINE)) < set(book.sheetnames)
    measures = table_of(book["Measures"]).query("year == 2024")
    measures = measures.set_index(["sex", "method", "measure"])
    headings, *rows = (
        line.strip("| ").split(" | ")
        for line in re.findall(r"^\| (?:sex|female|male) .*", VALUATION, re.MULTILINE)
    )
    assert len(rows) == 8
    for row in rows:
        for heading, quoted in zip(headings[3:], row[3:], strict=True):
            value = measures.loc[tuple(row[:3]), heading] * (100 if "%" in quoted else 1)
            last_digit = 10.0 ** -len(quoted.rstrip("%").partition(".")[2])
            assert value == pytest.approx(float(quoted.rstrip("%")), abs=last_digit), row

    qx = table_of(book["NLD male auto qx"]).set_index("age")
    assert (qx.index.tolist(), qx.columns.tolist()) == ([*range(121)], [*range(2024, 2121)])
    alive = np.cumprod([1, *(1 - qx.loc[65 + t, 2024 + t] for t in range(55))])
    annuity = measures.loc[("male", "auto", "annuity65"), "best estimate"]
    assert annuity == pytest.approx(alive @ 1.03 ** -np.arange(56), rel=1e-5)
    for text in (printed, front_of(book)):
        assert "0.005, 0.995 and all quantiles more than 50 years ahead lie beyond" in text
        assert "men come to outlive women: lee_carter for men" in text
    assert "that year is 2019 (Netherlands, women; Netherlands, men)" in front_of(book)
    assert "Under auto, the intervals come from past errors, which include past" in front_of(book)


@pytest.mark.slow
def test_the_valuation_takes_a_track_record(valued):
    folder, _ = valued
    run_commands(blocks(PAGE, "sh")[1], folder)
    share, count = re.search(r"exceeded in (\S+)% of (\d+) Dutch", VALUATION).groups()
    stated = re.search(
        rf"{count} past forecasts of the annuity from age 65 to 85 by auto, 20 years ahead.*?"
        r"99.5% stress was exceeded by (\S+)%",
        text_in((folder / "nld.html").read_text(encoding="utf-8")),
    )
    assert float(stated[1]) == pytest.approx(float(share), abs=1)


@pytest.mark.slow
def test_the_valuation_takes_an_official_projection(valued, tmp_path):
    folder = shutil.copytree(valued[0], tmp_path / "copy", symlinks=True)
    _, models, table = blocks(PAGE, "toml")[1].split("\n", 2)
    config = re.sub("^models = .*", models, CONFIG, flags=re.MULTILINE) + table
    (folder / "configs/examples/valuation.toml").write_text(config, encoding="utf-8")
    (folder / "configs/examples/official.csv").write_text(blocks(PAGE, "csv")[0])
    run_commands(blocks(PAGE, "sh")[0], folder)
    text = text_in((folder / "nld.html").read_text(encoding="utf-8"))
    assert re.findall(r"The projection official has (\S+)\.", text) == ["24.0", "22.0"]


@pytest.mark.slow
def test_r_reads_the_values_that_python_wrote(tmp_path):
    probe = ["Rscript", "-e", "library(readxl); library(ncdf4)"]
    has_r = shutil.which("Rscript") and subprocess.run(probe, capture_output=True).returncode == 0
    need(has_r, "R with readxl and ncdf4")
    page = "docs/guides/r.md"
    annuity = "future.sel(sex='male', measure='annuity65_85', year=2021)"
    expected = {
        "q65": "future.qx.sel(sex='male', age=65, year=2040)",
        "best_estimate": f"{annuity}.forecast",
        "upper": f"{annuity}.forecast_quantile.sel(quantile=0.9)",
        "mean_annuity": f"{annuity}.forecast_path.mean()",
        "mae": "abs(back_test.error.sel(measure='e65', horizon=10)).mean()",
        "period_e0": "observed.ex.sel(sex='female', age=0, year=2000)",
    }
    python = [*blocks(page, "python"), *(f"print({x}.values.item())" for x in expected.values())]
    r = [*blocks(page, "r"), *(f"cat(format({name}, digits = 12), '')" for name in expected)]
    (tmp_path / "read.R").write_text("\n".join(r))
    written, read = (
        [*map(float, subprocess.check_output(line, cwd=tmp_path, text=True).split())]
        for line in ([sys.executable, "-c", "\n".join(python)], ["Rscript", "read.R"])
    )
    assert len(read) == len(expected)
    assert read == pytest.approx(written, rel=1e-5)
