"""Measures on arrays: against pyliferisk, closed forms, and integrals of a Gompertz law."""

import numpy as np
import pyliferisk
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.closure import closed
from mortgrid.lifetable.measures import Measure, read_measures, read_surface

AGES = AgeGroups(np.arange(101), "female")


def gompertz(level=3e-5, slope=0.1):
    return level * np.exp(slope * (np.arange(101) + 0.5))


def of_surface(mx, label, interest=0.03, ages=AGES, n_years=1):
    """Read a measure from `mx` (age, year)."""
    measure = Measure.parse(label, interest=interest)
    return read_surface(mx[..., None], ages, [measure], n_years).squeeze()


@pytest.mark.parametrize("interest", [-0.005, 0, 0.03])
@pytest.mark.parametrize("year", [0, 7])
def test_cohort_measures_agree_with_pyliferisk(interest, year):
    noise = np.random.default_rng(0).lognormal(0, 0.05, (101, 50))
    mx = gompertz()[:, None] * 0.98 ** np.arange(50) * noise
    mx[-1] = 1e9  # pyliferisk has no open group
    diagonal = mx[65 + np.arange(35), year + np.arange(35)]
    per_mille = [0] * 65 + [*1000 * diagonal / (1 + diagonal / 2), 1000]
    table = pyliferisk.Actuarial(lx=[], qx=per_mille, i=interest)
    half_years_at_100 = table.lx[100] / table.lx[65] / 2  # which it gives to those who get there
    expected = {
        "annuity65": pyliferisk.aax(table, 65),
        "annuity65_85": pyliferisk.aaxn(table, 65, 20),
        "cohort_e65": pyliferisk.ex(table, 65) - half_years_at_100,
        "cohort_e65_85": table.ex[65] - table.lx[85] / table.lx[65] * table.ex[85],
    }
    for label, value in expected.items():
        assert of_surface(mx, label, interest, n_years=8)[year] == pytest.approx(value, rel=1e-9)


@given(st.floats(0.02, 0.5), st.floats(-0.01, 0.1))
def test_a_constant_rate_gives_the_closed_forms(rate, interest):
    mx, survival = np.full((101, 40), rate), (1 - rate / 2) / (1 + rate / 2)
    ratio, in_open_group = survival / (1 + interest), np.exp(-rate) / (1 + interest)
    expected = {
        "cohort_e65": 1 / rate,
        "cohort_e65_85": (1 - survival**20) / rate,
        "annuity65_85": (1 - ratio**20) / (1 - ratio),
        "annuity65": (1 - ratio**35) / (1 - ratio) + ratio**35 / (1 - in_open_group),
        "annuity100": 1 / (1 - in_open_group),
        "q65": 1 - survival,
    }
    for label, value in expected.items():
        assert of_surface(mx, label, interest) == pytest.approx(value, rel=1e-9), label
    # Deaths that are spread evenly over each year are a little less unequal than exponential ones.
    assert 0 <= 0.5 - of_surface(mx, "gini65") <= rate**2 / 24 + 1e-12


@pytest.mark.parametrize("age", [0, 65])
@pytest.mark.parametrize("close_at", [None, 120])
def test_a_cohort_has_the_period_life_expectancy_if_nothing_changes(age, close_at):
    mx, ages = np.tile(gompertz()[:, None], 125), AgeGroups(AGES.starts, "male", close_at=close_at)
    mx[0] = 0.03
    cohort, period = (of_surface(mx, f"{kind}{age}", ages=ages) for kind in ("cohort_e", "e"))
    assert cohort == pytest.approx(period, rel=1e-12)


def test_a_cohort_is_unknown_until_its_whole_diagonal_is():
    mx = np.tile(gompertz()[:, None], 22)
    assert np.isfinite(of_surface(mx, "annuity65_85", n_years=5)).tolist() == [1, 1, 1, 0, 0]
    mx[70, 6] = np.nan
    assert np.isfinite(of_surface(mx, "cohort_e65_85", n_years=3)).tolist() == [1, 0, 1]


@given(st.floats(1e-5, 3e-5), st.floats(0.1, 0.11))
def test_the_measures_of_a_gompertz_law_are_its_integrals(level, slope):
    x = np.linspace(0, 130, 13001)
    alive = np.exp(-level / slope * np.expm1(slope * x))
    survivors = alive[::100][:101]
    years_lived = np.add.reduceat((alive[1:] + alive[:-1]) / 200, np.arange(101) * 100)
    mx = -np.diff(survivors, append=0) / years_lived
    expected = {
        "mode": (np.log(slope / level) / slope, 0.03),
        "l65": (survivors[65], 1e-3),
        "q65": (1 - survivors[66] / survivors[65], 1e-4),
        "gini0": (1 - np.trapezoid(alive**2) / np.trapezoid(alive), 2e-4),
    }
    values = read_measures(mx[:, None], AGES, [*map(Measure.parse, expected)])[:, 0]
    for value, (label, (exact, tolerance)) in zip(values, expected.items(), strict=True):
        assert value == pytest.approx(exact, abs=tolerance), label


def test_there_is_no_mode_where_deaths_rise_up_to_the_open_group():
    assert np.isnan(of_surface(gompertz(1e-6)[:, None], "mode"))


@given(st.text("eqlmxdagincohrt_uy0156", max_size=14) | st.from_regex(r"annuity\d\d_\d\d\Z"))
def test_a_label_is_refused_or_names_its_measure(label):
    try:
        measure = Measure.parse(label)
    except ValueError as error:
        message = str(error)
    else:
        message = ""
        assert str(measure) == label
    assert not message or "measure" in message


@given(st.integers(0, 10**6), st.floats(0.02, 0.8), st.sampled_from([80, 90, 100, 110]))
def test_closed_rates_rise_smoothly_and_converge_whatever_the_noise(seed, level, open_age):
    ages = AgeGroups(np.arange(open_age + 1), "female", close_at=120)
    trend = level * np.exp(0.1 * (np.minimum(ages.starts, 100) - 100))[:, None]
    mx = trend * np.random.default_rng(seed).lognormal(0, 0.3, (open_age + 1, 5))
    rates, table_ages = closed(mx, ages)
    smoothed = min(open_age, 100) - 5
    assert table_ages.starts.tolist() == [*range(121)]
    np.testing.assert_array_equal(rates[:smoothed], mx[:smoothed])
    assert (np.diff(rates[smoothed:], axis=0) >= 0).all()
    assert ((rates[-1] > 0.9) & (rates[-1] <= 1)).all()
