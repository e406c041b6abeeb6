"""Reading gives the numbers that were stored under those labels, or an error."""

import shutil
from contextlib import suppress

import numpy as np
import pytest
import xarray as xr

import mortgrid
from mortgrid import InputError
from mortgrid.store.addresses import locate
from mortgrid.store.checksums import is_damaged
from mortgrid.store.mortality import save_mortality
from mortgrid.store.opening import open_cube
from tests.commands import assert_same_store, contents, flip_bit

GRID = {"models": ["lee_carter", "linear"], "sexes": "male", "base_periods": 10}
KINDS = ("validation", "forecast", "mortality")


@pytest.fixture(scope="module")
def write(simulated):
    """Write a small cube of any kind, perhaps with its countries and models in another order."""
    data = simulated.sel(country=["SIM_CRISIS", "SIM_STEADY"], year=slice(2005, None))

    def write(kind, store, step=1):
        keys = {"models": GRID["models"][::step], "countries": data.country.values[::step]}
        if kind == "mortality":
            save_mortality(data.sel(country=keys["countries"]), locate(store))
        elif kind == "forecast":
            mortgrid.forecast(data, 2023, store=store, workers=0, **GRID | keys)
        else:
            mortgrid.validate(data, horizon=3, store=store, workers=0, **GRID | keys)
        return store

    return write


@pytest.fixture(scope="module")
def stores(write, tmp_path_factory):
    folder = tmp_path_factory.mktemp("stores")
    return {kind: write(kind, folder / kind) for kind in KINDS}


@pytest.fixture(params=KINDS)
def store(request, stores, tmp_path):
    return shutil.copytree(stores[request.param], tmp_path / request.param)


def loaded(store):
    return open_cube(locate(store), use_dask=False).load()


def files_read(store):
    return sorted(name for name in contents(store) if not name.startswith(("records", "mortality")))


def test_a_lazy_cube_never_gives_the_numbers_of_other_labels(store, write):
    lazy = mortgrid.open(store)
    write(store.name, store, step=-1)
    with pytest.raises(InputError, match="changed the store since it was opened"):
        lazy.compute()


def test_a_lazy_cube_outlives_a_run_that_changes_nothing(store, write):
    lazy, before = mortgrid.open(store), loaded(store)
    write(store.name, store)
    xr.testing.assert_identical(lazy.compute(), before)


def test_the_error_comes_back_from_a_worker(stores, tmp_path, client):
    store = shutil.copytree(stores["validation"], tmp_path / "run")
    flip_bit(store / "error/c.0.0.0.0.0.0.0.0.0", 500)
    with pytest.raises(InputError, match=r"error/c\.0.* damaged"):
        client.compute(mortgrid.open(store).error.sum()).result()


def test_no_flipped_bit_is_read_as_another_number(store):
    whole, random, noticed = loaded(store), np.random.default_rng(0), 0
    files = files_read(store)
    for name in [*random.choice(files, 20), *["zarr.json", "checksums/zarr.json"] * 5]:
        bit = random.integers(8 * (store / name).stat().st_size)
        flip_bit(store / name, bit)
        try:
            xr.testing.assert_equal(loaded(store), whole)
        except InputError:
            noticed += 1
        flip_bit(store / name, bit)
    assert noticed >= 25


def test_no_deleted_file_is_read_as_zeros(store):
    labels = [name for name in files_read(store) if name.endswith(("/c.0", "/zarr.json"))]
    for name in set(labels) - {"checksums/zarr.json"}:
        (store / name).rename(store.parent / "aside")
        with pytest.raises(InputError, match=f"{name} is missing"):
            loaded(store)
        (store.parent / "aside").rename(store / name)


@pytest.mark.parametrize("file", ["zarr.json", "checksums/zarr.json", "country/c.0"])
def test_the_command_that_made_a_store_mends_it(store, write, file):
    whole = contents(store)
    assert not is_damaged(locate(store))
    flip_bit(store / file, 2)
    with suppress(InputError):
        assert is_damaged(locate(store))
    assert_same_store(write(store.name, store), whole)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_copy_that_xarray_saved_opens(store, tmp_path):
    part = loaded(store).isel(country=[1])
    part.to_zarr(tmp_path / "copy")
    xr.testing.assert_equal(loaded(tmp_path / "copy"), part)
