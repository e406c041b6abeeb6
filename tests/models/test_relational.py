"""Portfolios: their ages beside a nation's, and the model that ties them to it."""

from functools import partial

import numpy as np
import pytest
import xarray as xr

import mortgrid
from benchmarks.evidence import portfolios
from benchmarks.pages import ROOT
from mortgrid.errors import InputError
from mortgrid.status import Status

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NATION = "SIM_STEADY"
forecast = partial(mortgrid.forecast, to=2030, sexes="male", measures="e65", workers=0)


@pytest.fixture(scope="module")
def nation(simulated):
    return simulated.sel(country=[NATION, "SIM_STAGNATION"], year=slice(1965, 2010))


def portfolio(nation, lives, years=(2001, 2010), ratio=portfolios.RATIO):
    rates = ratio * portfolios.rates_from_55(nation, NATION).sel(year=slice(*years))
    return portfolios.simulated_portfolios(rates, lives, 1, seed=1)


def fitted(nation, lives, **options):
    data = [nation, portfolio(nation, lives)]
    return mortgrid.fit(
        data, "relational", country="SIM_0", sex="male", reference=NATION, **options
    )


@pytest.mark.parametrize("lives", [5_000, 50_000])
def test_it_has_under_half_the_error_of_poisson_lee_carter_and_rising_rates(lives):
    data, rates = portfolios.simulated_nation(2)
    scores = portfolios.scores(data, "SIM_NATION", rates, lives, 4).xs("observed", level=1)
    assert scores.error.relational <= scores.error.poisson_lee_carter / 2
    assert scores.rising.relational == 1
    assert scores.implausible.relational == 0 < scores.implausible.poisson_lee_carter


def test_fit_gives_actual_over_expected_deaths(nation):
    own, fit = portfolio(nation, 50_000).squeeze(), fitted(nation, 50_000, ratio_years=5)
    recent = own.sel(year=slice(2006, None))
    expected = (recent.exposure * portfolios.rates_from_55(nation, NATION)).sum("year")
    np.testing.assert_allclose(fit.expected_deaths, expected)
    np.testing.assert_allclose(fit.actual_deaths, recent.deaths.sum("year"))
    assert fit.actual_over_expected == pytest.approx((recent.deaths.sum() / expected.sum()).item())


def test_deaths_from_the_curve_beyond_a_closed_last_age_are_no_experience(nation):
    workers = portfolio(nation, 500_000).sel(age=slice(55, 69))
    data = [nation, {"table": workers, "last_age": "closed"}]
    fit = mortgrid.fit(data, "relational", country="SIM_0", sex="male", reference=NATION)
    assert fit.actual_deaths.sum() == workers.deaths.sum()
    assert fit.credibility.sel(age=95) < 0.7 < 0.99 < fit.credibility.sel(age=65)


@pytest.mark.parametrize("scheme", ["closed", "young"])
def test_ages_with_nobody_in_them_lose_no_year(nation, scheme):
    own = portfolio(nation, 50_000)
    born = own.year - own.age
    own = own.where(born <= 1946 if scheme == "closed" else born >= 1931, 0)
    data = mortgrid.read([nation, {"table": own, "last_age": "open"}])
    fit = mortgrid.fit(data, "relational", country="SIM_0", sex="male", reference=NATION)
    assert fit.actual_deaths.sum() == own.deaths.sum()
    assert abs(fit.ratio - portfolios.RATIO).sel(age=slice(60, 75)).max() < 0.05
    models = {"linear": {}, "relational": {"reference": NATION}}
    future = forecast(data, countries="SIM_0", base_periods=10, models=models)
    assert future.jump_off_year == 2010
    reasons = future.mortgrid.reasons()
    assert (reasons.status.item(), reasons.model.item()) == ("ok", "linear")
    assert "nobody in them" in reasons.reason.item()


def test_one_year_of_experience_is_enough_and_a_gap_costs_only_itself(nation):
    own = portfolio(nation, 50_000)
    for kept in (own.sel(year=[2010]), own.drop_sel(year=2008)):
        keys = {"country": "SIM_0", "sex": "male", "reference": NATION, "follows": "cbd"}
        fit = mortgrid.fit([nation, kept], "relational", **keys)
        assert fit.actual_deaths.sum() == kept.deaths.sum()


