import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mortgrid
from mortgrid import InputError
from mortgrid.backtest import model_steps
from mortgrid.status import Status
from tests.commands import assert_same_store, contents
from tests.tables import long

GRID = {
    "models": ["lee_carter", "linear", "cbd", "li_lee"],
    "indicators": ["mx", "dx", "e0"],
    "jump_off_rates": ["observed", "blend"],
    "measures": ["e0", "e65", "edag0", "mx80"],
}
CONFIG = '[data]\nsource = "demo"\n[grid]\ncountries = ["SIM_STEADY"]\n'
ONE = {"country": "SIM_STEADY", "sex": "male", "base_period": "30y", "jump_off_rates": "observed"}


@pytest.fixture(scope="module")
def data(simulated):
    """One country ends early."""
    data = simulated.sel(year=slice(1975, 2015))
    return data.where((data.country != "SIM_STEADY") | (data.year <= 2012))


@pytest.fixture(scope="module")
def future(data, client):
    return mortgrid.forecast(data, 2030, client=client, **GRID)


def test_forecasts_equal_the_back_tests_from_each_populations_last_year(data, future, validate):
    cube = validate(data, jump_off_years=[2012, 2015], horizon=18, **GRID)
    for country, year in (("SIM_STEADY", 2012), ("SIM_CRISIS", 2015)):
        of_country = future.sel(country=country)
        assert (of_country.jump_off_year == year).all()
        assert of_country.mx.sel(year=slice(year)).isnull().all()
        expected = cube.sel(country=country, jump_off_year=year, horizon=slice(2030 - year))
        assert expected.forecast.count() > 0
        np.testing.assert_array_equal(
            of_country.forecast.sel(year=slice(year + 1, None)), expected.forecast
        )
        np.testing.assert_array_equal(of_country.status, expected.status)
    for measure, column in {"e0": "ex", "e65": "ex", "edag0": "edag", "mx80": "mx"}.items():
        age = int(measure.lstrip("edagmx"))
        np.testing.assert_allclose(
            future[column].sel(age=age), future.forecast.sel(measure=measure), 1e-6
        )


@pytest.mark.parametrize(("model", "first"), [("lee_carter", 0), ("cbd", 55)])
def test_the_life_table_adds_up(future, model, first):
    table = future.sel(model=model, indicator="mx", year=2030, **ONE).dropna("age", subset=["mx"])
    assert (table.age[0], table.lx[0], table.qx[-1]) == (first, 100_000, 1)
    np.testing.assert_allclose(table.dx[::-1].cumsum()[::-1], table.lx, 1e-5)
    np.testing.assert_allclose(table.dx / table.person_years, table.mx, 1e-5)
    np.testing.assert_allclose(table.person_years[::-1].cumsum()[::-1] / table.lx, table.ex, 1e-5)


def test_gains_and_improvements_start_from_the_observed_year(data, future):
    linear = future.sel(model="linear", **ONE).sel(year=slice(2013, None))
    last = linear.trajectory.sel(measure="e0", data_year=2012)
    e0 = linear.sel(age=0)
    np.testing.assert_allclose(last + e0.gain.cumsum("year"), e0.ex, 1e-6)
    rates = linear.sel(indicator="mx", age=70)
    start = data.mx.sel(country="SIM_STEADY", sex="male", age=70, year=2012)
    np.testing.assert_allclose(start * (1 - rates.improvement).cumprod(), rates.mx, 1e-5)
    assert rates.improvement.std() < 1e-6 < rates.improvement.mean()  # a line in log rates


