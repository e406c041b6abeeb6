"""A second run on a store computes only what is affected, and equals a fresh run to the byte."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from mortgrid.backtest.forecasting import _Fits
from mortgrid.store.disk import OnDisk
from tests.commands import assert_same_store, contents, records

GRID = {
    "models": ["lee_carter", "linear"],
    "indicators": ["mx", "lx"],
    "sexes": "male",
    "base_periods": [20],
    "horizon": 5,
}
WINDOWS = 2 * 2  # of one country and jump-off year


@pytest.fixture(scope="module")
def data(simulated):
    return simulated.sel(country=["SIM_CRISIS", "SIM_STEADY", "SIM_TRANSITION"]).sel(
        year=slice(1980, 2011)
    )


@pytest.fixture
def fitted(monkeypatch):
    """The size of each batch of windows that gets fitted from here on."""
    sizes, run = [], _Fits.run
    monkeypatch.setattr(_Fits, "run", lambda b, years: sizes.append(years.size) or run(b, years))
    return sizes


@pytest.fixture
def again(validate, tmp_path_factory, fitted):
    """Run one thing and then another on its store. Give the windows that the second fitted."""

    def run(first, second):
        store, fresh = (tmp_path_factory.mktemp("store") for _ in range(2))
        validate(first[0], store=store, **GRID | first[1])
        validate(second[0], store=fresh, **GRID | second[1])
        fitted.clear()
        validate(second[0], store=store, **GRID | second[1])
        assert_same_store(store, fresh, but_displaced=True)
        return sum(fitted)

    return run


def without(data, country, years):
    return data.where((data.country != country) | ~data.year.isin(years))


def revised(data, country, year):
    data = data.copy(deep=True)
    for name in ("mx", "deaths"):
        data[name].loc[{"country": country, "age": 70, "year": year}] *= 1.1
    return data


def test_an_added_model_or_country_is_all_that_is_fitted(again, data):
    assert again((data, {"models": "linear"}), (data, {})) == 3 * 13 * WINDOWS // 2
    assert again((data.isel(country=[1, 2]), {}), (data, {})) == 13 * WINDOWS


@pytest.mark.slow
def test_nothing_is_fitted_for_another_order_or_a_smaller_grid(again, data):
    other = {"countries": ["SIM_STEADY", "SIM_CRISIS"], "models": ["linear", "lee_carter"]}
    assert again((data, {}), (data, other)) == 0
    assert again((data, {}), (data, {"jump_off_years": [2003, 2005], "models": "linear"})) == 0


def test_an_added_year_is_fitted_once_and_scores_earlier_forecasts(again, data):
    before = data.sel(year=slice(None, 2010))
    assert again((before, {}), (data, {})) == 3 * WINDOWS
    only_one = without(without(data, "SIM_CRISIS", [2011]), "SIM_STEADY", [2011])
    assert again((before, {}), (only_one, {})) == WINDOWS


def test_a_revision_is_fitted_from_its_own_year_on(again, data):
    assert again((data, {}), (revised(data, "SIM_STEADY", 2009), {})) == 3 * WINDOWS


def test_a_country_with_a_longer_history_leaves_the_others_fitted(again, data):
    short = without(without(data, "SIM_CRISIS", range(1985)), "SIM_STEADY", range(1985))
    assert again((short.isel(country=[0, 1]), {}), (short, {})) == 13 * WINDOWS


@pytest.mark.slow
def test_reused_windows_equal_fitted_ones_on_real_data(again, hmd):
    """Zeros, gaps and mended forecasts; and batches of other sizes than in a fresh run."""
    data = hmd.sel(country=["BEL", "ISL"], year=slice(1890, 1960))
    grid = {
        "models": ["linear", {"lc2": {"kind": "lee_carter", "components": 2}}, "lee_carter"],
        "indicators": ["mx", "qx", "lx", "dx", "e0"],
        "jump_off_rates": ["fitted", "mean3", "blend"],
        "base_periods": [15, "since1925"],
    }
    assert again((data.sel(year=slice(None, 1957)), grid), (data, grid)) == 2 * 3 * 2 * 13


@pytest.mark.slow
@settings(max_examples=6, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.data())
def test_any_run_after_any_other_equals_a_fresh_one(again, data, draws):
    def some(items):
        return draws.draw(st.lists(st.sampled_from(items), min_size=1, unique=True))

    def any_run():
        codes, year = some(data.country.values.tolist()), draws.draw(st.integers(2002, 2011))
        change = draws.draw(st.sampled_from([revised, without]))
        part = change(data.sel(country=codes), codes[0], year)
        return part, {"countries": codes, "models": some(GRID["models"]), "indicators": "mx"}

    again(any_run(), any_run())


def test_a_store_that_is_up_to_date_is_not_written_to(validate, data, tmp_path):
    validate(data, store=tmp_path, **GRID)
    times = {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*") if file.is_file()}
    validate(data, store=tmp_path, **GRID)
    assert {file: file.stat().st_mtime_ns for file in times} == times


@pytest.mark.slow
@pytest.mark.parametrize("file", ["error/c.1.0.1.0.0.0.0.0.0", "records/forecasts/c.1.0.1"])
@pytest.mark.parametrize("damage", [None, lambda b: b[:-9], lambda b: b[:-9] + b"?" * 9])
def test_a_damaged_block_is_computed_again(validate, data, tmp_path, fitted, file, damage):
    validate(data, store=tmp_path, **GRID)
    whole, before = contents(tmp_path), records(tmp_path)
    (tmp_path / file).write_bytes(damage(whole[file])) if damage else (tmp_path / file).unlink()
    fitted.clear()
    validate(data, store=tmp_path, **GRID)
    assert_same_store(tmp_path, whole)
    assert sum(fitted) == 13 * WINDOWS // 2
    assert len(before.items() - records(tmp_path).items()) == 1


class PowerCut(BaseException):
    pass


@pytest.mark.parametrize("share", np.linspace(0, 1, 12).round(2))
@pytest.mark.slow
def test_no_block_is_lost_wherever_a_rearrangement_is_cut_off(
    validate, data, tmp_path, fitted, monkeypatch, share
):
    """Every block changes places, and none needs computing, so all steps are the driver's."""
    grids = [GRID, GRID | {"countries": data.country.values[::-1], "models": ["linear"]}]
    steps, last = [], [np.inf]

    def counted(method):
        def step(self, *arguments):
            steps.append("/locks/" not in self.address)
            if sum(steps) > last[0] and steps[-1]:
                raise PowerCut
            return method(self, *arguments)

        return step

    for name in ("whole", "cut"):
        validate(data, store=tmp_path / name, **grids[0])
    fitted.clear()
    with monkeypatch.context() as patch:
        for method in ("put", "remove"):
            patch.setattr(OnDisk, method, counted(getattr(OnDisk, method)))
        validate(data, store=tmp_path / "whole", **grids[1])
        last[0] = int(share * (sum(steps) - 1))
        steps.clear()
        with pytest.raises(PowerCut):
            validate(data, store=tmp_path / "cut", **grids[1])
    validate(data, store=tmp_path / "cut", **grids[1])
    assert_same_store(tmp_path / "cut", tmp_path / "whole")
    assert not fitted