def test_shocks_and_the_taper_are_those_of_the_reference(nation):
    factor = xr.where(nation.year == 2010, 1.4, 1)
    hit = nation.assign(mx=nation.mx * factor, deaths=nation.deaths * factor)
    options = {"shocks": "auto", "shock_half_life": 3, "taper_age": 100}
    models = {"cbd": options, "relational": {"reference": NATION, "follows": "cbd", **options}}
    data, keys = [hit, portfolio(hit, 500)], {"jump_off_rates": "graduated"}
    future = forecast(data, models=models, countries=[NATION, "SIM_0"], **keys)
    improvement = future.improvement.sel(year=slice(2012, None), age=slice(60, 95)).squeeze()
    np.testing.assert_allclose(
        improvement.sel(country="SIM_0", model="relational"),
        improvement.sel(country=NATION, model="cbd"),
        atol=1e-5,
    )
    assert (
        abs(future.improvement.sel(model="relational", year=2011, age=slice(60, 95))).max() < 0.15
    )
    with pytest.warns(UserWarning, match="For SIM_0 under relational, the reference's last year"):
        forecast(data, countries="SIM_0", models={"relational": {"reference": NATION}})


def test_the_default_measures_are_at_the_portfolios_first_age(nation, validate):
    cube = validate([nation, portfolio(nation, 5_000)], countries="SIM_0", models="relational")
    assert cube.measure.values.tolist() == ["e55", "edag55"]
    with pytest.raises(InputError, match="relational on mx: the population starts at age 55"):
        validate(
            [nation, portfolio(nation, 5_000)],
            countries="SIM_0",
            models="relational",
            measures="e0",
        )


def test_credibility_grows_with_the_deaths(nation):
    few, some, many = (fitted(nation, lives) for lives in (200, 5_000, 5_000_000))
    assert 0 < few.credibility.mean() < 0.9 < some.credibility.mean() < many.credibility.mean() < 1
    np.testing.assert_allclose(many.ratio, portfolios.RATIO, 0.02)
    np.testing.assert_allclose(fitted(nation, 5_000, prior_sd=0.001).ratio, 1, 0.01)


def flat(window, horizon):
    return window.values[[-1] * horizon]


@pytest.mark.parametrize(
    ("followed", "last_year"),
    [("li_lee", 2007), ("auto", 2007), ("cbd", 2010), ("variant", 2010), (flat, 2007)],
)
@pytest.mark.slow
def test_it_follows_any_model_even_if_the_references_data_ends_sooner(nation, followed, last_year):
    data = mortgrid.read([nation, portfolio(nation, 500_000)])
    theirs = {"kind": "linear", "trend": "drift"} if followed == "variant" else {"kind": followed}
    models = {"variant": theirs, "relational": {"reference": NATION, "follows": followed}}
    keys = {"last_years": {NATION: last_year}, "jump_off_rates": "graduated"}
    mx = forecast(data, models=models, countries=[NATION, "SIM_0"], **keys).mx.squeeze()
    ours = mx.sel(country="SIM_0", model="relational", year=slice(2011, None))
    assert ours.notnull().all("year").values.tolist() == [age >= 55 for age in range(101)]
    ratio = (ours / mx.sel(country=NATION, model="variant")).sel(age=slice(60, 89))
    np.testing.assert_allclose(ratio.max("year"), ratio.min("year"), 1e-5)
    assert abs(ratio.mean("year") - portfolios.RATIO).max() < 0.02


def test_a_smaller_portfolio_has_wider_intervals_than_its_reference(nation):
    widths = []
    for lives in (500, 5_000_000):
        models = {"lee_carter": {}, "relational": {"reference": NATION}}
        future = forecast([nation, portfolio(nation, lives)], models=models, quantiles=[0.1, 0.9])
        widths.append(future.forecast_quantile.diff("quantile").sel(year=2015).squeeze())
    small, large = (each.sel(country="SIM_0", model="relational") for each in widths)
    assert large == pytest.approx(widths[0].sel(country=NATION, model="lee_carter").item(), 0.15)
    assert small > 1.3 * large


def test_a_portfolio_changes_nothing_for_the_nations_beside_it(nation):
    keys = {"models": ["li_lee", "auto"], "quantiles": [0.1, 0.9], "countries": NATION}
    pooled = mortgrid.read([nation, portfolio(nation, 5_000, (1970, 2010))])
    alone, beside = forecast(pooled.drop_sel(country="SIM_0"), **keys), forecast(pooled, **keys)
    for name in ("mx", "forecast_quantile"):
        xr.testing.assert_identical(alone[name], beside[name])


