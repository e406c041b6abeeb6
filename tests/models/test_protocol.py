"""The public protocol: draws, quantiles, parameters, learning, and what a model's hash covers."""

import bdb
import enum
import os
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import mortgrid
from mortgrid import Forecast, Group, InputError, Model
from mortgrid.models.lee_carter import LeeCarter
from mortgrid.models.p_spline import PSpline
from mortgrid.models.registry import MODELS
from mortgrid.models.shared.versions import versions_of
from mortgrid.status import PAST_FAILURES, Status
from tests.commands import records
from tests.manual import blocks
from tests.models.test_own_methods import PAGE

LEVELS = [0.1, 0.5, 0.9]
KEYS = {
    "countries": "SIM_CRISIS",
    "sexes": "male",
    "jump_off_years": [1990, 1992],
    "horizon": 4,
    "measures": ["e0", "mx70"],
}
SHOCKS = 0.1 * stats.norm.ppf((np.arange(1000) + 0.5) / 1000)


def moved(window, horizon, by=0.0):
    return window.values[-1] + np.arange(1, horizon + 1)[:, None] * (by - 0.01)


def drawing(window, horizon):
    return np.array([moved(window, horizon, shock) for shock in SHOCKS])


def by_level(window, horizon):
    return {q: moved(window, horizon, 0.1 * stats.norm.ppf(q)) for q in LEVELS}


class Drawing(Model):
    def forecast(self, history, horizon):
        steps = np.arange(1, horizon + 1)[:, None] * (SHOCKS[:, None, None] - 0.01)
        return Forecast.from_draws(history.values[:, None, -1:] + steps)


@pytest.mark.parametrize("method", [drawing, by_level, Drawing])
@pytest.mark.parametrize("ages", [[0, 100], [0, 89]])
def test_draws_and_quantiles_give_the_measures_of_the_shocked_rates(
    simulated, validate, method, ages
):
    """All ages share one shock, so each quantile is the point forecast under one value of it."""
    shocked = {f"{q}": {"kind": moved, "by": 0.1 * stats.norm.ppf(q), "ages": ages} for q in LEVELS}
    keys = {"jump_off_rates": ["fitted", "residual3"], **KEYS}
    expected = validate(simulated, models=shocked, **keys).forecast.squeeze()
    models = {"own": {"kind": method, "ages": ages}}
    cube = validate(simulated, models=models, quantiles=LEVELS, **keys).squeeze()
    np.testing.assert_allclose(cube.forecast, expected.sel(model="0.5"), rtol=1e-6)
    for measure, order in {"mx70": 1, "e0": -1}.items():
        wanted = expected.sel(measure=measure).transpose(..., "model")[..., ::order]
        np.testing.assert_allclose(cube.forecast_quantile.sel(measure=measure), wanted, rtol=1e-4)
    assert ("move together" in cube.reasons) == (method is by_level)


def test_draws_of_e0_need_no_age_axis_and_levels_that_are_not_given_stay_blank(simulated, validate):
    models = {
        "draws": lambda w, h: w.values[-1] + SHOCKS[:, None] * np.ones(h),
        "levels": lambda w, h: {0.5: w.values[[-1] * h], 0.9: w.values[[-1] * h] + 2},
    }
    keys = KEYS | {"measures": "e0", "indicators": "e0", "quantiles": LEVELS}
    cube = validate(simulated, models=models, **keys)
    offsets = (cube.forecast_quantile - cube.forecast).values.reshape(2, -1, 3).mean(axis=1)
    np.testing.assert_allclose(offsets, [0.1 * stats.norm.ppf(LEVELS), [np.nan, 0, 2]], atol=1e-4)
    assert "no quantiles where the model gives none" in cube.reasons


def test_a_model_and_a_class_report_their_parameters(simulated):
    class Mean(Model):
        power: int = 1

        def forecast(self, history, horizon):
            mean = history.values.mean(axis=1) ** self.power
            estimates = {"mean": (("age",), mean), "level": history.values.mean(axis=2), "n": 7}
            return Forecast(mean[:, None].repeat(horizon, 1), parameters=estimates)

    class Short:
        def fit(self, window):
            self.mean = window.values.mean(axis=0)
            self.parameters = {"mean": self.mean, "level": window.values.mean(axis=1), "n": 7}

        def predict(self, horizon):
            return np.tile(self.mean, (horizon, 1))

    for model in (Mean, Short):
        fit = mortgrid.fit(simulated, model, country="SIM_CRISIS", sex="male", years=[1971, 2000])
        values = fit.fitted + fit.residuals
        xr.testing.assert_allclose(fit["mean"], values.mean("year"))
        xr.testing.assert_allclose(fit.level, values.mean("age"))
        assert fit.n == 7


class Shapeless(Model):
    def forecast(self, history, horizon):
        return Forecast(history.values[0, :horizon])


