"""Errors by age and over all ages, against direct calculations."""

import io
import warnings

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from mortgrid import InputError
from mortgrid.analysis import pieces
from mortgrid.cli.tables import closing_report
from mortgrid.report.canvas import png
from mortgrid.status import Status

OPEN_AGE = 90
MEASURES = ["e65", "e0"]
KEYS = {
    "models": ["lee_carter", "linear", "naive", "cbd"],
    "indicators": ["mx", "e0"],
    "countries": ["SIM_CRISIS", "SIM_TRANSITION"],
    "sexes": ["male", "total"],  # which have no observed rate of 0 in these years
    "jump_off_years": [2009, 2019],
    "horizon": 3,
    "open_age": OPEN_AGE,
    "schedule_errors": ["mx", "dx"],
}
pytestmark = pytest.mark.filterwarnings("ignore:the (model|indicator)s are pooled")


@pytest.fixture(scope="module")
def cube(simulated, validate):
    return validate(simulated, measures=MEASURES, by_age=True, **KEYS)


@pytest.fixture
def store(cube, tmp_path):
    cube.to_zarr(tmp_path / "copy.zarr", consolidated=False)
    return tmp_path / "copy.zarr"


def assert_scores(result, errors, by):
    errors, pooled = errors.astype(float), set(errors.dims) - set(by)
    expected = {
        "me": errors.mean(pooled),
        "mae": abs(errors).mean(pooled),
        "rmse": (errors**2).mean(pooled) ** 0.5,
        "count": errors.count(pooled),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(result[name], values.transpose(*result[name].dims), rtol=1e-9)


@pytest.mark.parametrize("chunks", [None, {"country": 1}])
@pytest.mark.parametrize(
    ("variable", "by"),
    [("log_rate_error", ["model", "age", "horizon"]), ("schedule_rmse", ["scale", "sex", "model"])],
)
def test_a_summary_is_the_direct_calculation(cube, monkeypatch, chunks, variable, by):
    monkeypatch.setattr(pieces, "_VALUES_IN_A_PIECE", 1)
    result = (cube.chunk(chunks) if chunks else cube).mortgrid.summary(by)
    assert list(result) == ["me", "mae", "mse", "rmse", "count"]
    assert (result.mae.dims, set(result.coords)) == (tuple(by), set(by))
    assert result.attrs["variable"] == variable
    assert_scores(result, cube[variable], by)


def test_errors_by_age_add_up_to_those_over_all_ages(cube):
    analyses = cube.drop_sel(model="cbd").mortgrid
    by_age, whole = (
        analyses.summary("model", variable=v) for v in ("log_rate_error", "schedule_rmse")
    )
    np.testing.assert_allclose(by_age.rmse, whole.rmse.sel(scale="mx"), rtol=1e-4)


@pytest.mark.parametrize("ages", [80, [80], slice(60, 90)])
def test_to_select_ages_is_to_ask_for_their_errors(cube, ages):
    selection = cube.sel(age=ages)
    assert_scores(selection.mortgrid.summary("model"), selection.log_rate_error, ["model"])
    assert_scores(selection.mortgrid.summary([]), selection.log_rate_error, [])
    assert "measure" not in selection.mortgrid.ranking().coords
    xr.testing.assert_equal(
        selection.mortgrid.summary(variable="error"),
        selection.drop_vars("log_rate_error").mortgrid.summary(),
    )


def test_ages_can_be_masked_and_one_age_stays_as_a_label(cube):
    result = cube.where(cube.age >= 60).mortgrid.summary("model")
    assert_scores(result, cube.log_rate_error.sel(age=slice(60, None)), ["model"])
    assert cube.sel(age=80).mortgrid.summary("model").age == 80


def test_one_scale_alone_still_gives_the_measures_but_says_so(cube):
    selection = cube.sel(scale="dx")
    with pytest.warns(UserWarning, match='variable="schedule_rmse"'):
        xr.testing.assert_identical(selection.mortgrid.summary(), cube.mortgrid.summary())
    result = selection.mortgrid.summary("model", variable="schedule_rmse")
    assert_scores(result, selection.schedule_rmse, ["model"])
    assert result.scale == "dx"


@pytest.mark.filterwarnings("ignore:only .* errors count")
def test_pooled_ages_are_those_that_all_methods_have(cube):
    old = cube.log_rate_error.sel(age=slice(55, None))
    with pytest.warns(UserWarning, match="no errors at the ages 0 to 54"):
        assert_scores(cube.mortgrid.summary("model", variable="log_rate_error"), old, ["model"])
    with pytest.warns(UserWarning, match="0 to 54"):
        averaged = cube.mortgrid.summary("model", mean_over="age")
    by_age = (old.astype(float) ** 2).mean(set(old.dims) - {"model", "age"}) ** 0.5
    np.testing.assert_allclose(averaged.rmse, by_age.mean("age"))
    with pytest.warns(UserWarning, match="0 to 54"):
        each = cube.mortgrid.summary("model", variable="log_rate_error", common=())
    assert_scores(each, cube.log_rate_error, ["model"])


def test_windows_are_common_at_each_age(cube):
    altered = cube.copy(deep=True)
    altered.log_rate_error.loc[{"model": "cbd", "jump_off_year": 2010}] = np.nan
    errors = altered.log_rate_error.where((altered.jump_off_year != 2010) | (altered.age < 55))
    assert_scores(altered.mortgrid.summary(["model", "age"]), errors, ["model", "age"])


def test_a_model_without_rates_leaves_the_others_their_countries(cube):
    """Such as a table of forecasts for one country."""
    altered = cube.copy(deep=True)
    altered.log_rate_error.loc[{"model": "linear"}] = np.nan
    altered.status.loc[{"model": "linear", "country": "SIM_CRISIS"}] = Status.not_applicable
    assert_scores(
        altered.mortgrid.summary(["model", "age"]), altered.log_rate_error, ["model", "age"]
    )


@pytest.mark.parametrize(("selection", "measure"), [({}, "e0"), ({"measure": "e65"}, "e65")])
def test_regimes_are_those_of_the_main_or_the_selected_measure(cube, selection, measure):
    changes = abs(cube.rate_of_change.sel(measure=measure, drop=True))
    cut = {measure: {"rate_of_change": float(changes.astype(float).mean())}}
    by = ["model", "age"]
    result = cube.sel(selection).mortgrid.summary([*by, "rate_of_change"], thresholds=cut)
    assert result.regime_measure == measure
    errors = cube.log_rate_error.where(changes > result.rate_of_change_threshold.item())
    assert_scores(result.sel(rate_of_change="dynamic"), errors, by)


def test_regions_and_target_years_can_be_kept_apart(cube):
    labelled = cube.assign_coords(region=("country", ["B", "A"]))
    result = labelled.mortgrid.summary(["region", "target_year", "age"])
    errors = labelled.log_rate_error.where(labelled.jump_off_year + labelled.horizon == 2015).isel(
        country=1
    )
    assert_scores(result.sel(region="A", target_year=2015), errors, ["age"])


@pytest.mark.parametrize(
    ("variable", "dim"), [("log_rate_error", "age"), ("schedule_rmse", "scale")]
)
def test_a_ranking_is_the_direct_calculation(cube, variable, dim):
    errors = cube[variable].sel(indicator="mx").astype(float)
    mae = abs(errors).mean(set(errors.dims) - {"model", dim}).dropna("model", how="all")
    result = cube.mortgrid.ranking(dim).swap_dims(method_name="model").sel(model=mae.model.values)
    np.testing.assert_allclose(result.mae.T, mae)
    np.testing.assert_array_equal(result["rank"].T, mae.to_pandas().rank(method="min"))
    np.testing.assert_allclose(result.skill_naive.T, 1 - mae / mae.sel(model="naive"))
    assert cube.drop_sel(model="naive").mortgrid.ranking(dim).skill_naive.isnull().all()


def test_a_confidence_set_is_that_of_a_measure_with_the_same_errors(cube):
    selection = cube.sel(indicator=["mx"], measure="e0", age=80)
    result = selection.mortgrid.confidence_set()
    expected = selection.assign(error=selection.log_rate_error).mortgrid.confidence_set(
        variable="error"
    )
    xr.testing.assert_equal(result.drop_vars("age"), expected.drop_vars("measure"))
    assert cube.sel(age=[0, 80]).mortgrid.confidence_set("age").in_set.shape == (2, 4)


@pytest.mark.filterwarnings("ignore:some methods have no errors", "ignore:only .* errors count")
def test_a_method_fails_only_at_the_ages_that_it_gives(cube):
    altered = cube.sel(jump_off_year=slice(2009, 2012)).copy(deep=True)
    for fits in ({"model": "cbd", "indicator": "mx"}, {"model": "linear", "indicator": "e0"}):
        altered.status.loc[{**fits, "jump_off_year": 2010}] = Status.failed
        altered.log_rate_error.loc[{**fits, "jump_off_year": 2010}] = np.nan
    with pytest.warns(UserWarning, match=r"attempted: cbd mx \(25%\)\."):
        by_age = altered.mortgrid.ranking("age").failed_share.sel(method_name="cbd mx")
    np.testing.assert_array_equal(by_age, np.where(altered.age < 55, np.nan, 0.25))
    for analysis in (altered.mortgrid.ranking, altered.mortgrid.confidence_set):
        with warnings.catch_warnings(action="ignore"):
            pooled = analysis(variable="log_rate_error").failed_share
        assert dict(pooled.to_series().loc[lambda share: share > 0]) == {"cbd mx": 0.25}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda cube: cube.drop_dims("age").mortgrid.summary("age"), "by_age = true"),
        (lambda cube: cube.drop_dims("scale").mortgrid.ranking("scale"), "schedule_errors"),
        (lambda cube: cube.mortgrid.summary(["age", "scale"]), "has no scale"),
        (lambda cube: cube.mortgrid.summary(["age", "measure"]), "has no measure"),
        (lambda cube: cube.mortgrid.summary("age", variable="error"), "has no age"),
        (lambda cube: cube.mortgrid.summary(mean_over="scale"), "kept apart"),
        (lambda cube: cube.mortgrid.summary(variable="forecast"), "variable: "),
        (lambda cube: cube.mortgrid.ranking("age", score="mape"), "no percentage errors"),
        (lambda cube: cube.mortgrid.spread("age"), "cannot be used here"),
        (lambda cube: cube.sel(age=80, drop=True).mortgrid.summary(), "without drop=True"),
    ],
)
def test_a_bad_request_is_explained(cube, call, message):
    with pytest.raises(InputError, match=message):
        call(cube)


