"""What every registered model must do."""

import numpy as np
import pytest
import xarray as xr

from mortgrid.lifetable.indicators import INDICATORS
from mortgrid.models.base import Windows
from mortgrid.models.linear import Linear
from mortgrid.models.registry import MODELS
from mortgrid.store.schema import Status

JUMP_OFF = 1990
GRID = {
    "indicators": INDICATORS,
    "jump_off_rates": ["fitted", "observed", "mean3", "residual3", "blend"],
    "base_periods": [20, "since1965"],
    "jump_off_years": [JUMP_OFF - 2, JUMP_OFF + 2],
    "horizon": 10,
    "measures": ["e0", "e65", "edag0", "mx80"],
    "open_age": 110,
}
each_model = pytest.mark.parametrize("model", MODELS)


@pytest.fixture(scope="module")
def data(simulated):
    return simulated.sel(country=["SIM_CRISIS", "SIM_STEADY"], year=slice(1960, 2005))


def with_another_future(data):
    """Every population's years after the jump-off change, with zeros and a missing year."""
    data, random = data.copy(deep=True), np.random.default_rng(1)
    future = {"year": slice(JUMP_OFF + 1, None)}
    shape = data.mx.loc[future].shape
    data.deaths.loc[future] *= random.choice([0, 0.5, 1.5, 2], shape)
    data.exposure.loc[future] *= random.uniform(0.8, 1.2, shape)
    data.deaths.loc[{"year": JUMP_OFF + 4}] = np.nan
    return data.assign(mx=data.deaths / data.exposure.where(data.exposure > 0))


def assert_no_look_ahead(validate, data, **keys):
    before, after = (validate(d, **GRID, **keys) for d in (data, with_another_future(data)))
    past, future = {"jump_off_year": slice(None, JUMP_OFF)}, {"jump_off_year": JUMP_OFF + 1}
    assert (before.status == Status.ok).any()
    assert not before.forecast.sel(future).equals(after.forecast.sel(future))
    for name in ("forecast", "status"):
        xr.testing.assert_identical(before[name].sel(past), after[name].sel(past))


@each_model
@pytest.mark.parametrize("old_ages", ["repair", "smooth"])
def test_later_years_change_no_forecast(validate, data, model, old_ages):
    assert_no_look_ahead(validate, data, models=[model], old_ages=old_ages)


class Peeking(Linear):
    def fit(self, windows):
        return super().fit(Windows(windows.values + windows.values.mean(axis=0) / 100))


def test_the_look_ahead_test_catches_a_model_that_peeks(validate, data, monkeypatch):
    monkeypatch.setitem(MODELS, "peeking", Peeking)
    with pytest.raises(AssertionError, match="not identical"):
        assert_no_look_ahead(validate, data, models=["peeking"])


@each_model
def test_a_forecast_does_not_depend_on_the_rest_of_the_grid(validate, data, model):
    whole = validate(data, models=list(MODELS), **GRID)
    one = {"jump_off_years": [JUMP_OFF, JUMP_OFF], "jump_off_rates": ["blend"], "horizon": 3}
    part = validate(data, models=[model], countries="SIM_STEADY", sexes="male", **GRID | one)
    xr.testing.assert_equal(part.forecast, whole.forecast.sel(part.forecast.indexes))


@each_model
def test_it_runs_on_each_indicator_that_it_declares_and_on_no_other(validate, data, model):
    cube = validate(data, models=[model], **GRID)
    for indicator in INDICATORS:
        applies = indicator in MODELS[model].indicators
        part = cube.sel(indicator=indicator)
        assert (part.status == (Status.ok if applies else Status.not_applicable)).all()
        given = part.forecast.notnull().all(set(part.forecast.dims) - {"measure"})
        assert given.values.tolist() == [applies] + [applies and indicator != "e0"] * 3
