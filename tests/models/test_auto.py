"""The model auto, on simulated surfaces whose forecasts have a closed form."""

import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import mortgrid
from benchmarks.evidence.ungrouping import ABRIDGED, grouped
from mortgrid.status import Status
from tests.models.test_peer_trend import H, change, faded, surfaces

PLAIN = {"shocks": []}
GRID = {"models": {"auto": PLAIN}, "jump_off_years": [2000, 2000], "measures": "mx50"}


def test_like_populations_go_on_at_the_womens_pace(validate):
    data = surfaces([0] * 5, men=0.005)
    cube = validate(data, **GRID)
    women = -0.02 * H
    assert_allclose(change(cube, data, "P0", "female"), women, atol=1e-6)
    assert_allclose(change(cube, data, "P0", "male"), women + 0.005 * faded(20), atol=1e-6)


def test_old_ages_take_on_some_of_the_pace_of_the_young(validate):
    data = surfaces([0] * 5, -0.01)
    data = data * np.exp(-0.02 * (data.year - 2000) * (data.age < 60))
    cube = validate(data, **GRID | {"measures": "mx90"}).sel(country="P0", sex="female")
    found = np.log(cube.forecast.squeeze()).diff("horizon")
    assert_allclose(found, -0.01 - 0.02 * 0.14 * 0.5 ** (H[1:] / 20), atol=3e-5)


def test_a_population_that_lags_loses_some_of_the_pace(validate):
    data = surfaces([0.5, 0, 0, 0, 0], [-0.01, *[-0.02] * 4])
    e0 = mortgrid.life_table(data).ex.sel(age=0, year=2000, sex="female").values
    lasting, passing = 0.02 * 0.0225 * (e0[1] - e0[0]), 0.4 * 0.01
    expected = -0.02 * H + lasting * faded(20) + passing * faded(5) - 0.5 * (1 - 0.993**H)
    assert_allclose(change(validate(data, **GRID), data, "P0", "female"), expected, atol=1e-5)


def test_neighbours_share_their_trend():
    data = surfaces([0] * 12, [0] * 4 + [-0.02] * 8)
    for country, trend in {"P0": 0.02, "P11": 0}.items():
        fit = mortgrid.fit(data, "auto", country=country, sex="male", **PLAIN)
        assert_allclose(fit.neighbours_trend, trend, atol=1e-9)


def test_rates_far_above_their_own_best_are_an_excess():
    data = surfaces([0] * 5, 0)
    crisis = (data.country == "P0") & (data.year > 1990)
    fit = mortgrid.fit(data * np.exp(0.7 * crisis), "auto", country="P0", sex="male", **PLAIN)
    assert_allclose(fit.excess, 0.7 - 0.2, atol=1e-9)


def test_the_peers_change_of_trend_counts_less_if_they_are_few():
    data = surfaces([0] * 3, 0)
    data = data * np.exp(-0.03 * (data.year - 1993).clip(0))
    recent = np.log(data.mx.sel(country="P0", sex="male", age=50, year=slice(1986, None)))
    fit = mortgrid.fit(data, "auto", country="P0", sex="male", **PLAIN)
    assert_allclose(fit.change_of_trend, (-0.03 - np.polyfit(recent.year, recent, 1)[0]) / 2)


def test_it_detects_shocks_in_annual_data_unless_it_is_told_otherwise(simulated, validate):
    data = simulated.sel(country=["SIM_STEADY"], sex=["male"], year=slice(1970, 2004))
    factor = xr.where(data.year == 2004, 1.4, 1)
    hit = data.assign(mx=data.mx * factor, deaths=data.deaths * factor)
    keys = {"models": ["auto", {"plain": {"kind": "auto", **PLAIN}}], "jump_off_years": "last"}
    calm, shocked = (validate(d, measures="e0", **keys).forecast.squeeze() for d in (data, hit))
    lasting = abs(shocked - calm).sel(horizon=15)
    assert lasting.sel(model="auto") < 0.5 < 2 < lasting.sel(model="plain")
    of_periods = validate(grouped(hit, ABRIDGED, 5), ungroup=True, **keys)
    assert json.loads(of_periods.config)["models"]["auto"]["shocks"] is None


@pytest.mark.parametrize("kind", ["auto", "peer_trend", "boosted"])
@pytest.mark.slow
def test_it_runs_on_abridged_ages_and_on_some_of_them(simulated, validate, kind):
    abridged = simulated[["mx"]].sel(age=[0, 1, *range(5, 101, 5)]).drop_vars("age_width")
    models = {kind: {}, "old": {"kind": kind, "ages": [50, 85]}}
    cube = validate(abridged, models=models, jump_off_years=[1995, 1995], measures="e65", horizon=5)
    assert (cube.status == Status.ok).all()
    assert abs(cube.error.sel(country="SIM_STEADY")).max() < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("model", ["auto", "peer_trend"])
def test_its_schedules_stay_plausible_for_a_lifetime(hmd, model):
    cube = mortgrid.forecast(hmd, to=2100, models=model, workers=0).squeeze(drop=True)
    assert (cube.status == Status.ok).all()
    later = cube.sel(year=[2040, 2070, 2100])
    assert (later.mx.sel(age=slice(55, 95)).diff("age") > 0).all()
    assert (later.mx.sel(age=0) > later.mx.sel(age=slice(1, 15))).all()
    e0 = later.ex.sel(age=0)
    assert (e0.diff("year") > 0).all()
    assert (e0.sel(sex="female") > e0.sel(sex="male")).all()
    assert e0.max() < 100


@pytest.mark.slow
def test_recommend_and_the_report_weigh_it_and_warn_of_hindsight(hmd, validate, tmp_path):
    cube = validate(hmd, models=["lee_carter", "auto"], years=[1950, 2019], horizon=10)
    warning = "Hindsight may flatter auto, as it was designed on the HMD"
    found = cube.mortgrid.recommend("SWE", "male", 10)
    assert (found.model[0], warning in found.advice) == ("auto", True)
    others = cube.sel(model=["lee_carter"]).mortgrid.recommend("SWE", "male", 10)
    assert "Hindsight" not in others.advice
    cube.mortgrid.report(tmp_path / "report.html")
    assert warning in (tmp_path / "report.html").read_text(encoding="utf-8")