MISTAKES = {
    "horizon": lambda data: (data, {"horizon": 2}),
    "source": lambda data: (revised(data, "SIM_STEADY", 1980).isel(country=[1]), {}),
}


@pytest.mark.parametrize("mistake", MISTAKES.values(), ids=MISTAKES)
@pytest.mark.slow
def test_undoing_a_mistake_computes_nothing(validate, data, tmp_path, fitted, capsys, mistake):
    validate(data, store=tmp_path, **GRID)
    whole, (wrong, keys) = contents(tmp_path), mistake(data)
    for _ in range(2):  # running it again displaces nothing, so it is the same generation
        validate(wrong, store=tmp_path, **GRID | keys)
    size = sum(map(len, contents(tmp_path / "records/spare").values()))
    assert f"displaced results take {size / 1000:.1f} kB" in capsys.readouterr().err
    fitted.clear()
    validate(data, store=tmp_path, **GRID)
    assert not fitted
    assert_same_store(tmp_path, whole, but_displaced=True)


@pytest.mark.slow
def test_one_generation_is_kept_and_a_run_that_was_cut_off_is_none(
    validate, data, tmp_path, fitted, monkeypatch
):
    def fits_for(horizon):
        fitted.clear()
        validate(data, store=tmp_path, **GRID | {"horizon": horizon})
        return sum(fitted)

    assert [bool(fits_for(horizon)) for horizon in (5, 4, 3, 4, 5)] == [1, 1, 1, 0, 1]
    with monkeypatch.context() as patch:
        patch.setattr("mortgrid.store.run_store.RunStore.finish", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            fits_for(2)
    assert [bool(fits_for(horizon)) for horizon in (1, 5)] == [1, 0]
