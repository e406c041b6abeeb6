"""Smooth schedules: graduated jump-off rates, the taper, and a target that varies by age."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import mortgrid
from benchmarks.evidence.small_populations import RATES
from mortgrid.errors import InputError
from mortgrid.lifetable.ages import AgeGroups
from mortgrid.models.numerics.graduation import fit_ratio, graduate

pytestmark = pytest.mark.filterwarnings("ignore::mortgrid.analysis.cautions.CautionWarning")
AGES = AgeGroups(np.arange(101), "female")


@pytest.fixture(scope="module")
def forecast(simulated):
    data = simulated.sel(country="SIM_STEADY", sex="male", year=slice(1980, 2010))
    return partial(mortgrid.forecast, data, 2060, measures="e65", workers=0)


def test_the_ratio_maximises_the_penalised_likelihood():
    random = np.random.default_rng(0)
    design, expected = random.normal(0, 0.5, (30, 3)), random.uniform(0, 20, 30)
    deaths, prior = random.poisson(3 * expected), np.diag([1.0, 5, 0.1])

    def loss(c):
        return expected @ np.exp(design @ c) - deaths @ design @ c + c @ prior @ c / 2

    found = fit_ratio(deaths, expected, design, prior).coefficients
    np.testing.assert_allclose(found, minimize(loss, np.zeros(3)).x, atol=1e-5)


@given(st.integers(0, 99), st.sampled_from([1e4, 1e5, 1e6, 1e8]))
def test_graduation_keeps_the_deaths_and_comes_nearer_the_truth(seed, people):
    exposure = people / 80 * np.exp(-RATES.cumsum())
    deaths = np.random.default_rng(seed).poisson(exposure * RATES)
    rates = graduate(deaths / exposure, exposure, AGES)
    assert rates @ exposure == pytest.approx(deaths.sum(), rel=1e-3)
    adult = slice(45, 95)
    errors = (np.log(each / RATES)[adult] for each in (rates, np.maximum(deaths, 0.5) / exposure))
    assert np.less(*(np.mean(each**2) for each in errors))


def test_the_graduated_rule_loses_the_noise_and_keeps_life_expectancy(hmd):
    data = hmd.sel(country="NOR", year=slice(1990, 2019))
    keys = {
        "jump_off_rates": ["observed", "graduated"],
        "indicators": ["mx", "qx", "lx", "dx", "e0"],
    }
    for source in (data, data[["mx"]]):
        future = mortgrid.forecast(source, 2020, models="naive", workers=0, **keys)
        assert abs(future.forecast.sel(measure="e0").diff("jump_off_rates")).max() < 0.05
        bends = abs(np.log(future.mx.sel(age=slice(20, 90))).diff("age", 2)).mean("age")
        observed, graduated = bends.drop_sel(indicator="e0").transpose("jump_off_rates", ...)
        assert (graduated < observed / 5).all()


def test_improvement_tapers_to_nothing_above_the_last_fitted_age(forecast):
    table = {"kind": "linear", "ages": [55, 89]}
    future = forecast(models={"plain": table, "tapered": {**table, "taper_age": 99}})
    plain, tapered = np.log(1 - future.improvement.sel(year=2050).squeeze())
    shares = (tapered / plain).sel(age=[60, 89, 90, 94, 99, 100])
    np.testing.assert_allclose(shares, [1, 1, 0.9, 0.5, 0, 0], atol=1e-4)


def test_the_target_rate_can_vary_by_age(forecast):
    future = forecast(models={"target": {"long_term_rate": {"100": 0, 80: 0.02}}})
    rates = future.improvement.sel(year=2050, age=[0, 80, 85, 100]).squeeze()
    np.testing.assert_allclose(rates, [0.02, 0.02, 0.015, 0], atol=1e-6)


@pytest.mark.parametrize(
    ("models", "message"),
    [
        ({"cbd": {"taper_age": 89}}, "above the last age that is fitted, 89"),
        ({"target": {"long_term_rate": {"old": 0}}}, "whole ages as its keys"),
        ({"target": {"long_term_rate": {85: 1.5}}}, "not 1.5"),
        ({"target": {"long_term_rate": ["slow"]}}, "give a rate from"),
    ],
)
def test_a_bad_option_is_named(forecast, models, message):
    with pytest.raises(InputError, match=message):
        forecast(models=models)
