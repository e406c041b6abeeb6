"""Impossible observations are never scored, and impossible forecasts blank only themselves."""

import json

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import mortgrid
from benchmarks.evidence.small_populations import simulated_women
from mortgrid.engine.selection import without_impossible_years
from mortgrid.status import IMPOSSIBLE_VALUES, Status

KEYS = {"jump_off_years": [1995, 2005], "horizon": 5, "base_periods": 20}


@pytest.fixture(scope="module")
def steady(simulated):
    return simulated.sel(country=["SIM_STEADY"])[["deaths", "exposure"]]


def scaled(data, factor, **cells):
    data = data.copy(deep=True)
    data.deaths.loc[cells] *= factor
    return data


@pytest.mark.parametrize(
    ("factor", "ages", "fault", "has_counts"),
    [
        (0, slice(None), "nobody died", True),
        (0, slice(None), "nobody died", False),
        (0, slice(80, None), "nobody died in a wide band of ages", True),
        (0, slice(80, None), "almost nobody died from age 80 on", False),
        (0, slice(40, 64), "nobody died in a wide band of ages", True),
        (0.001, slice(None), "almost nobody died from age 80 on", True),
        (1000, slice(None), "many death rates below age 80 exceed 1", True),
    ],
)
def test_an_impossible_year_is_named_and_counts_as_missing(
    steady, validate, factor, ages, fault, has_counts
):
    spoilt, missing = (scaled(steady, f, year=2002, age=ages) for f in (factor, np.nan))
    missing = scaled(missing, np.nan, year=2002)
    if not has_counts:
        spoilt, missing = (mortgrid.read(data)[["mx"]] for data in (spoilt, missing))
    with pytest.warns(UserWarning, match=rf"SIM_STEADY female 2002 \({fault}\)"):
        cube = validate(spoilt, **KEYS)
    xr.testing.assert_equal(cube, validate(missing, **KEYS))
    assert json.loads(cube.impossible_years)[1] == f"SIM_STEADY male 2002 ({fault})"


def test_a_forecast_and_a_fit_end_before_a_placeholder(steady):
    data = scaled(steady, 0, year=2020, sex="male")
    data.deaths.loc[{"sex": "total"}] = data.deaths.sel(sex=["female", "male"]).sum("sex")
    with pytest.warns(UserWarning, match="male 2020 .*total 2020 .one sex's deaths"):
        future = mortgrid.forecast(data, 2025, sexes=["female", "male", "total"], workers=0)
    assert future.jump_off_year.values.tolist() == [[2020, 2019, 2019]]
    assert "impossible_years" in future.attrs
    with pytest.warns(UserWarning, match="impossible"):
        assert mortgrid.fit(scaled(steady, 0, year=2020), "naive", sex="male").year[-1] == 2019


def test_the_closing_table_names_them(steady, cli, client, tmp_path):
    scaled(steady, 0, year=2002).to_dataframe().to_csv(tmp_path / "data.csv")
    (tmp_path / "run.toml").write_text('[data]\nsource = "data.csv"\n')
    scheduler = client.scheduler.address
    _, out, _ = cli("run", tmp_path / "run.toml", "--out", tmp_path / "r", "--scheduler", scheduler)
    assert "SIM_STEADY female 2002 (nobody died)" in out


@pytest.mark.filterwarnings("error")
def test_no_real_or_small_population_has_an_impossible_year(hmd):
    for data in (hmd, hmd[["mx"]], mortgrid.read(simulated_women(3000, 20, 0))):
        assert without_impossible_years(data) is data


def test_an_impossible_observed_value_is_blank_and_counted(steady, validate):
    data = scaled(steady, 0.02, year=2002, age=slice(100, None))
    cube = validate(data, measures=["e0", "e100"], sexes="male", **KEYS).squeeze()
    is_blank = (cube.data_year == 2002) & (cube.measure == "e100")
    assert (cube.trajectory.isnull() == is_blank).all()
    assert cube.changed_cells.sel(change="impossible_value") == 1


