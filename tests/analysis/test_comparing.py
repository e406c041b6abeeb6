import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import mortgrid
from benchmarks.evidence.confidence_sets import share_kept
from mortgrid import InputError
from mortgrid.analysis import bootstrap
from mortgrid.status import Status
from mortgrid.store.schema import CHOICES

WINDOW = ["country", "sex", "jump_off_year"]


@pytest.fixture(scope="module")
def e0(cube):
    return cube.sel(measure="e0", horizon=4)


def table_of(values):
    """Windows by methods, without the windows or methods that lack a value."""
    table = values.to_series().unstack(list(CHOICES)).dropna(axis=1, how="all").dropna()
    return table.set_axis([" ".join(labels) for labels in table.columns], axis=1).astype(float)


def test_a_ranking_is_of_the_windows_that_all_methods_have(e0):
    errors, ranked = table_of(e0.error), e0.mortgrid.ranking()
    expected = errors.abs().mean().sort_values()
    assert ranked.method_name.values.tolist() == expected.index.tolist()
    assert (ranked["count"] == len(errors)).all()
    assert ranked["rank"].values.tolist() == list(range(1, 13))
    np.testing.assert_allclose(ranked.mae, expected)
    standard = expected["lee_carter mx observed 30y"]
    np.testing.assert_allclose(ranked.skill_lee_carter, 1 - expected / standard, atol=1e-12)

    seen = e0.trajectory.to_series()
    changes = [seen[c, s, year + 4] - seen[c, s, year] for c, s, year in errors.index]
    np.testing.assert_allclose(ranked.skill_naive, 1 - expected / np.abs(changes).mean(), atol=1e-4)
    assert ranked.sel(method_name="linear e0 fitted 20y").indicator == "e0"


def test_skill_is_against_the_model_naive_if_it_ran(simulated, validate):
    cube = validate(simulated, models=["linear", "naive"], horizon=2, measures=["e65"])
    ranked = cube.mortgrid.ranking("horizon", score="rmse")
    assert (ranked.skill_naive.sel(method_name="naive") == 0).all()
    assert ranked.skill_lee_carter.isnull().all()


@pytest.mark.parametrize("align", ["jump_off_year", "target_year"])
def test_aligned_horizons_share_their_years(cube, align):
    selection = cube.sel(
        measure="e0", model="linear", indicator="mx", base_period="30y", horizon=[1, 4]
    )
    selection = selection.sel(jump_off_rates="fitted")
    rows = selection.error.to_series().dropna().reset_index()
    rows["target_year"] = rows.jump_off_year + rows.horizon
    expected = rows.pivot(
        index=["country", "sex", align], columns="horizon", values="error"
    ).dropna()
    scores = selection.mortgrid.summary("horizon", align=align)
    assert (scores["count"] == len(expected)).all()
    np.testing.assert_allclose(scores.mae, expected.abs().mean(), rtol=1e-5)


def test_mean_over_averages_scores_and_not_errors(e0):
    selection = e0.sel(model="linear", indicator="mx")
    selection = selection.assign(
        error=selection.error.where(
            (selection.country != "SIM_CRISIS") | (selection.jump_off_year > 2005)
        )
    )
    by_country = selection.mortgrid.summary("country").rmse
    result = selection.mortgrid.summary("region", mean_over="country").rmse
    np.testing.assert_allclose(result, by_country.groupby("region").mean())
    assert not np.allclose(result, selection.mortgrid.summary("region").rmse)


@pytest.mark.filterwarnings("ignore:These methods failed")
def test_a_client_gives_the_same_results(e0, client):
    e0 = e0.assign(status=e0.status.where(e0.jump_off_year != 2000, Status.failed))
    expected = e0.mortgrid.ranking("regime")
    with client.as_current(), pytest.MonkeyPatch.context() as patch:
        patch.setattr("distributed.default_client", lambda: client)
        before = len(client.get_task_stream())
        result = e0.chunk(country=1).mortgrid.ranking("regime")
        assert len(client.get_task_stream()) > before
    xr.testing.assert_allclose(result, expected)


def test_a_confidence_set_keeps_equals_and_drops_a_method_that_is_steadily_worse(cube):
    altered = cube.sel(measure="e0", horizon=1, indicator="mx", base_period="30y").copy(deep=True)
    error = altered.error.sel(model="lee_carter", jump_off_rates="observed", drop=True)
    altered.error[:] = error.broadcast_like(altered.error).transpose(*altered.error.dims)
    altered.error.loc[{"model": "linear", "jump_off_rates": "fitted"}] = 1.2 * error
    result = altered.mortgrid.confidence_set()
    assert result.method_name[~result.in_set].values.tolist() == ["linear fitted"]
    np.testing.assert_allclose(result.mae, altered.mortgrid.ranking().mae)
    assert result.jump_offs == result.periods == error.notnull().any(WINDOW[:2]).sum()
    with pytest.warns(UserWarning, match="fewer than 6 jump-off years"):
        assert altered.sel(jump_off_year=slice(2000, 2004)).mortgrid.confidence_set().in_set.all()


@pytest.mark.slow
def test_overlap_does_not_rule_out_methods_that_are_equally_good():
    assert share_kept(35, 10, None, runs=25) >= 0.8 > 0.4 >= share_kept(35, 10, 3, runs=25)


