"""Every model with every kind of measure, under each feature: it works, or says why it cannot."""

import json

import numpy as np
import pytest
import xarray as xr

import mortgrid
from mortgrid.models.registry import MODELS
from mortgrid.status import Status
from tests.causes import with_causes

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

MEASURES = ["e0", "e65", "edag65", "mx80", "q65", "l65", "mode", "gini65"]
COHORT_MEASURES = ["cohort_e65_75", "annuity65_75"]
POPULATION = {"countries": "SIM_STEADY", "sexes": "male", "workers": 0}
WINDOW = {**POPULATION, "jump_off_years": [2000, 2000], "horizon": 5}


@pytest.fixture(scope="module")
def data(simulated):
    return with_causes(simulated.sel(year=slice(1961, None)))


@pytest.fixture(params=MODELS, scope="module")
def name(request):
    return request.param


def keys_for(name, **options):
    return {
        "models": {name: options},
        "indicators": MODELS[name]().needs().indicators[0],
        "measures": MEASURES + COHORT_MEASURES,
    }


@pytest.fixture(scope="module")
def plain(name, data):
    return mortgrid.validate(data, **WINDOW, **keys_for(name))


def assert_whole_or_explained(cube, variable="forecast"):
    """No fit has failed, and a value may be missing only with a reason in words."""
    assert not (cube.status == Status.failed).any(), cube.mortgrid.reasons().reason.tolist()
    unavailable = json.loads(cube.attrs["unavailable_measures"])
    if cube[variable].drop_sel(measure=list(unavailable)).isnull().any():
        assert json.loads(cube.attrs["reasons"])[str(cube.reason.item())]


def test_a_model_gives_each_measure_that_its_ages_allow(name, plain):
    assert plain.status == Status.ok
    assert_whole_or_explained(plain)
    at_old_ages = ["e65", "edag65", "mx80", "q65", "gini65", *COHORT_MEASURES]
    expected = ["e0"] if name == "un_double_logistic" else at_old_ages
    assert plain.error.sel(measure=expected).notnull().all()


def test_the_deaths_of_listed_shocks_change_no_forecast(name, data):
    factor = xr.where(data.year.isin([1990, 2000]), 1.3, 1)
    struck = data.assign({v: data[v] * factor for v in ("mx", "deaths", "deaths_by_cause")})
    calm, shocked = (
        mortgrid.validate(source, **WINDOW, **keys_for(name, shocks=[1990, 2000]))
        for source in (data, struck)
    )
    assert calm.status == Status.ok
    xr.testing.assert_equal(calm.forecast, shocked.forecast)


def test_a_truth_changes_the_errors_and_no_forecast(name, data, plain):
    truth = data[["mx"]] * 1.1
    cube = mortgrid.validate(data, truth=truth, **WINDOW, **keys_for(name))
    xr.testing.assert_equal(cube.forecast, plain.forecast)
    longer_lives = (cube.error - plain.error).sel(measure=["e0", "e65", *COHORT_MEASURES])
    assert longer_lives.min() > 0


def test_an_ensemble_of_one_model_has_that_models_life_expectancy(name, data, plain):
    models = {"mix": {"kind": "ensemble", "members": [name]}}
    cube = mortgrid.validate(data, **WINDOW, models=models, measures=MEASURES + COHORT_MEASURES)
    assert_whole_or_explained(cube)
    measure = {"measure": "e0" if name == "un_double_logistic" else "e65"}
    ours, members = (each.forecast.sel(measure).squeeze().values for each in (cube, plain))
    np.testing.assert_allclose(ours, members, atol=1e-3, equal_nan=False)


@pytest.mark.parametrize("choice", [{"ages": [55, 89]}, {"age_groups": 5}, {"close_at": 120}])
def test_other_ages_give_a_similar_forecast_or_a_reason(name, data, plain, choice):
    keys = keys_for(name) | {"measures": ["e0", "e65"]}
    indicator = keys.pop("indicators")
    keys["models"] |= {"naive": {}}  # which runs on any ages, so that the grid is never refused
    cube = mortgrid.validate(data, **WINDOW, **keys, **choice, indicators=["mx", "e0"])
    cube = cube.sel(model=[name], indicator=[indicator])
    assert_whole_or_explained(cube)
    assert not (abs(cube.forecast - plain.forecast) > 0.5).any()


def test_paths_lie_round_the_forecast_or_are_missing_with_a_reason(name, data):
    future = mortgrid.forecast(
        data, 2005, years=[1961, 2000], paths=200, **POPULATION, **keys_for(name)
    )
    assert_whole_or_explained(future, "forecast_path")
    if name != "target":
        paths = future.forecast_path
        assert (paths.notnull() == future.forecast.notnull()).all()
        assert not (
            (future.forecast < paths.min("path")) | (future.forecast > paths.max("path"))
        ).any()


def test_a_cluster_gives_the_same_numbers(name, data, plain, client):
    keys = WINDOW | keys_for(name) | {"workers": None, "client": client}
    xr.testing.assert_equal(mortgrid.validate(data, **keys).forecast, plain.forecast)
