"""Bad rows and bad files are named."""

import gzip
import re

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import mortgrid
from mortgrid import InputError
from tests.tables import csv, long


def on_row(number, row):
    def edit(text):
        lines = text.splitlines()
        lines[number - 1 : number] = [row] if row else []
        return "\n".join(lines)

    return edit


@pytest.mark.parametrize("top", ["", 'A title\n\n"in two\nlines"\n'])
@pytest.mark.parametrize(
    ("edit", "row", "message"),
    [
        (on_row(7, "2000,female,5,-3,9"), 7, "under 'deaths' is negative"),
        (on_row(7, "2000,female,5,<5,9"), 7, "'<5' under 'deaths' is not a number"),
        (on_row(7, "2000,female,5,1,234,9"), 7, "6 cells under a header of 5"),
        (on_row(7, '2000,female,5,3,"9'), 7, "a quote is opened and never closed"),
        (on_row(7, "2000,female,five,3,9"), 7, "the age 'five'"),
        (on_row(7, "2000,female,9-May,3,9"), 7, "looks like a date"),
        (on_row(7, "2000,female,,3,9"), 7, "the age is missing"),
        (on_row(7, "200,female,5,3,9"), 7, "the year '200'"),
        (on_row(7, "2000,femail,5,3,9"), 7, "the sex 'femail'"),
        (on_row(7, "2000,female,4,3,9"), 7, "conflicts with row"),
        (on_row(7, ""), 6, "2000, female, has no row for age 5"),
        (lambda text: re.sub(r".*male,5,.*\n", "", text), 7, "no row has age 5"),
        (lambda text: text[: text.rindex("2002,male,108")], 664, "no row for age 108"),
    ],
)
def test_a_bad_row_is_named(tmp_path, sample, top, edit, row, message):
    (tmp_path / "bad.csv").write_text(top + edit(csv(long(sample))))
    with pytest.raises(InputError, match=rf"bad\.csv, row {row + 3 * bool(top)}: .*{message}"):
        mortgrid.read(tmp_path / "bad.csv")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"<!DOCTYPE html><html>", "is an HTML web page"),
        (b"\xd0\xcf\x11\xe0\0\0\1\0\0\2", "is a damaged workbook"),
        (b"\x7fELF\0\0\1\0\0\2", "neither text nor of a known format"),
        (b"PAR1 and no more", "damaged Parquet"),
        (b"year,age,mx\n", "no rows under its header"),
        (b"year,how old,mx\n2000,0,0.1\n", "recognised as age, among 'year', 'how old', 'mx'"),
        (b"age,2000,2001\n0,1,2\n1+,3,4\n", "nothing says what the values in"),
        (b"year,age,qx\n2000,0,12\n2000,1+,1000\n", "row 2: a probability of 12 is above 1"),
        (b"year,age,mx\n2100,0,0.1\n2100,1+,0.2\n", "projections must not be scored"),
        (gzip.compress(b"year,age,mx\n" + b"2000,0,0.1\n" * 9, mtime=0)[:-9], "cut off"),
    ],
)
def test_a_bad_file_is_named(tmp_path, content, message):
    (tmp_path / "bad.csv").write_bytes(content)
    with pytest.raises(InputError, match=rf"(?=.*bad\.csv).*{message}"):
        mortgrid.read(tmp_path / "bad.csv")


@given(st.integers(0, 3000), st.integers(0, 30), st.text(' \t\n,;.+-019ef"é', max_size=5))
def test_a_damaged_table_is_read_or_refused_but_never_crashes(
    tmp_path_factory, sample, at, cut, junk
):
    text, path = csv(long(sample)), tmp_path_factory.mktemp("damaged") / "table.csv"
    path.write_text(text[:at] + junk + text[at + cut :], encoding="utf-8")
    try:
        cube = mortgrid.read(path)
    except InputError:
        return
    last = cube.mx.sel(sex="male", year=2002, drop=True)  # the damage lies in the first year
    xr.testing.assert_allclose(last.squeeze(drop=True).variable, sample.mx[-1, :, -1].variable)
    assert not (np.nan_to_num(cube.mx) < 0).any()
