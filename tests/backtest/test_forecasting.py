import json
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import xarray as xr

import mortgrid
from benchmarks import plain
from mortgrid.lifetable.indicators import INDICATORS
from mortgrid.lifetable.prepare import CHANGES
from mortgrid.models.linear import Linear
from mortgrid.models.registry import MODELS
from mortgrid.status import Status

MEASURES = ["e0", "e65", "edag0"]


def pooled(data, open_age):
    """Rates (year, age), straight from the counts."""
    deaths, exposure = (
        np.vstack([counts[:open_age], counts[open_age:].sum(axis=0)]).T
        for counts in (data.deaths.values, data.exposure.values)
    )
    return deaths / exposure


@pytest.mark.parametrize(
    ("source", "country"), [("simulated", "SIM_TRANSITION"), ("hmd", "FRATNP")]
)
@pytest.mark.slow
def test_the_cube_from_worker_processes_equals_a_direct_calculation(
    request, tmp_path, source, country
):
    data = request.getfixturevalue(source).sel(country=country, year=slice(1950, 2000))
    indicators, rules = ["mx", "qx", "lx", "dx"], ["fitted", "observed", "mean4"]
    cube = mortgrid.validate(
        data,
        sexes=["male", "total"],
        open_age=90,
        indicators=indicators,
        jump_off_rates=rules,
        base_periods=[20, "since1955"],
        jump_off_years=[1985, 1995],
        horizon=8,
        measures=MEASURES,
        store=tmp_path / "run.zarr",
        workers=2,
    )
    cube = cube.squeeze(["country", "model"]).load()
    for sex, indicator, rule, year in product(["male", "total"], indicators, rules, [1985, 1995]):
        mx = pooled(data.sel(sex=sex), 90)
        z, end = plain.transform(mx, indicator, sex), year - 1950 + 1
        observed = np.vstack([plain.measures(mx, sex), np.full((8, 3), np.nan)])[end : end + 8]
        for base, start in (("20y", end - 20), ("since1955", 5)):
            forecast = plain.lee_carter_forecast(z[start:end], indicator, sex, rule, 8)
            cell = cube.sel(
                sex=sex,
                indicator=indicator,
                jump_off_rates=rule,
                base_period=base,
                jump_off_year=year,
            )
            np.testing.assert_allclose(cell.forecast, forecast, rtol=1e-7)
            np.testing.assert_allclose(cell.observed, observed, rtol=1e-7)
            np.testing.assert_allclose(cell.error, cell.forecast - observed, atol=1e-6)


def test_the_regime_descriptors_and_linear_e0_follow_their_formulas(simulated, validate):
    data = simulated.sel(country="SIM_TRANSITION", sex="male")
    cube = validate(
        data, models="linear", indicators="e0", open_age=90, base_periods=[30, "since1950"]
    )
    e0 = plain.measures(pooled(data, 90), "male")[:, 0]
    cell, row = cube.sel(measure="e0", jump_off_year=1970, horizon=12).squeeze(), 1970 - 1930
    rate = (e0[row + 12] - e0[row]) / 12
    assert cell.level == pytest.approx(e0[row + 1 : row + 13].mean())
    assert cell.rate_of_change == pytest.approx(rate)
    past_rates = np.array([(e0[row] - e0[row - 29]) / 29, (e0[row] - e0[row - 20]) / 20])
    assert cell.trend_change.values == pytest.approx(rate - past_rates)
    slope = np.polyfit(np.arange(30), e0[row - 29 : row + 1], 1)[0]
    assert cell.forecast[0] == pytest.approx(e0[row] + 12 * slope)


def test_by_default_every_year_with_a_full_base_period_is_a_jump_off_year(simulated, validate):
    cube = validate(simulated.sel(country="SIM_STEADY"), base_periods=[30, "since1980"])
    ok = (cube.status == Status.ok).all(["country", "sex", "model", "indicator"])
    assert cube.jump_off_year[ok.sel(base_period="30y")].values.tolist() == list(range(1959, 2021))
    assert cube.jump_off_year[ok.sel(base_period="since1980")].values.tolist() == list(
        range(1989, 2021)
    )
    assert cube.forecast.sel(jump_off_year=2020).notnull().all()
    assert cube.error.sel(jump_off_year=2020).isnull().all()


@pytest.mark.parametrize("old_ages", ["repair", "smooth"])
@pytest.mark.slow
def test_the_hardest_populations_run_on_every_indicator(hmd, validate, old_ages):
    cube = validate(
        hmd.sel(country=["BEL", "ISL", "LUX", "SWE"]),
        open_age=110,
        old_ages=old_ages,
        models=["lee_carter", "linear"],
        indicators=INDICATORS,
        jump_off_rates=["fitted", "observed", "mean5", "residual3", "blend"],
        base_periods=[20, 30],
        measures=MEASURES,
    )
    assert cube.jump_off_year[0] == 1751 + 19
    assert set(np.unique(cube.status)) == {
        Status.ok,
        Status.not_applicable,
        Status.insufficient_data,
    }
    ok, e0 = cube.status == Status.ok, cube.forecast.sel(measure="e0")
    assert (((e0 > 0) & (e0 < 105)) == ok).all()
    e65 = cube.forecast.sel(measure="e65").drop_sel(indicator="e0")
    assert (((e65 > 0) & (e65 < 40)) == ok).all()
    assert (cube.changed_cells.sel(country="ISL", change=list(CHANGES[:3])).sum("sex") > 0).all()


