"""What a model needs of the data, and the ages that it is given."""

import numpy as np
import pytest
import xarray as xr

import mortgrid
from mortgrid import InputError
from mortgrid.backtest.population import NO_COUNTS
from mortgrid.config.schema import Config, GridConfig
from mortgrid.engine.plan import make_plan
from mortgrid.engine.run import Run
from mortgrid.models.registry import MODELS
from mortgrid.status import Status
from mortgrid.store.survey import Survey

KEYS = {"countries": "SIM_STEADY", "sexes": "male", "jump_off_years": [1990, 1992]}


def reasons(cube):
    table = cube.mortgrid.reasons()
    return {model: f"{status}: {why}" for status, model, why in table.values[:, :3]}


def test_rates_alone_rule_out_the_models_of_counts(simulated, validate):
    needs = {name: kind().needs() for name, kind in MODELS.items()}
    models = [name for name, need in needs.items() if "mx" in need.indicators and not need.causes]
    cube = validate(simulated[["mx"]], models=models, measures="e65", **KEYS)
    ruled_out = [m for m, why in reasons(cube).items() if why == f"not_applicable: {NO_COUNTS}"]
    assert set(ruled_out) == {
        *("booth_maindonald_smith", "poisson_lee_carter", "p_spline"),
        *("apc", "m7", "plat", "renshaw_haberman", "relational"),
    }
    assert (cube.status.drop_sel(model=ruled_out) == Status.ok).all()
    with pytest.raises(InputError, match=f"nothing can be forecast\n  apc on mx: {NO_COUNTS}"):
        validate(simulated[["mx"]], models="apc")
    with pytest.raises(InputError, match=NO_COUNTS):
        mortgrid.fit(simulated[["mx"]], "apc", country="SIM_STEADY", sex="male")


def test_a_year_with_rates_alone_rules_out_its_windows(simulated, validate):
    data = simulated.assign(
        {n: simulated[n].where(simulated.year != 1961) for n in ("deaths", "exposure")}
    )
    cube = validate(data, models="poisson_lee_carter", **KEYS).squeeze()
    assert cube.status.values.tolist() == [Status.insufficient_data, Status.ok, Status.ok]


def test_an_abridged_life_table_suits_neither_cbd_nor_a_poisson_model(shared, validate):
    keys = {"years": [1980, 2010], "measures": "e65", "models": ["cbd", "apc", "hyndman_ullah"]}
    cube = validate(shared / "data/hmd-other/NLD.fltper_5x1.txt", **keys)
    why = "not_applicable: the model needs single ages; ungroup the data"
    no_counts = "not_applicable: the model needs deaths and exposures, and the data has rates alone"
    assert reasons(cube) == {"apc": no_counts, "cbd": why}


def test_a_model_from_age_55_gives_e65_and_says_why_not_e0(simulated, validate):
    models = ["lee_carter", {"late": {"kind": "lee_carter", "ages": [55, 130]}}]
    cube = validate(simulated, models=models, measures=["e0", "e65"], **KEYS)
    assert reasons(cube) == {"late": "ok: the model starts at age 55, so it gives no e0"}
    cut = validate(simulated.sel(age=slice(55, None)), measures=["e0", "e65"], **KEYS)
    np.testing.assert_array_equal(cube.forecast.sel(model=["late"]), cut.forecast)
    counts = cube.mortgrid.summary(by="model")["count"]
    assert counts.values.tolist() == [[60, 60], [0, 60]]
    with pytest.raises(InputError, match="starts at age 55, so it needs a measure such as e65"):
        validate(simulated, models="cbd")


