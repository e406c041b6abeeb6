"""Intervals that are calibrated on past errors."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mortgrid
from mortgrid.status import Status

CALIBRATED = {"linear": {"calibrate": True}}
GRID = {"models": CALIBRATED, "sexes": "male", "horizon": 4, "quantiles": [0.1, 0.5, 0.975]}
ONE = GRID | {"countries": "SIM_STEADY", "jump_off_years": [2005, 2005]}


def reason(cube):
    return cube.mortgrid.reasons().query("status == 'ok'").reason.item()


@pytest.mark.parametrize("measure", ["e0", "mx80"])
def test_the_widths_are_those_of_the_scaled_errors_known_at_the_jump_off(
    simulated, validate, measure
):
    keys = {"measures": measure, "base_periods": 12}
    past = validate(simulated, models="linear", sexes="male", horizon=4, **keys).squeeze()
    scaled = np.log if measure == "mx80" else xr.DataArray
    changes = scaled(past.trajectory).diff("data_year").rename(data_year="jump_off_year")
    last = {n: changes.rolling(jump_off_year=n).construct("at") for n in (10, 14, 30)}
    noise = abs(last[14] - last[14].mean("at")).mean("at")
    typical = noise.sel(jump_off_year=2005, drop=True).median()
    base = np.sqrt(noise**2 + (past.horizon - 1) * typical**2)
    departure = last[10].mean("at") - last[30].mean("at").median("country")
    u = (departure * np.sqrt(past.horizon) / base).clip(-1.5, 1.5)
    lower, upper = (base * np.sqrt(1 + u**2 * xr.where(side * u > 0, 2, 1)) for side in (-1, 1))
    errors, lower, upper = xr.align(scaled(past.observed) - scaled(past.forecast), lower, upper)
    sizes = errors / xr.where(errors < 0, lower, upper)
    age = 2005 - (sizes.jump_off_year + sizes.horizon)
    sizes = sizes.where((age >= 0) & (age < 30)).transpose("horizon", ...).values.reshape(4, -1)
    scale_by_side = np.transpose(
        [s.sel(country="SIM_STEADY", jump_off_year=2005) for s in (lower, upper, upper)]
    )
    both = np.hstack([sizes, sizes - 2 * np.nanmedian(sizes, axis=1, keepdims=True)])
    below, above = (np.where(side * both >= 0, side * both, np.nan) for side in (-1, 1))
    sides = [(below, 0.8), (0 * above, 0), (above, 0.95)]
    widths = (
        np.array([np.nanquantile(*side, axis=1, method="weibull") for side in sides]).T
        * scale_by_side
    )

    cube = validate(simulated, **ONE, **keys).squeeze()
    offsets = (scaled(cube.forecast_quantile) - scaled(cube.forecast)).values
    np.testing.assert_allclose(offsets, np.maximum.accumulate(widths) * [-1, 0, 1], atol=5e-5)


@pytest.mark.slow
def test_they_hold_where_a_models_own_do_not(validate):
    """Simulated random walks, with noise that differs tenfold, under a model that ignores that."""
    random, years = np.random.default_rng(3), np.arange(1900, 2000)
    coords = {"country": [f"P{n}" for n in range(90)], "sex": ["male"], "year": years}
    noise = np.geomspace(0.004, 0.04, 90)[:, None, None] * random.normal(size=(90, 1, 100))
    level = xr.DataArray(noise + random.normal(-0.01, 0.01, noise.shape).cumsum(axis=-1), coords)
    ages = xr.DataArray(np.arange(101), {"age": np.arange(101)})
    data = (2e-4 * np.exp(0.075 * ages + level)).to_dataset(name="mx")
    models = {"own_intervals": {"kind": "linear"}, **CALIBRATED}
    keys = {"jump_off_years": [1950, 1999], "measures": ["e0", "mx60"], "horizon": 10}
    cube = validate(data, models=models, quantiles=[0.1, 0.9], **keys)
    coverage = cube.mortgrid.summary(["model", "horizon"]).coverage
    assert abs(coverage.sel(model="linear") - 0.8).max() < 0.04
    assert coverage.sel(model="own_intervals", horizon=10).max() < 0.7


def test_a_population_that_has_stalled_gets_a_wider_interval_most_of_all_below(simulated, validate):
    steady = simulated[["mx"]].sel(country="SIM_STEADY", sex=["male"], year=slice(None, 2005))
    stalled = steady * np.exp(0.03 * (steady.year - 1995).clip(0))
    data = xr.concat([stalled, steady, steady, steady], pd.Index(list("ABCD"), name="country"))
    cube = validate(
        data, **ONE | {"countries": ["A", "B"], "quantiles": [0.1, 0.9], "measures": "e0"}
    )
    widths = (cube.forecast_quantile - cube.forecast).sel(horizon=4).squeeze()
    below, above = widths.sel(country="A") / widths.sel(country="B")
    assert below > above > 1.5


def test_long_horizons_lean_on_short_ones_while_the_data_is_young(simulated, validate, monkeypatch):
    """The data's first years are made wild, which only the long horizons' errors still show."""
    data = simulated[["mx"]].sel(sex=["male"], year=slice(1950, 2005))
    wild = data * np.exp(-0.05 * (1972 - data.year).clip(0))
    keys = ONE | {"horizon": 20, "measures": "e0", "base_periods": 10, "quantiles": [0.1, 0.9]}
    cube = validate(wild, **keys)
    widths = cube.forecast_quantile.diff("quantile").squeeze()
    assert widths.sel(horizon=20) < 4 * 1.1 * widths.sel(horizon=5)  # in proportion, at most
    monkeypatch.setattr("mortgrid.backtest.calibration._SEASONED", 0)
    trusting = validate(wild, **keys).forecast_quantile.diff("quantile").squeeze()
    assert trusting.sel(horizon=20) > 1.3 * widths.sel(horizon=20)


def test_a_users_own_method_gets_them_and_forecasts_do_not_change(simulated, validate):
    def last_year(window, horizon):
        return window.values[[-1] * horizon]

    models = {"own": {"kind": last_year, "calibrate": True}, "naive": {"calibrate": True}}
    cube = validate(simulated, **ONE | {"models": {**models, "plain": {"kind": "naive"}}})
    users, naive, plain = (cube.sel(model=name, drop=True) for name in cube.model.values)
    assert users.forecast_quantile.notnull().all()
    xr.testing.assert_allclose(users.forecast_quantile, naive.forecast_quantile)
    xr.testing.assert_equal(naive.forecast, plain.forecast)


def test_few_errors_give_extrapolated_intervals_or_none_and_say_so(simulated, validate):
    data = simulated.sel(country=["SIM_STEADY"], year=slice(1984, 2005))
    cube = validate(data, base_periods=20, **ONE | {"horizon": 6})
    widths = cube.forecast_quantile.sel(quantile=0.975) - cube.forecast
    # Base periods of 10 years end from 1993 on, so 3 years ahead there are errors from 10 years.
    per_year = (widths / widths.horizon).sel(horizon=slice(3, None))
    assert abs(per_year.diff("horizon")).max() < 1e-5
    assert "extrapolated; the intervals rest on the errors of one population" in reason(cube)

    cube = validate(data.sel(year=slice(1987, None)), base_periods=15, **ONE)
    assert (cube.status == Status.ok).all()
    assert cube.forecast_quantile.isnull().all()
    assert reason(cube) == "no intervals, as too few errors were known at the jump-off"


@pytest.mark.slow
def test_a_real_forecast_has_the_intervals_of_the_back_test(simulated, validate, client):
    data = simulated.sel(year=slice(None, 2005))
    data = data.where((data.year < 2004) | (data.country != "SIM_CRISIS"))
    keys = {"models": "auto", "sexes": "male", "quantiles": [0.1, 0.9], "client": client}
    real = mortgrid.forecast(data, to=2008, **keys).forecast_quantile
    past = mortgrid.validate(simulated.where(data.mx.notnull()), horizon=5, **keys)
    for country, year in {"SIM_STEADY": 2005, "SIM_CRISIS": 2003}.items():
        backtested = past.forecast_quantile.sel(country=country, jump_off_year=year)
        backtested = backtested.sel(horizon=slice(2008 - year))
        assert backtested.notnull().all()
        np.testing.assert_array_equal(
            real.sel(country=country, year=slice(year + 1, None)), backtested
        )


def test_a_revision_of_a_population_that_has_ended_reaches_stored_intervals(
    simulated, validate, tmp_path
):
    data = simulated[["mx"]].where((simulated.year < 2000) | (simulated.country != "SIM_CRISIS"))
    keys = ONE | {"store": tmp_path}
    before = validate(data, **keys).forecast_quantile.load()
    revised = data * (1 + 0.5 * ((data.country == "SIM_CRISIS") & (data.year == 1990)))
    after = validate(revised, **keys).forecast_quantile
    xr.testing.assert_equal(after, validate(revised, **ONE).forecast_quantile)
    assert not after.equals(before)


def test_jump_off_years_may_start_long_before_the_data(simulated, validate):
    data = simulated.sel(year=slice(1970, 2005))
    early = validate(data, **ONE | {"jump_off_years": [1900, 2005]}).sel(jump_off_year=[2005])
    assert early.forecast_quantile.notnull().all()
    xr.testing.assert_equal(early.forecast_quantile, validate(data, **ONE).forecast_quantile)


def test_a_peer_that_has_no_errors_is_no_company(simulated, validate):
    data = simulated.sel(country=["SIM_STEADY", "SIM_CRISIS"])
    cube = validate(data.where((data.country == "SIM_STEADY") | (data.year > 2000)), **ONE)
    assert reason(cube).startswith("the intervals rest on the errors of one population")


@pytest.mark.slow
def test_the_dutch_mens_tails_differ_and_their_levels_are_beyond_the_evidence(hmd):
    keys = {"countries": "NLD", "sexes": "male", "measures": "e65", "models": "auto", "workers": 0}
    levels = [0.005, 0.1, 0.9, 0.995]
    with pytest.warns(UserWarning, match="0.005, 0.995 lie beyond the evidence|like a shock"):
        cube = mortgrid.forecast(hmd, 2024, years=[1950, 2023], quantiles=levels, **keys)
    assert "the quantiles at 0.005, 0.995 lie beyond the evidence" in reason(cube)
    lowest, _, _, highest = (cube.forecast_quantile - cube.forecast).squeeze().values
    assert cube.trajectory.diff("data_year").max() < highest < 1  # years gained in one year
    assert lowest < -2 * highest  # the pandemic is among the errors


@pytest.mark.parametrize(("horizon", "is_said"), [(50, False), (51, True)])
def test_quantiles_far_ahead_are_beyond_the_evidence(simulated, validate, horizon, is_said):
    cube = validate(simulated, **ONE | {"horizon": horizon, "quantiles": [0.1, 0.9]})
    assert ("more than 50 years ahead lie beyond the evidence" in cube.reasons) == is_said


def test_no_interval_depends_on_how_far_the_forecast_goes(simulated, validate):
    """The lines of the years of fastest gain reach an impossible e0, but only far ahead."""
    keys = ONE | {"indicators": "e0", "measures": "e0", "base_periods": 10}
    far = validate(simulated, **keys | {"horizon": 150}).sel(horizon=slice(4))
    assert far.forecast_quantile.notnull().all()
    xr.testing.assert_equal(far.forecast_quantile, validate(simulated, **keys).forecast_quantile)
