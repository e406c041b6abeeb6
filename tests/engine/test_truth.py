"""Models see the source, and are scored on the truth."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mortgrid
from benchmarks.evidence.ungrouping import ABRIDGED, grouped
from mortgrid.analysis.words import smoothing
from mortgrid.backtest.forecasting import _Fits
from mortgrid.errors import InputError
from tests.commands import assert_same_store

GRID = {
    "models": ["lee_carter", "naive"],
    "base_periods": [20],
    "horizon": 6,
    "measures": ["e0", "e65"],
}
ONE = {"country": "SIM_STEADY", "sex": "female", "measure": "e0"}


@pytest.fixture(scope="module")
def new(simulated):
    countries, sexes = ["SIM_CRISIS", "SIM_STEADY"], ["female", "male"]
    return simulated[["mx"]].sel(country=countries, sex=sexes, year=slice(1980, 2010))


@pytest.fixture(scope="module")
def old(new):
    """An earlier vintage, which ends in 2004 and had all rates a tenth too high."""
    return new.assign(mx=1.1 * new.mx).sel(year=slice(None, 2004))


@pytest.fixture(scope="module")
def scored(validate, old, new):
    return validate(old, truth=new, quantiles=[0.1, 0.9], **GRID)


def e0_table(cube):
    table = cube.trajectory.sel(measure="e0").rename(data_year="year").to_series()
    return table.rename("e0").astype(float).reset_index()


def test_forecasts_are_the_sources_and_observations_the_truths(scored, validate, old, new):
    seen, true = (validate(data, quantiles=[0.1, 0.9], **GRID) for data in (old, new))
    for name in ("forecast", "forecast_quantile", "status"):
        assert_array_equal(scored[name], seen[name])
    true = true.sel(jump_off_year=scored.jump_off_year)
    for name in ("observed", "level", "rate_of_change", "trend_change", "trajectory", "shocked"):
        assert_array_equal(scored[name], true[name])
    assert_allclose(scored.error, scored.forecast - true.observed, atol=1e-5)
    assert scored.error.sel(jump_off_year=2004).notnull().all()
    assert "revision" not in seen


def test_an_error_splits_into_revision_and_gain(scored, validate, old, new):
    seen, true = (validate(data, **GRID).trajectory.sel(ONE) for data in (old, new))
    revision = (seen - true).sel(data_year=scored.jump_off_year.values).values
    assert_allclose(scored.revision.sel(ONE), revision, atol=1e-4)
    assert (revision < -0.5).all()

    # No change forecasts no gain, so it misses by all of the true one.
    cube = scored.sel(ONE | {"model": "naive", "jump_off_year": 2004, "horizon": 6})
    whole, revised, gain = (
        cube.mortgrid.summary([], variable=part).me.item()
        for part in ("error", "revision", "gain_error")
    )
    assert gain == pytest.approx(-np.diff(true.sel(data_year=[2004, 2010])).item(), abs=1e-4)
    assert (revised, whole) == pytest.approx((revision[-1], revised + gain), abs=1e-4)


@pytest.mark.parametrize("part", ["error", "gain_error"])
def test_a_ranking_has_no_change_start_from_the_source_too(scored, part):
    cube = scored.sel(measure="e0", horizon=3)
    with_naive, without = (
        result.mortgrid.ranking(variable=part).to_dataframe().skill_naive["lee_carter"]
        for result in (cube, cube.sel(model=["lee_carter"]))
    )
    assert without == pytest.approx(with_naive, abs=1e-4)


def test_the_intervals_of_the_gain_are_scored_without_the_revision(scored):
    cube = scored.sel(ONE | {"model": "lee_carter"}).squeeze()
    low, high = (cube.forecast_quantile.sel(quantile=p) - cube.revision for p in (0.1, 0.9))
    expected = ((low <= cube.observed) & (cube.observed <= high)).mean().item()
    assert cube.mortgrid.summary([], variable="gain_error").coverage.item() == expected > 0.5
    assert cube.mortgrid.summary([]).coverage.item() < expected


@pytest.mark.slow
def test_the_report_shows_either(scored, tmp_path):
    cube = scored.sel(country=["SIM_STEADY"], sex=["male"], measure=["e0"])
    cube.drop_vars(["forecast_quantile", "quantile"]).mortgrid.report(tmp_path / "page.html")
    assert "MAE of the gain" in (tmp_path / "page.html").read_text()
    with pytest.raises(InputError, match="gain_error needs the variable revision"):
        cube.drop_vars("revision").mortgrid.report(tmp_path / "page.html", variable="gain_error")


@pytest.mark.parametrize("layout", ["frame", "csv", "wide", "long"])
def test_a_truth_may_be_a_table_of_a_measure_alone(scored, validate, old, tmp_path, layout):
    table = e0_table(scored)
    if layout == "wide":
        wide = table.pivot(index=["country", "sex"], columns="year", values="e0").reset_index()
        truth = {"table": wide, "variable": "e0"}
    elif layout == "long":
        truth = table.rename(columns={"e0": "value"}).assign(measure="e0")
    elif layout == "csv":
        table.to_csv(truth := tmp_path / "e0.csv", sep=";", decimal=",", index=False)
    else:
        truth = table
    with pytest.warns(UserWarning, match="does not give e65"):
        cube = validate(old, truth=truth, **GRID)
    for name in ("error", "revision", "trend_change"):
        assert_allclose(cube[name].sel(measure="e0"), scored[name].sel(measure="e0"), atol=1e-4)
    assert cube.error.sel(measure="e65").isnull().all()


def test_a_truth_in_periods_and_age_groups_is_ungrouped(simulated, validate):
    data = simulated.sel(country=["SIM_STEADY"], sex=["male"], year=slice(1980, 2009))
    keys = GRID | {"measures": ["e0"]}
    cube = validate(data, truth=grouped(data, ABRIDGED, 5), **keys)
    assert 0 < abs(cube.revision).mean() < 0.3
    assert "interpolated from longer periods" in smoothing(cube)[0]


def test_errors_by_age_are_scored_on_the_truth(validate, old, new):
    keys = GRID | {"models": "naive", "by_age": True, "countries": "SIM_STEADY", "sexes": "male"}
    errors = validate(old, truth=new, **keys).log_rate_error
    rates = new.mx.sel(country="SIM_STEADY", sex="male", age=70)
    expected = np.log(1.1 * rates.sel(year=2004) / rates.sel(year=2010)).item()
    assert errors.sel(jump_off_year=2004, horizon=6, age=70).item() == pytest.approx(expected, 1e-5)


@pytest.mark.slow
def test_another_truth_refits_nothing(validate, old, new, tmp_path, monkeypatch):
    keys = GRID | {"quantiles": [0.1, 0.9], "sexes": "male"}
    truths = [new, new.assign(mx=0.9 * new.mx).sel(year=slice(None, 2008)), None, new]
    for number, truth in enumerate(truths):
        validate(old, truth=truth, store=tmp_path / f"fresh{number}", **keys)
    before = validate(old, store=tmp_path / "store", **keys).load()
    monkeypatch.setattr(_Fits, "run", lambda *_: pytest.fail("a window was fitted again"))
    for number, truth in enumerate(truths):
        cube = validate(old, truth=truth, store=tmp_path / "store", **keys)
        for name in ("forecast", "forecast_quantile", "status"):
            assert_array_equal(cube[name], before[name])
        assert_same_store(tmp_path / "store", tmp_path / f"fresh{number}", but_displaced=True)


def test_what_is_missing_or_has_other_borders_is_named(validate, old, new):
    source = old.assign_coords(country=["SRB", "CHI"])
    with pytest.warns(UserWarning, match="truth") as warned:
        cube = validate(source, truth=new.assign_coords(country=["SRB", "XKX"]), **GRID)
    borders, missing = (str(warning.message) for warning in warned)
    assert "SRB no longer includes XKX" in borders
    assert missing == "Missing from the truth, and so not scored: CHI."
    assert json.loads(cube.truth)["remarks"] == [borders, missing]
    assert cube.error.notnull().any(cube.error.dims[1:]).to_series().to_dict() == {
        "CHI": False,
        "SRB": True,
    }


def test_a_country_of_another_size_is_named(validate, simulated):
    data = simulated.sel(country=["SIM_STEADY"], sex=["male"], year=slice(1980, 2004))
    merged = data.assign(deaths=2 * data.deaths, exposure=2 * data.exposure)
    with pytest.warns(UserWarning, match="SIM_STEADY. They may have been split or merged"):
        validate(data, truth=merged, **GRID)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([("SIM_STEADY", "male", 2100, 80)], "runs on to 2100, and projections must not be"),
        ([("SIM_STEADY", "male", 2000, 800)], "800 is impossible"),
        ([("DNK", "male", 2000, 80)], "DNK"),
    ],
)
def test_a_bad_truth_is_refused(validate, old, rows, message):
    with pytest.raises(InputError, match=f"(?s)data.truth: .*{message}"):
        validate(old, truth=pd.DataFrame(rows, columns=["country", "sex", "year", "e0"]), **GRID)


@pytest.mark.slow
def test_the_uns_annual_e0_reaches_beyond_its_rates(shared, validate):
    folder = shared / "data/wpp"
    files = [folder / f"wpp2024/e0{sex}.txt" for sex in "FM"]
    keys = {"countries": ["JPN"], "jump_off_years": "last", "measures": "e0", "horizon": 6}
    cube = validate(
        mortgrid.read(folder / "wpp2019", countries=["JPN"], ungroup=True), truth=files, **keys
    )
    theirs = pd.read_csv(files[0], sep="\t", index_col="country_code").loc[392, "2020":"2023"]
    assert_allclose(cube.observed.sel(sex="female").squeeze(), [*theirs, np.nan, np.nan])
