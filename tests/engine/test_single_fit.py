import numpy as np
import pytest
import xarray as xr

import mortgrid
from mortgrid import InputError

WINDOW = {"country": "SIM_TRANSITION", "sex": "male", "years": (1970, 1999)}


def test_lee_carter_has_its_usual_constraints(simulated):
    fit = mortgrid.fit(simulated, "lee_carter", ages=(55, 89), **WINDOW)
    log_mx = np.log(
        simulated.mx.sel(
            country="SIM_TRANSITION", sex="male", age=slice(55, 89), year=slice(1970, 1999)
        )
    )
    assert fit.converged
    assert (fit.bx.sum(), fit.kt.sum()) == (pytest.approx(1), pytest.approx(0, abs=1e-9))
    np.testing.assert_allclose(fit.ax, log_mx.mean("year"))
    np.testing.assert_allclose(fit.fitted + fit.residuals, log_mx)
    xr.testing.assert_allclose(fit.ax + fit.bx * fit.kt, fit.fitted)
    assert "Simulated" in fit.title


def test_the_parameters_continue_into_the_back_tests_forecast(simulated, validate):
    fit = mortgrid.fit(simulated, "lee_carter", components=2, **WINDOW).sel(age=80)
    by_hand = np.exp(fit.ax + (fit.bx * (fit.kt.sel(year=1999) + 20 * fit.slope)).sum("component"))
    cube = validate(
        simulated,
        models={"lee_carter": {"components": 2}},
        jump_off_rates="fitted",
        measures="mx80",
    )
    forecast = cube.forecast.sel(
        country="SIM_TRANSITION", sex="male", jump_off_year=1999, horizon=20
    )
    assert forecast.item() == pytest.approx(by_hand.item(), rel=1e-6)


@pytest.mark.parametrize(("indicator", "rows"), [("qx", 101), ("lx", 101), ("dx", 102), ("e0", 1)])
def test_every_indicator_has_labelled_rows(simulated, indicator, rows):
    fit = mortgrid.fit(simulated, "linear", indicator=indicator, **WINDOW)
    assert fit.age.values.tolist() == list(range(rows))
    np.testing.assert_allclose(fit.residuals.mean("year"), 0, atol=1e-9)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"country": None}, "country: choose one of"),
        ({"sex": None}, "sex: choose one of"),
        ({"years": (1925, 1960)}, "lacks complete rates in 1925, 1926"),
        ({"years": (1990, 1990)}, "needs at least 2"),
        ({"ages": (50, 105)}, "open age, 100"),
        ({"indicator": "e0"}, "does not work on the indicator e0"),
        ({"indicator": "lx", "ages": (0, 89)}, "lx needs more ages than the model's 0 to 89"),
        ({"component": 2}, "did you mean 'components'"),
    ],
)
def test_a_bad_argument_is_named(simulated, keys, message):
    with pytest.raises(InputError, match=message):
        mortgrid.fit(simulated, "lee_carter", **WINDOW | keys)