def test_a_portfolio_learns_from_nations_at_its_own_ages(nation, validate):
    data = mortgrid.read([nation, portfolio(nation, 50_000, (1975, 2010))])
    keys = {"models": ["lee_carter", "li_lee", "auto"], "countries": "SIM_0", "sexes": "male"}
    whole = validate(data, measures=["e0", "e65"], horizon=3, **keys)
    cut = validate(data, measures="e65", horizon=3, ages=[55, 100], **keys)
    assert (whole.status == Status.ok).all()
    assert whole.forecast.sel(measure="e0").isnull().all()
    assert "the population starts at age 55" in whole.mortgrid.reasons().reason[0]
    xr.testing.assert_allclose(whole.forecast.sel(measure=["e65"]), cut.forecast)


def test_the_key_ages_keeps_those_and_sets_the_default_measures(nation):
    cut = mortgrid.forecast(nation, 2020, ages=[55, 100], models="linear", workers=0)
    assert cut.age.values.tolist() == list(range(55, 101))
    assert cut.measure.values.tolist() == ["e55", "edag55"]
    whole = mortgrid.forecast(nation, 2020, models="linear", workers=0)
    xr.testing.assert_allclose(cut.ex, whole.ex.sel(age=cut.age))


def test_the_default_reference_is_the_largest_population_and_is_named(nation):
    future = forecast([nation.sel(country=[NATION]), portfolio(nation, 5_000)], models="relational")
    assert future.mortgrid.reasons().reason.item() == f"it follows {NATION}"


def test_a_change_of_the_references_data_is_computed_again(nation, tmp_path):
    own, keys = portfolio(nation, 5_000), {"countries": "SIM_0", "store": tmp_path}
    models = {"relational": {"reference": NATION}}
    before = forecast([nation, own], models=models, **keys).mx.load()
    factor = xr.where(nation.year < 1990, 1.2, 1)
    revised = nation.assign(mx=nation.mx * factor, deaths=nation.deaths * factor)
    assert not before.equals(forecast([revised, own], models=models, **keys).mx)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": "SIM_STEDDY"}, "reference: unknown country .* did you mean 'SIM_STEADY'"),
        ({"follows": "lee_karter"}, "follows: unknown model"),
        ({"follows": "relational"}, "it cannot follow relational"),
        ({"follows": "un_double_logistic"}, "must forecast death rates"),
        ({"follows": {"components": 0}}, r"relational\.follows\.components"),
    ],
)
def test_a_bad_option_is_named(nation, options, message):
    with pytest.raises(InputError, match=message):
        forecast(nation, models={"relational": options})


@pytest.mark.slow
def test_the_guides_config_forecasts_a_fund_whose_data_is_newer_than_the_nations(
    shared, hmd, tmp_path, cli
):
    rates = portfolios.RATIO * portfolios.rates_from_55(hmd, "NLD").sel(year=slice(2014, None))
    rates = xr.concat([rates, rates.isel(year=[-1]).assign_coords(year=[2024])], "year")
    fund = portfolios.simulated_portfolios(rates, 20_000, 1, 1).sel(age=slice(60, 95))
    rows = fund.to_dataframe()[["deaths", "exposure"]].reset_index().assign(country="FUND")
    rows.to_csv(tmp_path / "portfolio.csv", index=False)
    (tmp_path / "hmd").symlink_to(shared / "data" / "hmd")
    guide = (ROOT / "docs/guides/portfolio.md").read_text(encoding="utf-8")
    (config := tmp_path / "portfolio.toml").write_text(guide.split("```toml")[1].split("```")[0])
    out = tmp_path / "fund.zarr"
    assert cli("forecast", config, "--to", 2060, "--out", out, "--workers", 0)[0] == 0
    future = mortgrid.open(out).sel(sex="male").squeeze().load()
    assert (future.status, future.implausible, future.jump_off_year) == (Status.ok, 0, 2024)
    low, high = future.forecast_quantile.sel(year=2060)
    assert 20 < low < future.forecast.sel(year=2060) < high < 30
    assert (future.qx.sel(age=slice(60, None)).diff("age") > 0).all()