class Bare(Model):
    def forecast(self, history, horizon):
        return history.values[:, :horizon]


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (Shapeless, "shape (4, 101), but (window, horizon, age) is (1, 4, 101)"),
        (Bare, "return a mortgrid.Forecast"),
        ({"a": lambda w, h: {0.1: moved(w, h)}}, "not the median"),
    ],
)
def test_a_wrong_answer_is_explained(simulated, validate, model, reason):
    cube = validate(simulated, models=model, **KEYS)
    assert (cube.status == Status.failed).all()
    assert reason in cube.mortgrid.reasons().reason.item()


def test_a_model_that_cannot_work_is_refused_at_once(simulated, validate):
    with pytest.raises(InputError, match="has no method forecast"):
        validate(simulated, models=type("Empty", (Model,), {}))
    with pytest.raises(InputError, match=r"models\.a\.size: unknown key"):
        validate(simulated, models={"a": {"kind": Drawing, "size": 2}})


@pytest.mark.parametrize(
    ("group", "members", "years"),
    [
        (Group(), 4, range(1930, 1991)),
        (Group(["all", "sexes"], years=5), 8, range(1986, 1991)),
        (Group(["SIM_STEADY"], in_base_period=True), 1, range(1961, 1991)),
    ],
)
def test_a_model_learns_from_the_group_that_it_asks_for(simulated, group, members, years):
    class Counting(Drawing):
        def learns_from(self):
            return group

        def learn(self, history):
            return len(history.populations), history.years[0]

        def forecast(self, history, horizon):
            count, seen = history.learned[0]
            estimates = {"count": count, "seen": (("past",), seen[None])}
            return Forecast(history.values[:, -horizon:], parameters=estimates)

    fit = mortgrid.fit(simulated, Counting, country="SIM_CRISIS", sex="male", years=[1961, 1990])
    assert (fit["count"], fit.seen.values.tolist()) == (members, list(years))


def the_docs_model():
    (source,) = (block for block in blocks(PAGE, "python") if "sklearn" in block)
    assert len(source.splitlines()) < 40
    names = {"__name__": "__main__"}
    exec(source.rpartition("\ncube = ")[0], names)
    return names["Pooled"]


def test_the_docs_scikit_learn_model_is_trained_once_for_each_year_and_sex(
    simulated, validate, monkeypatch
):
    from sklearn.tree import DecisionTreeRegressor

    calls, fit = [], DecisionTreeRegressor.fit
    monkeypatch.setattr(DecisionTreeRegressor, "fit", lambda *a: calls.append(1) or fit(*a))
    keys = {"jump_off_years": [1990, 1992], "base_periods": [25, 30], "horizon": 3}
    cube = validate(simulated, models=the_docs_model(), quantiles=[0.1, 0.9], **keys)
    assert (cube.status == Status.ok).all()
    assert len(calls) == 3 * 2
    assert (cube.forecast_quantile.diff("quantile") > 0).all()


def test_the_docs_scikit_learn_model_sees_other_populations_but_no_later_year(simulated, validate):
    def forecasts(country, year):
        data = simulated.copy(deep=True)
        for name in ("mx", "deaths"):
            data[name].loc[{"country": country, "year": slice(year, None)}] *= 1.3
        cube = validate(data, models=the_docs_model(), quantiles=LEVELS, **KEYS)
        return cube[["forecast", "forecast_quantile"]]

    plain = forecasts("SIM_STEADY", 3000)
    for country in ("SIM_STEADY", slice(None)):
        changed = forecasts(country, 1992)
        xr.testing.assert_equal(*(c.sel(jump_off_year=[1990, 1991]) for c in (plain, changed)))
        assert (plain.forecast != changed.forecast).sel(jump_off_year=1992).any()


SOURCE = """
import mortgrid
SHIFT = 0.0
class Shifted(mortgrid.Model):
    times: int = 1
    def forecast(self, history, horizon):
        return mortgrid.Forecast(history.values[:, [-1] * horizon] + self.times * SHIFT)
"""


def test_a_run_in_this_process_leaves_the_users_class_tied_to_its_globals(
    simulated, validate, tmp_path
):
    names = {"__name__": "__main__"}
    exec(SOURCE, names)
    run = partial(validate, simulated, store=tmp_path, jump_off_rates="fitted", **KEYS)
    before = run(models=names["Shifted"]).forecast.sel(measure="mx70").load()
    first = records(tmp_path)
    run(models=names["Shifted"])
    assert records(tmp_path) == first
    names["SHIFT"] = 0.1
    after = run(models=names["Shifted"](times=2)).forecast.sel(measure="mx70")
    np.testing.assert_allclose(after / before, np.exp(0.2), rtol=1e-6)


@pytest.mark.slow
def test_a_models_hash_is_the_same_in_a_new_process():
    code = f"{SOURCE}from mortgrid.models.own.packing import *\n"
    run = partial(subprocess.check_output, [sys.executable, "-c", f"{code}{PRINT_HASH}"])
    assert len({run(env={**os.environ, "PYTHONHASHSEED": seed}) for seed in "123"}) == 1


PRINT_HASH = "print(own_model('a', Shifted, {}).code)"


