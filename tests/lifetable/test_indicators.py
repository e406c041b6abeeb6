import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import plain
from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.indicators import SCHEDULE_INDICATORS
from mortgrid.lifetable.measures import E0, read_measures
from tests.lifetable.test_table import ABRIDGED, schedules

AGES = AgeGroups(np.arange(111), "female")
each_indicator = pytest.mark.parametrize("name", SCHEDULE_INDICATORS)


@each_indicator
@given(seed=st.integers(0, 999), starts=st.sampled_from([AGES.starts, ABRIDGED, np.arange(55, 96)]))
def test_the_pair_is_a_round_trip(name, seed, starts):
    indicator, ages, mx = (
        SCHEDULE_INDICATORS[name],
        AgeGroups(starts, "total"),
        schedules(seed, starts),
    )
    back, mended = indicator.invert(np.exp(indicator.transform(mx, ages)), ages)
    np.testing.assert_allclose(back, mx, rtol=1e-7)
    assert not np.any(mended)


@each_indicator
def test_the_transform_is_the_papers(name):
    mx = schedules(1, AGES.starts)
    ours = SCHEDULE_INDICATORS[name].transform(mx, AGES)
    np.testing.assert_allclose(ours.T, plain.transform(mx.T, name, "female"), atol=1e-9)


@pytest.mark.parametrize("name", ["lx", "dx"])
@given(seed=st.integers(0, 999), swing=st.floats(0, 40))
def test_any_swing_of_the_oldest_ages_leaves_a_possible_life_table(name, seed, swing):
    indicator = SCHEDULE_INDICATORS[name]
    z = indicator.transform(schedules(seed, AGES.starts), AGES)
    z[80:-1] += swing * np.linspace(0, 1, len(z) - 81)[:, None] * (1 if name == "dx" else -1)
    mx, _ = indicator.invert(np.exp(z), AGES)
    assert (mx >= 0).all()
    assert (read_measures(mx, AGES, [E0]) < 110).all()


def test_a_rising_lx_is_held_level_and_later_ages_keep_their_forecast():
    indicator, mx = SCHEDULE_INDICATORS["lx"], schedules(1, AGES.starts)
    z = indicator.transform(mx, AGES)
    z[30, 0] = z[28, 0]
    back, mended = indicator.invert(np.exp(z), AGES)
    assert mended.tolist() == [True] + [False] * 8
    assert back[30, 0] == 0
    np.testing.assert_allclose(back[32:], mx[32:], rtol=1e-7)


@each_indicator
def test_a_rate_above_two_has_a_finite_transform(name):
    mx = schedules(1, AGES.starts)
    mx[70] = 3
    assert np.isfinite(SCHEDULE_INDICATORS[name].transform(mx, AGES)).all()
