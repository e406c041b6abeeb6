import json
import shutil
import warnings

import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import mortgrid
from mortgrid import InputError
from mortgrid.backtest import model_steps
from mortgrid.status import Status
from mortgrid.store.addresses import locate
from mortgrid.store.disk import OnDisk
from mortgrid.store.mortality import save_mortality
from mortgrid.store.opening import open_cube
from tests.commands import contents

GRID = {"models": ["lee_carter", "linear"], "jump_off_years": [2000, 2005], "horizon": 3}


@pytest.fixture
def store(tmp_path, simulated, validate):
    validate(simulated, store=tmp_path / "run.zarr", **GRID)
    return tmp_path / "run.zarr"


@pytest.fixture
def computed(monkeypatch):
    """The blocks of forecasts that get computed from here on."""
    calls, forecast = [], model_steps.forecast_population
    monkeypatch.setattr(
        model_steps, "forecast_population", lambda *a, **k: calls.append(1) or forecast(*a, **k)
    )
    return calls


def test_plain_xarray_opens_both_cubes_with_no_warning(store, tmp_path, simulated):
    save_mortality(simulated, locate(tmp_path / "data.zarr"))
    with warnings.catch_warnings(action="error"):
        data, cube = (
            xr.open_zarr(p, consolidated=False).load() for p in (tmp_path / "data.zarr", store)
        )
    xr.testing.assert_identical(data, simulated)
    cell = (
        "country",
        "sex",
        "model",
        "indicator",
        "jump_off_rates",
        "base_period",
        "jump_off_year",
    )
    assert cube.forecast.dims == cube.error.dims == (*cell, "horizon", "measure")
    assert cube.status.dims == cell[:4] + cell[5:]
    assert cube.status.flag_values == [0, 1, 2, 3, 4, 5]
    assert (
        cube.status.flag_meanings
        == "pending ok not_applicable insufficient_data not_converged failed"
    )
    assert data.format_version == cube.format_version == 1
    assert cube.mortgrid.summary(["region", "model"])["count"].sum() == cube.error.count()
    assert cube.where(cube.horizon == 1).mortgrid.summary().mae.idxmin("model").size == 2


def test_the_store_keeps_its_provenance_and_its_data(store, simulated):
    cube = mortgrid.open(store)
    config = json.loads(cube.attrs["config"])
    assert config["data"]["open_age"] == 100
    defaults = {"ages": None, "calibrate": False, "trend": "regression"}
    defaults |= dict.fromkeys(["shocks", "shock_half_life", "taper_age"])
    assert config["models"]["linear"] == {"kind": "linear", **defaults}
    assert (cube.mortgrid_version, cube.sources) == (mortgrid.__version__, simulated.sources)
    xr.testing.assert_identical(mortgrid.read(store / "mortality"), simulated)


def test_a_stored_cube_is_lazy_and_equals_the_one_in_memory(store, simulated, validate):
    cube, in_memory = mortgrid.open(store), validate(simulated, **GRID)
    assert cube.forecast.chunks
    assert not in_memory.forecast.chunks
    xr.testing.assert_identical(cube.load(), in_memory)


def test_running_again_computes_only_what_changed(store, simulated, validate, computed):
    validate(simulated, store=store, **GRID)
    assert not computed
    revised = simulated.copy(deep=True)
    revised.mx.loc[{"country": "SIM_STEADY", "age": 50, "year": 2001}] = np.nan
    cube = validate(revised, store=store, **GRID)
    assert len(computed) == 4  # both sexes and both models of one country
    xr.testing.assert_identical(cube.load(), validate(revised, **GRID))


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        {"open_age": 90},
        {"old_ages": "smooth"},
        {"years": [1930, 2019]},
        {"horizon": 4},
        {"models": ["lee_carter", {"linear": {"trend": "drift"}}]},
    ],
)
def test_other_settings_on_the_same_store_equal_a_fresh_run(store, simulated, validate, change):
    cube = validate(simulated, store=store, **GRID | change)
    xr.testing.assert_identical(cube.load(), validate(simulated, **GRID | change))


def test_a_block_without_its_record_is_not_done(
    tmp_path, simulated, validate, monkeypatch, computed
):
    write, path = OnDisk.write, tmp_path / "run.zarr"

    def fail_once(self, content):
        if self.address.endswith("records/forecasts/c.3.1.1"):
            raise OSError("No space left on device")
        write(self, content)

    with monkeypatch.context() as patch:
        patch.setattr(OnDisk, "write", fail_once)
        with pytest.raises(OSError, match="No space"):
            validate(simulated, store=path, **GRID)
    with pytest.warns(UserWarning, match="is unfinished"):
        mortgrid.open(path)
    (path / "forecast" / "c.3.1.1.0.0.0.0.0.0").unlink()
    computed.clear()
    cube = validate(simulated, store=path, **GRID).load()
    assert 1 <= len(computed) < 16
    assert (cube.status == Status.ok).all()
    assert cube.forecast.notnull().all()


