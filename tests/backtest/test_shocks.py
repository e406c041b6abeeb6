"""The option `shocks`. tests/models/test_contract.py tries it on every model."""

from functools import partial

import numpy as np
import pytest
import xarray as xr

import mortgrid
from benchmarks.evidence import shocks as benchmark
from mortgrid.errors import InputError
from mortgrid.status import Status

pytestmark = pytest.mark.filterwarnings("ignore::mortgrid.analysis.cautions.CautionWarning")
forecast = partial(mortgrid.forecast, to=2030, sexes="female", countries="SIM_STEADY", workers=0)


@pytest.fixture(scope="module")
def calm(simulated):
    return simulated.sel(country=["SIM_STEADY", "SIM_STAGNATION"], year=slice(1965, 2011))


def times(data, factor, years):
    factors = xr.where(data.year.isin(years), factor, 1)
    return data.assign(mx=data.mx * factors, deaths=data.deaths * factors)


@pytest.fixture(scope="module")
def pandemic(calm):
    return times(calm, 1.4, [2010, 2011])


def drawing(window, horizon):
    steps = window.random.normal(-0.01, 0.02, (horizon, 50, 1)).cumsum(axis=0)
    return window.values[-1] + steps.swapaxes(0, 1)


def bounded(window, horizon):
    steps = np.arange(1, horizon + 1)[:, None]
    return {level: window.values[-1] + (level - 0.6) / 10 * steps for level in (0.1, 0.5, 0.9)}


@pytest.mark.parametrize("shocks", [[2010, 2011], "auto"])
def test_a_forecast_from_a_shock_is_that_of_the_last_calm_year(calm, pandemic, shocks):
    kinds = ["lee_carter", "li_lee", "cbd", "peer_trend", drawing, bounded]
    keys = {"quantiles": [0.1, 0.9], "measures": "e65", "jump_off_rates": ["observed", "blend"]}
    models = {f"m{number}": {"kind": kind} for number, kind in enumerate(kinds)}
    expected = forecast(calm, years=[1965, 2009], models=models, **keys)
    models = {name: {**table, "shocks": shocks} for name, table in models.items()}
    future = forecast(pandemic, models=models, **keys)
    assert (future.jump_off_year.item(), future.year[0]) == (2011, 2012)
    assert future.forecast_quantile.notnull().all()
    if shocks == "auto":  # a detected shock counts among the errors that calibrate intervals
        widths = [
            result.forecast_quantile.sel(model="m3", year=2012).diff("quantile")
            for result in (future, expected)
        ]
        assert (widths[0] > widths[1]).all()
        for result in (future, expected):
            result["forecast_quantile"] = result.forecast_quantile.where(result.model != "m3")
    for name in ("mx", "gain", "improvement", "forecast_quantile"):
        xr.testing.assert_allclose(future[name], expected[name].sel(year=future.year), 1e-5, 2e-5)
    assert "goes on from the last calm year" in future.mortgrid.reasons().reason[0]


def test_a_follower_goes_on_from_the_last_calm_year_too(calm, pandemic):
    """Its simulated quantiles are seeded by the jump-off year, so only the point is the same."""
    expected = forecast(calm, years=[1965, 2009], models="relational")
    future = forecast(pandemic, models={"relational": {"shocks": [2010, 2011]}})
    for name in ("mx", "gain"):
        xr.testing.assert_allclose(future[name], expected[name].sel(year=future.year), 1e-5, 2e-5)


def test_a_back_test_keeps_its_labels_and_scores_the_shock(pandemic, validate):
    models = {"lee_carter": {}, "calm": {"kind": "lee_carter", "shocks": [2005, 2010, 2011]}}
    cube = validate(pandemic, models=models, horizon=6, measures="e0", by_age=True)
    plain, without = (cube.sel(model=name, drop=True) for name in models)
    np.testing.assert_allclose(
        without.forecast.sel(jump_off_year=2005, horizon=5),
        plain.forecast.sel(jump_off_year=2004, horizon=6),
    )
    for name in ("error", "log_rate_error"):
        xr.testing.assert_equal(*(c[name].sel(jump_off_year=2004) for c in (plain, without)))


