"""The shipped configs on real data, against the papers' figures and the limits in the docs."""

import tomllib
from functools import cache

import pytest

import mortgrid
from benchmarks import (
    auto,
    bohk_rau,
    causes,
    library,
    pages,
    published,
    real_time,
    recommendations,
    replication,
)
from mortgrid.models.registry import MODELS

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def replicate(shared, tmp_path_factory):
    return cache(lambda paper: replication.replicate(paper, tmp_path_factory.mktemp(paper)))


@pytest.mark.parametrize("paper", replication.PARTS)
def test_every_published_figure_has_one_of_ours(replicate, paper):
    assert replicate(paper).ours.notna().all()


def test_duerst_2023(replicate):
    rows = replicate("duerst2023")
    assert len(rows) == 84
    for (measure, statistic), miss in rows.groupby(["measure", "statistic"]).miss.mean().items():
        assert miss <= {"mpe": 0.35, "mape": 0.25, "rmse": 0.10}[statistic], (measure, statistic)


@pytest.mark.parametrize("statistic", ["mafe1", "sd"])
def test_stoeldraijer_2018(replicate, statistic):
    rows = replicate("stoeldraijer2018").query(
        f"model == 'lee_carter' and statistic == '{statistic}'"
    )
    assert rows.miss.count() == 48
    assert rows.miss.mean() <= 0.015


@pytest.mark.parametrize(("table", "figures", "limit"), [(1, 68, 0.03), (2, 34, 0.09)])
def test_bergeron_boucher_2019(replicate, table, figures, limit):
    misses = replicate("bergeron_boucher2019").query(f"table == {table}").groupby("indicator").miss
    assert misses.count().tolist() == [figures] * 5
    assert (misses.mean() <= limit).all(), misses.mean()


def test_stoeldraijer_2018_with_cbd(replicate):
    misses = replicate("stoeldraijer2018_cbd").groupby("statistic").miss
    assert misses.count().tolist() == [48] * 3
    assert (misses.mean() <= [0.028, 0.046, 0.026]).all(), misses.mean()  # mafe1, mafe5, sd


def test_stoeldraijer_2018s_errors_in_sample(replicate):
    rows = replicate(replication.IN_SAMPLE).query("model == 'lee_carter'")
    misses = rows.groupby("statistic").miss
    assert misses.count().tolist() == [8] * 3
    assert (misses.mean() <= [0.002, 0.1, 0.002]).all(), misses.mean()  # mae, mape, recent_error


def test_stoeldraijer_2013(replicate):
    rows = replicate("stoeldraijer2013").query("year == 2050 and measure == 'e0'")
    # What an independent calculation on this data reaches, for women and men.
    reached = {"linear": [86.55, 83.24], "lee_miller": [87.41, 83.80], "li_lee": [88.53, 85.03]}
    for model, figures in reached.items():
        assert rows.query(f"model == '{model}'").ours.tolist() == pytest.approx(figures, abs=0.02)


def test_bergeron_boucher_2019s_errors_in_log_rates(replicate):
    rows = replicate("bergeron_boucher2019_schedules").query("scale == 'mx'")
    assert len(rows) == 8
    assert rows.miss.max() <= 0.005


def validate_part(name, data, models, **changes):
    """Run a shipped config on `data`, with only these models and with these keys changed."""
    config = tomllib.loads((pages.ROOT / f"configs/{name}.toml").read_text())
    del config["data"]["source"]
    models = {label: config["models"].get(label, {}) | more for label, more in models.items()}
    keys = config["data"] | config["grid"] | changes | {"models": models}
    return mortgrid.validate(data, **keys)


def test_bohk_and_rau(hmd):
    """Chaining the quantiles leaves the point forecast alone, and gives the paper's interval."""
    models = {"bayes_loglog": {"intervals": "chained"}, "with_sweden": {}}
    cube = validate_part("bohk_rau", hmd, models, indicators="mx")
    errors = bohk_rau.errors(cube)
    assert errors.loc["bayes_loglog", "Britain: mean"] <= 0.30
    assert errors.loc["with_sweden", "Denmark: largest"] <= 1.1
    britain = cube.forecast_quantile.sel(country="GBR_NP", model="bayes_loglog", horizon=21)
    assert britain.sel(quantile=[0.1, 0.9]).values.ravel() == pytest.approx([80, 86], abs=0.5)


def test_the_models_of_causes_run_on_the_usa_and_poland(shared, tmp_path):
    cube = pages.run_config("causes", tmp_path)
    assert (cube.status.sel(jump_off_year=slice(1998, 2014)) == 1).all()
    peaks = causes.fractions_of_usa().idxmax("year")
    assert 1979 < peaks.sel(sex="male") < peaks.sel(sex="female") < 2018


