"""Scores of quantiles against direct calculations, and where they are shown."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mortgrid
from mortgrid.analysis import interval_scores
from mortgrid.cli.tables import closing_report
from mortgrid.errors import InputError
from mortgrid.report.canvas import png

LEVELS = [0.025, 0.1, 0.3, 0.5, 0.9, 0.975]
KEYS = {
    "models": ["lee_carter", "linear", "target"],
    "measures": ["e0", "e65", "mx80"],
    "countries": ["SIM_CRISIS", "SIM_STEADY"],
    "quantiles": LEVELS,
}


@pytest.fixture(scope="module")
def store(simulated, validate, tmp_path_factory):
    path = tmp_path_factory.mktemp("intervals") / "run.zarr"
    validate(simulated, jump_off_years=[1985, 2020], horizon=4, store=path, **KEYS)
    return path


@pytest.fixture(scope="module")
def cube(store):
    return mortgrid.open(store).load()


@pytest.fixture(scope="module")
def future(simulated):
    return mortgrid.forecast(simulated, to=2030, workers=0, **KEYS)


def scored(quantiles, observed, levels):
    quantiles, levels = np.array(quantiles)[None], np.array(levels)
    sums = interval_scores.sum_by_group(quantiles, observed, np.zeros(1, int), levels)
    return interval_scores.scores(sums[:, 0, 0], [], levels)


def test_a_case_by_hand():
    result = scored([[1.0, 3.0]] * 4, np.array([0, 1, 2, 5]), [0.1, 0.9]).squeeze()
    expected = {"coverage": 0.5, "width": 2, "overprediction": 2.5, "underprediction": 5}
    for name, value in {**expected, "interval_score": 9.5, "quantile_loss": 0.95}.items():
        assert result[name] == pytest.approx(value), name


@pytest.mark.parametrize("y", [-2.0, 0.3])
def test_the_loss_of_many_quantiles_is_the_crps_of_a_normal(y):
    levels = (np.arange(99) + 0.5) / 99
    crps = y * (2 * stats.norm.cdf(y) - 1) + 2 * stats.norm.pdf(y) - np.pi**-0.5
    result = scored([stats.norm.ppf(levels)], np.array([y]), levels)
    assert result.quantile_loss == pytest.approx(crps, rel=2e-3)


@given(st.lists(st.tuples(*[st.floats(-100, 100)] * 3), min_size=1), st.integers(1, 49))
def test_the_interval_score_is_the_loss_of_its_ends_over_its_tail(cases, per_cent):
    cases, tail = np.array(cases), per_cent / 100
    result = scored(np.sort(cases[:, :2]), cases[:, 2], [tail, 1 - tail]).squeeze()
    assert result.interval_score == pytest.approx(result.quantile_loss.item() / tail, abs=1e-9)
    assert 0 <= result.coverage <= 1


@pytest.mark.parametrize("masked", [False, True])
def test_a_summary_is_the_direct_calculation(cube, masked):
    cube = cube.where(cube.jump_off_year % 3 > 0) if masked else cube
    by, q = ["model", "horizon"], cube.forecast_quantile.where(cube.error.notnull()).astype(float)
    y, pooled = cube.observed, set(cube.error.dims) - {*by, "measure"}
    low, high = (q.sel(quantile=level, drop=True) for level in (0.1, 0.9))
    expected = {
        "coverage": ((low <= y) & (y <= high)).where(low.notnull()),
        "interval_score": high - low + 10 * (low - y).clip(0) + 10 * (y - high).clip(0),
        "quantile_loss": 2 * ((q - y) * ((y <= q) - q["quantile"])).mean("quantile"),
    }
    result = cube.mortgrid.summary(by)
    assert result.interval.values.tolist() == [0.8, 0.95]
    for name, values in expected.items():
        np.testing.assert_allclose(result.sel(interval=0.8)[name], values.mean(pooled), rtol=1e-9)
    shares = (y <= q).where(q.notnull()).mean(pooled).transpose(*by, ...)
    np.testing.assert_allclose(cube.mortgrid.calibration(by).share_below, shares)
    assert (result.quantile_count == result["count"] * (result.model != "target")).all()
    points = cube.drop_dims("quantile").mortgrid.summary(by)
    xr.testing.assert_identical(result[[*points]], points)


def test_regimes_add_up_and_countries_are_averaged(cube):
    analyses = cube.sel(model="lee_carter", measure="e0").mortgrid
    parts = analyses.summary("regime")
    pooled = parts.coverage.weighted(parts.quantile_count).mean("regime")
    np.testing.assert_allclose(pooled, analyses.summary([]).coverage)
    averaged = analyses.summary([], mean_over="country")
    np.testing.assert_allclose(averaged.width, analyses.summary("country").width.mean("country"))
    assert averaged.quantile_count == averaged["count"]


def test_the_median_alone_loses_the_absolute_error_and_has_no_interval(cube):
    result = cube.sel(quantile=0.5, model="lee_carter").mortgrid.summary("horizon")
    assert "coverage" not in result
    np.testing.assert_allclose(result.quantile_loss, result.mae, rtol=1e-4)


def test_tables_have_a_column_for_each_interval_and_quantile(cube, future, tmp_path):
    def exported(result):
        result.mortgrid.export(tmp_path / "table.csv")
        return pd.read_csv(tmp_path / "table.csv")

    scores = cube.mortgrid.summary("model")
    np.testing.assert_allclose(exported(scores).width_95, scores.width[..., 1].values.ravel())
    assert len(exported(cube.mortgrid.calibration("model"))) == 2 * 3 * len(LEVELS)
    for variant in (
        cube.sel(model="linear"),
        future.sel(model="linear")[["forecast", "forecast_quantile"]],
    ):
        expected = variant.forecast_quantile.sel(quantile=0.1).values.ravel()
        np.testing.assert_allclose(exported(variant)["forecast_q0.1"], expected, rtol=1e-6)
    table = exported(future.sel(model="lee_carter"))
    for column, ages in {"ex": {0, 65}, "mx": {80}}.items():
        rows = table.dropna(subset=f"{column}_q0.5")
        assert set(rows.age) == ages
        np.testing.assert_allclose(rows[f"{column}_q0.5"], rows[column], rtol=1e-5)


def test_other_results_and_selections_export_whole(cube, future, tmp_path):
    path, scores = tmp_path / "table.csv", cube.mortgrid.summary("model")
    for result in (cube.mortgrid.spread(), scores[["width"]], scores.where(scores.coverage > 0.5)):
        result.mortgrid.export(path)
        assert {*result, *result.dims} <= set(pd.read_csv(path))
    for label in ({"quantile": 0.9}, {"measure": "e0"}, {"age": 0}):
        with pytest.raises(InputError, match="without drop=True"):
            future.sel(label, drop=True).mortgrid.export(path)


def test_levels_can_be_chosen_with_where(cube):
    inner = cube.where(abs(cube["quantile"] - 0.5) < 0.45, drop=True).mortgrid.summary("model")
    xr.testing.assert_allclose(inner.width, cube.mortgrid.summary("model").width[..., :1])


def test_the_command_prints_the_scores(cli, cube, store):
    code, out, _ = cli("summary", store, "--by", "model", "--select", "measure=e0")
    assert code == 0
    assert "interval_score" in out
    assert "have no intervals (target)" in out
    table = pd.read_csv(io.StringIO(cli("summary", store, "--by", "model", "--csv")[1]))
    expected = cube.mortgrid.summary("model").coverage.sel(interval=0.8)
    np.testing.assert_allclose(table.coverage_80, expected.values.ravel(), rtol=1e-6)


def test_a_fan_shows_the_last_forecast_that_can_be_checked(cube, future):
    figure = cube.mortgrid.plot.fan("SIM_STEADY", "male")
    assert "from 2016" in figure.get_suptitle()
    assert [panel.get_title() for panel in figure.axes] == ["lee_carter", "linear"]
    selection = cube.sel(country="SIM_STEADY", sex="male", model="lee_carter", jump_off_year=2016)
    widest = figure.axes[0].collections[0].get_paths()[0].vertices[:, 1]
    assert widest.max() == selection.forecast_quantile.sel(measure="e0").max()
    assert png(future.mortgrid.plot.fan("SIM_STEADY", "male", "mx80"))


def test_the_calibration_plot_shows_the_shares(cube):
    selection = cube.sel(model="lee_carter")
    shares = selection.sel(measure="e0", horizon=2).mortgrid.calibration([]).share_below
    line = selection.mortgrid.plot.calibration(horizon=2).axes[0].lines[1]
    np.testing.assert_allclose(line.get_ydata(), 100 * shares)


@pytest.mark.slow
@pytest.mark.parametrize("cut", [{"quantile": 0.5}, {"quantile": [0.1, 0.3]}, {"horizon": 2}])
def test_figures_take_any_selection(cube, cut):
    plots = cube.sel(cut).mortgrid.plot
    assert png(plots.fan("SIM_STEADY", "male", jump_off_year=2000))
    assert png(plots.calibration())


def test_what_has_no_quantiles_is_refused(cube):
    for ask in (
        lambda variant: variant.calibration(),
        lambda variant: variant.plot.fan("SIM_STEADY", "male"),
    ):
        with pytest.raises(InputError, match="run it with quantiles"):
            ask(cube.drop_dims("quantile").mortgrid)
    with pytest.raises(InputError, match="no quantile"):
        cube.sel(model="target").mortgrid.plot.calibration()


@pytest.mark.slow
def test_the_report_has_a_section_on_intervals(cube, tmp_path):
    cube.mortgrid.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    scores = cube.sel(measure="e0", horizon=4).mortgrid.summary("model").sel(interval=0.8)
    best = scores.sel(model=scores.quantile_loss.idxmin())
    assert f"{best.model.item()} had the best intervals" in page
    assert f"80% intervals of {best.model.item()} held {best.coverage.item():.0%}" in page
    assert "1 method gave no intervals" in page


def giving(cube, **levels):
    """The cube in which each of these models gives only some levels."""
    cube = cube.copy(deep=True)
    for model, kept in levels.items():
        lacking = [level for level in LEVELS if level not in kept]
        cube.forecast_quantile.loc[{"model": model, "quantile": lacking}] = np.nan
    return cube


def direct_loss(cube, levels):
    q = cube.forecast_quantile.sel(quantile=levels).where(cube.error.notnull()).astype(float)
    loss = 2 * (q - cube.observed) * ((cube.observed <= q) - q["quantile"])
    return loss.mean(set(loss.dims) - {"model", "measure"})


@pytest.mark.parametrize("mean_over", [(), "sex"])
def test_a_model_is_scored_on_the_levels_that_it_gives(cube, mean_over):
    with_levels = giving(cube, linear=[0.025, 0.1, 0.9])
    with pytest.warns(UserWarning, match=r"levels that all give \(0.025, 0.1, 0.9\)"):
        result = with_levels.mortgrid.summary("model", mean_over=mean_over)
    whole = cube.mortgrid.summary("model", mean_over=mean_over)
    np.testing.assert_allclose(result.quantile_loss, direct_loss(cube, [0.025, 0.1, 0.9]))
    xr.testing.assert_equal(result.quantile_count, whole.quantile_count)
    is_given = (whole.model != "linear") | (whole.interval == 0.8)
    for name in ("coverage", "width", "overprediction", "underprediction", "interval_score"):
        xr.testing.assert_allclose(result[name], whole[name].where(is_given))
    with pytest.warns(UserWarning, match="lack quantile levels"):
        shares = with_levels.mortgrid.calibration("model").share_below
    is_given = (shares.model != "linear") | shares["quantile"].isin([0.025, 0.1, 0.9])
    xr.testing.assert_equal(shares, cube.mortgrid.calibration("model").share_below.where(is_given))


@pytest.mark.filterwarnings("ignore:Some forecasts lack quantile")
def test_an_interval_rests_on_the_forecasts_that_have_both_ends(cube):
    altered = cube.sel(model="linear", measure="e0").copy(deep=True)
    altered.forecast_quantile.loc[{"quantile": 0.975, "jump_off_year": slice(2000)}] = np.nan
    q = altered.forecast_quantile.where(altered.error.notnull()).astype(float)
    low, high, y = q.sel(quantile=0.025), q.sel(quantile=0.975), altered.observed
    result = altered.mortgrid.summary([]).sel(interval=0.95)
    assert result.width == pytest.approx((high - low).mean().item())
    is_held = ((low <= y) & (y <= high)).where(high.notnull())
    assert result.coverage == pytest.approx(is_held.mean().item())


def test_levels_that_no_model_gives_are_no_hindrance(cube):
    with_levels = giving(cube, lee_carter=[0.1, 0.9], linear=[0.1, 0.9])
    with warnings.catch_warnings(action="error"):
        result = with_levels.mortgrid.summary("model")
    np.testing.assert_allclose(result.quantile_loss, direct_loss(cube, [0.1, 0.9]))


def test_models_that_share_no_level_have_intervals_but_no_loss(cube):
    with_levels = giving(cube, lee_carter=[0.1, 0.9], linear=[0.025, 0.975]).sel(measure="e0")
    with pytest.warns(UserWarning, match=r"\(none\)"):
        result = with_levels.mortgrid.summary("model")
    assert result.quantile_loss.isnull().all()
    assert result.coverage.notnull().values.tolist()[:2] == [[True, False], [False, True]]


@pytest.mark.filterwarnings("ignore:Some forecasts lack quantile")
def test_figures_and_the_closing_table_show_the_levels_that_are_given(cube):
    with_levels = giving(cube, linear=[0.025, 0.975])
    shares, coverage = with_levels.mortgrid.plot.calibration().axes
    assert sorted(len(line.get_xdata()) for line in shares.lines[1:]) == [2, len(LEVELS)]
    assert coverage.get_title() == "95% interval"
    assert "95% interval" in closing_report(with_levels)
    fans = with_levels.mortgrid.plot.fan("SIM_STEADY", "male").axes
    assert [len(panel.collections) for panel in fans] == [2, 1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("levels", "said"),
    [
        ({"linear": [0.025, 0.975]}, "The 95% intervals of"),
        ({"linear": [0.3]}, "levels that all give (0.3)"),
        ({"lee_carter": [0.1, 0.9], "linear": [0.025, 0.975]}, "levels that all give (none)"),
    ],
)
def test_the_report_compares_the_levels_that_are_given(cube, tmp_path, levels, said):
    giving(cube, **levels).sel(measure="e0").mortgrid.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert said in page
    assert "1 method gave no intervals" in page
    assert "nan%" not in page
    assert ("had the best intervals" in page) == ("none" not in said)
