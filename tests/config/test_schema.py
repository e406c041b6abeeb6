import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mortgrid import InputError
from mortgrid.config.schema import Config, GridConfig, checked, load_config, sources_of
from mortgrid.engine.plan import make_plan


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[grid]\nhorizn = 5", "grid.horizn: unknown key 'horizn'; did you mean 'horizon'"),
        ("[gird]\nhorizon = 5", "did you mean 'grid'"),
        ("[data]\nhorizon = 5", r"data.horizon: this key belongs under \[grid\]"),
        ("[grid]\nhorizon = 0", "grid.horizon: .* greater than or equal to 1, not 0"),
        ("[grid]\nhorizon = 100000", "grid.horizon: .* less than or equal to 200"),
        ("[grid]\nhorizon = true", "grid.horizon: .* integer, not True"),
        ("[grid]\nmodels = ['leecarter']", "grid.models: .* did you mean 'lee_carter'"),
        ("[grid]\nmodels = []", "grid.models: the list is empty"),
        ("[grid]\nindicators = ['ex']", "grid.indicators: unknown indicator 'ex'"),
        ("[grid]\nbase_periods = [30, '30y']", "grid.base_periods: '30y' is there twice"),
        ("[grid]\nbase_periods = [1]", "grid.base_periods: unknown base period"),
        (
            "[grid]\njump_off_years = [2010, 2000]",
            "grid.jump_off_years: give the first and the last",
        ),
        ("[data]\nsexes = ['Male']", "data.sexes: .* did you mean 'male'"),
        ("[data]\nold_ages = 'fix'", "data.old_ages: .*'repair' or 'smooth'"),
        ("[models.lc]\ncomponents = 2", "models.lc.kind is missing"),
        ("[models.linear]\nkind = 'lee_carter'", "another model's name"),
        ("[models.lc]\nkind = 'lee_carter'\ncomponent = 2", "models.lc.component: .* 'components'"),
        ("[models.linear]\ntrend = 'up'", "models.linear.trend: .*'drift' or 'regression'"),
        ("grid = 3", "grid: should be a table"),
        ("[grid\n", "not valid TOML.*line 1"),
        ('[data]\nsource = "C:\\hmd"', "write paths with /"),
    ],
)
def test_a_bad_key_is_named(tmp_path, text, message):
    (tmp_path / "run.toml").write_text(text)
    with pytest.raises(InputError, match=rf"run\.toml.*{message}"):
        load_config(tmp_path / "run.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_sources_are_relative_to_a_config_in_any_usual_encoding(tmp_path, encoding):
    path = tmp_path / "run.toml"
    path.write_bytes('[data]\r\nsource = ["données", "demo"]\r\n'.encode(encoding))
    assert sources_of(load_config(path), path) == [tmp_path / "données", "demo"]


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parents[2].glob("*/*.toml")), ids=lambda p: p.stem
)
def test_the_shipped_configs_are_valid(path):
    assert load_config(path).build_models()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"countries": ["SIM_STEDY"]}, "grid.countries: .* did you mean 'SIM_STEADY'"),
        (
            {"years": [1800, 1850]},
            r"data.years: no rates in 1800..1850; the data covers 1930..2020",
        ),
        ({"base_periods": [100]}, "grid.base_periods: no year .* ends a full base period"),
        ({"jump_off_years": [2030, 2040]}, "grid.jump_off_years: no year"),
        ({"measures": ["e105"]}, "e105 lies above the open age, 100"),
        ({"base_periods": [4], "jump_off_rates": ["blend"]}, "blend reads 5 years"),
        ({"indicators": ["e0"]}, "lee_carter on e0: the model does not work on"),
        ({"models": {"lee_carter": {"components": 9}}, "base_periods": 5}, "needs 10 years"),
        ({"client": "a"}, "workers: .* and no client"),
        ({"by_age": "yes"}, "grid.by_age: should be a valid boolean"),
        ({"store": 5}, "5 is not a path"),
        ({"workers": -1}, "workers: .* from 0 up"),
        ({"store": "nonsense://127.0.0.1/run.zarr"}, "not a kind of address that fsspec knows"),
        (
            {"horizon": 200, "jump_off_years": [0, 9999], "measures": [f"e{x}" for x in range(50)]},
            "above the limit of 50,000,000",
        ),
    ],
)
def test_a_grid_that_the_data_cannot_serve_is_refused_before_any_work(
    tmp_path, simulated, validate, keys, message
):
    with pytest.raises(InputError, match=message):
        validate(simulated, **{"store": tmp_path / "run.zarr", **keys})
    assert not list(tmp_path.iterdir())


def test_python_arguments_may_be_single_values_ranges_or_arrays(simulated, validate):
    cube = validate(
        simulated,
        countries=simulated.country[:1],
        models=["linear", {"lc3": {"kind": "lee_carter", "components": np.int64(3)}}],
        base_periods=range(20, 31, 10),
        jump_off_years=np.array([2000, 2001]),
        horizon=np.int64(2),
        measures="e65",
    )
    assert cube.forecast.shape == (1, 2, 2, 1, 1, 2, 2, 2, 1)
    assert cube.base_period.values.tolist() == ["20y", "30y"]
    assert (
        checked(Config, {"models": json.loads(cube.config)["models"]})
        .build_models()["lc3"]
        .components
        == 3
    )


def test_aggregates_are_left_out_by_default(simulated):
    data = simulated.assign_coords(is_aggregate=("country", [True, False, False, False]))
    assert "SIM_CRISIS" not in make_plan(data, Config()).coords["country"][1]


def test_a_plan_has_every_block_once(simulated):
    plan = make_plan(simulated, Config(grid=GridConfig(models=["lee_carter", "linear"])))
    blocks = list(plan.steps)
    assert len(blocks) == len({(block.family, block.index) for block in blocks}) == 4 * 2 * 3


values = st.recursive(
    st.booleans()
    | st.integers()
    | st.floats()
    | st.sampled_from(["", "mx", "e0", "linear", "30y"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("kind"), inner),
    max_leaves=4,
)


@given(st.sampled_from(list(GridConfig.model_fields)), values)
def test_any_value_is_accepted_or_refused_by_its_key(key, value):
    try:
        message = f"grid.{key}" if checked(Config, {"grid": {key: value}}).build_models() else ""
    except InputError as error:
        message = str(error)
    assert message.startswith(f"grid.{key}")
