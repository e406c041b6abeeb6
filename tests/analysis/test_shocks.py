"""Analyses group by, or leave out, shocked jump-off and target years."""

import html
import warnings

import numpy as np
import pytest
import xarray as xr

import mortgrid
from mortgrid import InputError
from mortgrid.analysis.shocks import ShockWarning
from mortgrid.report.findings import findings
from mortgrid.report.study import Study
from mortgrid.status import Status

SHOCKS = {"SIM_CRISIS": [1990, 1991, 2001], "SIM_STEADY": [1995]}
BOTH = ["jump_off_shock", "target_shock"]
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def with_shocks(cube):
    """Mark years of our own choice in the simulated men, so that detection plays no part."""
    shocked = xr.zeros_like(cube.shocked).compute()
    for country, years in SHOCKS.items():
        shocked.loc[{"country": country, "sex": "male", "data_year": years}] = 1
    return cube.assign(shocked=shocked)


def flags(cube):
    """Whether the jump-off year was shocked, and whether the target year was."""
    years = (cube.jump_off_year, cube.jump_off_year + cube.horizon)
    return [cube.shocked.sel(data_year=year).drop_vars("data_year") == 1 for year in years]


def mae(error, kept):
    return abs(error.where(kept)).mean(set(error.dims) - {"model"})


@pytest.fixture
def two(cube):
    """Two methods, in years in which both have every error."""
    labels = {"indicator": ["mx"], "jump_off_rates": ["observed"], "base_period": ["30y"]}
    cut = cube.sel(labels).sel(jump_off_year=slice(1981, 2010), measure="e0")
    return with_shocks(cut).copy(deep=True)


@pytest.fixture
def upset(two):
    """linear misses by 1 in calm years and by 100 in the others; lee_carter always by 2."""
    jump_off, target = flags(two)
    error = xr.where(two.model == "linear", xr.where(jump_off | target, 100, 1), 2)
    return two.assign(error=(0 * two.error + error)).sel(horizon=4)


def test_the_groups_equal_a_direct_calculation(two):
    result = two.mortgrid.summary(by=["model", *BOTH])
    jump_off, target = flags(two)
    for row, column in np.ndindex(2, 2):
        group = result.sel(
            dict(zip(BOTH, np.take(["calm", "shocked"], [row, column]), strict=True))
        )
        kept = (jump_off == row) & (target == column)
        np.testing.assert_allclose(group.mae, mae(two.error, kept), rtol=1e-5)
        assert (group["count"] == kept.sum()).all()
    averaged = two.mortgrid.summary(by=["model", "target_shock"], mean_over="jump_off_shock")
    np.testing.assert_allclose(averaged.mae, result.mae.mean("jump_off_shock"))


@pytest.mark.parametrize("kinds", [{}, {"target": False}, {"jump_off": False}])
def test_leaving_out_equals_a_direct_calculation(two, kinds):
    jump_off, target = flags(two)
    kept = ~(jump_off & kinds.get("jump_off", True)) & ~(target & kinds.get("target", True))
    calm = two.mortgrid.without_shocks(**kinds)
    ranked = calm.mortgrid.ranking().swap_dims(method_name="model").sel(model=two.model)
    np.testing.assert_allclose(ranked.mae, mae(two.error, kept), rtol=1e-5)
    no_change = abs(two.rate_of_change * two.horizon).where(kept).mean()
    np.testing.assert_allclose(ranked.skill_naive, 1 - ranked.mae / no_change, atol=1e-5)
    assert (calm.forecast.isnull() == (jump_off & kinds.get("jump_off", True))).all()


def test_selections_and_lazy_cubes(two):
    calm = two.mortgrid.without_shocks()
    labels = {"country": "SIM_CRISIS", "sex": "male", "horizon": 2}
    for selection in (labels, {**labels, "jump_off_year": 1988}):
        xr.testing.assert_equal(two.sel(selection).mortgrid.without_shocks(), calm.sel(selection))
    is_late = two.jump_off_year > 1990
    xr.testing.assert_allclose(
        two.where(is_late).mortgrid.without_shocks().mortgrid.summary(),
        calm.sel(jump_off_year=is_late).mortgrid.summary(),
    )
    lazy = two.chunk(country=1).mortgrid.without_shocks()
    assert lazy.error.chunks
    xr.testing.assert_equal(lazy.error, calm.error)


def test_what_is_left_out_is_no_failure_and_gives_no_warning(two):
    men = two.sel(country=["SIM_CRISIS"], sex=["male"], jump_off_year=[1987, 1990, 1991, 1993])
    men = men.sel(horizon=[3]).copy(deep=True)
    fits = {"model": "linear", "jump_off_year": [1987, 1990]}
    men.status.loc[fits], men.error.loc[fits] = Status.failed, np.nan
    with pytest.warns(UserWarning, match="These methods failed"):
        by_class = men.mortgrid.ranking(by="target_shock").sel(method_name="linear")
    np.testing.assert_allclose(by_class.failed_share, [1 / 3, 1])
    ranked = men.mortgrid.without_shocks().mortgrid.ranking()
    assert ranked["count"].values.tolist() == [1, 1]
    assert not ranked.failed_share.any()


