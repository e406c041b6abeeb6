"""A run's store, as programs other than mortgrid read it."""

import json
import zlib

import numpy as np
import pytest
import xarray as xr

import mortgrid
from mortgrid.store import blocks

LARGEST_INTEGER_OF_R = 2**31 - 1
GRID = {"countries": "SIM_STEADY", "jump_off_years": [1955, 2020], "horizon": 2}
MODELS = {"models": ["lee_carter"], "indicators": ["mx", "e0"]}


@pytest.fixture(scope="module")
def store(simulated, validate, tmp_path_factory):
    validate(
        simulated, store=(path := tmp_path_factory.mktemp("run") / "run.zarr"), **GRID, **MODELS
    )
    return path


def test_xarray_opens_every_group(store, simulated):
    groups = xr.open_groups(store, engine="zarr", consolidated=False)
    np.testing.assert_array_equal(groups["/"].forecast, mortgrid.open(store).forecast)
    assert groups["/mortality"].sex.values.tolist() == simulated.sex.values.tolist()
    np.testing.assert_array_equal(groups["/mortality"].mx, mortgrid.open(store / "mortality").mx)


def test_the_docs_way_to_a_data_tree_works(store):
    groups = xr.open_groups(store, engine="zarr", consolidated=False)
    tree = xr.DataTree.from_dict({"results": groups["/"], "mortality": groups["/mortality"]})
    assert (tree["results"].sizes["sex"], tree["mortality"].sizes["sex"]) == (2, 3)


def test_every_reason_fits_into_an_integer_of_r(store):
    cube = xr.open_zarr(store, consolidated=False)
    texts = json.loads(cube.attrs["reasons"])
    assert max(zlib.crc32(text.encode()) for text in texts.values()) > LARGEST_INTEGER_OF_R
    assert cube.reason.values.max() <= LARGEST_INTEGER_OF_R
    assert {str(key) for key in np.unique(cube.reason)} - {"0"} == set(texts)


def test_a_store_with_keys_of_32_bits_is_extended_and_keeps_its_reasons(
    simulated, validate, tmp_path, monkeypatch
):
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(blocks, "_KEY_BITS", 2**32 - 1)
        validate(simulated, store=tmp_path / "run.zarr", **GRID, **MODELS)
    wider = {**GRID, **MODELS, "countries": ["SIM_STEADY", "SIM_CRISIS"]}
    mixed = validate(simulated, store=tmp_path / "run.zarr", **wider)
    assert mixed.reason.values.max() > LARGEST_INTEGER_OF_R
    assert mixed.mortgrid.reasons().equals(validate(simulated, **wider).mortgrid.reasons())