def test_each_country_can_end_in_its_own_year(simulated, validate):
    cube = validate(simulated, last_years={"SIM_CRISIS": 2003}, **KEYS)
    cut = validate(
        simulated.where((simulated.country != "SIM_CRISIS") | (simulated.year < 2004)), **KEYS
    )
    xr.testing.assert_equal(cube, cut)
    with pytest.raises(mortgrid.InputError, match=r"last_years: .* did you mean 'SIM_CRISIS'"):
        validate(simulated, last_years={"SIM_CRISES": 2003})


def test_a_long_horizon_blanks_only_the_impossible_values(hmd, validate):
    keys = {"models": "linear", "indicators": "e0", "measures": "e0", "quantiles": [0.1, 0.9]}
    data = hmd.sel(country=["JPN", "ESP", "SWE", "ITA"])
    short, long = (
        validate(data, jump_off_years=[1930, 2000], horizon=h, **keys) for h in (20, 100)
    )
    xr.testing.assert_equal(short.error, long.error.sel(horizon=short.horizon))
    xr.testing.assert_equal(short.status, long.status)
    assert abs(long.error.sel(horizon=20)).mean() == pytest.approx(3.70, abs=0.005)
    is_blank = long.forecast.isnull() & (long.status == Status.ok)
    assert long.forecast.max() <= 125
    assert long.forecast_quantile.where(is_blank).isnull().all()
    noted = long.mortgrid.reasons().query("status == 'ok'")
    assert noted.reason.str.contains(IMPOSSIBLE_VALUES).all()
    assert noted.fits.sum() == is_blank.any("horizon").sum() > 0


def test_a_real_forecasts_life_table_has_no_impossible_life_expectancy(steady):
    def runaway(window, horizon):
        return window.values[-1] - 0.2 * np.arange(1, horizon + 1)[:, None]

    future = mortgrid.forecast(steady, 2060, models=runaway, sexes="male", workers=0).squeeze()
    assert future.ex.sel(age=0, year=2021).notnull()
    assert future.ex.sel(age=0, year=2060).isnull()
    assert (future.ex + future.age).max() <= 125


def runaway(window, horizon):
    """Its life expectancy becomes impossible at a horizon that depends on the age and the rule."""
    return window.values[-5:].mean(axis=0) - 0.4 * np.arange(horizon + 1)[:, None]


AXES = {
    "countries": ["SIM_CRISIS", "SIM_STEADY", "SIM_TRANSITION"],
    "models": ["linear", "lee_carter", "li_lee", "auto", runaway],
    "indicators": ["mx", "e0"],
    "jump_off_rates": ["observed", "fitted", "mean3"],
    "measures": ["e0", "e65", "edag0", "mx80"],
    "quantiles": [0.05, 0.5, 0.8],
}
FIXED = {"sexes": "male", "years": [1965, 2005], "jump_off_years": [1999, 2000], "base_periods": 15}


@pytest.fixture(scope="module")
def whole(simulated, validate):
    cube = validate(simulated, horizon=16, **AXES, **FIXED)
    assert 0.05 < cube.forecast.sel(model="runaway", indicator="mx").isnull().mean() < 0.95
    return cube


@settings(max_examples=12)
@given(st.data())
@pytest.mark.slow
def test_no_cell_changes_when_more_is_added_to_the_grid(simulated, validate, whole, draws):
    def some(labels):
        return draws.draw(st.lists(st.sampled_from(labels), min_size=1, unique=True))

    axes = {key: some(labels) for key, labels in AXES.items()}
    axes["indicators"] = list({"mx", *axes["indicators"]})  # so that something can be forecast
    part = validate(simulated, horizon=draws.draw(st.integers(1, 16)), **axes, **FIXED)
    for name in ("forecast", "error", "forecast_quantile", "observed", "trend_change"):
        xr.testing.assert_equal(part[name], whole[name].sel(part[name].indexes))