@pytest.mark.slow
def test_no_command_replaces_the_table_that_the_data_came_from(
    cli, client, simulated, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    data = simulated.sel(country="SIM_STEADY", sex=["male"], year=slice(1985, 2019))
    long(data).assign(country="Far, Away").to_csv("in.csv", index=False)
    (tmp_path / "run.toml").write_text('[data]\nsource = "in.csv"\n[grid]\nhorizon = 2')
    before, cluster = (tmp_path / "in.csv").read_bytes(), ["--scheduler", client.scheduler.address]
    assert cli("run", "run.toml", "--out", "run.zarr", *cluster)[0] == 0
    summary = ["summary", "run.zarr", "--select", "country=Far, Away", "--out"]
    forecast = ["forecast", "run.toml", "--to", 2021, "--out", "f.zarr", *cluster, "--csv"]
    for line in (summary, forecast):
        code, _, said = cli(*line, "in.csv")
        assert (code, "would replace a source" in said) == (2, True)
        assert cli(*line, "out.csv")[0] == 0
    assert (tmp_path / "in.csv").read_bytes() == before
    mortgrid.open("f.zarr").sel(age=65, year=2021).mortgrid.export("out.csv")
    assert pd.read_csv("out.csv").ex.count() == 1


def test_the_command_writes_a_cube_and_a_table_and_keeps_them_on_bad_input(
    cli, client, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "run.toml").write_text(CONFIG)
    line = ["forecast", "run.toml", "--scheduler", client.scheduler.address, "--out", "f.zarr"]
    code, printed, _ = cli(*line, "--to", 2030, "--csv", "f.csv")
    assert (code, "Simulated" in printed, "life expectancy at birth in 2030" in printed) == (
        0,
        1,
        1,
    )
    with warnings.catch_warnings(action="error"):
        cube = xr.open_zarr("f.zarr", consolidated=False)
    table = pd.read_csv("f.csv")
    np.testing.assert_allclose(table.ex, cube.ex.values.ravel(), 1e-6)
    assert set(table.data) == {"simulated"}
    assert "Fits: 2 ok" in cli("status", "f.zarr")[1]
    for other in (["summary"], ["diff", "f.zarr"], ["ingest", "--out", "x"]):
        code, _, said = cli(*other, "f.zarr")
        assert (code, "is a forecast cube" in said) == (2, True)

    before = contents(tmp_path)
    for more in (
        ["--to", 2000],
        ["--to", 2040, "--csv", "f.zarr/a.csv"],
        ["--to", 2040, "--csv", "run.toml"],
    ):
        assert cli(*line, *more)[0] == 2
    assert_same_store(tmp_path, before)
    assert cli(*line, "--to", 2040)[0] == 0
    assert mortgrid.open("f.zarr").year[-1] == 2040


@pytest.mark.slow
def test_a_forecast_resumes_after_a_failure_and_loses_no_earlier_one(data, tmp_path, monkeypatch):
    calls, forecast, most = [], model_steps.forecast_population, [np.inf]

    def counted(*arguments, **keys):
        if len(calls) >= most[0]:
            raise OSError("the disk is full")
        calls.append(1)
        return forecast(*arguments, **keys)

    def run(to, store="f.zarr"):
        calls.clear()
        mortgrid.forecast(data, to, models=["linear", "li_lee"], store=tmp_path / store, workers=0)
        return len(calls)

    monkeypatch.setattr(model_steps, "forecast_population", counted)
    monkeypatch.setattr("mortgrid.engine.tasks.task_seconds", lambda *_: 0)  # a task for each block
    blocks, first = run(2030), contents(tmp_path / "f.zarr")
    assert (blocks, run(2030)) == (2 * 2 * data.sizes["country"], 0)
    most[0] = 3
    with pytest.raises(OSError, match="disk is full"):
        run(2040)
    with pytest.warns(UserWarning, match="is unfinished"):
        assert (mortgrid.open(tmp_path / "f.zarr").status == Status.pending).any()
    most[0] = np.inf
    assert run(2040) == blocks - 3
    run(2040, "fresh.zarr")
    assert_same_store(tmp_path / "f.zarr", tmp_path / "fresh.zarr", but_displaced=True)
    assert run(2030) == 0
    assert_same_store(tmp_path / "f.zarr", first, but_displaced=True)


def test_a_forecast_does_not_enter_a_store_that_another_is_writing(data, tmp_path):
    def intrude(window, horizon):
        mortgrid.forecast("demo", 2030, store=store, workers=0)

    store = str(tmp_path / "f.zarr")
    keys = {"countries": "SIM_STEADY", "sexes": "male", "store": store, "workers": 0}
    cube = mortgrid.forecast(data, 2030, models=intrude, **keys)
    assert "in use" in cube.mortgrid.reasons().reason.item()


@pytest.mark.parametrize(
    ("to", "keys", "message"),
    [
        (2015, {}, "from 2016 to 2212"),
        (2213, {}, "from 2016 to 2212"),
        ("2030", {}, "give a year"),
        (2030, {"base_periods": [60]}, "grid.base_periods: no year"),
    ],
)
def test_a_bad_request_names_its_cause(data, client, to, keys, message):
    with pytest.raises(InputError, match=message):
        mortgrid.forecast(data, to, client=client, **keys)


def test_a_forecast_cube_has_plots_but_no_errors(future):
    lines = future.mortgrid.plot.forecasts("SIM_STEADY", "male").axes[0].lines
    standard = future.sel(model="lee_carter", indicator="mx", **ONE)
    np.testing.assert_array_equal(lines[-1 - 5].get_ydata(), standard.forecast.sel(measure="e0"))
    surface = future.mortgrid.plot.lexis("SIM_STEADY", "male").axes[0].collections[0].get_array()
    np.testing.assert_allclose(surface, 100 * standard.improvement.T)
    with pytest.raises(InputError, match="not a forecast cube"):
        future.mortgrid.spread()


def test_a_model_with_none_of_its_ages_in_the_data_is_not_applicable(data, client):
    cube = mortgrid.forecast(data, 2020, models=["cbd", "naive"], open_age=40, client=client)
    assert (cube.status.sel(model="cbd") == Status.not_applicable).all()
    assert (cube.status.sel(model="naive") == Status.ok).all()
