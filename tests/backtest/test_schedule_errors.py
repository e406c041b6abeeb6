import numpy as np
import pytest
import xarray as xr

from benchmarks import plain
from tests.commands import assert_same_store

SCALES = ["mx", "qx", "lx", "dx"]
KEYS = {"countries": "SIM_TRANSITION", "sexes": "male", "open_age": 90, "horizon": 5}


def test_the_errors_are_root_mean_squares_over_ages_on_each_scale(simulated, validate):
    measures = [f"mx{age}" for age in range(91)]
    keys = {"indicators": ["mx", "dx"], "jump_off_rates": ["fitted", "mean3"], **KEYS}
    cube = validate(simulated, measures=measures, schedule_errors=SCALES, **keys)
    cell = cube.sel(indicator="dx", jump_off_rates="mean3", jump_off_year=1980).squeeze()
    for scale in SCALES:
        forecast, observed = (
            plain.transform(rates.values.astype(float), scale, "male")
            for rates in (cell.forecast, cell.observed)
        )
        errors = (forecast - observed)[:, : {"lx": 90}.get(scale, 91)]
        expected = np.sqrt((errors**2).mean(axis=1))
        np.testing.assert_allclose(cell.schedule_rmse.sel(scale=scale), expected, rtol=1e-4)
    has_errors = cube.schedule_rmse.notnull().all("scale")
    xr.testing.assert_equal(has_errors, cube.error.notnull().all("measure"))


def test_a_forecast_without_every_age_has_none(simulated, validate):
    keys = {"models": ["linear", "cbd"], "indicators": ["mx", "e0"], "measures": ["e0", "e65"]}
    rmse = validate(simulated, schedule_errors="mx", **keys, **KEYS).schedule_rmse
    has_any = rmse.notnull().any(set(rmse.dims) - {"model", "indicator"})
    assert has_any.values.tolist() == [[True, False], [False, False]]


@pytest.mark.slow
@pytest.mark.parametrize(("before", "after"), [(SCALES, SCALES), (None, SCALES), (SCALES, None)])
def test_a_store_that_is_run_again_equals_a_fresh_one(simulated, validate, tmp_path, before, after):
    """A new year changes the errors of windows whose forecasts stay the same."""
    old, fresh = tmp_path / "old", tmp_path / "fresh"
    validate(simulated, years=[1930, 2015], schedule_errors=before, store=old, **KEYS)
    for store in (old, fresh):
        cube = validate(simulated, schedule_errors=after, store=store, **KEYS)
    assert ("schedule_rmse" in cube) == bool(after)
    assert_same_store(old, fresh, but_displaced=True)


def test_errors_by_age_are_those_of_the_rates_and_add_up_to_the_rmse(simulated, validate):
    keys = {"countries": "SIM_CRISIS", "sexes": "total", "jump_off_years": [2015, 2018]}
    keys |= {"models": ["lee_carter", "cbd"], "indicators": ["mx", "dx", "e0"], "open_age": 90}
    cube = validate(
        simulated, by_age=True, schedule_errors="mx", measures=["mx0", "mx70"], horizon=3, **keys
    )
    direct = np.log(cube.forecast / cube.observed).transpose(*cube.forecast.dims)
    assert direct.sel(model="cbd", measure="mx70").notnull().any()
    np.testing.assert_allclose(cube.log_rate_error.sel(age=[0, 70]), direct, atol=1e-6)
    rmse = np.sqrt((cube.log_rate_error**2).mean("age", skipna=False))
    np.testing.assert_allclose(rmse, cube.schedule_rmse.sel(scale="mx"), rtol=1e-5)


def test_errors_by_age_are_scored_again_when_later_years_are_revised(simulated, validate, tmp_path):
    keys = {"countries": "SIM_CRISIS", "jump_off_years": [1990, 2000], "horizon": 3, "by_age": True}
    revised = simulated.copy(deep=True)
    for name in ("mx", "deaths"):
        revised[name].loc[{"year": 2001}] *= 1.1
    validate(simulated, store=tmp_path / "run.zarr", **keys)
    again = validate(revised, store=tmp_path / "run.zarr", **keys)
    np.testing.assert_array_equal(again.log_rate_error, validate(revised, **keys).log_rate_error)
