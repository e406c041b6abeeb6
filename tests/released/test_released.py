"""What earlier releases stored must open, whole. Never change or replace an archive here."""

import json
import tarfile
from pathlib import Path

import pytest

import mortgrid
from tests.released.make import archive_of_today, digest

ARCHIVES = sorted(Path(__file__).parent.glob("*.tar.xz"))


@pytest.fixture(params=ARCHIVES, ids=lambda path: path.name)
def released(request, tmp_path, monkeypatch):
    with tarfile.open(request.param) as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    return json.loads((tmp_path / "contents.json").read_text())


def test_todays_formats_are_kept():
    assert archive_of_today() in ARCHIVES


def test_every_variable_opens_with_its_values(released):
    for store, digests in released.items():
        cube = mortgrid.open(store)
        assert {name: digest(cube[name]) for name in digests} == digests
        assert "simulated" in cube.attrs["title"].lower()


@pytest.mark.slow
def test_the_commands_work_on_them(released, cli):
    for command, said in {
        "status updates": "complete",
        "summary validation.zarr": "cause_of_death",
        "recommend validation.zarr --country SIM_STEADY --sex male --horizon 1": "most accurate",
        "diff updates validation.zarr": "2 unchanged",
        "report validation.zarr --out report.html": "",
        "run run.toml --out validation.zarr": "Mean absolute error",
        "update run.toml --out updates": "",
    }.items():
        code, out, errors = cli(*command.split())
        assert code == 0, errors
        assert said in out
    assert mortgrid.open("forecast.zarr").mortgrid.plot.fan().axes
