"""A run on a cube from `ingest` is planned from its inventory, and never holds all of its data."""

import json
import shutil
import tracemalloc
import warnings

import numpy as np
import pytest
import xarray as xr

import mortgrid
from mortgrid.config.schema import Config
from mortgrid.engine.plan import make_plan
from mortgrid.sources.read import read_sources
from mortgrid.store.addresses import locate
from mortgrid.store.lazy import Chunks, by_country
from mortgrid.store.mortality import save_mortality
from tests.commands import assert_same_store

GRID = {"models": ["lee_carter", "li_lee"], "jump_off_years": [1998, 2003], "horizon": 2}


@pytest.fixture
def ingest(cli, tmp_path):
    def ingest(data):
        save_mortality(data, locate(tmp_path / "saved.zarr"))
        assert cli("ingest", tmp_path / "saved.zarr", "--out", tmp_path / "data.zarr")[0] == 0
        return tmp_path / "data.zarr"

    return ingest


@pytest.fixture
def faulty(simulated):
    """Nobody dies in one year, and one country starts late."""
    data = simulated.sel(year=slice(1960, 2005)).copy(deep=True)
    for name in ("mx", "deaths"):
        data[name].loc[{"country": "SIM_STEADY", "year": 2002}] = 0
    for name in data:
        data[name].loc[{"country": "SIM_CRISIS", "year": slice(None, 1965)}] = np.nan
    return data


def plan_of(store, **keys):
    config = Config.model_validate({"grid": GRID, "data": keys})
    return make_plan(read_sources([store], lazily=True), config)


def test_planning_reads_no_numbers_and_still_warns(faulty, ingest, monkeypatch):
    store = ingest(faulty)
    monkeypatch.setattr(Chunks, "_chunk", lambda *_: pytest.fail("a chunk was read"))
    with pytest.warns(UserWarning, match=r"SIM_STEADY female 2002 \(nobody died\)"):
        assert plan_of(store).forecasts


@pytest.mark.filterwarnings("ignore:impossible years")
@pytest.mark.parametrize(
    "keys", [{}, {"years": [1963, 2004], "last_years": {"SIM_CRISIS": 2000}}, {"ages": [50, 100]}]
)
def test_the_results_are_those_of_the_loaded_cube(faulty, ingest, validate, tmp_path, keys):
    store = ingest(faulty)
    for name, data in {"lazy": store, "loaded": mortgrid.read(store)}.items():
        validate(data, store=tmp_path / name, **GRID, **keys)
    assert_same_store(tmp_path / "lazy", tmp_path / "loaded")


@pytest.mark.filterwarnings("ignore")
def test_workers_are_sent_their_countries_from_the_store(faulty, ingest, client):
    store, keys = ingest(faulty), {"to": 2010, "models": "li_lee"}
    sent = mortgrid.forecast(store, client=client, **keys)
    xr.testing.assert_identical(sent, mortgrid.forecast(faulty, workers=0, **keys))


@pytest.mark.filterwarnings("ignore:impossible years")
def test_another_versions_inventory_is_taken_again(faulty, ingest, monkeypatch):
    monkeypatch.setattr("mortgrid.engine.inventory.__version__", "0.0")
    monkeypatch.setattr("mortgrid.engine.inventory.impossible_years", lambda *_: {})
    store = ingest(faulty)
    monkeypatch.undo()
    assert "SIM_STEADY female 2002" in plan_of(store).attrs["impossible_years"]


def test_a_changed_inventory_is_damage(simulated, ingest):
    file = (store := ingest(simulated)) / "inventory/zarr.json"
    content = json.loads(file.read_text())
    content["attributes"]["first_ages"][0] = 50
    file.write_text(json.dumps(content))
    with pytest.raises(mortgrid.InputError, match=r"inventory.* is missing or damaged"):
        plan_of(store)


def test_plain_xarray_opens_the_cube_without_a_warning(simulated, ingest):
    store = ingest(simulated)
    with warnings.catch_warnings(action="error"):
        np.testing.assert_array_equal(xr.open_zarr(store, consolidated=False).mx, simulated.mx)


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"last_years": {"C0": 2010}}])
def test_a_run_holds_a_small_part_of_the_data(simulated, ingest, validate, tmp_path, keys):
    many = simulated.isel(country=[0] * 150).assign_coords(country=[f"C{n}" for n in range(150)])
    store, keys = ingest(many), keys | {"jump_off_years": [2000, 2000], "horizon": 1}
    validate(store, store=tmp_path / "run", countries=["C1"], **keys)  # for the imports
    shutil.rmtree(tmp_path / "run")
    tracemalloc.start()
    validate(store, store=tmp_path / "run", **keys)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < many.nbytes / 5


@pytest.mark.parametrize(
    "key", [(1,), (slice(None, None, -1), 0, [3, 1, 1]), ([2, 0], slice(0, 0)), (..., slice(1, 3))]
)
def test_a_variable_made_by_country_selects_like_any_other(key):
    whole = xr.Variable(("country", "sex", "year"), np.arange(24.0).reshape(3, 2, 4))
    xr.testing.assert_identical(by_country(whole, whole.values.__getitem__)[key], whole[key])
