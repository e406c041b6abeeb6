"""Cohort measures, users' own measures, `close_at` and `life_table`, as users meet them."""

import json
import warnings

import numpy as np
import pytest
import xarray as xr

import mortgrid
from mortgrid import InputError

pytestmark = pytest.mark.filterwarnings("ignore::mortgrid.analysis.cautions.CautionWarning")
ONE = {"countries": "SIM_STEADY", "sexes": "male", "models": "lee_carter"}


def along_the_diagonal(qx, year, interest=0.03):
    """Return annuity65_85 and cohort_e65_85 by their definitions."""
    q = np.array([qx.sel(age=65 + k, year=year + k).item() for k in range(20)])
    alive = np.cumprod([1, *(1 - q[:-1])])
    return [(alive / (1 + interest) ** np.arange(20)).sum(), (alive * (1 - q / 2)).sum()]


def test_a_back_test_follows_the_cohort_beyond_its_horizon(simulated, validate):
    keys = ONE | {"measures": ["annuity65_85", "cohort_e65_85"], "interest": 0.01}
    cube = validate(simulated, jump_off_years=[1997, 1997], horizon=5, **keys).squeeze()
    future = mortgrid.forecast(simulated, 2030, years=[1930, 1997], workers=0, **ONE)
    observed = mortgrid.life_table(simulated, countries=["SIM_STEADY"], sexes=["male"])
    for name, tables in {"forecast": future, "observed": observed}.items():
        expected = along_the_diagonal(tables.qx, 2001, 0.01)
        np.testing.assert_allclose(cube[name].sel(horizon=4), expected, rtol=1e-6)
    # The data ends in 2020, when those aged 65 in 2002 are 83.
    assert cube.observed.sel(horizon=5).isnull().all()
    assert cube.forecast.sel(horizon=5).notnull().all()


def test_cohort_forecasts_and_advice_use_nothing_after_their_year(simulated, validate):
    keys = {"measures": "annuity65_85", "horizon": 3, "sexes": "male", "quantiles": [0.1, 0.9]}
    keys |= {"models": ["lee_carter", "naive"], "jump_off_years": [1967, 1968], "ages": [60, 90]}
    changed = simulated[["mx"]] * (1 + 0.3 * (simulated.year > 1990))
    first, second = (validate(data, **keys) for data in (simulated[["mx"]], changed))
    xr.testing.assert_equal(first.forecast_quantile, second.forecast_quantile)
    xr.testing.assert_equal(first.error, second.error)  # the last diagonal ends in 1990
    keys |= {"jump_off_years": [1959, 1990], "quantiles": None}
    first, second = (validate(data, **keys) for data in (simulated[["mx"]], changed))
    assert not first.error.equals(second.error)
    advice = [c.mortgrid.recommend("SIM_STEADY", "male", 3, year=1990) for c in (first, second)]
    xr.testing.assert_identical(*(each.drop_attrs() for each in advice))
    assert "known only 19 years later" in advice[0].advice


def test_the_regimes_of_an_annuity_know_that_it_rises_as_mortality_improves(simulated, validate):
    keys = {"models": "naive", "measures": ["annuity65_85", "q65"], "horizon": 10}
    cube = validate(simulated, **keys).sel(horizon=10)
    for measure, sign in {"annuity65_85": 1, "q65": -1}.items():
        of_measure = cube.sel(measure=measure)
        gain = of_measure.assign(error=sign * of_measure.trend_change + 0 * of_measure.error)
        means = gain.mortgrid.summary("trend_direction").me
        assert means.sel(trend_direction="sped up") > 0 > means.sel(trend_direction="slowed")


def test_a_users_function_of_a_life_table_is_a_measure_like_ours(simulated, validate):
    measures = ["l65", {"survival": lambda table: table.lx.sel(age=65) / 100_000}]
    keys = ONE | {"measures": measures, "quantiles": [0.1, 0.9]}
    past = validate(simulated, jump_off_years=[1990, 1992], horizon=3, **keys)
    future = mortgrid.forecast(simulated, 2023, paths=5, workers=0, **keys)
    for values in (past.error, past.forecast_quantile, future.forecast, future.forecast_path):
        assert values.notnull().all()
        np.testing.assert_allclose(*values.transpose("measure", ...), atol=1e-5)
    assert json.loads(past.own_measures)["survival"]["rises"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"measures": "annuity85_65"}, "must end at an age above 85"),
        ({"measures": "e65_85"}, "unknown measure"),
        ({"measures": "q100"}, "lies in the open age, 100; data.close_at extends"),
        ({"measures": {"e0": len}}, "one of mortgrid's own"),
        ({"measures": {"odd": lambda table: table.lx}}, "give a number for each"),
        ({"measures": {"odd": lambda table: table.typo}}, "the measure odd: AttributeError"),
        ({"close_at": 120, "open_age": 70}, "must lie from 80 to 120"),
        ({"close_at": 200}, "close_at"),
        ({"interest": 3}, "interest"),
    ],
)
def test_bad_measures_are_refused_with_their_cause(simulated, validate, keys, message):
    with pytest.raises(InputError, match=message):
        validate(simulated, **ONE | keys)


