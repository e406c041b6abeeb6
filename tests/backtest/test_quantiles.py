import numpy as np
import pytest
import xarray as xr
from scipy import stats

import mortgrid
from benchmarks.evidence import own_data
from mortgrid.backtest.outputs.quantiles import QuantileReader
from mortgrid.errors import InputError
from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.measures import Measure, read_measures
from mortgrid.models.intervals.uncertainty import Drawn, Innovations
from tests.windows import windows

LEVELS = [0.025, 0.1, 0.5, 0.9, 0.975]
ONE = {"countries": "SIM_STEADY", "sexes": "male", "jump_off_years": [1990, 1990]}
WINDOW = {"country": "SIM_STEADY", "sex": "male", "years": (1961, 1990)}
H = np.arange(1, 21)[:, None]


def test_lee_carters_are_those_of_a_random_walk_with_an_estimated_drift(simulated, validate):
    cube = validate(simulated, measures="mx60", quantiles=LEVELS, **ONE).squeeze()
    fit = mortgrid.fit(simulated, "lee_carter", **WINDOW)
    sd = np.diff(fit.kt).std(ddof=1) * fit.bx.sel(age=60).item() * np.sqrt(H + H**2 / 29)
    expected = cube.forecast.values[:, None] * np.exp(sd * stats.t.ppf(LEVELS, 28))
    np.testing.assert_allclose(cube.forecast_quantile, expected, rtol=1e-6)


def test_a_line_through_e0_has_the_prediction_interval_of_statsmodels(simulated, validate):
    from statsmodels.regression.linear_model import OLS

    keys = {"indicators": "e0", "measures": "e0", "jump_off_rates": "fitted"}
    cube = validate(simulated, models="linear", quantiles=[0.1, 0.9], **keys, **ONE).squeeze()
    design = np.vander(np.arange(50.0), 2)
    line = OLS(cube.trajectory.sel(data_year=slice(1961, 1990)).values, design[:30]).fit()
    expected = line.get_prediction(design[30:]).conf_int(obs=True, alpha=0.2)
    np.testing.assert_allclose(cube.forecast_quantile, expected, atol=1e-4)


AGES = AgeGroups(np.arange(60, 100), "male")
CENTRE = (-4.5 + 0.1 * np.arange(40))[None, None]


def quantiles_of(source):
    measures = [Measure("e", 60), Measure("mx", 70)]
    reader = QuantileReader(np.array(LEVELS), "mx", AGES, measures)
    return reader.of_sources(CENTRE, [source], np.ones(1, bool), windows(CENTRE))[0, 0]


@pytest.mark.parametrize("b", [np.ones(40), -np.ones(40), np.linspace(-2, 2.6, 40)])
def test_the_closed_form_is_what_many_draws_give_even_where_a_measure_turns(b):
    k = 0.3 * np.random.default_rng(0).standard_t(28, 200_000)
    rates = np.exp(CENTRE[0].T + b[:, None] * k)
    drawn = read_measures(rates, AGES, [Measure("e", 60), Measure("mx", 70)])
    actual = quantiles_of(Innovations(np.full((1, 1, 1), 0.3), b[None, None], 28, None))
    np.testing.assert_allclose(actual, np.quantile(drawn, LEVELS, axis=1).T, rtol=0.01)


def test_simulation_gives_the_closed_form_within_its_error():
    shocks = Innovations(np.full((1, 1, 1), 0.1), np.ones((1, 1, 40)), 28, None)
    exact = quantiles_of(shocks)
    error = abs(quantiles_of(Drawn(shocks.draws)) - exact) / np.ptp(exact, axis=1, keepdims=True)
    assert 0 < error.max() < 0.06


def test_a_model_without_intervals_says_so_and_keeps_its_forecast(simulated, validate):
    models = {"target": {}, "own": {"kind": lambda window, h: window.values[[-1] * h]}}
    cube = validate(simulated, models=models, quantiles=LEVELS, **ONE)
    assert cube.forecast.notnull().all()
    assert cube.forecast_quantile.isnull().all()
    assert cube.mortgrid.reasons().reason.tolist() == ["the model gives no intervals"] * 2


