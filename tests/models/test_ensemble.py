"""Ensembles, their learned weights, and sweeps."""

import json

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

import mortgrid
from mortgrid.backtest.forecaster import Forecaster
from mortgrid.backtest.weights import _stacked
from mortgrid.errors import InputError
from mortgrid.status import Status
from tests.commands import assert_same_store
from tests.models.test_peer_trend import surfaces

GRID = {"jump_off_years": [1999, 2000], "base_periods": 12, "horizon": 4, "sexes": "male"}


def ensemble(*members, **options):
    return {"mix": {"kind": "ensemble", "members": list(members), **options}}


def at_pace(window, horizon, pace: float = 0.0):
    return window.values[-1] + pace * np.arange(1, horizon + 1)[:, None]


def paced(**paces):
    return {name: {"kind": at_pace, "pace": pace} for name, pace in paces.items()}


@pytest.fixture(scope="module")
def data(simulated):
    return simulated.sel(country=["SIM_CRISIS", "SIM_STEADY"], year=slice(1965, 2005))


@pytest.mark.parametrize(
    ("weights", "shares"), [("equal", [1 / 3] * 3), ([2, 0, 6], [0.25, 0, 0.75])]
)
def test_log_rates_are_the_weighted_mean_under_every_rule(data, validate, weights, shares):
    members = ["lee_carter", "naive", {"mine": {"kind": at_pace, "pace": -0.03}}]
    keys = {"measures": ["mx0", "mx80"], "jump_off_rates": ["fitted", "observed", "blend"]}
    cube = validate(data, models=[*members, ensemble(*members, weights=weights)], **GRID, **keys)
    log_rates = np.log(cube.forecast)
    expected = (log_rates.drop_sel(model="mix") * xr.DataArray(shares, dims="model")).sum("model")
    assert_allclose(log_rates.sel(model="mix"), expected, atol=1e-5)


def test_a_member_counts_at_the_ages_that_it_has(data, validate):
    models = ["naive", "cbd", ensemble("naive", "cbd")]
    rates = validate(data, models=models, measures=["mx20", "mx80"], **GRID).forecast
    naive, cbd, mix = (rates.sel(model=name, drop=True) for name in rates.model.values)
    assert_allclose(mix, np.sqrt(naive * cbd.fillna(naive)), rtol=1e-5)


@pytest.mark.parametrize("indicator", ["e0", "dx"])
def test_a_member_may_work_on_another_indicator(data, validate, indicator):
    class Drift(mortgrid.Model):
        def needs(self):
            return mortgrid.Needs((indicator,))

        def forecast(self, history, horizon):
            steps = np.arange(1, horizon + 1)[:, None] / 11
            first, last = history.values[:, :1], history.values[:, -1:]
            return mortgrid.Forecast(last + steps * (last - first))

    cube = validate(data, models=[Drift, ensemble(Drift)], indicators=["mx", indicator], **GRID)
    e0 = cube.forecast.sel(measure="e0")
    assert_allclose(
        e0.sel(model="mix", indicator="mx"), e0.sel(model="Drift", indicator=indicator), atol=1e-3
    )


@pytest.mark.parametrize(("weights", "expected"), [("stacked", [0.25, 0.75]), ("best", [0, 1])])
def test_weights_are_learned_from_past_errors(weights, expected):
    """Rates fall by 2% a year, which a quarter of 0.5% and three quarters of 2.5% give."""
    members = paced(slow=-0.005, fast=-0.025)
    window = {"country": "P0", "sex": "male", "years": (1989, 2000)}
    fit = mortgrid.fit(surfaces([0, 0.1]), "ensemble", members=members, weights=weights, **window)
    assert fit.member.values.tolist() == ["slow", "fast"]
    # Further ahead, life expectancy is no longer a straight function of the log rates.
    assert_allclose(fit.weights.sel(horizon=slice(10)), np.tile(expected, (10, 1)), atol=0.01)


