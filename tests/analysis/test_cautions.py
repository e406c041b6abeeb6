"""What users are told of implausible forecasts, and of jump-off years that look like shocks."""

import json
import warnings

import numpy as np
import pytest
import xarray as xr

import mortgrid
from mortgrid.analysis.cautions import CautionWarning, cautions, describe_flags
from mortgrid.status import Implausible, Status

WHO = ("SIM_STEADY", "male")
POPULATION = {"country": WHO[0], "sex": WHO[1]}
FALLS, JAGGED = Implausible.life_expectancy_falls, Implausible.rates_are_jagged


def cleared(cube):
    """Return a copy of the cube with no flag and no shock."""
    return cube.assign({name: xr.zeros_like(cube[name]) for name in ("implausible", "shocked")})


def with_options(cube, **by_model):
    config = json.loads(cube.attrs["config"])
    for model, options in by_model.items():
        config["models"][model].update(options)
    return cube.assign_attrs(config=json.dumps(config))


def advised(cube, horizon=4, **options):
    """Return the recommendation, and the texts of the cautions that it warned of."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = cube.mortgrid.recommend(*WHO, horizon, **options)
    return result, [str(each.message) for each in caught if each.category is CautionWarning]


@pytest.fixture(scope="module")
def forecasts(simulated):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return mortgrid.forecast(simulated, 2025, models=["lee_carter", "linear"], workers=0)


@pytest.fixture
def future(forecasts):
    return cleared(forecasts)


@pytest.fixture
def past(cube):
    """Two methods, both sexes and all measures."""
    return cleared(cube.sel(indicator="mx", jump_off_rates="observed", base_period="30y"))


def test_each_flag_has_its_own_words():
    assert len({describe_flags(flag) for flag in Implausible} - {""}) == len(Implausible)


def test_flagged_forecasts_are_named_if_they_exist(future):
    assert cautions(future) == []
    future.implausible.loc[{**POPULATION, "model": "linear"}] = FALLS | JAGGED
    expected = [
        f"1 forecast is implausible, as {reason}: linear for men in SIM_STEADY."
        for reason in (describe_flags(FALLS), describe_flags(JAGGED))
    ]
    for selection in (
        future,
        future.chunk(),
        future.sel(**POPULATION, model="linear"),
        future.where(future.model == "linear"),
    ):
        assert cautions(selection) == expected
    assert cautions(future.assign(status=future.status * 0 + Status.failed)) == []
    assert cautions(future.drop_vars(["implausible", "shocked"])) == []


def test_the_cautions_stay_short_for_the_whole_world(future):
    world = future[["implausible", "shocked", "status", "jump_off_year"]]
    world = world.isel(country=[0] * 236, model=[0] * 20).assign_coords(
        country=[f"C{n:03}" for n in range(236)], model=[f"model_{n}" for n in range(20)]
    )
    texts = cautions(world.assign(implausible=world.implausible + 127, shocked=world.shocked + 1))
    assert len(texts) == len(Implausible) + 1
    assert max(map(len, texts)) < 450
    assert texts[0].startswith("9,440 forecasts are implausible")
    assert texts[0].endswith("and 468 more; and 17 other methods.")


@pytest.mark.parametrize(
    ("shocks", "named"),
    [
        (None, "lee_carter, linear take"),
        ([1918], "lee_carter, linear take"),
        ([1918, 2020], "and linear takes"),
        ("auto", "and linear takes"),
    ],
)
def test_a_shocked_jump_off_names_the_models_that_ignore_it(future, shocks, named):
    future = with_options(future, lee_carter={"shocks": shocks})
    future.shocked.loc[{"data_year": 2019}] = 1
    assert cautions(future) == []
    future.shocked.loc[{**POPULATION, "data_year": 2020}] = 1
    (text,) = cautions(future)
    assert "shock for men in SIM_STEADY (2020), and" in text
    assert named in text
    assert 'shocks = "auto"' in text
    assert cautions(future.assign(status=future.status * 0 + Status.failed)) == []


def test_the_forecast_command_warns_and_marks_its_table(future, cli, monkeypatch, tmp_path):
    future.implausible.loc[{**POPULATION, "model": "linear"}] = JAGGED
    monkeypatch.setattr("mortgrid.cli.forecast.warm_up", lambda *_: None)
    monkeypatch.setattr("mortgrid.cli.forecast.compute", lambda *_: None)
    monkeypatch.setattr("mortgrid.cli.forecast.open_cube", lambda *_, **__: future)
    (config := tmp_path / "run.toml").write_text('[data]\nsource = "demo"')
    code, printed, errors = cli("forecast", config, "--to", 2025, "--out", tmp_path / "f.zarr")
    assert code == 0, errors
    assert (printed + errors).count("Warning: 1 forecast is implausible") == 1
    marked = [line.split()[:3] for line in printed.splitlines() if line.endswith(" yes")]
    assert marked == [[*WHO, "linear"]]


def test_a_flagged_best_method_keeps_its_place_and_the_next_is_offered(past):
    plain, texts = advised(past)
    assert (texts, plain.implausible.any(), "implausible" in plain.advice) == ([], False, False)
    best, second = plain.model.values
    past.implausible.loc[{**POPULATION, "model": best}] = JAGGED
    result, texts = advised(past)
    assert result.model.values.tolist() == [best, second]
    assert result.implausible.values.tolist() == [JAGGED, 0]
    assert texts == [result.advice.splitlines()[2]]
    assert f"{best} from 2020 is implausible, as death rates are jagged" in texts[0]
    assert f"not flagged is {second} (" in texts[0]
    assert f"about {result.mae.values[1]:.2f} years" in texts[0]
    past.implausible.loc[POPULATION] = JAGGED
    assert "Every other method is flagged too" in advised(past)[0].advice
    past.implausible.loc[{"model": best}] = 0
    assert advised(past)[1] == []


def test_stored_flags_are_not_used_for_an_earlier_year(past):
    past["implausible"] = past.implausible + 1
    assert not advised(past, year=2019)[0].implausible.any()
    assert not advised(past.sel(data_year=slice(2010)))[0].implausible.any()


def test_the_cubes_own_paths_are_judged_without_stored_flags(past):
    past = past.drop_vars(["implausible", "shocked"]).copy(deep=True)
    cell = {"country": WHO[0], "jump_off_year": 2010, "horizon": 4, "measure": "e0"}
    past.forecast.loc[{**cell, "sex": "female", "model": "linear"}] = 40
    past.forecast.loc[{**cell, "sex": "male", "model": "lee_carter"}] = 40

    def flags(cube, year=2010):
        result, _ = advised(cube, 1, year=year, measure="edag0")
        return result.implausible.sortby("model").values.tolist()

    assert flags(past) == flags(past.sel(horizon=[1, 4])) == [FALLS, Implausible.men_outlive_women]
    assert flags(past.sel(sex="male")) == [FALLS, 0]
    assert flags(past, 2011) == [0, 0]
    spread = xr.DataArray([-20.0, 20.0], {"quantile": [0.1, 0.9]})
    wide = past.assign(forecast_quantile=past.forecast + spread)
    assert flags(wide, 2011) == [Implausible.intervals_are_absurd] * 2


def collapse(window, horizon):
    """Keep the rates for a year, and then let them grow by half each year."""
    return window.values[-1] + 0.4 * np.arange(horizon)[:, None]


def test_a_users_model_is_flagged_in_python_and_by_the_command(simulated, validate, cli, tmp_path):
    store = tmp_path / "run.zarr"
    options = {"countries": WHO[0], "sexes": WHO[1], "jump_off_years": [2015, 2020], "horizon": 4}
    result, texts = advised(validate(simulated, models=collapse, store=store, **options), 1)
    assert result.implausible.item() == FALLS
    assert texts[0].endswith("life expectancy falls beyond all precedent.")
    with warnings.catch_warnings(action="error", category=CautionWarning):
        code, printed, _ = cli(
            "recommend", store, "--country", WHO[0], "--sex", WHO[1], "--horizon", 1
        )
    assert (code, printed.count("Take care")) == (0, 1)
    assert [line.split()[-1] for line in printed.splitlines()[-2:]] == ["implausible", "yes"]


@pytest.mark.parametrize(
    ("options", "is_said"),
    [({}, True), ({"shocks": [2010]}, False), ({"kind": "table"}, False)],
)
def test_the_advice_tells_of_a_shock_that_its_model_ignores(past, options, is_said):
    past = with_options(past, lee_carter=options, linear=options)
    past.shocked.loc[{**POPULATION, "data_year": 2010}] = 1
    result, texts = advised(past, year=2010)
    assert ("2010 looks like a shock" in result.advice, len(texts)) == (is_said, is_said)
    assert advised(past, year=2009)[1] == []


@pytest.mark.slow
def test_the_report_marks_a_flagged_recommendation_without_warning(past, tmp_path):
    past.implausible.loc[POPULATION] = JAGGED
    with warnings.catch_warnings(action="error", category=CautionWarning):
        past.mortgrid.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("(implausible forecast)") == 1


def test_paths_are_warned_of_where_their_quantiles_would_be_flagged():
    keys = {
        "countries": ["SIM_STAGNATION", "SIM_STEADY"],
        "sexes": "male",
        "years": [1961, 2000],
        "models": ["lee_miller", "target"],
        "measures": ["e0", "q65"],
        "workers": 0,
    }
    with pytest.warns(CautionWarning, match="intervals are absurd: lee_miller for men in SIM_STAG"):
        mortgrid.forecast("demo", 2020, quantiles=[0.1, 0.9], **keys)
    with pytest.warns(
        CautionWarning, match="precedent under lee_miller for men in SIM_STAGNATION. "
    ):
        future = mortgrid.forecast("demo", 2020, paths=200, **keys)
    assert not cautions(future.sel(country="SIM_STEADY", year=2020))
    assert not cautions(future.sel(measure="q65"))
    assert not cautions(future.mean("path", keep_attrs=True))
