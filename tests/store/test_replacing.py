"""What a killed `ingest` or `forecast` leaves beside its store is cleared by the next one."""

import subprocess
import sys

import pytest

import mortgrid
from mortgrid.store.addresses import locate
from mortgrid.store.folder import stamp
from mortgrid.store.mortality import save_mortality
from mortgrid.store.replacing import replacing

KILLED = """
import os, pathlib, sys
from mortgrid.store.addresses import locate
from mortgrid.store.folder import stamp
from mortgrid.store.replacing import replacing

rename = pathlib.Path.rename
pathlib.Path.rename = lambda *paths: (rename(*paths), os._exit(9))
with replacing(locate(sys.argv[1]), stamp("mortality")) as place:
    if sys.argv[2] == "writing":
        os._exit(9)
"""


@pytest.mark.parametrize("moment", ["writing", "renaming"])
def test_a_killed_writers_folder_goes_and_the_old_cube_stays(sample, tmp_path, moment):
    save_mortality(data := mortgrid.read(sample), store := locate(tmp_path / "data.zarr"))
    assert subprocess.run([sys.executable, "-c", KILLED, str(store), moment]).returncode == 9
    assert list(tmp_path.glob(".data.zarr.*"))
    with pytest.raises(ZeroDivisionError), replacing(store, data.attrs):
        _ = 1 / 0
    assert [path.name for path in tmp_path.iterdir()] == ["data.zarr"]
    assert mortgrid.open(tmp_path / "data.zarr").mx.equals(data.mx)


def test_a_living_writers_folder_and_a_users_stay(sample, tmp_path):
    (mine := tmp_path / ".data.zarr.20260101/old").mkdir(parents=True)
    with replacing(store := locate(tmp_path / "data.zarr"), stamp("mortality")) as place:
        save_mortality(mortgrid.read(sample), store)
        assert place.names()
    assert mine.exists()