def test_an_open_age_beyond_the_data_is_not_lowered_in_silence(simulated):
    with pytest.warns(UserWarning, match=r"open group is 110\+.*close_at"):
        mortgrid.life_table(simulated, open_age=120, years=[2000, 2001])


@pytest.mark.parametrize("open_age", [100, 110])
def test_dutch_tables_rise_smoothly_to_120_and_keep_their_life_expectancy(hmd, open_age):
    dutch = hmd.sel(country=["NLD"], sex=["female", "male"], year=slice(1990, 2019))
    keys = {"open_age": open_age, "close_at": 120}
    future = mortgrid.forecast(dutch, 2120, models="lee_carter", workers=0, **keys)
    observed = mortgrid.life_table(dutch, **keys)
    for tables in (future, observed):
        assert (tables.qx.sel(age=slice(95, None)).diff("age") > 0).all()
        assert tables.qx.sel(age=119).max() - tables.qx.sel(age=119).min() < 0.02
    assert abs(observed.ex - mortgrid.life_table(dutch).ex).sel(age=[0, 65]).max() < 0.02


def test_life_table_gives_the_observations_of_a_back_test(hmd, validate):
    keys = {"countries": ["SWE"], "years": [1980, 2019]}
    cube = validate(hmd, models="naive", measures=["e0", "q80"], **keys)
    tables = mortgrid.life_table(hmd, **keys).sel(sex=cube.sex)
    for measure, values in {"e0": tables.ex.sel(age=0), "q80": tables.qx.sel(age=80)}.items():
        np.testing.assert_allclose(values, cube.trajectory.sel(measure=measure), rtol=1e-6)


def test_cohort_tables_join_observed_and_forecast_years(simulated):
    keys = ONE | {"measures": "cohort_e65", "close_at": 120}
    future = mortgrid.forecast(simulated, 2080, workers=0, **keys).squeeze()
    born_1960 = mortgrid.life_table(future, cohort=True).sel(birth_year=1960)
    observed = mortgrid.life_table(simulated).sel(country="SIM_STEADY", sex="male")
    expected = observed.qx.sel(age=60, year=2020), future.qx.sel(age=61, year=2021)
    np.testing.assert_allclose(born_1960.qx.sel(age=[60, 61]), expected, rtol=1e-6)
    np.testing.assert_allclose(born_1960.ex.sel(age=65), future.forecast.sel(year=2025), rtol=1e-6)
    assert born_1960.lx.sel(age=0) == 100_000
    with pytest.raises(InputError, match="every single age and year"):
        mortgrid.life_table(future.sel(age=[0, 65, 120]), cohort=True)


def test_a_table_of_forecast_rates_gives_cohort_measures_and_stands_beside_ours(
    simulated, validate, tmp_path
):
    future = mortgrid.forecast(simulated, 2015, years=[1930, 1990], workers=0, **ONE)
    rates = future.mx.squeeze(["model", "indicator", "jump_off_rates", "base_period"], drop=True)
    rates.to_series().to_csv(tmp_path / "office.csv")
    office = {"kind": "table", "source": tmp_path / "office.csv", "jump_off_year": 1990}
    keys = ONE | {"models": {"lee_carter": {}, "office": office}, "measures": "annuity65_85"}
    with warnings.catch_warnings(action="ignore"):
        cube = validate(simulated, jump_off_years=[1990, 1990], horizon=8, **keys).squeeze()
        later = mortgrid.forecast(simulated, 2005, years=[1930, 1995], workers=0, **keys)
    ours, theirs = cube.forecast.transpose("model", "horizon").values
    np.testing.assert_allclose(theirs[:6], ours[:6], rtol=1e-6)
    assert np.isnan(theirs[6:]).all()  # the table ends in 2015
    (e65,) = (p for p in json.loads(later.other_projections) if p["measure"] == "e65")
    expected = future.ex.sel(age=65, year=e65["years"]).squeeze()
    np.testing.assert_allclose(e65["values"], expected, rtol=1e-5)