def test_the_command_scores_ages_and_scales(cli, cube, store):
    def table(*options):
        code, out, err = cli("summary", store, *options, "--csv")
        assert code == 0, err
        return pd.read_csv(io.StringIO(out))

    errors = abs(cube.log_rate_error.sel(age=slice(60, 90)))
    for by in (["model", "age"], ["model"], []):
        result = table("--by", ",".join(by), "--select", "age=60..90").mae
        expected = errors.mean(set(errors.dims) - set(by))
        np.testing.assert_allclose(result, expected.values.ravel(), rtol=1e-4)
    assert set(table("--variable", "schedule_rmse").scale) == {"mx", "dx"}
    code, out, err = cli("summary", store, "--by", "level", "--select", "age=80")
    assert (code, "mape" in out) == (0, False)
    assert "scores of log_rate_error" in err
    assert "split at: e0 70" in err


def test_the_commands_refuse_ages_that_they_would_ignore(cli, cube, store, tmp_path):
    assert "age" in cli("report", store, "--out", tmp_path / "a.html", "--select", "age=80")[2]
    cube.drop_dims("age").to_zarr(plain := tmp_path / "plain.zarr", consolidated=False)
    for option in (["--by", "age"], ["--select", "age=80"]):
        assert "by_age = true" in cli("summary", plain, *option)[2]