def test_two_years_give_a_forecast_but_no_variance(simulated, validate):
    cube = validate(simulated, base_periods=2, quantiles=LEVELS, **ONE)
    assert cube.forecast.notnull().all()
    assert cube.forecast_quantile.isnull().all()
    assert "too short to estimate a variance" in cube.mortgrid.reasons().reason.item()


def test_quantiles_are_sorted_and_change_no_point_forecast(simulated, validate):
    plain, cube = (validate(simulated, quantiles=levels, **ONE) for levels in ([], [0.9, 0.1]))
    assert "forecast_quantile" not in plain
    assert cube["quantile"].values.tolist() == [0.1, 0.9]
    xr.testing.assert_identical(plain.forecast, cube.forecast)


@pytest.mark.parametrize("levels", [[0], [1], [10, 90], [0.5, 0.5], ["low"], [np.nan], [True]])
def test_a_bad_level_is_refused(simulated, levels):
    with pytest.raises(InputError, match="quantiles"):
        mortgrid.validate(simulated, quantiles=levels)


@pytest.mark.slow
def test_a_store_follows_a_change_of_quantiles_and_of_years(simulated, validate, tmp_path):
    keys = {**ONE, "models": ["lee_carter", "linear"], "horizon": 4}
    for levels, last in [
        ([], 1990),
        ([0.1, 0.9], 1990),
        ([0.1, 0.9], 1992),
        ([0.2, 0.8], 1992),
        ([], 1992),
    ]:
        settings = {**keys, "quantiles": levels, "jump_off_years": [1989, last]}
        stored = validate(simulated, store=tmp_path / "run.zarr", **settings)
        xr.testing.assert_equal(stored, validate(simulated, **settings))


def test_a_real_forecast_has_the_quantiles_of_the_back_test(simulated, validate):
    keys = {"models": ["lee_carter", "hyndman_ullah"], "quantiles": LEVELS, "sexes": "male"}
    data = simulated.sel(country=["SIM_STEADY"], year=slice(1990))
    real = mortgrid.forecast(data, to=1995, workers=0, **keys).forecast_quantile
    tested = validate(data, jump_off_years=[1990, 1990], horizon=5, **keys).forecast_quantile
    np.testing.assert_allclose(real.squeeze(), tested.squeeze(), rtol=1e-6)


def assert_nominal(shares, n):
    nominal = shares.interval
    assert (abs(shares - nominal) < 4 * np.sqrt(nominal * (1 - nominal) / n)).all(), shares


@pytest.mark.slow
def test_the_published_log_log_model_gives_intervals_for_its_own_data():
    """Its prior uses the data, so they are too narrow. The case with known centres is below."""
    shares = own_data.coverage("bayes_loglog", 60, workers=0)
    assert ((shares > 0.3) & (shares <= 1)).all()


@pytest.mark.slow
@pytest.mark.parametrize("label", [label for label in own_data.CASES if label != "bayes_loglog"])
def test_intervals_cover_what_they_should_of_the_models_own_data(label):
    shares = own_data.coverage(label, workers=0)
    if label in ("hyndman_ullah", "product_ratio"):  # exponential smoothing has no exact interval
        assert abs(shares - shares.interval).max() < 0.1
    else:
        assert_nominal(shares, own_data.POPULATIONS)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["observed", "mean3", "residual3", "blend"])
@pytest.mark.parametrize("label", ["lee_carter", "linear"])
def test_they_do_so_under_every_jump_off_rule(label, rule):
    # Sample paths take most of the time, so each rule's annuity is tried with one of the models.
    annuity = (label == "linear") == (rule == "blend")
    shares = own_data.coverage(label, annuity=annuity, jump_off_rates=rule, workers=0)
    assert_nominal(shares, own_data.POPULATIONS)