def test_auto_beats_lee_carter_on_the_hmd_and_its_intervals_hold(hmd):
    models = {"auto": {}, "lee_carter": {}}
    auto_on_hmd = auto.loaded(validate_part("auto", hmd, models, quantiles=[0.1, 0.9]))
    assert (auto.ratios(auto_on_hmd) < 1).all()
    for period, years in auto.PERIODS.items():
        ratios = auto.ratios(auto_on_hmd.sel(jump_off_year=slice(*years)))
        limit = {"from 1950": 0.52, "from 1980": 0.52}.get(period, 1)
        assert ratios.sel(measure="e0", horizon=20) <= limit, period
    held = auto.coverage(auto_on_hmd.sel(jump_off_year=slice(1980, None)))
    assert (abs(held.sel(model="auto", measure="e0", interval=0.8) - 0.8) <= 0.08).all()


def test_auto_never_loses_under_the_rule_for_zeros_that_it_was_designed_with(hmd):
    cube = validate_part("auto", hmd, {"auto": {}, "lee_carter": {}}, zeros="half", quantiles=[])
    assert (auto.ratios(auto.loaded(cube)) <= 1).all()


def test_every_quick_model_completes_nearly_every_window_of_the_hmd(shared, tmp_path):
    cube = pages.run_config("models", tmp_path).load()
    assert (cube.status.sel(model="naive") == 1).sum() > 2500
    assert (library.shares_ok(cube) >= 0.99).all(), library.shares_ok(cube)
    assert ((cube.status == 1) | (cube.reason != 0)).all()


def test_every_model_gives_intervals_for_the_hmd(hmd):
    """From one jump-off year, since the whole config takes 20 minutes."""
    grid = tomllib.loads((pages.ROOT / "configs/intervals.toml").read_text())["grid"]
    without_causes = [name for name, kind in MODELS.items() if not kind().needs().causes]
    assert grid["models"] == [
        name for name in without_causes if name not in ("relational", "ensemble")
    ]
    cube = mortgrid.validate(hmd, jump_off_years=[1995, 1995], **grid)
    assert (library.shares_ok(cube) >= 0.95).all(), library.shares_ok(cube)
    has_intervals = cube.forecast.notnull() & (cube.model != "target")
    assert (cube.forecast_quantile.notnull() == has_intervals).all()
    assert not (cube.forecast_quantile.diff("quantile") < 0).any()
    assert library.coverage(cube).count("%, ") == 4 * (len(grid["models"]) - 1)


def test_the_whole_world_runs(shared, tmp_path):
    cube = pages.run_config("wpp", tmp_path)
    assert cube.sizes["country"] == 236
    ends_a_period = cube.jump_off_year % 5 == 4
    assert ((cube.status == 1) == ends_a_period).all()


def test_the_papers_confidence_sets_are_read_as_its_text_counts_them(shared):
    theirs = published.preferred_sets().groupby("indicator").theirs.sum()
    assert theirs.to_dict() == {"mx": 12, "qx": 8, "dx": 10, "lx": 5, "e0": 19}


def test_the_back_test_of_recommend_makes_the_choices_of_recommend(hmd, validate):
    cube = validate(
        hmd,
        countries=["DNK", "FRATNP", "JPN", "NLD", "SWE", "USA"],
        models=["lee_carter", "linear"],
        indicators=["mx", "e0"],
        jump_off_rates=["observed", "fitted"],
        measures="e0",
    ).sel(measure="e0")
    for row in recommendations.choices(cube, 20).sample(5, random_state=0).itertuples():
        advice = cube.mortgrid.recommend(row.country, row.sex, 20, year=row.year)
        assert (advice.method_name[0], advice.mae[0]) == (row.method, pytest.approx(row.expected))


def test_real_time_errors_agree_with_a_direct_calculation_and_auto_beats_the_un(shared):
    """The expected figures were computed in five-year periods, without mortgrid's engine."""
    folder, models = shared / "data/wpp", ["published", "lee_carter", "peer_trend", "auto"]
    study = mortgrid.validate(
        vintages=[folder / vintage for vintage in real_time.LAST_PERIODS],
        truth=[folder / "wpp2024/e0F.txt", folder / "wpp2024/e0M.txt"],
        ungroup=True,
        models=models,
        measures="e0",
    )
    direct = {
        "wpp2012": [2.25, 2.86, 2.39, 1.37, 2.03, 1.50],
        "wpp2015": [1.73, 1.85, 1.75, 0.81, 0.87, 0.77],
        "wpp2017": [1.49, 1.53, 1.54, 0.72, 0.79, 0.75],
    }
    for vintage, expected in direct.items():
        scores = real_time.errors_of_2015_to_2020(study, vintage)
        assert scores.gain.sel(model="auto") < scores.gain.sel(model="published")
        scores = scores.sel(model=models[:3])
        assert scores.countries == 200
        assert [*scores.mae.values, *scores.gain.values] == pytest.approx(expected, abs=0.05)
