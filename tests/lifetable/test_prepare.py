import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import expit, logit

import mortgrid
from mortgrid.lifetable.kannisto import fit_kannisto
from mortgrid.lifetable.measures import E0, read_measures
from mortgrid.lifetable.prepare import Mortality, prepare
from mortgrid.sources.series import rates

AGES = np.arange(111)
TRUE = expit(-2.6 + 0.11 * (AGES[:, None] + 0.5 - 80))


def counts(years=1, people=1e5):
    exposure = np.repeat(people * np.exp(-TRUE.cumsum(axis=0)), years, axis=1)
    return TRUE * exposure, exposure


def prepared(deaths, exposure, open_age=110, old_ages="repair", zeros="share"):
    country = {"female": Mortality(rates(deaths, exposure), deaths, exposure)}
    return prepare(country, AGES, "female", open_age, old_ages, zeros)


def of(data, **keys):
    country = {
        sex: Mortality(*(data[name].sel(sex=sex).values for name in ("mx", "deaths", "exposure")))
        for sex in data.sex.values
    }
    return prepare(country, data.age.values, **keys)


@given(st.integers(0, 999), st.sampled_from([300, 3000, 1e6]))
def test_no_allowed_curve_is_more_likely_than_the_fitted_one(seed, people):
    expected, exposure = (values[80:110] for values in counts(people=people))
    deaths, x = np.random.default_rng(seed).poisson(expected).astype(float), AGES[80:110] + 0.5

    def loss(mx):
        return (exposure[:, 0] * mx - deaths[:, 0] * np.log(mx)).sum()

    best = minimize(
        lambda p: loss(expit(p[0] + p[1] * (x - 80))),
        [-2, 0.1],
        method="Nelder-Mead",
        bounds=[(-9, 9), (0.05, 1)],
        tol=1e-10,
    )
    assert loss(fit_kannisto(deaths, exposure, x, x)[0][:, 0]) <= best.fun + 1e-6


def test_repair_touches_only_zero_missing_and_too_high_old_rates():
    deaths, exposure = counts()
    deaths[105], deaths[108], exposure[110] = 0, 2 * exposure[108], 0
    result = prepared(deaths, exposure)
    replaced = ~np.isclose(result.observed, rates(deaths, exposure), rtol=1e-12)
    assert AGES[replaced[:, 0]].tolist() == [105, 108, 110]
    np.testing.assert_allclose(result.observed, TRUE, rtol=0.01)
    assert result.changed.tolist() == [[0, 3, 0, 0]]


def test_rates_that_fall_with_age_fall_back_on_a_rising_curve_and_are_flagged():
    deaths, exposure = counts()
    deaths[80:] = exposure[80:] * np.linspace(0.3, 0.1, 31)[:, None]
    exposure[100:] = deaths[100:] = 0
    result = prepared(deaths, exposure)
    np.testing.assert_allclose(np.diff(logit(result.observed[100:110, 0])), 0.05)
    assert result.changed.tolist() == [[0, 11, 11, 0]]


@given(st.integers(0, 999), st.floats(0.5, 200), st.sampled_from(["repair", "smooth"]))
def test_a_handful_of_people_gives_finite_schedules(seed, people, old_ages):
    expected, exposure = counts(years=5, people=people)
    deaths = np.random.default_rng(seed).poisson(expected).astype(float)
    result = prepared(deaths, exposure.round(2), old_ages=old_ages)
    assert (result.positive > 0).all()
    assert (result.positive[80:] <= 1).all()


def test_a_zero_is_half_a_death_for_transforms_and_stays_zero_when_observed():
    deaths, exposure = counts()
    deaths[10] = 0
    result = prepared(deaths, exposure, zeros="half")
    assert (result.observed[10], result.positive[10]) == (0, pytest.approx(0.5 / exposure[10]))
    assert result.changed.tolist() == [[1, 0, 0, 0]]


def test_with_rates_alone_a_zero_is_half_the_lowest_rate_and_old_ages_are_repaired():
    mx = TRUE.copy()
    mx[10], mx[107:] = 0, np.nan
    unknown = np.full_like(mx, np.nan)
    result = prepare({"male": Mortality(mx, unknown, unknown)}, AGES, "male", 110, "repair", "half")
    assert result.positive[10] == TRUE[0] / 2
    np.testing.assert_allclose(result.positive[80:], TRUE[80:], rtol=1e-6)


def test_repair_pools_counts_and_smooth_keeps_life_expectancy():
    deaths, exposure = counts()
    exposure[95:] *= 3
    deaths[95:] *= 3
    open_rate = prepared(deaths, exposure, 90).observed[-1]
    assert open_rate == pytest.approx(deaths[90:].sum() / exposure[90:].sum())
    whole, pooled = (prepared(deaths, exposure, age, "smooth") for age in (110, 90))
    e0 = [read_measures(result.observed, result.ages, [E0]) for result in (whole, pooled)]
    np.testing.assert_allclose(*e0, rtol=1e-12)


def test_smoothing_starts_where_either_sex_has_few_deaths(simulated):
    data = simulated.sel(country="SIM_STEADY", year=[2000]).copy(deep=True)
    assert of(data, sex="female", open_age=110, old_ages="smooth").changed[0, 1] == 111 - 95
    data.deaths.loc[{"sex": "male", "age": 88}] = 100
    assert of(data, sex="female", open_age=110, old_ages="smooth").changed[0, 1] == 111 - 88


def test_a_year_that_lacks_a_young_age_is_missing_throughout():
    deaths, exposure = counts(years=3)
    deaths[30, 1] = np.nan
    missing = np.isnan(prepared(deaths, exposure).observed)
    assert missing.sum(axis=0).tolist() == [0, 111, 0]


def test_smooth_gives_the_rates_of_the_hmds_life_tables(shared, hmd):
    years = slice(
        1950, 2000
    )  # the life tables are of an earlier release, which revised later years
    theirs = mortgrid.read(shared / "data/hmd-other/FRATNP.fltper_1x1.txt").mx.sel(year=years)
    ours = of(hmd.sel(country="FRATNP", year=years), sex="female", open_age=110, old_ages="smooth")
    np.testing.assert_allclose(ours.observed[80:], theirs.values[0, 0, 80:], rtol=0.005)