def test_ages_above_the_last_keep_their_distance_from_it(simulated, validate):
    keys = {"jump_off_rates": ["fitted", "observed"], "measures": ["mx89", "mx95"], **KEYS}
    cube = validate(simulated, models="cbd", **keys).sel(jump_off_year=1990).squeeze()
    distance = np.log(cube.forecast).diff("measure").squeeze()
    window = {"country": "SIM_STEADY", "sex": "male"}
    fit = mortgrid.fit(simulated, "cbd", years=(1961, 1990), **window)
    z = np.log(simulated.mx.sel(**window, year=slice(1981, 1990), age=[89, 95]))
    expected = (z.sel(age=95) - fit.fitted.sel(age=89)).mean(), (z[1] - z[0])[-1]
    np.testing.assert_allclose(distance.T, np.tile(expected, (20, 1)), atol=1e-6)


def test_an_open_group_is_not_taken_for_a_single_age(hmd, validate):
    keys = {"jump_off_rates": "fitted", "jump_off_years": [1999, 1999], "measures": "e65"}
    cube = validate(hmd.sel(country="SWE"), models=["cbd", "m7"], open_age=85, horizon=1, **keys)
    assert abs(cube.error).max() < 0.5


def test_cbd_is_least_squares_on_logit_q_whatever_the_indicator(simulated, validate):
    window = {"country": "SIM_STEADY", "sex": "male"}
    fit = mortgrid.fit(simulated, "cbd", years=(1961, 1990), **window)
    mx = simulated.mx.sel(**window, year=fit.year, age=fit.age)
    line = np.polyfit(fit.age - 72, np.log(mx / (1 - mx / 2)), 1)
    np.testing.assert_allclose(fit.kt, line[::-1])
    keys = {"indicators": ["mx", "qx"], "jump_off_rates": "fitted", "measures": "mx70", **KEYS}
    forecast = validate(simulated, models="cbd", **keys).forecast
    xr.testing.assert_allclose(*(forecast.sel(indicator=i, drop=True) for i in ("mx", "qx")))


def test_cohorts_are_labelled_by_year_of_birth(simulated):
    data = simulated.copy(deep=True)
    for name in ("mx", "deaths"):
        data[name] *= 1 + 0.3 * (data.year - data.age == 1919)
    fit = mortgrid.fit(data, "m7", country="SIM_STEADY", sex="male", years=(1970, 1999))
    assert fit.cohort[[0, -1]].values.tolist() == [1881, 1944]
    assert fit.gc.idxmax() == 1919


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"apc": {"ages": [89, 55]}}, r"models\.apc\.ages: give the first and the last"),
        ({"apc": {"ages": [99, 120]}}, "needs 7 age groups, but has 1"),
        ({"m7": {"future_cohorts": "ar"}}, "should be 'zero', 'last', 'ar1' or 'arima'"),
        ({"p_spline": {"smoothing": [1]}}, r"models\.p_spline\.smoothing: .*2 items"),
        ({"target": {"long_term_rate": 1.2}}, "from -0.1 to 0.1"),
        ({"renshaw_haberman": {"form": "cohort_only", "cohort_trend": False}}, "no other trend"),
    ],
)
def test_a_bad_option_is_named(simulated, validate, options, message):
    with pytest.raises(InputError, match=message):
        validate(simulated, models=options)


def test_costly_models_get_smaller_tasks(simulated):
    def tasks(model):
        return Run(make_plan(simulated, Config(grid=GridConfig(models=[model]))), Survey()).size[0]

    assert tasks("lee_carter") <= 2
    assert tasks("p_spline") >= 8  # one for each population


@pytest.mark.slow
def test_every_all_cause_model_runs_on_icelands_zeros_up_to_age_110(hmd, validate):
    data = hmd.sel(country=["ISL", "LUX"], year=slice(1950, None))
    models = [name for name, kind in MODELS.items() if not kind().needs().causes]
    cube = validate(data, models=models, open_age=110, measures=["e0", "e65"])
    faults = (cube.status > Status.insufficient_data).sum(set(cube.status.dims) - {"model"})
    assert (cube.status == Status.ok).sum() > 150 * len(models)
    assert (faults <= 3).all(), faults.to_series()
