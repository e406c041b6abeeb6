"""The checks of forecasts against what the HMD has seen."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.evidence import plausibility
from mortgrid.lifetable import precedent
from mortgrid.lifetable.precedent import (
    SOUND,
    of_intervals,
    of_life_expectancy,
    of_rates,
    of_sexes,
)
from mortgrid.status import Implausible

FALLS, SOARS = Implausible.life_expectancy_falls, Implausible.life_expectancy_soars
WITH_AGE, JAGGED = Implausible.rates_fall_with_age, Implausible.rates_are_jagged
OLD_AGES = Implausible.old_ages_are_absurd
SINGLE, ABRIDGED = np.arange(101), np.array([0, 1, *range(5, 101, 5)])


def kannisto(starts, years=3):
    """Return logistic rates (age, year) with an m(65) of about 1%, which fall by 0.5% a year."""
    middles = starts + np.append(np.diff(starts), 4) / 2
    odds = 0.01 * np.exp(0.12 * (middles[:, None] - 65) - 0.005 * np.arange(years))
    return odds / (1 + odds)


@pytest.mark.parametrize(
    ("values", "age", "expected"),
    [
        (np.linspace(80, 92, 50), 0, SOUND),
        (np.full(200, 80.0), 0, SOUND),
        (np.linspace(80, 74, 28), 0, FALLS),
        (np.linspace(68, 62.5, 30), 0, SOUND),  # as among Lithuanian men from 1964
        (
            np.interp(range(50), [0, 10, 49], [61, 70, 84]),
            0,
            SOUND,
        ),  # as among Japanese women from 1950
        (np.linspace(80, 103, 50), 0, SOARS),
        (np.array([80, 80, 86, np.nan, 80, 80]), 0, FALLS | SOARS),
        (np.linspace(19, 32, 50), 65, SOARS),
        (np.linspace(27, 20, 50), 57, FALLS),
        (np.linspace(2, 20, 50), 100, SOUND),
        (np.array([80.0]), 0, SOUND),
        (np.array([]), 0, SOUND),
        (np.array([np.nan, np.inf]), 0, SOUND),
    ],
)
def test_life_expectancy(values, age, expected):
    assert of_life_expectancy(values, age) == expected


@given(st.lists(st.floats(-4, 4) | st.just(np.nan), max_size=20), st.sampled_from([0, 55, 65]))
def test_life_expectancy_is_judged_over_every_span(offsets, age):
    values, expected = {0: 70, 55: 25, 65: 16}[age] + np.array(offsets), SOUND
    for limits in (each for each in precedent.CHANGE_LIMITS if each.age == age):
        for start, end in zip(*np.triu_indices(len(values), 1), strict=True):
            change = values[end] - values[start] if values[start] >= limits.level else 0
            if change < -limits.fall:
                expected |= FALLS
            if change > limits.rise + limits.yearly_rise * (end - start):
                expected |= SOARS
    assert of_life_expectancy(values, age) == expected


@given(
    st.sampled_from([SINGLE, np.arange(111), ABRIDGED, np.array([0, 15, 40, 45, 60, 70, 75, 90])]),
    st.sampled_from([0, 1, 55, 65, 90]),
    st.sampled_from([0, 30, 65, 85, 100, 110]),
    st.sampled_from([1, 50, 200]),
)
def test_smooth_rates_are_sound_on_any_ages(starts, first_age, open_age, years):
    starts = starts[starts >= first_age]
    starts = starts[starts <= max(starts[0], open_age)]
    mx = kannisto(starts, years)
    mx[-1] = np.maximum(mx[-1], 1 / (105 - min(starts[-1], 100)))
    assert of_rates(mx, starts) == SOUND


@pytest.mark.parametrize(
    ("starts", "ages", "factor", "expected"),
    [
        (SINGLE, range(40), 50, SOUND),  # the young are not judged
        (SINGLE, [60], 1.5, SOUND),
        (SINGLE, [60], 2.3, JAGGED),
        (SINGLE, [60], 0, WITH_AGE | JAGGED),
        (SINGLE, range(40, 90, 2), 1.4, JAGGED),
        (SINGLE, range(60), 3, WITH_AGE),
        (SINGLE, range(95, 101), 0.35, OLD_AGES),
        (SINGLE, range(101), 0.1, OLD_AGES),
        (SINGLE, range(101), 8, OLD_AGES),
        (SINGLE[:86], range(86), 0.25, OLD_AGES),
        (ABRIDGED, [60], 0.2, WITH_AGE | JAGGED),
        (ABRIDGED, [100], 0.3, OLD_AGES),
    ],
)
def test_distorted_rates(starts, ages, factor, expected):
    mx = kannisto(starts)
    mx[np.isin(starts, ages)] *= factor
    assert of_rates(mx, starts) == expected


@given(st.integers(0, 2**32 - 1), st.floats(0, 0.6))
def test_rates_are_flagged_for_what_any_year_is_flagged_for(seed, noise):
    generator = np.random.default_rng(seed)
    mx = kannisto(SINGLE) * np.exp(generator.normal(0, noise, (101, 3)))
    mx[generator.random(mx.shape) < 0.1] = np.nan
    first, second, third = (of_rates(mx[:, [year]], SINGLE) for year in range(3))
    with_empty_year = np.column_stack([np.full(101, np.nan), mx])
    assert of_rates(with_empty_year, SINGLE) == first | second | third


def test_the_noise_of_a_small_portfolio_is_flagged():
    mx = kannisto(SINGLE)
    mx[:55] = np.nan
    mx[64:69, -1] = np.array([19.6, 15.3, 5.7, 14.3, 5.6]) / 1000
    assert of_rates(mx, SINGLE) == of_rates(mx[55:], SINGLE[55:]) == WITH_AGE | JAGGED


@pytest.mark.parametrize(
    ("lead", "past_leads", "is_flagged"),
    [
        (0.5, [-3] * 60, True),
        (0.5, [-3], True),
        (-0.5, [-3] * 60, False),
        (0.01, [-3] * 60, False),  # a tie
        (0.5, [0] * 60, True),
        (0.5, [-3] * 30 + [2] + [-3] * 9, True),  # by chance
        (0.5, [1] * 20 + [-3] * 50, True),  # long ago
        (0.5, [1] * 5 + [-3] * 40, False),
        (0.5, [-3] * 40 + [0.2, np.nan], False),  # the forecast starts with men ahead
        (0.5, [np.nan], False),
        (np.nan, [-3] * 60, False),
    ],
)
def test_sexes(lead, past_leads, is_flagged):
    women, past_women = np.full(3, 85.0), np.full(len(past_leads), 80.0)
    flags = of_sexes(women + np.array([-1, lead, -1]), women, past_women + past_leads, past_women)
    assert flags == (Implausible.men_outlive_women if is_flagged else SOUND)


@pytest.mark.parametrize(
    ("levels", "offsets", "is_flagged"),
    [
        ([0.1, 0.5, 0.9], [-2, 0.5, 2], False),
        ([0.9, 0.1], [2, -2], False),
        ([0.1, 0.9], [-12, 2], True),
        ([0.005, 0.995], [-12, 2], False),
        ([0.005, 0.995], [-2, 25], True),
        (np.float32([0.1, 0.9]), [0.5, 2], True),
        (np.float32([0.1, 0.9]), [-2, -0.5], True),
        ([0.4, 0.6], [0.5, 2], False),
        ([0.4, 0.5, 0.6], [1, np.nan, -1], True),
        ([0.1, 0.9], [np.nan, 0], False),
    ],
)
def test_intervals(levels, offsets, is_flagged):
    """The offsets are those of the 50th year, and grow like a random walk's."""
    point = np.linspace(80, 88, 50)
    quantiles = point[:, None] + np.sqrt(np.arange(1, 51) / 50)[:, None] * offsets
    flags = of_intervals(point, quantiles, np.array(levels), 0)
    assert flags == (Implausible.intervals_are_absurd if is_flagged else SOUND)


