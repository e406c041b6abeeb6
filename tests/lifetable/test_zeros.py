"""Zero deaths become positive rates without adding deaths, so small populations are not biased."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import plain
from benchmarks.evidence.small_populations import MODELS, RATES, one_year_errors, simulated_women
from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.zeros import without_zeros

AGES = AgeGroups(np.arange(RATES.size), "female")
SEEDS, SIZES = st.integers(0, 9999), st.sampled_from([10_000, 50_000, 300_000])


def counts(seed, people):
    """Deaths and exposures (age, year), with no old age that would need repair."""
    women = simulated_women(people, 1, seed).isel(country=0, sex=0, year=slice(8))
    deaths, exposure = women.deaths.values, women.exposure.values
    deaths[80:] = (RATES[:, None] * exposure)[80:]
    return deaths, exposure


@given(SEEDS, SIZES)
def test_a_year_keeps_its_deaths_and_its_life_expectancy(seed, people):
    deaths, exposure = counts(seed, people)
    positive = without_zeros(deaths / exposure, exposure, AGES, "share")
    assert (positive > 0).all()
    np.testing.assert_allclose((positive * exposure).sum(axis=0), deaths.sum(axis=0), rtol=1e-9)
    before, after = (plain.measures(mx.T, "female")[:, 0] for mx in (deaths / exposure, positive))
    np.testing.assert_allclose(after, before, atol=0.01)


@given(SEEDS, SIZES, st.booleans())
def test_no_year_depends_on_another_and_one_without_zeros_is_not_changed(seed, people, is_counted):
    deaths, exposure = counts(seed, people)
    deaths[:, 0] += 1
    mx, exposure = deaths / exposure, exposure * (1 if is_counted else np.nan)
    together = without_zeros(mx, exposure, AGES, "share")
    assert (together > 0).all()
    assert (together[:, 0] == mx[:, 0]).all()
    assert (together[:, 3:4] == without_zeros(mx[:, 3:4], exposure[:, 3:4], AGES, "share")).all()


def test_a_lone_zero_in_a_large_population_leaves_the_ages_with_many_deaths_alone():
    exposure = np.full((RATES.size, 1), 50_000.0)
    mx = RATES[:, None].copy()
    mx[9] = 0
    positive = without_zeros(mx, exposure, AGES, "share")
    assert (positive[45:] == mx[45:]).all()
    assert RATES[9] / 2 < positive[9] < 2 * RATES[9]


def test_age_groups_and_rates_alone_keep_their_life_expectancy(validate):
    women, starts = simulated_women(10_000, 1, 0), np.array([0, 1, *range(5, 101, 5)])
    deaths, exposure = (np.add.reduceat(women[n].values, starts, 2) for n in ("deaths", "exposure"))
    rates = women.drop_dims("age").assign(mx=(women.deaths.dims, deaths / exposure))
    cube = validate(rates.assign_coords(age=starts), models="naive", measures="e0", horizon=1)
    at_jump_off = cube.trajectory.sel(data_year=cube.jump_off_year)
    assert cube.changed_cells.sel(change="zero_deaths") > 300
    assert abs(cube.forecast - at_jump_off).max() < 0.01


@pytest.mark.parametrize(("people", "limit"), [(10_000, 0.5), (50_000, 0.2)])
@pytest.mark.slow
def test_next_years_life_expectancy_is_not_biased(people, limit):
    errors = one_year_errors(simulated_women(people, 4, 0), workers=0)
    assert errors.model.values.tolist() == MODELS
    assert (abs(errors.me) < limit).all()


def test_half_a_death_is_still_there_with_its_bias():
    data = simulated_women(10_000, 2, 0)
    assert one_year_errors(data, models="naive", zeros="half", workers=0).me < -10


@pytest.mark.slow
def test_icelands_women_are_not_biased(hmd):
    data = hmd.sel(year=slice(1950, 2019))
    errors = one_year_errors(data, countries="ISL", workers=0)
    assert (abs(errors.me) < 0.15).all()
