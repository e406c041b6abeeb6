import gzip
import zipfile

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mortgrid
from mortgrid import InputError
from mortgrid.sources import limits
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