def test_windows_that_touch_belgiums_missing_years_are_not_fitted(hmd, validate):
    cube = validate(hmd.sel(country="BEL"), sexes="male", measures="e0").squeeze()
    assert cube.jump_off_year[cube.status != Status.ok].values.tolist() == list(range(1914, 1948))
    assert "missing rates" in cube.sel(jump_off_year=1947).mortgrid.reasons().reason.item()
    across = cube.sel(jump_off_year=1910)
    assert across.horizon[across.error.isnull()].values.tolist() == [4, 5, 6, 7, 8]
    assert across.level.sel(horizon=slice(4, None)).isnull().all()


def test_zero_deaths_drop_no_year_and_are_counted(hmd, validate):
    data = hmd.sel(country="CHE", year=slice(1950, None))
    cube = validate(data, measures=["e0", "mx8"])
    zeros = (data.deaths.sel(age=slice(0, 79), sex=["female", "male"]) == 0).sum()
    assert cube.changed_cells.sel(change="zero_deaths").sum() == zeros > 0
    assert (cube.status == Status.ok).all()
    assert cube.observed.sel(measure="mx8").min() == 0
    assert (
        0 < cube.forecast.sel(measure="mx8").min() < cube.forecast.sel(measure="mx8").max() < 0.001
    )


def test_rates_alone_give_nearly_the_e0_forecasts_of_counts(hmd, validate):
    data = hmd.sel(country="FRATNP", year=slice(1950, None))
    counts, rates = (
        validate(d, indicators=["mx", "dx"], measures="e0").forecast for d in (data, data[["mx"]])
    )
    np.testing.assert_allclose(rates, counts, atol=0.05)


def test_rates_with_exposures_give_the_forecasts_of_counts(simulated, validate):
    counts, rates = (validate(d, open_age=110) for d in (simulated, simulated[["mx", "exposure"]]))
    xr.testing.assert_allclose(rates.forecast, counts.forecast)


def test_abridged_ages_run_as_they_are(shared, hmd, validate):
    keys = {"years": [1950, 2015], "sexes": "female", "measures": ["e0", "e65"]}
    abridged = validate(
        shared / "data/hmd-other/NLD.fltper_5x1.txt", indicators=["mx", "qx", "lx", "dx"], **keys
    )
    single = validate(hmd.sel(country="NLD"), **keys)
    assert (abridged.status == Status.ok).all()
    np.testing.assert_allclose(abridged.observed, single.observed, atol=0.05)
    np.testing.assert_allclose(abridged.forecast.sel(indicator=["mx"]), single.forecast, atol=0.2)


def test_data_from_age_55_gives_e65_and_says_why_not_e0(simulated, validate):
    keys = {"models": "linear", "indicators": ["mx", "e0"], "measures": ["e0", "e65"]}
    whole, late = (validate(simulated.sel(age=slice(age, None)), **keys) for age in (0, 55))
    e65 = {"measure": "e65", "indicator": "mx"}
    xr.testing.assert_allclose(late.forecast.sel(e65), whole.forecast.sel(e65))
    assert late.forecast.sel(measure="e0").isnull().all()
    assert late.observed.sel(measure="e0").isnull().all()
    assert "starts at age 55" in late.unavailable_measures
    assert late.mortgrid.reasons().reason.tolist() == [
        "e0 is unavailable, as the data starts at age 55"
    ]


class Raising(Linear):
    def forecast(self, history, horizon):
        if (history.values[:, -1] > 70).any():
            raise ArithmeticError("too high")
        return super().forecast(history, horizon)


class Stalling(Linear):
    def forecast(self, history, horizon):
        return replace(super().forecast(history, horizon), converged=history.values[:, -1, 0] < 70)


class Absurd(Linear):
    def forecast(self, history, horizon):
        forecast = super().forecast(history, horizon)
        forecast.values[history.values[:, -1, 0] > 70, 1:] += 60
        return forecast


@pytest.mark.parametrize(
    ("model", "status", "reason"),
    [
        (Raising, Status.failed, "ArithmeticError: too high"),
        (Stalling, Status.not_converged, "the fit did not converge"),
        (Absurd, Status.failed, "the forecast gives an impossible e0"),
    ],
)
def test_a_bad_fit_is_its_cells_status_and_spares_the_rest(
    simulated, validate, monkeypatch, model, status, reason
):
    monkeypatch.setitem(MODELS, "faulty", model)
    models = {"faulty": {"trend": "drift"}, "linear": {"trend": "drift"}}
    cube = validate(
        simulated, models=models, indicators="e0", measures="e0", base_periods=[30, "since1950"]
    )
    faulty, sound = cube.sel(model="faulty", drop=True), cube.sel(model="linear", drop=True)
    ok = faulty.status == Status.ok
    assert 0.2 < ok.mean() < 0.8
    assert set(faulty.status.values[~ok]) == {status}
    assert [json.loads(cube.reasons)[str(key)] for key in set(faulty.reason.values[~ok])] == [
        reason
    ]
    xr.testing.assert_equal(faulty.forecast, sound.forecast.where(ok))