def test_weights_follow_the_situation(validate):
    data = surfaces([0, 0, 0, 0], [0.005, 0.005, -0.02, -0.02])
    keys = GRID | {"measures": "mx50", "countries": ["P0", "P3"]}
    members = paced(rise=0.005, fall=-0.02)
    for by_situation, n_exact in (True, 2), (False, 1):
        models = ensemble(members, weights="best", by_situation=by_situation)
        errors = validate(data, models=models, **keys).error.sel(jump_off_year=1999, horizon=1)
        assert (abs(errors) < 1e-8).sum() == n_exact


def test_weights_use_no_later_year_and_are_equal_until_errors_are_known(validate):
    data = surfaces([0, 0]).sel(year=slice(1970, None))
    turned = data * np.exp(0.03 * (data.year - 1990).clip(0))
    keys = GRID | {"jump_off_years": [1981, 1999], "countries": "P0", "measures": "mx50"}
    models = ensemble(paced(rise=0.01, fall=-0.02), weights="stacked")
    cube, other = (validate(own, models=models, **keys).squeeze() for own in (data, turned))
    assert_array_equal(*(own.forecast.sel(jump_off_year=slice(1990)) for own in (cube, other)))
    assert "so their weights are equal" in json.loads(cube.reasons)[str(cube.reason[0].item())]
    assert cube.reason.sel(jump_off_year=1990) == 0


@given(st.integers(0, 999), st.integers(2, 5))
def test_stacked_weights_give_the_least_squares(seed, size):
    errors = np.random.default_rng(seed).normal(size=(30, size)) + np.arange(size)
    products = errors.T @ errors
    best = minimize(
        lambda w: w @ products @ w,
        np.full(size, 1 / size),
        bounds=[(0, 1)] * size,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
    )
    (weights,) = _stacked(products[None])
    assert (weights.sum(), weights.min() >= 0) == (pytest.approx(1), True)
    assert weights @ products @ weights == pytest.approx(best.fun, rel=0.01)


@pytest.mark.parametrize("weights", ["equal", "stacked"])
def test_members_are_fitted_once(data, validate, monkeypatch, weights):
    fitted, forecast = [], Forecaster.forecast

    def recording(self, grid, indicator, windows, rows):
        if not self.members:
            fitted.extend((self.population.label, windows.span(row)) for row in rows)
        return forecast(self, grid, indicator, windows, rows)

    alone = validate(data, models=at_pace, **GRID)
    monkeypatch.setattr(Forecaster, "forecast", recording)
    mixes = ensemble(at_pace, weights=weights) | {"other": ensemble("at_pace")["mix"]}
    cube = validate(data, models=[at_pace, mixes], quantiles=[0.1, 0.9], **GRID)
    assert len(fitted) == len(set(fitted)) > 2 * 2
    assert_array_equal(cube.forecast.sel(model=["at_pace"]), alone.forecast)


def test_it_gives_life_tables_intervals_and_paths(data):
    models = ensemble("lee_carter", "linear", weights="stacked")
    keys = {"countries": "SIM_STEADY", "sexes": "male", "measures": "e65", "base_periods": 12}
    cube = mortgrid.forecast(
        data, 2012, models=models, quantiles=[0.1, 0.9], paths=1000, workers=0, **keys
    )
    assert (cube.mx > 0).all()
    of_paths = cube.forecast_path.quantile([0.1, 0.9], "path").transpose(
        *cube.forecast_quantile.dims
    )
    assert_allclose(of_paths, cube.forecast_quantile, atol=0.1)


def test_workers_and_a_resumed_store_give_the_same(data, validate, client, tmp_path):
    nested = {"outer": {"kind": "ensemble", "members": ["mix", "naive"]}}
    models = ["linear", ensemble("linear", "li_lee", weights="stacked"), nested]
    validate(data, models="linear", store=tmp_path / "resumed", **GRID)
    cube = validate(data, models=models, store=tmp_path / "resumed", **GRID)
    mortgrid.validate(data, models=models, store=tmp_path / "fresh", client=client, **GRID)
    assert (cube.status == Status.ok).all()
    assert_same_store(tmp_path / "resumed", tmp_path / "fresh", but_displaced=True)


