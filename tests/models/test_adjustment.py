"""Lee-Carter's second stage, and the models that are built on it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mortgrid
from benchmarks import plain
from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.indicators import SCHEDULE_INDICATORS
from mortgrid.models.booth_maindonald_smith import BoothMaindonaldSmith
from mortgrid.models.lee_carter import LeeCarter
from mortgrid.models.numerics import adjustment
from mortgrid.models.protocol import evaluated
from tests.windows import counted, simulated_counts


@given(st.integers(0, 999), st.integers(1, 2))
def test_the_adjustments_to_deaths_meet_their_equations(seed, components):
    window = simulated_counts(seed)
    for adjust in ("total_deaths", "deaths_by_age"):
        fit = LeeCarter(adjust=adjust, components=components).forecast(window, 1)
        p = {name: found for name, (_, found) in evaluated(fit.parameters).items()}
        weights = p["bx"][:, :1] if adjust == "deaths_by_age" else 1
        expected = window.exposure * np.exp(fit.fitted_values())
        sums = [(deaths * weights).sum(axis=-1) for deaths in (expected, window.deaths)]
        np.testing.assert_allclose(*sums, rtol=1e-8)
        np.testing.assert_allclose(p["ax"] + p["kt"] @ p["bx"], fit.fitted_values())
        np.testing.assert_allclose(p["kt"].sum(axis=1), 0, atol=1e-9)


@pytest.mark.parametrize("indicator", SCHEDULE_INDICATORS)
def test_lee_miller_meets_each_years_life_expectancy_on_any_scale(simulated, indicator):
    window = {"country": "SIM_TRANSITION", "sex": "male", "years": (1970, 1999), "open_age": 90}
    fit = mortgrid.fit(simulated, "lee_miller", indicator=indicator, **window)
    ages, scale = AgeGroups(np.arange(91), "male"), SCHEDULE_INDICATORS[indicator]
    fitted, observed = (
        plain.measures(scale.rates(z.values.T, ages), "male")[:, 0]
        for z in (fit.fitted, fit.fitted + fit.residuals)
    )
    np.testing.assert_allclose(fitted, observed, atol=1e-6)


def test_with_no_root_k_stays_and_is_flagged():
    """The fitted deaths are 2 cosh(k), which is never below 2."""
    b, deaths = np.array([[[1.0, -1]]] * 2), np.array([[[1.5, 1.5]], [[0.5, 0.5]]])
    miss = adjustment.total_deaths(deaths, np.ones_like(deaths))
    change, has_no_root = adjustment.adjust(0.3 * b, b, miss)
    np.testing.assert_allclose(0.3 + change[:, 0], [np.arccosh(1.5), 0.3], atol=1e-6)
    assert has_no_root.tolist() == [False, True]


def test_bulgarian_men_have_windows_with_no_root_that_are_kept_with_a_note(hmd, validate):
    data = hmd.sel(country="BGR", year=slice(1950, None))
    cube = validate(data, models="lee_miller", sexes="male")
    assert (cube.status == 1).all()
    assert cube.mortgrid.reasons().reason.tolist() == [adjustment.NO_ROOT]


def test_booth_maindonald_smith_starts_where_the_trend_turns():
    years, ages = np.arange(40)[:, None], np.arange(20)
    rates = np.exp(-5 + ages / 10 - 0.03 * np.maximum(years - 14, 0) * (1.5 - ages / 20))
    window = counted(np.random.default_rng(0).poisson(1e6 * rates), 1e6)
    fit = BoothMaindonaldSmith().forecast(window, 10)
    first = evaluated(fit.parameters)["first_year"][1].item() - 1970
    assert 14 <= first <= 20
    chosen = LeeCarter(adjust="deaths_by_age").forecast(counted(window.deaths[0, first:], 1e6), 10)
    np.testing.assert_allclose(fit.values, chosen.values, atol=1e-7)


def test_a_base_period_below_the_shortest_is_fitted_whole():
    window = simulated_counts(0)
    whole = LeeCarter(adjust="deaths_by_age").forecast(window, 5).values
    np.testing.assert_allclose(BoothMaindonaldSmith().forecast(window, 5).values, whole, atol=1e-7)