def test_a_width_that_suits_a_long_horizon_is_absurd_at_a_short_one():
    point, levels = np.full(50, 80.0), np.array([0.1, 0.9])
    for year, expected in ((0, Implausible.intervals_are_absurd), (49, SOUND)):
        quantiles = np.full((50, 2), np.nan)
        quantiles[year] = [74, 86]
        assert of_intervals(point, quantiles, levels, 0) == expected


@pytest.mark.slow
def test_the_limits_lie_just_beyond_the_records_of_the_hmd(hmd):
    populations = plausibility.calm_years(hmd)
    for population in populations:
        assert of_rates(population.mx, plausibility.AGES) == SOUND, population.name
        for age, values in enumerate(population.ex):
            assert of_life_expectancy(values, age) == SOUND, (population.name, age)
    for quantity, row in plausibility.records(populations).iterrows():
        low, high = {"lowest": (0.3, 0.34), "highest": (1.9, 2.1)}.get(
            quantity.split()[0], (1, 1.4)
        )
        assert low <= row.limit / row.record <= high, quantity


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "country", "last_year", "to", "expected"),
    [
        ("hyndman_ullah", "USA", 2021, 2050, FALLS),
        ("product_ratio", "NLD", 2022, 2050, FALLS),
        ("renshaw_haberman", "NLD", 2023, 2073, SOARS | Implausible.men_outlive_women),
        ("renshaw_haberman", "NLD", 2023, 2123, SOARS | OLD_AGES),
    ],
)
def test_absurd_forecasts_of_men_are_flagged(hmd, model, country, last_year, to, expected):
    flags = plausibility.forecast_and_judge(hmd.sel(country=[country]), model, last_year, to)
    assert expected in flags[country, "male"]


@pytest.mark.slow
def test_ordinary_forecasts_are_sound(hmd):
    flags = plausibility.forecast_and_judge(hmd, "auto", 2019, 2060, quantiles=[0.1, 0.9])
    assert len(flags) == 60
    assert np.mean([bool(each) for each in flags.values()]) <= 0.05
    large = hmd.sel(country=["FRATNP", "NLD", "SWE", "USA"])
    flags = plausibility.forecast_and_judge(large, "lee_carter", 2019, 2060, quantiles=[0.1, 0.9])
    assert set(flags.values()) == {SOUND}