def test_a_ranking_warns_only_if_its_first_rank_turns_on_shocks(upset):
    with pytest.warns(ShockWarning, match=r"linear \(mae 1.00\) beats lee_carter \(2.00\)"):
        assert upset.mortgrid.ranking().method_name[0] == "lee_carter"
    with pytest.warns(ShockWarning, match="in 1 of 2 groups, as for sex male"):
        upset.mortgrid.ranking(by="sex")
    assert upset.mortgrid.without_shocks().mortgrid.ranking().method_name[0] == "linear"
    upset.mortgrid.ranking(by="target_shock")
    upset.assign(error=upset.error.clip(max=3)).mortgrid.ranking()
    upset.assign(error=upset.error.clip(min=1.99)).mortgrid.ranking()  # nearly a tie


@pytest.mark.slow
def test_the_report_says_what_the_shocks_change(upset):
    def said(cube):
        return " ".join(findings(Study(cube, None, None)))

    # Each of the four shock years is one window's jump-off year, and another's target year.
    text = said(upset)
    assert "Of the 240 scored windows, 8 had" in text
    assert "from 2.00 to 2.00 years, and linear is the most accurate instead, with 1.00" in text
    text = said(upset.assign(error=upset.error.clip(max=4)))
    assert "linear goes from 1.10 to 1.00 years, and it is still the most accurate" in text


def test_a_cube_of_an_earlier_release_is_refused_only_where_it_must_be(upset):
    earlier = upset.drop_vars("shocked")
    assert earlier.mortgrid.ranking().method_name[0] == "lee_carter"
    with pytest.raises(InputError, match=r"'shocked'.*run again"):
        earlier.mortgrid.without_shocks()
    with pytest.raises(InputError, match=r"'shocked'.*run again"):
        earlier.mortgrid.summary(by="target_shock")


@pytest.mark.slow
def test_quantiles_and_errors_by_age_follow(simulated, validate):
    options = {"by_age": True, "schedule_errors": ["mx"], "quantiles": [0.1, 0.5, 0.9]}
    models = ["lee_carter", "linear"]
    cube = validate(simulated, models=models, jump_off_years=[1985, 2005], horizon=3, **options)
    cube = with_shocks(cube).sel(measure="e0")
    calm, (jump_off, target) = cube.mortgrid.without_shocks(), flags(cube)
    kept, both_calm = ~jump_off & ~target, dict.fromkeys(BOTH, "calm")
    for variable in ("log_rate_error", "schedule_rmse"):
        left = calm.mortgrid.summary(by="model", variable=variable)
        grouped = cube.mortgrid.summary(by=["model", *BOTH], variable=variable).sel(both_calm)
        for result in (left, grouped):
            np.testing.assert_allclose(result.mae.squeeze(), mae(cube[variable], kept), rtol=1e-4)
    below = (cube.observed < cube.forecast_quantile).where(kept)
    expected = below.mean(set(below.dims) - {"model", "quantile"}).transpose("model", "quantile")
    grouped = cube.mortgrid.calibration(by=["model", *BOTH]).sel(both_calm)
    for result in (calm.mortgrid.calibration(by="model"), grouped):
        np.testing.assert_allclose(result.share_below, expected)
    with warnings.catch_warnings(action="ignore"):  # few jump-off years are shocked
        by_class = cube.mortgrid.confidence_set(by="jump_off_shock").swap_dims(method_name="model")
    shocked = by_class.mae.sel(jump_off_shock="shocked", model=cube.model)
    np.testing.assert_allclose(shocked, mae(cube.error, jump_off), rtol=1e-5)


@pytest.mark.slow
def test_the_commands_on_the_world_wars(hmd, validate, cli, tmp_path):
    store, page = tmp_path / "run.zarr", tmp_path / "report.html"
    france = hmd.sel(country=["FRATNP"], year=slice(1870, 1960))
    with warnings.catch_warnings(action="ignore"):
        validate(france, models=["lee_carter", "naive"], horizon=2, measures=["e0"], store=store)
    cube = mortgrid.open(store)
    assert cube.shocked.sel(data_year=[1918, 1940]).all()
    by_class = cube.mortgrid.summary(by=["model", *BOTH]).sel(model="naive").squeeze("measure")
    calm = by_class.sel(dict.fromkeys(BOTH, "calm"))
    assert by_class.mae.sel(jump_off_shock="shocked", target_shock="calm") > 3 * calm.mae

    code, out, errors = cli("summary", store, "--by", "model", "--without-shocks")
    assert code == 0
    assert "shocked jump-off or target year are left out" in errors
    assert out.splitlines()[-1].split()[-1] == str(calm["count"].item())
    assert "shocked" in cli("summary", store, "--by", "model,target_shock")[1]
    assert cli("report", store, "--out", page, "--without-shocks")[0] == 0
    text = html.unescape(page.read_text(encoding="utf-8"))
    assert "year are left out" in text
    assert "looked like a shock" not in text
