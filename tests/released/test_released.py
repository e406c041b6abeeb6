"""What earlier releases stored must open, whole. Never change or replace an archive here."""

import json
import tarfile
from pathlib import Path

import pytest

import mortgrid
from mortgrid.store.addresses import locate
from mortgrid.store.mortality import save_mortality
from tests.commands import flip_bit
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


@pytest.mark.parametrize(
    ("store", "file", "is_deleted"),
    [
        ("validation.zarr", "forecast/c.0.0.1.0.0.0.0.0.0", False),
        ("validation.zarr", "jump_off_year/c.0", False),
        ("validation.zarr", "horizon/c.0", True),
        ("mortality.zarr", "year/c.0", True),
        ("forecast.zarr", "age/c.0", True),
    ],
)
def test_damage_is_noticed_as_far_as_they_keep_checksums(released, store, file, is_deleted):
    path = Path(store, file)
    path.unlink() if is_deleted else flip_bit(path, 8 * path.stat().st_size - 60)
    with pytest.raises(mortgrid.InputError, match="damaged"):
        mortgrid.open(store).load()


def test_a_lazy_cube_notices_that_its_store_was_replaced(released):
    lazy, other = mortgrid.open("mortality.zarr"), mortgrid.read("mortality.zarr")
    save_mortality(other.isel(country=[1, 0]), locate("mortality.zarr"))
    with pytest.raises(mortgrid.InputError, match="changed the store since it was opened"):
        lazy.mx.load()
