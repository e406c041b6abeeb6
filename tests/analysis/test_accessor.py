import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from mortgrid import InputError
from mortgrid.analysis import pieces
from mortgrid.status import Status
from mortgrid.store.schema import CELL

E0 = {"measure": "e0", "indicator": "mx"}
unequal_pools = pytest.mark.filterwarnings("ignore:.*pooled over different")
with_failures = pytest.mark.filterwarnings("ignore:These methods failed")


@pytest.fixture(scope="module")
def rows(cube):
    """One row for each error, classed by the documented rules."""
    rows = cube[["error", "observed", "level", "rate_of_change", "trend_change"]]
    rows = rows.drop_sel(measure="mx80").to_dataframe().dropna().reset_index()
    is_e0 = rows.measure == "e0"
    rows["level"] = np.where(np.where(is_e0, rows.level < 70, rows.level > 13), "high", "low")
    rows["rate_of_change"] = np.where(
        rows.rate_of_change.abs() > np.where(is_e0, 0.3, 0.1), "dynamic", "static"
    )
    gain = np.where(is_e0, rows.trend_change / 0.1, -rows.trend_change / 0.05)
    rows["trend_direction"] = np.select([gain < -1, gain > 1], ["slowed", "sped up"], "held")
    rows["trend_change"] = np.where(
        rows.trend_change.abs() > np.where(is_e0, 0.1, 0.05), "non-monotonic", "monotonic"
    )
    error = rows.error.astype(float)
    return rows.assign(
        regime=rows.level + " " + rows.rate_of_change + " " + rows.trend_change,
        me=error,
        mae=error.abs(),
        mse=error**2,
        mpe=100 * error / rows.observed,
        mape=100 * error.abs() / rows.observed,
    )


KEYS = [*CELL, "horizon", "region", "level", "rate_of_change", "trend_change", "regime"]
KEYS += ["trend_direction"]


@unequal_pools
@settings(max_examples=30)
@given(st.lists(st.sampled_from(KEYS), max_size=3, unique=True))
def test_summary_equals_a_pandas_group_by(cube, rows, by):
    result = cube.drop_sel(measure="mx80").mortgrid.summary(by)
    assert result.mae.dims == (*by, "measure")
    ours = (
        result.reset_coords(drop=True)
        .to_dataframe([*by, "measure"])
        .query("count > 0")
        .sort_index()
    )
    groups = rows.groupby([*by, "measure"])
    expected = groups[["me", "mae", "mse", "mpe", "mape"]].mean()
    expected = expected.assign(rmse=expected.mse**0.5, count=groups.size())
    assert ours.index.tolist() == expected.index.tolist()
    np.testing.assert_allclose(ours[expected.columns], expected, rtol=1e-9, atol=1e-12)


@unequal_pools
def test_dask_and_small_pieces_give_the_same_summary(cube, monkeypatch):
    by = ["region", "model", "regime"]
    whole = cube.mortgrid.summary(by)
    monkeypatch.setattr(pieces, "_VALUES_IN_A_PIECE", 1)
    xr.testing.assert_allclose(cube.chunk(country=1).transpose().mortgrid.summary(by), whole)


def test_a_selection_can_be_summarised(cube):
    part = cube.sel(country="SIM_CRISIS", horizon=3, **E0)
    result = part.mortgrid.summary("model")
    assert result.mae.dims == ("model",)
    assert "Simulated" in result.title
    np.testing.assert_allclose(
        result.mae, abs(part.error).mean(set(part.error.dims) - {"model"}), rtol=1e-5
    )


@pytest.mark.parametrize("chunks", [None, {"country": 1}])
def test_a_masked_cube_can_be_summarised(cube, chunks):
    by, user_cube = ["model", "indicator", "trend_change"], cube.chunk(chunks) if chunks else cube
    thresholds = {"mx80": {"trend_change": 0.001}}
    for mask in (cube.status == Status.ok, cube.jump_off_year + cube.horizon <= 2000):
        xr.testing.assert_allclose(
            user_cube.where(mask).mortgrid.summary(by, thresholds=thresholds),
            cube.assign(error=cube.error.where(mask)).mortgrid.summary(by, thresholds=thresholds),
        )
    assert set(user_cube.where(cube.status == Status.not_applicable).mortgrid.reasons().status) == {
        "not_applicable"
    }


