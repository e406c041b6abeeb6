"""The shipped configs on real data, against the papers' figures and the limits in the docs."""

import re
import tomllib
from functools import cache

import pytest

import mortgrid
from benchmarks import pages
from benchmarks.evidence import auto, causes, library, real_time, recommendations
from benchmarks.evidence.papers import (
    bergeron_boucher2019,
    bohk_rau,
    duerst2023,
    published,
    stoeldraijer2013,
    stoeldraijer2018,
)
from benchmarks.evidence.papers.comparison import mean_misses, overview
from mortgrid.models.registry import MODELS

pytestmark = pytest.mark.slow

_FORECASTS = {"first year": 0.015, "fifth year": 0.04, "SD": 0.015}
_FITS = {"MAE": 0.002, "MAPE": 0.1, "mean error": 0.002}
_INDICATORS = ["`mx`", "`qx`", "`dx`", "`lx`", "`e0`"]
# For each paper and table: how many figures it has for us, and the limit of each part's mean miss.
LIMITS = {
    duerst2023: {
        "Table 1": (84, {
            f"{measure} {score}": limit
            for measure in ("e0", "edag0")
            for score, limit in (("MPE", 0.35), ("MAPE", 0.25), ("RMSE", 0.10))
        }),
    },
    stoeldraijer2018: {
        "Table 1": (96, {"first year": 0.015, "fifth year": 0.04}),
        "Table 3": (48, {"SD": 0.015}),
        "Table 4": (144, _FORECASTS | {"SD": 0.03}),
        "Table 6": (144, dict.fromkeys(_FORECASTS, 0.015)),
        "Table 8": (288, _FORECASTS),
        "Table 10": (144, _FORECASTS),
        **{f"Table {number}": (24, _FITS) for number in (2, 5, 7, 11)},
        "Table 9": (48, _FITS),
    },
    stoeldraijer2013: {
        "Table 2": (6, {f"TOPALS {number}": 0.3 for number in (1, 2, 3)}),
        "Table 3": (32, {"`linear`": 0.05, "`lee_miller`": 0.05}),
    },
    bergeron_boucher2019: {
        "Table 1": (340, dict.fromkeys(_INDICATORS, 0.03)),
        "Table 2": (170, dict.fromkeys(_INDICATORS, 0.09)),
        "Table 3": (64, dict.fromkeys(_INDICATORS[:4], 0.01)),
        "Table A-3": (80, dict.fromkeys(_INDICATORS, 0.09)),
    },
}  # fmt: skip
PAPERS = {duerst2023: "002", stoeldraijer2018: "000", stoeldraijer2013: "001"}
PAPERS |= {bergeron_boucher2019: "003", bohk_rau: "004"}


def name_of(value):
    return getattr(value, "__name__", value).rpartition(".")[2]


@pytest.fixture(scope="module")
def figures(shared):
    return cache(lambda paper: paper.figures())


@pytest.mark.parametrize(
    ("paper", "table"), [(paper, table) for paper in LIMITS for table in LIMITS[paper]], ids=name_of
)
def test_a_published_table_is_reproduced(figures, paper, table):
    count, limits = LIMITS[paper][table]
    rows = figures(paper).query("item == @table")
    assert rows.ours.count() == len(rows) == count
    misses = mean_misses(rows)[table]
    assert all(misses[part] <= limit for part, limit in limits.items()), misses


@pytest.mark.parametrize("paper", PAPERS, ids=name_of)
def test_the_page_has_a_row_for_every_table_and_figure_of_a_paper(shared, figures, paper):
    text = next((shared / "papers").glob(f"{PAPERS[paper]}_*")).read_text(encoding="utf-8")
    captions = re.findall(r"^ ?(Table|Fig)(?:ure|\.)? ((?:A-)?\d+)[: ]", text, re.MULTILINE)
    expected = {f"{kind.replace('Fig', 'Figure')} {number}" for kind, number in captions}
    rows = figures(paper).query("item.str.match('Table|Figure')")
    shown = re.findall(r"^\| ((?:Table|Figure) \S+) ", overview(name_of(paper), rows), re.MULTILINE)
    assert len(expected) >= 5
    assert expected <= set(shown)


def test_stoeldraijer_2013_from_the_command_line(shared, tmp_path):
    cube = pages.run_config("stoeldraijer2013", tmp_path)
    e0 = cube.forecast.sel(horizon=41, measure="e0").squeeze().to_pandas()
    # What an independent calculation on this data reaches, for women and men.
    reached = {"linear": [86.55, 83.24], "lee_miller": [87.41, 83.80], "li_lee": [88.53, 85.03]}
    for model, expected in reached.items():
        assert e0[model].tolist() == pytest.approx(expected, abs=0.02)
    assert (abs(e0["cohort"] - [87.80, 83.45]) <= [0.5, 1.0]).all()
    assert "stopped after 3000 iterations" in " ".join(cube.mortgrid.reasons().reason)


def test_bergeron_boucher_2019s_errors_in_log_rates_as_the_cube_stores_them(shared, tmp_path):
    cube = pages.run_config("bergeron_boucher2019_schedules", tmp_path)
    rmse = cube.schedule_rmse.sel(scale="mx").squeeze(drop=True)
    ours = ((rmse**2).mean("horizon") ** 0.5).mean(["jump_off_year", "country"]).to_series()
    theirs = published.bergeron_boucher2019_schedules().query("scale == 'mx'")
    misses = abs(theirs.set_index(["sex", "indicator"]).theirs - ours)
    assert misses.count() == 8
    assert misses.max() <= 0.005


def test_bohk_and_raus_comparison(figures):
    errors = figures(bohk_rau).query("item == 'errors'").set_index(["model", "part"]).ours
    assert errors["bayes_loglog", "Britain: mean"] <= 0.30
    assert errors["with_sweden", "Denmark: largest"] <= 1.1
    for model in ("lee_miller", "h1"):  # within the paper's ranges
        assert 0.43 <= errors[model, "Britain: mean"] <= 0.57
        assert 0.62 <= errors[model, "Denmark: mean"] <= 0.89
    assert errors["h2"].max() < 4
    assert mean_misses(figures(bohk_rau))["Figure 5"].max() <= 0.5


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
    errors = cube.sel(measure="e0", horizon=20, jump_off_rates="observed").error
    assert abs(errors.sel(model="p_spline")).mean() < 0.75 * abs(errors.sel(model="naive")).mean()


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