@pytest.mark.parametrize(
    ("part", "wholes"),
    [
        (LeeCarter, {"lee_carter", "lee_miller", "li_lee", "smoking", "poisson_lee_carter"}),
        (PSpline, {"p_spline", "bayes_linear", "bayes_loglog"}),
    ],
)
def test_a_models_version_enters_those_that_are_built_from_it(monkeypatch, part, wholes):
    before = {name: versions_of(kind()) for name, kind in MODELS.items()}
    monkeypatch.setattr(part, "version", 99)
    changed = {name for name, kind in MODELS.items() if versions_of(kind()) != before[name]}
    assert wholes <= changed
    assert not changed & {"naive", "linear", "auto"}


def test_a_new_version_of_a_part_computes_the_whole_again(
    simulated, validate, monkeypatch, tmp_path
):
    run = partial(validate, simulated, models=["lee_miller", "linear"], store=tmp_path, **KEYS)
    run()
    before = records(tmp_path)
    monkeypatch.setattr(LeeCarter, "version", 99)
    run()
    assert [k for k, v in records(tmp_path).items() if before[k] != v] == ["forecasts/c.0.0.0"]


def test_what_is_learned_has_the_models_own_classes(simulated):
    class Trend(enum.Enum):
        FALLING = 1

    class Telling(Model):
        def learn(self, group):
            return Trend.FALLING

        def forecast(self, history, horizon):
            is_same = {"is_same": history.learned[0] is Trend.FALLING}
            return Forecast(history.values[:, -horizon:], parameters=is_same)

    assert mortgrid.fit(simulated, Telling, country="SIM_CRISIS", sex="male").is_same


@pytest.mark.parametrize("name", ["years", "ages", "values", "deaths"])
def test_a_model_that_writes_to_its_history_harms_no_other_window(simulated, validate, name):
    class Writing(Model):
        def forecast(self, history, horizon):
            getattr(history, name)[...] -= 1
            return Forecast(history.values[:, [-1] * horizon] + history.ages / 100)

    whole = validate(simulated, models=Writing, **KEYS)
    last = validate(simulated, models=Writing, **KEYS | {"jump_off_years": [1992, 1992]})
    xr.testing.assert_equal(whole.forecast.sel(jump_off_year=[1992]), last.forecast)
    assert ("read-only" in whole.reasons) == (name != "ages")


def test_quantiles_of_survivors_give_no_intervals_and_say_why(simulated, validate):
    cube = validate(simulated, models=by_level, indicators=["lx", "dx"], quantiles=LEVELS, **KEYS)
    assert cube.forecast.notnull().all()
    assert cube.forecast_quantile.isnull().all()
    assert "give draws" in cube.reasons


def test_levels_from_a_range_and_draws_of_e0_one_year_ahead_are_understood(simulated, validate):
    models = {
        "range": lambda w, h: {q: w.values[-h:] + q for q in np.linspace(0.05, 0.95, 19)},
        "draws": lambda w, h: w.values[-1] + np.linspace(0, 1, 1001)[:, None] * np.ones(h),
    }
    keys = KEYS | {"measures": "e0", "indicators": "e0", "quantiles": LEVELS, "horizon": 1}
    cube = validate(simulated, models=models, **keys)
    offsets = (cube.forecast_quantile - cube.forecast).values.reshape(-1, 3)
    np.testing.assert_allclose(offsets, [[-0.4, 0, 0.4]] * 6, atol=1e-3)


def test_odd_parameters_do_not_stop_a_fit(simulated):
    class Odd:
        def fit(self, window):
            self.values, square = window.values, np.eye(window.ages.size)
            self.parameters = {"age": 65, "ragged": [[1], [1, 2]], "name": "a", "cov": square}

        def predict(self, horizon):
            return self.values[-horizon:]

    fit = mortgrid.fit(simulated, Odd, country="SIM_CRISIS", sex="male")
    assert (fit.parameter_age, fit.age[0], fit.cov.size, "ragged" in fit) == (65, 0, 101**2, False)


def test_a_debugger_sees_the_source_and_can_end_the_run(simulated, validate):
    def quitting(window, horizon):
        raise bdb.BdbQuit

    with pytest.raises(bdb.BdbQuit) as stop:
        validate(simulated, models=quitting, **KEYS)
    assert str(stop.traceback[-1].path) == __file__


def test_intervals_that_rest_on_failed_fits_are_computed_again(simulated, validate, tmp_path):
    outage = str(tmp_path / "outage")

    def fragile(window, horizon):
        if 1975 < window.years[-1] < 1985 and os.path.exists(outage):  # noqa: PTH110
            raise ConnectionError("the licence server is down")
        return moved(window, horizon)

    models = {"fragile": {"kind": fragile, "calibrate": True}}
    run = partial(validate, simulated, models=models, quantiles=LEVELS, **KEYS)
    (tmp_path / "outage").touch()
    assert PAST_FAILURES in run(store=tmp_path / "run.zarr").reasons
    (tmp_path / "outage").unlink()
    xr.testing.assert_equal(run(store=tmp_path / "run.zarr").load(), run())
