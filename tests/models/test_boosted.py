"""The model boosted. The contract tests check that it sees no later year."""

import numpy as np
import pytest

import mortgrid
from mortgrid.errors import InputError
from tests.models.test_peer_trend import surfaces

GRID = {"sexes": "female", "measures": "e0", "base_periods": 15}


def test_it_learns_what_no_trend_could(validate):
    """Simulated populations whose rates fall for ten years, stall for ten, and so on."""
    data = surfaces([1.5] * 20, 0, years=np.arange(1941, 2011)).sel(sex=["female"])
    phase = data.year + data.country.copy(data=np.arange(20)).drop_vars("country")
    data = data * np.exp(-0.03 * (phase % 20 < 10).cumsum("year"))
    models = ["boosted", "peer_trend"]
    cube = validate(data, models=models, jump_off_years=[2000, 2000], horizon=10, **GRID)
    boosted, trend = cube.sel(horizon=5).mortgrid.summary("model").mae.values.ravel()
    assert boosted < 0.5 * trend


def test_its_schedules_are_smooth_and_go_on_beyond_what_it_learned(simulated):
    keys = {"countries": "SIM_STEADY", "years": [1960, 2005], "workers": 0}
    cube = mortgrid.forecast(simulated, 2045, models=["boosted", "peer_trend"], **GRID, **keys)
    log_rates = np.log(cube.mx.squeeze().sel(age=slice(40, 95), year=slice(2025, None)))
    assert (log_rates.diff("age") > 0).all()
    np.testing.assert_allclose(*log_rates.diff("year"), atol=1e-4)


def test_it_says_if_it_had_too_little_to_train_on(simulated, validate):
    data = simulated.sel(country=["SIM_STEADY"], year=slice(1990, 2005))
    cube = validate(data, models="boosted", jump_off_years="last", **GRID)
    assert "too few years were known to train on" in cube.reasons


def test_a_plain_install_is_told_of_the_extra(simulated, validate, monkeypatch):
    monkeypatch.setattr("mortgrid.config.models.find_spec", lambda _: None)
    with pytest.raises(InputError, match=r"mortgrid\[boosting\]"):
        validate(simulated, models="boosted")