def unreadable(cube):
    def refuse(block):
        raise AssertionError("the errors by age were read")

    errors = cube.log_rate_error
    blocks = dask.array.from_array(errors.values).map_blocks(refuse, meta=errors.values[:0])
    return cube.assign(log_rate_error=errors.copy(data=blocks))


def test_other_analyses_neither_change_nor_read_the_errors_by_age(cube, tmp_path):
    results = []
    for variant in (unreadable(cube), cube.drop_dims("age")):
        variant.mortgrid.export(tmp_path / "cube.csv")
        texts = closing_report(variant), (tmp_path / "cube.csv").read_text()
        analyses = (variant.mortgrid.summary, variant.mortgrid.ranking, variant.mortgrid.spread)
        datasets = [analysis() for analysis in (*analyses, variant.mortgrid.frontier)]
        results.append((texts, [*datasets, variant.mortgrid.recommend("SIM_CRISIS", "male", 2)]))
    assert results[0][0] == results[1][0]
    for with_ages, without in zip(results[0][1], results[1][1], strict=True):
        xr.testing.assert_identical(with_ages, without)


@pytest.mark.slow
def test_reports_and_plots_neither_change_nor_read_the_errors_by_age(cube, tmp_path):
    results = []
    for variant in (unreadable(cube), cube.drop_dims("age")):
        variant.mortgrid.report(tmp_path / "report.html")
        plots = variant.mortgrid.plot
        figures = plots.horizons(), plots.forecasts("SIM_CRISIS", "male"), plots.regimes()
        results.append([(tmp_path / "report.html").read_bytes(), *map(png, figures)])
    assert results[0] == results[1]