def test_a_member_that_fails_or_cannot_run_is_named(data, validate):
    def fragile(window, horizon):
        if window.years[-1] == 2000:
            raise RuntimeError("no luck")
        return window.values[[-1] * horizon]

    needing = {"causes": ensemble("naive", "cause_of_death")["mix"]}
    cube = validate(data, models=[ensemble("naive", fragile), needing], **GRID)
    assert (cube.status.sel(model="mix").squeeze() == [Status.ok, Status.failed]).all()
    reasons = cube.mortgrid.reasons().set_index("status").reason
    assert reasons["failed"].endswith("the member fragile failed: no luck")
    assert reasons["not_applicable"].startswith("the member cause_of_death: ")


@pytest.mark.parametrize(
    ("models", "message"),
    [
        (ensemble("lee_cartr"), "models.mix.members: unknown model 'lee_cartr'; did you mean"),
        (ensemble(), "members: the list is empty"),
        (ensemble("naive", "naive"), "'naive' is there twice"),
        (ensemble("naive", "mix"), "mix would be a member of itself"),
        (ensemble("b") | {"b": ensemble("mix")["mix"]}, "would be a member of itself"),
        (ensemble("naive", "published"), "published was made elsewhere"),
        (ensemble("naive", "linear", weights=[1]), "give one for each of naive, linear, not 1"),
        (ensemble("naive", "linear", weights=[-1, 2]), "a number from 0 up"),
        (ensemble("naive", weights="stack"), 'give "equal", "stacked"'),
        ({"lee_carter": {"components": [1, 1]}}, "makes the variant lee_carter_components_1 twice"),
        ({"lee_carter": {"components": [1, 0]}}, "models.lee_carter_components_0.components"),
        ({"lee_carter": {"components": range(1, 200)}}, "199 variants; at most 100"),
        ({"lee_carter": {"ages": [90, 50]}}, "give the first and the last, in that order"),
    ],
)
def test_bad_options_are_refused(data, validate, models, message):
    with pytest.raises(InputError, match=message):
        validate(data, models=models, **GRID)


def test_a_list_for_an_option_that_takes_one_value_is_a_sweep(data, validate):
    options = {"components": [1, 2], "ages": [50, 90], "adjust": ["none", "e0"]}
    cube = validate(data, models={"lc": {"kind": "lee_carter", **options}}, measures="e65", **GRID)
    labels = [f"lc_components_{n}_adjust_{how}" for n in (1, 2) for how in ("none", "e0")]
    assert cube.model.values.tolist() == labels
    one = {"lee_carter": options | {"components": 2, "adjust": "none"}}
    alone = validate(data, models=one, measures="e65", **GRID)
    assert_array_equal(cube.forecast.sel(model=labels[2:3]), alone.forecast)


def test_a_function_that_may_want_a_list_still_gets_it(data, validate):
    def mean_of(window, horizon, rows=None):
        return window.values[rows].mean(axis=0) + np.zeros((horizon, 1))

    cube = validate(data, models={"mine": {"kind": mean_of, "rows": [-1, -2]}}, **GRID)
    assert (cube.model.item(), (cube.status == Status.ok).all()) == ("mine", True)


def test_the_best_of_a_sweep_tunes_an_option(validate):
    models = paced(mine=[0.0, -0.02, -0.04]) | ensemble("mine", weights="best")
    cube = validate(surfaces([0, 0]), models=models, **GRID)
    assert_allclose(
        cube.forecast.sel(model="mix"), cube.forecast.sel(model="mine_pace_-0.02"), 1e-6
    )


def test_a_users_method_may_keep_the_name_of_a_later_model(data, validate):
    cube = validate(data, models={"ensemble": at_pace, "boosted": {"kind": "naive"}}, **GRID)
    assert_allclose(cube.forecast.sel(model="ensemble"), cube.forecast.sel(model="boosted"))