def test_pooling_over_indicators_that_not_all_models_have_warns(cube):
    with pytest.warns(UserWarning, match="models are pooled over different indicators"):
        cube.mortgrid.summary("model")
    with warnings.catch_warnings(action="error"):
        cube.mortgrid.summary()
        cube.sel(indicator="mx").mortgrid.summary("model")


def without(cube, **where):
    cube = cube.sel(E0).copy(deep=True)
    cube.error.loc[{"model": "linear", **where}] = np.nan
    cube.status.loc[{"model": "linear", **where}] = Status.failed
    return cube


@with_failures
@pytest.mark.parametrize("where", [{"jump_off_year": [1990, 1991]}, {"country": ["SIM_CRISIS"]}])
def test_models_are_compared_on_the_windows_that_all_completed(cube, where):
    spoilt, whole = without(cube, **where), cube.sel(E0)
    xr.testing.assert_allclose(spoilt.mortgrid.summary(), whole.drop_sel(where).mortgrid.summary())
    alone = spoilt.mortgrid.summary(common=()).sel(model="lee_carter")
    xr.testing.assert_allclose(alone, whole.mortgrid.summary().sel(model="lee_carter"))


@with_failures
def test_a_model_with_no_result_in_a_group_does_not_blank_the_others(cube):
    counts = without(cube, country="SIM_CRISIS").mortgrid.summary(["country", "model"])["count"]
    full = counts.sel(country="SIM_STEADY", model="linear").item()
    assert counts.sel(country="SIM_CRISIS").values.tolist() == [full, 0]


def test_base_periods_can_be_compared_on_the_same_years(cube):
    part = cube.sel(E0)
    assert len(set(part.mortgrid.summary("base_period")["count"].values)) == 2
    xr.testing.assert_allclose(
        part.mortgrid.summary("base_period", common="base_period"),
        part.sel(jump_off_year=slice(1959, None)).mortgrid.summary("base_period"),
    )


def test_thresholds_can_be_set_and_fall_back_on_the_median(cube):
    result = cube.mortgrid.summary("level", thresholds={"e0": {"level": 120}})
    assert result["count"].sel(measure="e0", level="low") == 0
    median = cube.level.sel(measure="mx80").median().item()
    assert result.level_threshold.values.tolist() == [120, 13, pytest.approx(median)]


def test_an_observed_zero_has_an_error_but_no_percentage_error(cube):
    part = cube.sel(E0).isel(horizon=[0, 1]).copy(deep=True)
    part.observed.loc[{"horizon": 1}] = 0
    result = part.mortgrid.summary()
    xr.testing.assert_allclose(result.mape, part.isel(horizon=[1]).mortgrid.summary().mape)
    assert result["count"].sum() == part.error.count()


def test_robustness_is_the_sd_of_successive_revisions(cube):
    forecasts = [cube.forecast.sel(jump_off_year=2000 - h, horizon=h).values for h in (4, 3, 2, 1)]
    expected = np.diff(np.array(forecasts, float), axis=0).std(axis=0, ddof=1)
    np.testing.assert_allclose(cube.mortgrid.robustness(2000), expected)
    lazy = cube.chunk(country=1).mortgrid.robustness()
    assert lazy.chunks
    np.testing.assert_allclose(lazy.sel(target_year=2000), expected)


def test_reasons_count_the_fits_that_were_skipped(cube):
    reasons = cube.mortgrid.reasons()
    assert reasons.fits.sum() == (cube.status != Status.ok).sum()
    assert reasons.query("status == 'not_applicable'").model.tolist() == ["lee_carter"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: c.mortgrid.summary("modle"), "did you mean 'model'"),
        (lambda c: c.mortgrid.summary(thresholds={"e0": {"levle": 1}}), "did you mean 'level'"),
        (lambda c: c.mortgrid.summary(thresholds={"e0": {"level": "x"}}), "must be a number"),
        (lambda c: c[["forecast"]].mortgrid.summary(), "with the variable 'error'"),
        (lambda c: c.mortgrid.summary(thresholds=70), "write them as in"),
        (lambda c: c.isel(model=[]).mortgrid.summary(), "the selection has no model"),
        (lambda c: c.sel(horizon=[1, 3]).mortgrid.robustness(), "successive jump-off years"),
        (lambda c: c.mortgrid.robustness(2100), "choose from 1958..2022"),
    ],
)
def test_a_bad_argument_is_named(cube, call, message):
    with pytest.raises(InputError, match=message):
        call(cube)