def test_a_growing_number_of_populations_is_not_taken_for_noise():
    years, random = np.arange(100), np.random.default_rng(0)
    losses = 1 + 0.01 * random.normal(size=(100, 2)) + [0, 0.1]
    weights = np.where(years < 80, 1.0, 60.0)
    assert bootstrap.p_values(losses, years, weights, 10, 0.95).round(2).tolist() == [1, 0]


def test_independent_periods_in_closed_form():
    assert bootstrap.independent_periods(np.arange(0, 50, 5), np.ones(10), 5) == 10
    assert bootstrap.independent_periods(np.arange(2), np.ones(2), 2) == pytest.approx(4 / 3)
    assert bootstrap.independent_periods(np.arange(2), np.array([1.0, 3]), 1) == 1.6


@given(st.lists(st.integers(0, 9), min_size=4, max_size=4).filter(any))
def test_choices_that_add_up_get_the_squares_of_their_effects(cube, effects):
    selection = cube[["forecast"]].isel(country=0, sex=0, jump_off_year=[0], horizon=0, measure=0)
    added = sum(
        xr.DataArray([0, size], dims=dim) for dim, size in zip(CHOICES, effects, strict=True)
    )
    result = selection.assign(forecast=selection.forecast.fillna(0) * 0 + added).mortgrid.spread()
    squares = np.square(effects)
    np.testing.assert_allclose(result.share, squares / squares.sum(), atol=1e-6)
    np.testing.assert_allclose(result["range"], effects)
    assert result.sd == pytest.approx(squares.sum() ** 0.5 / 2)


def test_the_spread_of_an_incomplete_grid_is_that_of_its_methods(e0):
    forecasts, result = table_of(e0.forecast), e0.mortgrid.spread()
    assert (result["count"], result.share.sum()) == (len(forecasts), pytest.approx(1))
    assert result.sd == pytest.approx(forecasts.var(axis=1, ddof=0).mean() ** 0.5)


def test_the_frontier_joins_accuracy_and_robustness(cube):
    selection = cube.sel(measure="e0", model="lee_carter", indicator="mx", base_period="30y")
    result = selection.mortgrid.frontier("country", horizon=2, target_year=2010)
    expected = selection.sel(horizon=2).mortgrid.summary(["country", "jump_off_rates"]).mae
    np.testing.assert_allclose(result.mae, expected)
    np.testing.assert_allclose(result.robustness, selection.mortgrid.robustness(2010).mean("sex"))
    is_worse = (result.mae > result.mae.min("jump_off_rates")) & (
        result.robustness > result.robustness.min("jump_off_rates")
    )
    assert (result.is_efficient != is_worse).all()
    assert is_worse.any()


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_an_export_has_every_value_and_keeps_names_as_text(e0, tmp_path, suffix, monkeypatch):
    monkeypatch.setattr("mortgrid.analysis.export._ROWS_AT_ONCE", 1)
    labelled = e0.assign_coords(model=['=cmd|"x",y', "linear"])
    labelled.mortgrid.export(file := tmp_path / f"new/a.{suffix}")
    table = getattr(pd, f"read_{suffix}")(file).set_index(list(labelled.error.dims))
    assert table.error.count() == labelled.error.count()
    assert table.error.sum() == pytest.approx(float(labelled.error.sum()), rel=1e-4)
    assert (
        table.index.get_level_values("model")[0] == ("'" if suffix == "csv" else "") + '=cmd|"x",y'
    )
    assert (set(table.data), "ok" in set(table.status)) == ({"simulated"}, True)


def test_an_export_of_a_narrow_selection_has_its_forecasts(cube, tmp_path):
    one = cube.isel(model=0, indicator=0, jump_off_rates=0, base_period=0).sel(jump_off_year=2000)
    one.mortgrid.export(tmp_path / "a.csv")
    assert pd.read_csv(tmp_path / "a.csv").error.count() == one.error.count()


def test_an_export_of_a_fit_has_its_residuals(simulated, tmp_path):
    fit = mortgrid.fit(
        simulated, "lee_carter", country="SIM_STEADY", sex="male", years=(1970, 1999)
    )
    fit.mortgrid.export(tmp_path / "a.csv")
    assert pd.read_csv(tmp_path / "a.csv").residuals.count() == fit.residuals.size


def test_a_masked_horizon_does_not_count_as_overlap(cube):
    selection = cube.sel(measure="e0")
    masked, selected = selection.where(selection.horizon == 1), selection.sel(horizon=1)
    assert masked.mortgrid.confidence_set().periods == selected.mortgrid.confidence_set().periods


def test_a_label_that_is_selected_twice_is_refused(e0):
    with pytest.raises(InputError, match="the same model twice"):
        e0.sel(model=["linear", "linear"]).mortgrid.ranking()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.ranking("model"), "by: model cannot be used here"),
        (lambda m: m.ranking(score="me"), "did you mean 'mse'"),
        (lambda m: m.summary(align="target"), "did you mean 'target_year'"),
        (lambda m: m.summary("sex", mean_over="sex"), "cannot be averaged"),
        (lambda m: m.confidence_set("jump_off_year"), "what is resampled"),
        (lambda m: m.confidence_set(confidence=95), "from 0.5 to 0.999"),
        (lambda m: m.confidence_set(block=0.5), "a whole number"),
        (lambda m: m.spread("regime"), "cannot be used here"),
        (lambda m: m.frontier(), "3 successive jump-off years"),
        (lambda m: m.export("scores.xls"), "must end in .csv or .parquet or .xlsx"),
    ],
)
def test_a_bad_request_names_its_cause(e0, call, message):
    with pytest.raises(InputError, match=message):
        call(e0.mortgrid)
