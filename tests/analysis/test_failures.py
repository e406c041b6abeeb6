import json
import warnings

import numpy as np
import pytest
import xarray as xr

from mortgrid import InputError
from mortgrid.analysis import pieces
from mortgrid.analysis.words import percentage
from mortgrid.cli.tables import closing_report
from mortgrid.status import IMPOSSIBLE_VALUES, Status

HALF = ["SIM_CRISIS", "SIM_STEADY"]
pytestmark = pytest.mark.filterwarnings("ignore:These methods failed", "ignore:only .* errors")


@pytest.fixture
def two(cube):
    """Two methods, in years in which both have every forecast and every observation."""
    labels = {"indicator": ["mx"], "jump_off_rates": ["observed"], "base_period": ["30y"]}
    return cube.sel(labels).sel(jump_off_year=slice(1981, 2010)).copy(deep=True)


def spoil(cube, status, values=(), **fits):
    """Give linear's `fits` a status and no values; with the status ok, only `values` are blank."""
    fits = {"model": "linear", **fits}
    cube.status.loc[fits] = status
    for name in ("forecast", "error"):
        cube[name].loc[fits | dict(values)] = np.nan
    if status == Status.ok:
        cube.reason.loc[fits] = 7
        cube.attrs["reasons"] = json.dumps({"7": f"a note; {IMPOSSIBLE_VALUES} (e0)"})
    return cube


@pytest.mark.parametrize("status", [Status.failed, Status.not_converged, Status.ok])
@pytest.mark.parametrize("analysis", ["ranking", "confidence_set"])
def test_failing_in_half_of_the_countries_is_shown(two, status, analysis):
    spoilt = spoil(two, status, country=HALF).sel(measure="e0", horizon=4)
    with pytest.warns(UserWarning, match=r"attempted: linear \(50%\)\."):
        result = getattr(spoilt.mortgrid, analysis)()
    assert dict(result.failed_share.to_series()) == {"lee_carter": 0, "linear": 0.5}
    rival = abs(spoilt.error.sel(model="lee_carter").drop_sel(country=HALF)).mean()
    assert result.mae.sel(method_name="lee_carter") == pytest.approx(float(rival), rel=1e-5)


def test_nothing_is_said_when_nothing_failed(cube, two):
    skipped = spoil(two, Status.insufficient_data, country=HALF[:1])
    with warnings.catch_warnings(action="error"):
        for variant in (cube, skipped):
            assert (variant.sel(measure="e0").mortgrid.ranking().failed_share == 0).all()
            assert "fail" not in variant.mortgrid.recommend("SIM_STEADY", "male", 1).advice
            assert "Warning" not in closing_report(variant)


def test_shares_equal_a_direct_count_in_every_group(cube, monkeypatch):
    monkeypatch.setattr(pieces, "_VALUES_IN_A_PIECE", 1)
    altered = cube.sel(indicator=["mx"], measure=["e0", "edag0"]).copy(deep=True)
    spoil(altered, Status.failed, base_period="20y", jump_off_year=[1990, 2020], sex="male")
    spoil(altered, Status.ok, {"horizon": [3, 4], "measure": "e0"}, jump_off_year=[2000, 2001])
    rows = altered[["error", "observed", "status"]].to_dataframe().dropna(subset="observed")
    rows = rows[rows.status.isin([Status.ok, Status.failed])].reset_index()
    rows["method_name"] = rows.model + " " + rows.jump_off_rates + " " + rows.base_period
    keys = ["method_name", "region", "horizon", "measure"]
    expected = rows.assign(failed=rows.error.isna()).groupby(keys).failed.mean()
    result = altered.mortgrid.ranking(["region", "horizon"], mean_over="country").failed_share
    np.testing.assert_allclose(result.transpose(*keys).to_series()[expected.index], expected)


def test_impossible_values_count_only_where_they_are_and_need_the_reason(two):
    spoilt = spoil(two, Status.ok, {"horizon": 4, "measure": "e0"}, country=HALF[:1])
    with pytest.warns(UserWarning, match=r"linear \(25% for e0\)"):
        spoilt.sel(horizon=4).mortgrid.summary()
    with warnings.catch_warnings(action="error"):
        spoilt.sel(horizon=3).mortgrid.summary()
        spoilt.drop_vars("reason").mortgrid.ranking()
    masked = spoilt.where(spoilt.horizon == 4).sel(measure="e0").mortgrid.ranking()
    assert masked.failed_share.max() == 0.25


def test_a_method_cannot_fail_at_a_measure_that_it_never_gives(cube, two):
    of_e0 = spoil(cube.copy(deep=True), Status.failed, indicator="e0")
    two.error.loc[{"model": "linear", "measure": "edag0"}] = np.nan
    with warnings.catch_warnings(action="error"):
        for variant in (of_e0, spoil(two, Status.failed, jump_off_year=1990)):
            assert (variant.sel(measure="edag0").mortgrid.ranking().failed_share == 0).all()


@pytest.mark.parametrize("status", [Status.failed, Status.ok])
def test_a_method_that_always_failed_is_listed_last_and_named(two, status):
    spoilt = spoil(two, status)
    e0 = spoilt.sel(measure="e0", horizon=4)
    for result in (e0.mortgrid.ranking(), e0.mortgrid.confidence_set()):
        assert result.failed_share.values.tolist() == [0, 1]
        assert result.mae.notnull().values.tolist() == [True, False]
    assert "linear (100%)" in closing_report(spoilt)
    assert "linear (100%)" in spoilt.mortgrid.recommend("SIM_STEADY", "male", 4).advice
    with pytest.warns(UserWarning, match="100%"), pytest.raises(InputError, match="no window"):
        e0.sel(model="linear").mortgrid.ranking()


def test_advice_warns_of_the_advised_methods_failures(two):
    two.error.loc[{"model": "linear"}] = 0.01
    spoilt = spoil(two, Status.failed, country=HALF[:1])
    with pytest.warns(UserWarning, match=r"linear \(25%\)"):
        result = spoilt.mortgrid.recommend("SIM_STEADY", "male", 4, year=2010)
    assert dict(result.failed_share.to_series()) == {"linear": 0.25, "lee_carter": 0}
    assert "this method failed in 25% of the windows that it attempted (26 of 104)" in result.advice
    assert "this very population" not in result.advice
    unknown = spoilt.drop_vars("status").mortgrid.recommend("SIM_STEADY", "male", 4).failed_share
    assert unknown.sel(method_name="linear").isnull()


def test_advice_knows_of_a_failure_from_the_present_year_but_of_none_later(two):
    def advice(year):
        return two.mortgrid.recommend("SIM_STEADY", "male", 4, year=year)

    before = advice(1999)
    spoil(two, Status.failed, country="SIM_STEADY", jump_off_year=2000)
    xr.testing.assert_identical(advice(1999), before)
    assert "For this very population, linear failed from 2000." in advice(2000).advice
    assert advice(2003).failed_share.max() == 0
    assert advice(2004).failed_share.max() == 1 / (4 * 20)


def test_a_share_is_never_rounded_to_none_or_all():
    written = [percentage(share) for share in (0, 1e-5, 0.004, 0.5, 0.999, 1)]
    assert written == ["0%", "under 0.1%", "0.4%", "50%", "over 99%", "100%"]