def test_a_model_sees_a_bridge_and_which_years_it_spans(calm):
    seen = []

    class Spy(mortgrid.Model):
        def forecast(self, history, horizon):
            marks = {"marks": (("year",), history.left_out)}
            return mortgrid.Forecast(history.values[:, [-1] * horizon], parameters=marks)

    def function(window, horizon):
        assert window.left_out.tolist() == [2000, 2001]
        return window.values[[-1] * horizon]

    for method in (Spy, function):
        keys = {"country": "SIM_STEADY", "sex": "female", "shocks": [2000, 2001]}
        seen.append(mortgrid.fit(times(calm, 3, [2000, 2001]), method, **keys))
    assert seen[0].year[seen[0].marks].values.tolist() == [2000, 2001]
    ends = np.log(calm.mx.sel(country="SIM_STEADY", sex="female", age=70, year=[1999, 2002]))
    np.testing.assert_allclose(
        seen[1].fitted.sel(age=70, year=2000), ends @ xr.DataArray([2 / 3, 1 / 3], dims="year")
    )


def test_a_functions_own_parameter_goes_before_the_option(calm):
    def function(window, horizon, shocks=0):
        return window.values[[-1] * horizon] + shocks

    models = {"a": {"kind": function}, "b": {"kind": function, "shocks": 0.1}}
    mx = forecast(calm, models=models).mx
    np.testing.assert_allclose(mx.sel(model="b") / mx.sel(model="a"), np.exp(0.1), 1e-6)


def test_the_excess_fades_with_its_half_life(pandemic):
    table = {"kind": "naive", "shocks": [2010, 2011]}
    models = {"gone": table, "fading": {**table, "shock_half_life": 2}}
    mx = forecast(pandemic, models=models, jump_off_rates="graduated").mx.squeeze()
    excess = (
        np.log(mx.sel(model="fading") / mx.sel(model="gone")).sel(age=slice(60, 90)).mean("age")
    )
    observed = np.log(pandemic.mx.sel(country="SIM_STEADY", sex="female", age=slice(60, 90)))
    at_jump_off = (observed.sel(year=2011) - observed.sel(year=2009)).mean().item()
    np.testing.assert_allclose(excess.sel(year=[2013, 2015]), at_jump_off / np.array([2, 4]), 0.03)


def test_a_peers_shock_is_left_out_although_the_population_is_calm(calm):
    hit = times(calm, 1.5, [2011]).where(calm.country == "SIM_STAGNATION", calm)
    harder = times(calm, 3, [2011]).where(calm.country == "SIM_STAGNATION", calm)
    models = {name: {"shocks": "auto"} for name in ("li_lee", "auto")}
    first, second, unhit = (forecast(data, models=models) for data in (hit, harder, calm))
    xr.testing.assert_identical(first.mx, second.mx)
    assert not first.mortgrid.reasons().reason.str.contains("left out").any()
    xr.testing.assert_allclose(first.forecast, unhit.forecast, rtol=0, atol=0.3)


def test_bridged_years_do_not_narrow_the_intervals(validate):
    """Ten of 30 years of a random walk are bridged. Its 80% intervals must still hold 80%."""
    random, ages, years = np.random.default_rng(1), np.arange(60, 101), np.arange(1800, 2000)
    k = random.normal(0, 0.02, (6, 1, 1, years.size)).cumsum(axis=-1)
    mx = 0.005 * np.exp(0.09 * (ages[:, None] - 60) + k)
    labels = {
        "country": [f"SIM_{n}" for n in range(6)],
        "sex": ["female"],
        "age": ages,
        "year": years,
    }
    data = xr.Dataset({"mx": (list(labels), mx)}, labels)
    models = {"lee_carter": {}, "bridged": {"kind": "lee_carter", "shocks": years[::3].tolist()}}
    cube = validate(data, models=models, measures="e65", horizon=1, quantiles=[0.1, 0.9])
    cube = cube.sel(jump_off_year=~cube.jump_off_year.isin(years[::3]))
    widths = cube.forecast_quantile.diff("quantile").mean(set(cube.forecast.dims) - {"model"})
    assert widths[1] / widths[0] == pytest.approx(1, abs=0.03)


