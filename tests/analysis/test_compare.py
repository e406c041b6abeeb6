import numpy as np
import pytest
import scores
import xarray as xr
from scipy import stats

from benchmarks.evidence.comparisons import rejected_over_countries, rejected_over_years
from mortgrid import InputError


@pytest.fixture(scope="module")
def e0(cube):
    return cube.sel(measure="e0", jump_off_year=slice(1970, 2010))


def losses(cube, model, power=1, **choices):
    labels = {"indicator": "mx", "jump_off_rates": "observed", "base_period": "30y", **choices}
    return abs(cube.error.sel(model=model, **labels, drop=True).astype(float)) ** power


def test_one_year_ahead_the_tests_are_diebold_and_marianos_and_students(e0):
    result = e0.sel(horizon=1).mortgrid.compare("lee_carter", "linear")
    differences = (losses(e0, "lee_carter") - losses(e0, "linear")).sel(horizon=[1])
    yearly = differences.mean(["country", "sex"]).assign_coords(h=("horizon", [1]))
    theirs = scores.stats.statistical_tests.diebold_mariano(
        yearly, "horizon", "h", method="HLN", statistic_distribution="t"
    ).squeeze()
    assert result.difference == pytest.approx(theirs["mean"])
    assert result.difference_low == pytest.approx(theirs.ci_lower)
    assert result.difference_high == pytest.approx(theirs.ci_upper)
    assert result.p_value == pytest.approx(1 - abs(2 * theirs.confidence_gt_0.item() - 1), abs=1e-6)
    across = stats.ttest_1samp(differences.mean(["sex", "jump_off_year", "horizon"]), 0)
    assert result.populations_p_value == pytest.approx(across.pvalue)
    assert result.populations_high == pytest.approx(across.confidence_interval().high)
    assert result.years_won == (yearly < 0).mean()
    assert result.populations_won == (differences.mean("jump_off_year") < 0).mean()
    assert (result.jump_offs, result.populations, result["count"]) == (41, 8, 41 * 8)


def test_the_countries_of_a_subregion_count_as_one(e0):
    many = e0.sel(horizon=1).isel(country=[0, 1, 2, 3] * 3).assign_coords(country=[*"abcdefghijkl"])
    many = many.assign_coords(subregion=("country", [*"AABBCCDDEEFF"]))
    differences = (
        (losses(many, "lee_carter") - losses(many, "linear")).groupby("subregion").mean(...)
    )
    result = many.mortgrid.compare("lee_carter", "linear")
    assert result.populations_p_value == pytest.approx(stats.ttest_1samp(differences, 0).pvalue)


def test_methods_are_named_as_in_a_ranking_and_only_their_own_windows_matter(e0):
    altered = e0.sel(horizon=3).copy(deep=True)
    altered.error.loc[{"base_period": "20y", "jump_off_year": slice(None, 1989)}] = np.nan
    choices = {"jump_off_rates": "fitted", "indicator": "e0"}
    result = altered.mortgrid.compare("linear e0 fitted 30y", "lee_carter", score="rmse")
    roots = [losses(altered, "linear", 2, **choices), losses(altered, "lee_carter", 2)]
    assert result.difference == pytest.approx(roots[0].mean() ** 0.5 - roots[1].mean() ** 0.5)
    swapped = altered.mortgrid.compare("lee_carter", {"model": "linear", **choices}, score="rmse")
    assert swapped.difference_low == pytest.approx(-result.difference_high)
    assert swapped.p_value == pytest.approx(result.p_value)
    assert "Will it win in another era?" in result.verdict
    assert "Simulated" in result.title


def test_groups_are_compared_each_as_it_would_be_alone(e0):
    grouped = e0.mortgrid.compare("linear", "lee_carter", ["horizon", "sex"], weights="population")
    alone = e0.sel(horizon=3, sex="male").mortgrid.compare(
        "linear", "lee_carter", weights="population"
    )
    xr.testing.assert_allclose(grouped.sel(horizon=3, sex="male", drop=True), alone)
    by_country = e0.sel(horizon=3).mortgrid.compare("linear", "lee_carter", "country")
    assert by_country.populations_p_value.isnull().all()
    assert by_country.p_value.notnull().all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("linear", "linear mx observed 30y"), "the same method"),
        (("linear", "lee_cater"), "did you mean 'lee_carter'"),
        (("linear", {"model": "lee_carter", "indicator": "e0"}), "no method with errors"),
        (("linear", "lee_carter", "jump_off_year"), "jump_off_year cannot be used here"),
    ],
)
def test_what_cannot_be_compared_is_refused(e0, arguments, message):
    with pytest.raises(InputError, match=message):
        e0.mortgrid.compare(*arguments)


@pytest.mark.slow
@pytest.mark.parametrize(("years", "horizon"), [(40, 5), (26, 20)])
def test_the_test_over_years_has_its_size_where_the_textbooks_has_not(years, horizon):
    ours, textbook, _ = rejected_over_years(years, horizon, "overlapping", runs=800)
    assert 0.025 < ours < 0.07 < textbook


@pytest.mark.slow
@pytest.mark.parametrize("correlation", [0, 0.3])
def test_the_test_over_countries_has_its_size(correlation):
    assert 0.03 < rejected_over_countries(30, 0, correlation, runs=800) < 0.07
