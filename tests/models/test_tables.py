"""Forecasts made elsewhere, scored beside the rest."""

import json

import numpy as np
import pandas as pd
import pytest

import mortgrid
from mortgrid import InputError
from mortgrid.status import Status

CONFIG = """
[data]
source = "demo"
[grid]
countries = ["SIM_STEADY"]
models = ["naive", "office"]
[models.office]
kind = "table"
source = "office.csv"
jump_off_year = 2000
"""


def test_rs_forecasts_are_scored_as_ours_are(shared, hmd, validate):
    where = {"model": "lca_dt", "jump_off_rates": "observed"}
    models = {
        "r": {"kind": "table", "source": shared / "reference/peer_forecasts.csv", "where": where},
        "lee_carter": {"adjust": "total_deaths"},
    }
    keys = {"years": [1950, 2020], "measures": ["mx0", "mx80"]}
    cube = validate(hmd.sel(country=["FRATNP", "GBR_NP", "USA"]), models=models, **keys)
    with pytest.warns(UserWarning, match=r"only \d+ of [\d,]+ errors count"):
        cube.mortgrid.summary("model")
    cube = cube.sel(country=["FRATNP", "USA"], jump_off_year=[1989, 1999])
    scores = cube.mortgrid.summary(["model", "country", "sex"])
    assert scores["count"].sum(["country", "sex"]).values.min() >= 6
    both = scores.mae.where(scores["count"].sel(model="r") > 0)
    np.testing.assert_allclose(both.sel(model="r"), both.sel(model="lee_carter"), rtol=1e-4)
    assert json.loads(cube.config)["models"]["r"]["files"][0]["file"] == "peer_forecasts.csv"


def test_a_table_of_the_last_rates_is_the_naive_forecast(simulated, validate):
    data = simulated.sel(country="SIM_STEADY", sex="male", age=slice(0, 90))[["mx"]]
    last = data.mx.sel(year=1990).to_series().reset_index()
    frame = pd.concat(last.assign(year=year) for year in range(1991, 1996))
    table = {"kind": "table", "source": frame, "jump_off_year": 1990, "last_age": "closed"}
    models = ["naive", {"same": table}]
    keys = {"indicators": ["mx", "qx"], "base_periods": [20, 30], "horizon": 5}
    with pytest.warns(UserWarning, match="is closed"):
        cube = validate(data, models=models, jump_off_rates=["fitted", "observed"], **keys)
    np.testing.assert_allclose(*cube.error.sel(jump_off_year=1990).squeeze(), atol=1e-5)
    others = cube.status.sel(model="same").drop_sel(jump_off_year=1990)
    assert (others == Status.insufficient_data).all()


def test_a_table_from_years_outside_the_run_is_refused(simulated, validate):
    frame = pd.DataFrame({"jump_off_year": 1940, "year": [1945], "e0": 60.0})
    models = {"old": {"kind": "table", "source": frame}}
    with pytest.raises(InputError, match=r"models\.old has forecasts from 1940, outside"):
        validate(simulated, models=models, countries="SIM_STEADY", sexes="male")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", "projection,TIME_PERIOD,OBS_VALUE\nBSL,2005,17.5\nBSL,2006,17.6\n"),
        ("a.csv", '"","Point Forecast","Lo 80"\n"2005",17.5,17\n"2006",17.6,17\n'),
        ("e65_male.csv", "year,life expectancy\n2005,17.5\n2006,17.6\n"),
    ],
)
def test_tables_of_one_measure_read_as_their_makers_write_them(
    simulated, validate, tmp_path, name, text
):
    (tmp_path / name).write_text(text)
    table = {"kind": "table", "source": tmp_path / name, "jump_off_year": 2000}
    models = {"office": table | ({"variable": "e65"} if name == "a.csv" else {})}
    cube = validate(simulated, models=models, countries="SIM_STEADY", sexes="male", measures="e65")
    given = cube.forecast.sel(jump_off_year=2000).squeeze().to_series().dropna()
    assert given.to_dict() == pytest.approx({5: 17.5, 6: 17.6})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "source: this key is missing"),
        ({"source": ""}, "source: it is empty"),
        (
            {
                "source": pd.DataFrame({"origin": 1999, "year": [2005], "e0": 80.0}),
                "jump_off_year": 2000,
            },
            "jump-off year is not 2000",
        ),
    ],
)
def test_a_bad_table_is_named(simulated, validate, options, message):
    with pytest.raises(InputError, match=message):
        validate(
            simulated,
            models={"office": {"kind": "table", **options}},
            countries="SIM_STEADY",
            sexes="male",
        )


@pytest.mark.slow
def test_update_notices_a_changed_table_beside_its_config(cli, tmp_path):
    (tmp_path / "run.toml").write_text(CONFIG)
    for e0 in (80, 81):
        (tmp_path / "office.csv").write_text(f"year,e0_female\n2010,{e0}\n")
        code, _, messages = cli(
            "update", tmp_path / "run.toml", "--out", tmp_path / "out", "--workers", 1
        )
        assert code == 0, messages
        forecast = mortgrid.open(tmp_path / "out").forecast.sel(model="office")
        assert forecast.values[forecast.notnull()].tolist() == [e0]
    assert "5 of 6 blocks are up to date" in messages
    (tmp_path / "office.csv").unlink()
    code, _, messages = cli("run", tmp_path / "run.toml", "--dry-run")
    assert (code, "models.office: " in messages, "does not exist" in messages) == (2, True, True)


def test_a_tables_bounds_are_scored_as_quantiles(simulated, validate):
    keys = {"countries": "SIM_STEADY", "sexes": "male", "measures": "e0", "horizon": 4}
    keys |= {"jump_off_years": [2000, 2000], "quantiles": [0.1, 0.5, 0.9]}
    observed = validate(simulated, **keys).observed.values.ravel()
    point = observed + np.array([0.5, -0.5, 3, 0])
    table = pd.DataFrame({"year": range(2001, 2005), "e0": point})
    table = table.assign(e0_lower_80=point - 1, e0_upper_80=point + 1)
    models = {"office": {"kind": "table", "source": table, "jump_off_year": 2000}}
    with pytest.warns(UserWarning, match="0.5"):
        cube = validate(simulated, models=models, **keys)
    expected = point[:, None] + [-1, np.nan, 1]
    np.testing.assert_allclose(cube.forecast_quantile.squeeze(), expected, rtol=1e-6)
    scores = cube.mortgrid.summary("model").sel(interval=0.8)
    assert (scores.coverage.item(), scores.width.item()) == (0.75, pytest.approx(2, abs=1e-4))
