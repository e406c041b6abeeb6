import bz2
import gzip
import subprocess
import sys
import zipfile

import dask.array
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import mortgrid
from mortgrid import InputError
from mortgrid.sources import limits
from tests.commands import need
from tests.tables import long

HEADER, ROW = b"year,age,mx\n", b"2000,0,0.1\n"


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.write(HEADER + ROW * 500)
        file.truncate(limits.LARGEST_FILE + 1)  # sparse, so it takes no room
    with pytest.raises(InputError, match="larger than the limit of 4 GB"):
        mortgrid.read(tmp_path / "huge.csv")


@pytest.mark.parametrize("name", ["packed.csv.gz", "packed.zip"])
def test_a_file_that_unpacks_too_far_is_refused(tmp_path, monkeypatch, name):
    monkeypatch.setattr(limits, "ALWAYS_UNPACKED", 2**20)
    content = HEADER + ROW * 300_000
    (tmp_path / "packed.csv.gz").write_bytes(gzip.compress(content))
    with zipfile.ZipFile(tmp_path / "packed.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("table.csv", content)
    with pytest.raises(InputError, match="limit of 200 times its size"):
        mortgrid.read(tmp_path / name)


def test_an_endless_line_is_refused(tmp_path):
    (tmp_path / "line.csv").write_bytes(HEADER + ROW + b"1" * 2**21)
    with pytest.raises(InputError, match="line longer than the limit"):
        mortgrid.read(tmp_path / "line.csv")


def test_a_cube_past_the_limit_is_refused_before_it_is_made():
    countries = [f"P{number}" for number in range(9000)]
    labels = {"country": countries, "sex": ["male"], "age": range(101), "year": range(1000, 2000)}
    lazy = xr.DataArray(dask.array.ones((9000, 1, 101, 1000)), labels, name="mx")
    with pytest.raises(InputError, match="9000 x 1 x 101 x 1000, is above the limit"):
        mortgrid.read(lazy)
    many = pd.DataFrame({"country": np.arange(10_001), "age": 0, "year": 2000, "mx": 0.1})
    with pytest.raises(InputError, match="10,001 populations, above the limit"):
        mortgrid.read(many)


def test_few_rows_that_span_a_large_cube_are_refused(sample, monkeypatch):
    monkeypatch.setattr(limits, "MOST_VALUES", 50_000)
    with pytest.raises(InputError, match="1 x 2 x 111 x 1002, is above the limit"):
        mortgrid.read(long(sample).replace({"year": {2000: 1001}}))


def far_xlsx(path, cell="CQ1048576"):
    book = openpyxl.Workbook()
    book.active.append(["year", "age", "mx"])
    book.active[cell] = 1
    book.save(path)


def repeated_ods(path):
    cell = '<table:table-cell office:value-type="float" office:value="1" '
    cell += 'table:number-columns-repeated="90"/>'
    rows = f'<table:table-row table:number-rows-repeated="1000000">{cell}</table:table-row>'
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<a><table:table table:name="a">{rows}</table:table></a>')


SMALL_FILES = {
    "far.xlsx": (far_xlsx, "stray cell"),
    "farthest.xlsx": (lambda path: far_xlsx(path, "XFD1048576"), "stray cell"),
    "repeated.ods": (repeated_ods, "limit of 600 MB"),
    "blank.csv.gz": (
        lambda p: p.write_bytes(gzip.compress(HEADER + ROW + b"\n" * 63 * 2**20)),
        "limit",
    ),
    "blank.csv": (lambda path: path.write_bytes(HEADER + ROW + b"\n" * 2**25), "without a number"),
    "bomb.rds": (lambda path: path.write_bytes(bz2.compress(b"X\n" + b"\0" * 2**25)), "limit"),
}
MEASURE = """
import resource, sys, mortgrid
try:
    mortgrid.read(sys.argv[1])
except mortgrid.InputError as error:
    print(error)
both = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN
print(sum(resource.getrusage(who).ru_maxrss for who in both))
"""


@pytest.mark.slow
@pytest.mark.parametrize("name", SMALL_FILES)
def test_a_small_file_takes_less_than_a_gigabyte(tmp_path, name):
    need(sys.platform == "linux", "Linux, which counts memory in kB")
    write, message = SMALL_FILES[name]
    write(tmp_path / name)
    # Through a shell, as a process inherits the peak of the one that it is forked from.
    line = ["sh", "-c", '"$@"; true', "sh", sys.executable, "-c", MEASURE, tmp_path / name]
    refusal, kilobytes = subprocess.check_output(line, text=True).splitlines()
    assert message in refusal
    assert int(kilobytes) * 1024 < 10**9


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"a = {'[' * 5000}{']' * 5000}", "nested deeper"),
        (f"a = {'{a = ' * 100}1{'}' * 100}", "nested deeper"),
        (f"{'a.' * 100_000}a = 1", "nested deeper"),
        (f"[grid]\nhorizon = {'9' * 5000}", "more digits"),
        (f"[grid]\nhorizon = 0x{'f' * 5000}", "more digits"),
        (f"[grid]\ninterest = {'9' * 400}", "more digits"),
        (f"[grid]\nmeasures = ['e{'9' * 5000}']", "measure"),
    ],
    ids=lambda value: value[:20],
)
def test_a_config_past_a_limit_is_refused(cli, tmp_path, text, message):
    (tmp_path / "run.toml").write_text(text)
    code, _, said = cli("run", tmp_path / "run.toml", "--dry-run")
    assert code == 2
    assert message in said
