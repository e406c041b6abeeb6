"""The detection of shock years from life expectancy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mortgrid.lifetable.shocks import LONGEST_SHOCK, detect_shocks


def rising(noise=0.05, seed=0):
    return 70 + 0.1 * np.arange(50) + np.random.default_rng(seed).normal(0, noise, 50)


def flagged(flags):
    return np.flatnonzero(flags).tolist()


def test_a_passing_fall_is_a_shock_and_a_rise_is_not():
    values = rising()
    values[[20, 30, 31, 40]] += [-5, -1, -2, 0.3]
    shocks = detect_shocks(values)
    assert flagged(shocks.at_the_time) == flagged(shocks.in_hindsight) == [20, 30, 31]


def test_the_same_fall_is_no_shock_in_a_noisy_population():
    for noise, expected in ((0.05, True), (1.5, False)):
        values = rising(noise)
        values[30] = values[29] - 1
        assert detect_shocks(values).at_the_time[30] == expected


def test_a_fall_that_lasts_becomes_the_new_level_but_its_trough_stays_a_shock():
    values = rising()
    values[20:] -= 4
    values[22] -= 10
    shocks = detect_shocks(values)
    assert flagged(shocks.at_the_time) == list(range(20, 20 + LONGEST_SHOCK))
    assert flagged(shocks.in_hindsight) == [22]


@pytest.mark.parametrize("noise", [0.1, 0.3, 1])
def test_chance_alone_seldom_looks_like_a_shock(noise):
    assert np.mean([detect_shocks(rising(noise, seed)).at_the_time for seed in range(100)]) < 0.03


@given(
    st.lists(st.sampled_from([0, 0, 0, 0.1, 0.2, -0.3, -2, -9, np.nan]), min_size=12, max_size=50)
)
def test_no_flag_depends_on_a_later_year(departures):
    values = rising()[: len(departures)] + departures
    whole = detect_shocks(values)
    assert not (whole.in_hindsight & ~whole.at_the_time).any()
    assert not whole.at_the_time[np.isnan(values)].any()
    for end in range(1, values.size):
        then = detect_shocks(values[:end])
        assert flagged(then.at_the_time) == flagged(whole.at_the_time[:end])
        if np.isfinite(values[end - 1]) and not then.at_the_time[-1]:  # where a window can end
            assert flagged(then.in_hindsight) == flagged(whole.in_hindsight[:end])
