"""The flags of implausible forecasts, as runs store them."""

from functools import partial

import numpy as np
import pytest
import xarray as xr

import mortgrid
from mortgrid.analysis.cautions import CautionWarning
from mortgrid.status import Implausible

forecast = partial(mortgrid.forecast, workers=0)
quiet = pytest.mark.filterwarnings("ignore::mortgrid.analysis.cautions.CautionWarning")


@pytest.mark.parametrize(
    ("model", "country", "year", "to", "flag"),
    [
        ("hyndman_ullah", "USA", 2021, 2050, "life_expectancy_falls"),
        ("product_ratio", "NLD", 2022, 2050, "life_expectancy_falls"),
        ("renshaw_haberman", "NLD", 2023, 2123, "life_expectancy_soars"),
        ("renshaw_haberman", "NLD", 2023, 2060, "men_outlive_women"),
    ],
)
def test_absurd_forecasts_of_real_men_are_flagged(hmd, model, country, year, to, flag):
    data = hmd.sel(country=country, year=slice(1990, year))
    with pytest.warns(CautionWarning) as caught:
        future = forecast(data, to, sexes="male", models=model)
    assert future.implausible.item() & Implausible[flag]
    texts = " ".join(str(warning.message) for warning in caught)
    assert "implausible" in texts
    assert "looks like a shock" in texts


def shifted(window, horizon, by=0, sex="male"):
    return window.values[[-1] * horizon] + by * (window.sex == sex)


@quiet
@pytest.mark.parametrize(
    ("options", "flags"),
    [
        ({}, 0),
        ({"by": 1}, Implausible.life_expectancy_falls),  # at once, and then no further
        ({"by": 0.8, "sex": "female"}, Implausible.men_outlive_women),
    ],
)
def test_a_users_model_is_judged_too(simulated, options, flags):
    models = {"mine": {"kind": shifted, **options}}
    future = forecast(simulated.sel(country="SIM_STEADY"), 2030, sexes="male", models=models)
    assert future.implausible.item() & ~int(Implausible.old_ages_are_absurd) == flags


@quiet
def test_a_back_test_has_the_flags_of_the_forecast_for_fifty_years(hmd, validate):
    keys = {"models": ["lee_carter", "renshaw_haberman", "linear"], "measures": ["e0", "e65"]}
    keys |= {"indicators": ["mx", "e0"], "jump_off_rates": ["observed", "fitted"]}
    data = hmd.sel(country=["NLD", "ISL"], year=slice(1990, 2023))
    flags = validate(data, horizon=2, jump_off_years=[2020, 2020], **keys).implausible
    assert 0 < np.count_nonzero(flags) < flags.size
    xr.testing.assert_identical(flags, forecast(data, 2073, **keys).implausible)


@pytest.mark.slow
@quiet
def test_few_of_autos_forecasts_are_flagged(hmd):
    future = forecast(hmd, 2060, years=[1900, 2019], models="auto", quantiles=[0.1, 0.9])
    assert future.forecast_quantile.sel(year=2060).notnull().all()
    assert (future.implausible > 0).mean() <= 0.05


@pytest.mark.slow
def test_recommend_says_that_its_choice_for_dutch_men_is_implausible(hmd, validate):
    models = ["lee_carter", "renshaw_haberman"]
    cube = validate(hmd, years=[1950, 2023], sexes="male", models=models, measures="e65")
    with pytest.warns(CautionWarning) as caught:
        result = cube.mortgrid.recommend("NLD", "male", 15)
    assert result.model[0] == "renshaw_haberman"
    assert "implausible" in str(caught[0].message)
    assert "not flagged is lee_carter" in result.advice