class TestGaps:
    def test_the_refusal_names_the_gap_and_the_option(self, calm):
        gap = calm.drop_sel(year=[2005, 2006, 2007])
        with pytest.raises(InputError, match=r"lacks 2005 to 2007\. .* option shocks"):
            forecast(gap)
        with pytest.raises(InputError, match=r"2005, 2006, 2007\. .* option shocks"):
            mortgrid.fit(gap, "lee_carter", country="SIM_STEADY", sex="female")
        reasons = forecast(gap, models={"lee_carter": {}, "linear": {"shocks": "auto"}})
        reason = reasons.mortgrid.reasons().reason.item()
        assert "lacks 2005 to 2007" in reason
        assert "option shocks" in reason

    @pytest.mark.parametrize("shocks", [[2005, 2006, 2007], "auto"])
    def test_a_gap_is_bridged_like_listed_years(self, calm, shocks):
        listed = forecast(calm, models={"li_lee": {"shocks": [2005, 2006, 2007]}})
        bridged = forecast(
            calm.drop_sel(year=[2005, 2006, 2007]), models={"li_lee": {"shocks": shocks}}
        )
        assert (bridged.status == Status.ok).all()
        xr.testing.assert_identical(bridged.mx, listed.mx)

    def test_auto_bridges_no_long_gap_and_forecasts_from_no_missing_year(self, calm, validate):
        models = {"lee_carter": {"shocks": "auto"}}
        with pytest.raises(InputError, match="lacks 2000 to 2005"):
            forecast(calm.drop_sel(year=range(2000, 2006)), models=models)
        status = validate(calm.drop_sel(year=2005), models=models).status
        is_ok = (status == Status.ok).all(set(status.dims) - {"jump_off_year"})
        assert is_ok.jump_off_year[~is_ok].values.tolist() == [2005]


@pytest.mark.parametrize("shocks", [[2010, 2011], [2002, 2010, 2011], "auto"])
def test_a_series_no_longer_than_the_base_period_is_fitted_on_what_is_left(pandemic, shocks):
    first = 2003 if 2002 in list(shocks) else 2002
    first, length = (2000, 12) if shocks == "auto" else (first, 10)
    short = pandemic.sel(year=slice(2012 - length, None))
    future = forecast(short, base_periods=length, models={"li_lee": {"shocks": shocks}})
    expected = forecast(short, years=[first, 2009], base_periods=2010 - first, models="li_lee")
    np.testing.assert_allclose(future.mx, expected.mx.sel(year=future.year), 1e-6)


def test_listed_years_before_the_first_one_may_be_missing(calm):
    keys = {"base_periods": [47, "since1965"], "models": {"li_lee": {"shocks": [1965, 1966]}}}
    whole, late = forecast(calm, **keys), forecast(calm.sel(year=slice(1967, None)), **keys)
    assert (late.status == Status.ok).all()
    xr.testing.assert_identical(whole.mx, late.mx)


def test_two_calm_years_give_no_intervals(calm):
    models = {"lee_carter": {"shocks": list(range(1983, 2011))}}
    future = forecast(calm, models=models, quantiles=[0.1, 0.9])
    assert future.forecast.notnull().all()
    assert future.forecast_quantile.isnull().all()


def test_a_window_with_too_few_calm_years_is_not_fitted(calm):
    models = {"li_lee": {"shocks": list(range(2003, 2011))}}
    reasons = forecast(calm, base_periods=10, models=models).mortgrid.reasons()
    assert reasons.status.item() == "insufficient_data"
    assert "too few calm years" in reasons.reason.item()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shocks": "covid"}, 'shocks: give "auto", or years'),
        ({"shocks": [20, 21]}, "not 20"),
        ({"shocks": True}, "not True"),
        ({"shocks": [2020.5]}, "not 2020.5"),
        ({"shocks": range(1900, 2000)}, "at most 30 years in a row"),
        ({"shock_half_life": 1}, "needs `shocks` too"),
        ({"shocks": 2020, "shock_half_life": 0}, "greater than 0"),
    ],
)
def test_a_bad_option_is_named(calm, options, message):
    with pytest.raises(InputError, match=message):
        forecast(calm, models={"lee_carter": options})


@pytest.mark.slow
def test_on_the_hmd_errors_fall_and_the_pandemic_hardly_moves_the_forecast(hmd):
    cube = benchmark.back_test(hmd, "lee_carter", 1900)
    for first, most in ((1900, 0.88), (1950, 1.01)):
        errors = benchmark.errors(cube, 20, first)
        assert errors.calm <= most * errors.plain
    assert benchmark.ranges(cube).calm <= 1.15
    assert benchmark.ranges(benchmark.back_test(hmd, "auto", 2018)).calm <= 0.9