def test_nothing_but_our_own_store_is_overwritten(store, tmp_path, simulated, validate):
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis" / "chapter.tex").write_text("mine")
    xr.Dataset({"x": 1}).to_zarr(tmp_path / "other.zarr", consolidated=False)
    mortgrid.open(store).isel(country=[0]).to_zarr(tmp_path / "copy.zarr", consolidated=False)
    save_mortality(simulated, locate(tmp_path / "data.zarr"))
    (store / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    for name in (
        "thesis",
        "thesis/chapter.tex",
        "other.zarr",
        "copy.zarr",
        "data.zarr",
        "run.zarr",
    ):
        with pytest.raises(InputError, match="nothing was changed"):
            validate(simulated, store=tmp_path / name)
    for name in ("thesis", "other.zarr", "run.zarr"):
        with pytest.raises(InputError, match="nothing was changed"):
            save_mortality(simulated, locate(tmp_path / name))
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["mortality/notes.txt", "forecast/plots/a.png", "thesis.partial"])
def test_a_users_file_deep_in_a_store_is_kept(store, simulated, validate, name):
    (store / name).parent.mkdir(exist_ok=True)
    (store / name).write_text("mine")
    with pytest.raises(InputError, match="also holds other files"):
        validate(simulated, store=store, **GRID)
    with pytest.raises(InputError, match="inside another mortgrid store"):
        save_mortality(simulated, locate(store / "mortality"))
    assert (store / name).read_text() == "mine"


def test_a_store_is_not_its_own_source_nor_inside_another(store, validate):
    before = contents(store)
    with pytest.raises(InputError, match="copy the data first"):
        validate(store / "mortality", store=store)
    with pytest.raises(InputError, match="inside another mortgrid store"):
        validate("demo", store=store / "deep/down.zarr")
    assert contents(store) == before


def test_a_file_address_is_a_path(tmp_path):
    path = tmp_path / "my store"
    assert locate(path.as_uri()) == locate(f"file://localhost{path}/") == locate(path)


def test_a_store_that_lost_an_array_is_made_again(store, simulated, validate):
    before = mortgrid.open(store).load()
    shutil.rmtree(store / "error")
    (store / "forecast" / f"c.0.{'ab' * 16}.partial").write_text("left by a killed writer")
    xr.testing.assert_identical(validate(simulated, store=store, **GRID).load(), before)


def test_a_mortality_cube_can_be_written_again(tmp_path, simulated):
    for data in (simulated, simulated[["mx"]].isel(country=[0])):
        save_mortality(data, locate(tmp_path / "data.zarr"))
        xr.testing.assert_identical(mortgrid.open(tmp_path / "data.zarr").load(), data)
    assert [path.name for path in tmp_path.iterdir()] == ["data.zarr"]


def test_a_newer_format_is_neither_read_nor_overwritten(store, simulated, validate):
    metadata = json.loads((store / "zarr.json").read_text())
    metadata["attributes"]["format_version"] += 1
    (store / "zarr.json").write_text(json.dumps(metadata))
    for attempt in (lambda: mortgrid.open(store), lambda: validate(simulated, store=store)):
        with pytest.raises(InputError, match="upgrade mortgrid"):
            attempt()


@pytest.mark.slow
@given(st.data())
@settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])
def test_any_selection_reads_as_it_does_through_zarr(store, draws):
    ours = open_cube(locate(store), use_dask=draws.draw(st.booleans())).forecast.variable
    theirs = xr.Variable(ours.dims, zarr.open_array(store / "forecast")[...])
    key = {}
    for dim in draws.draw(st.sets(st.sampled_from(ours.dims), max_size=4)):
        position = st.integers(-ours.sizes[dim], ours.sizes[dim] - 1)
        forward = st.slices(ours.sizes[dim]).filter(lambda part: (part.step or 1) > 0)
        key[dim] = draws.draw(position | forward | st.lists(position, min_size=1, max_size=3))
    np.testing.assert_array_equal(ours.isel(key).values, theirs.isel(key).values, strict=True)


def test_a_chunk_that_a_finished_store_has_lost_is_not_read_as_nan(store):
    (store / "error/c.1.0.0.0.0.0.0.0.0").unlink()
    with pytest.raises(InputError, match="is missing or damaged"):
        mortgrid.open(store).error.mean().compute()
