import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mortgrid
from benchmarks import plain
from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.measures import Measure, read_measures

E0, E65, EDAG0 = map(Measure.parse, ["e0", "e65", "edag0"])
SEXES = ["female", "male", "total"]
ABRIDGED = np.array([0, 1, *range(5, 101, 5)])


def schedules(seed, ages):
    """Noisy rates (age, 9), whose infant rates span every piece of Andreev-Kingkade."""
    mx = np.exp(
        -8 + 0.07 * ages[:, None] + np.random.default_rng(seed).normal(0, 0.3, (ages.size, 9))
    )
    mx[0] = [0.002, 0.015, 0.02, 0.03, 0.06, 0.075, 0.09, 0.3, 0.8]
    return np.minimum(mx, 1)


@pytest.mark.parametrize(
    ("name", "within"),
    [
        ("FRATNP.fltper_1x1", 0.01),
        ("FRATNP.mltper_1x1", 0.01),
        # The HMD takes an abridged table's a(x) from single ages, which its rates do not tell.
        ("NLD.fltper_5x1", 0.06),
        ("AHMD-NSW.fltper_5x5", 0.06),
    ],
)
def test_life_expectancy_is_the_hmds_own(shared, name, within):
    path = shared / "data" / "hmd-other" / f"{name}.txt"
    data = mortgrid.read(path)
    theirs = pd.read_csv(path, sep=r"\s+", skiprows=2).ex.to_numpy().reshape(-1, data.age.size)
    ages = AgeGroups(data.age.values, data.sex.item())
    ours = read_measures(data.mx.values[0, 0], ages, [E0, E65])
    assert np.abs(ours - theirs[:, np.isin(data.age, [0, 65])].T).max() < within


@given(st.integers(0, 999), st.sampled_from(SEXES))
def test_the_kernel_equals_a_textbook_life_table(seed, sex):
    mx = schedules(seed, np.arange(101))
    ours = read_measures(mx, AgeGroups(np.arange(101), sex), [E0, E65, EDAG0])
    np.testing.assert_allclose(ours.T, plain.measures(mx.T, sex), rtol=1e-11)


@given(st.floats(0.005, 1.5), st.sampled_from([np.arange(111), ABRIDGED, np.arange(55, 90)]))
def test_a_constant_rate_gives_its_inverse_at_every_age(rate, starts):
    rate = rate if starts.size > 30 else rate / 5  # q(1-4) must stay below 1
    measures = [Measure(column, age) for column in ("e", "edag") for age in starts[[0, 2, -1]]]
    values = read_measures(np.full((starts.size, 1), rate), AgeGroups(starts, "male"), measures)
    np.testing.assert_allclose(values, 1 / rate, rtol=1e-9)


@given(st.integers(0, 999), st.sampled_from(SEXES), st.sampled_from([np.arange(111), ABRIDGED]))
def test_rates_come_back_from_their_probabilities(seed, sex, starts):
    ages, mx = AgeGroups(starts, sex), schedules(seed, starts)
    np.testing.assert_allclose(ages.to_rates(ages.probabilities(mx)), mx, rtol=1e-8)


def test_ages_that_nobody_reaches_are_finite():
    mx = np.full((101, 1), 0.02)
    mx[40] = 5
    e0, e65, mx40 = read_measures(
        mx, AgeGroups(np.arange(101), "male"), [E0, E65, Measure("mx", 40)]
    )
    assert 25 < e0 < 40.5
    assert (e65, mx40) == (pytest.approx(50), 5)


@pytest.mark.parametrize("label", ["e", "e-1", "E0", "ex65", "e065", "e6.5", "e0\n"])
def test_a_malformed_measure_is_refused(label):
    with pytest.raises(ValueError, match="unknown measure"):
        Measure.parse(label)
