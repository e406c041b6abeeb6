"""The model peer_trend, on simulated surfaces whose forecasts have a closed form."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import mortgrid
from mortgrid.models.numerics.trend import Line
from mortgrid.models.shared.peers import PEERS, peer_groups

AGES, YEARS, H = np.arange(101), np.arange(1941, 2001), np.arange(1, 21)
BASE = np.log(1e-4) + 0.06 * AGES
GRID = {"models": "peer_trend", "jump_off_years": [2000, 2000], "measures": "mx50"}


def surfaces(levels, slopes=-0.02, men=0.0, years=YEARS):
    """Log rates on lines, which are `levels` above BASE in 2000; men's slopes add `men`."""
    coords = {"country": [f"P{n}" for n in range(len(levels))], "sex": ["female", "male"]}
    levels = xr.DataArray(np.add.outer(levels, [0, 0.3]), coords)
    slopes = levels.copy(data=np.add.outer(np.broadcast_to(slopes, len(levels)), [0, men]))
    t = xr.DataArray(years - 2000, {"year": years})
    return np.exp(levels + xr.DataArray(BASE, {"age": AGES}) + slopes * t).to_dataset(name="mx")


def change(cube, data, country, sex):
    """In the log rate at age 50, since the jump-off year."""
    own = {"country": country, "sex": sex}
    return np.log(cube.forecast.sel(own) / data.mx.sel(own).sel(age=50, year=2000)).values.ravel()


def faded(half_life):
    ratio = 0.5 ** (1 / half_life)
    return ratio * (1 - ratio**H) / (1 - ratio)


def test_populations_on_parallel_lines_near_the_best_quartile(validate):
    data = surfaces([-0.2, -0.1, 0, 0.1, 0.5])
    cube = validate(data, **GRID)
    for country, gap in {"P0": -0.1, "P1": 0, "P4": 0.6}.items():
        expected = -0.02 * H - gap * (1 - 0.99**H)
        np.testing.assert_allclose(change(cube, data, country, "male"), expected, atol=1e-6)


@pytest.mark.parametrize(("slope", "carried"), [(-0.03, -0.01), (0.04, 0.03)])
def test_its_own_trend_and_that_of_its_sex_fade_into_the_womens_pace(validate, slope, carried):
    data = surfaces([0] * 5, [slope, *[-0.02] * 4], men=0.005)
    cube = validate(data, countries="P0", **GRID)
    expected = -0.02 * H + carried * faded(5)
    np.testing.assert_allclose(change(cube, data, "P0", "female"), expected, atol=1e-6)
    expected += 0.005 * faded(20)
    np.testing.assert_allclose(change(cube, data, "P0", "male"), expected, atol=1e-6)


def test_the_pace_is_of_fifty_years_whatever_the_base_period_and_is_never_a_rise():
    data = surfaces([0] * 5)
    data["mx"] = data.mx.where(data.year > 1970, data.mx.sel(year=1970))
    fit = mortgrid.fit(data, "peer_trend", country="P0", sex="male", years=(1986, 2000))
    women = np.log(data.mx.sel(country="P0", sex="female", age=50, year=slice(1951, None)))
    np.testing.assert_allclose(fit.pace, np.polyfit(women.year, women, 1)[0])
    assert (mortgrid.fit(surfaces([-1], 0.01), "peer_trend", sex="male").pace == 0).all()


def test_a_peer_counts_for_some_years_after_its_data_ends():
    data = surfaces([0, 0, 0], [-0.01, -0.03, -0.03])
    for last, peers, pace in [(1995, 3, -0.03), (1994, 1, -0.01)]:
        cut = data.where((data.year <= last) | (data.country == "P0"))
        fit = mortgrid.fit(cut, "peer_trend", country="P0", sex="female")
        assert fit.peers == peers
        np.testing.assert_allclose(fit.pace, pace)


def test_populations_far_from_its_level_are_no_peers():
    data = surfaces(np.linspace(-0.5, 0.5, 70), [-0.01] * 30 + [-0.03] * 40, years=YEARS[-20:])
    for country, pace in {"P0": -0.01, "P69": -0.03}.items():
        fit = mortgrid.fit(data, "peer_trend", country=country, sex="male")
        assert fit.peers == PEERS
        np.testing.assert_allclose(fit.pace, pace)


def test_a_single_population_goes_on_its_own_line_and_says_so(validate):
    data = (
        surfaces([0], men=0.005).sel(sex=["male"]).assign_coords(is_aggregate=("country", [True]))
    )
    cube = validate(data, **GRID)
    np.testing.assert_allclose(change(cube, data, "P0", "male"), -0.015 * H, atol=1e-5)
    note = cube.mortgrid.reasons().reason.item()
    assert "no other population to learn from, and so less to go on" in note
    assert "no women's rates" in note
    assert validate(surfaces([0, 0]), **GRID).mortgrid.reasons().empty


def test_noise_in_the_jump_off_rates_fades_and_most_of_a_shift_lasts(validate):
    data, ages = surfaces([0] * 5), ["mx50", "mx51"]
    last = (data.year == 2000) & (data.country == "P0")
    keys = GRID | {"countries": "P0", "sexes": "male", "measures": ages}
    keys["jump_off_rates"] = ["observed", "fitted"]

    def shifts(shock):
        paths = np.log(validate(data * np.exp(shock * last), **keys).forecast.squeeze())
        return paths.sel(jump_off_rates="observed") - paths.sel(jump_off_rates="fitted")

    rough = shifts(0.2 * (-1) ** data.age)
    assert (abs(rough.sel(horizon=1)) > 0.08).all()
    assert (abs(rough.sel(horizon=20)) < 1e-4).all()
    leverage = 1 / 15 + 7**2 / (np.arange(-7, 8) ** 2).sum()
    np.testing.assert_allclose(shifts(0.2).sel(horizon=20), 0.8 * 0.2 * (1 - leverage), rtol=1e-4)


@given(st.lists(st.floats(20, 90), min_size=1, max_size=90, unique=True))
def test_each_population_is_among_its_peers_who_are_neighbours_in_rank(levels):
    levels, seen = np.array(levels), []
    for peers, followers in peer_groups(levels, levels):
        assert set(followers) <= set(peers)
        is_between = (levels >= levels[peers].min()) & (levels <= levels[peers].max())
        assert is_between.sum() == peers.size == min(PEERS, levels.size)
        seen += followers.tolist()
    assert sorted(seen) == list(range(levels.size))


@given(st.sets(st.integers(-11, 0), min_size=2))
def test_a_line_with_gaps_is_that_through_the_other_years(years):
    t, values = np.arange(-11, 1), np.random.default_rng(0).normal(size=(12, 3))
    kept = np.isin(t, list(years))
    line = Line.despite_gaps(np.where(kept[:, None], values, np.nan)[None])
    np.testing.assert_allclose([line.slope[0], line.level[0]], np.polyfit(t[kept], values[kept], 1))
