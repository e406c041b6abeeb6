"""The example that the manual gives for each key of a config, and for each option of a model."""

import tomllib

import pytest

from mortgrid.config.cluster import ClusterConfig
from mortgrid.config.schema import DataConfig, GridConfig
from mortgrid.models.protocol import Model
from mortgrid.models.registry import MODELS
from mortgrid.settings import checked
from mortgrid.sources.forecast_options import ForecastOptions
from mortgrid.sources.spec import TableOptions
from mortgrid.status import Status
from tests.causes import with_causes
from tests.commands import ROOT

SECTIONS = DataConfig, GridConfig, ClusterConfig, TableOptions, ForecastOptions
OPTIONS = [
    *(("lee_carter", key) for key in Model.model_fields),
    *(
        (name, key)
        for name, kind in MODELS.items()
        for key in kind.model_fields
        if key not in Model.model_fields
    ),
]


@pytest.mark.parametrize(
    ("section", "key"), [(section, key) for section in SECTIONS for key in section.model_fields]
)
def test_a_keys_example_is_accepted_and_is_not_its_default(section, key):
    field = section.model_fields[key]
    assert field.description.endswith(".")
    assert getattr(checked(section, tomllib.loads(field.examples[0])), key) != field.default


@pytest.mark.slow
@pytest.mark.parametrize(("name", "key"), OPTIONS)
def test_an_options_example_runs_and_changes_the_forecast(
    name, key, simulated, validate, tmp_path, monkeypatch
):
    field = MODELS[name].model_fields[key]
    assert field.description.endswith(".")
    monkeypatch.chdir(tmp_path)
    rows = [
        f"{sex},{year},{age},{0.1 + (year - 1930) ** 2 / 50_000}"
        for sex in ("female", "male")
        for year in range(1930, 2021, 10)
        for age in (35, 60)
    ]
    (tmp_path / "fractions.csv").write_text("\n".join(["sex,year,age,fraction", *rows]))
    example = tomllib.loads(field.examples[0]) | {"kind": name}
    without = {other: value for other, value in example.items() if other != key}
    if name in ("boosted", "ensemble"):  # whose calibration would train them in every past year
        example, without = ({**table, "calibrate": False} for table in (example, without))
    cube = validate(
        with_causes(simulated) if MODELS[name]().needs().causes else simulated,
        models={"example": example, "without": without},
        indicators=MODELS[name]().needs().indicators[0],
        countries="SIM_CRISIS",
        sexes="male",
        jump_off_years=[2000, 2000],
        measures=["e0", "e20", "e65"],
        quantiles=[0.1, 0.9],
    )
    assert (cube.status.sel(model="example") == Status.ok).all(), cube.mortgrid.reasons()
    results = cube[["forecast", "forecast_quantile"]]
    assert not results.isel(model=0, drop=True).equals(results.isel(model=1, drop=True))


@pytest.mark.parametrize("name", ["choose_method", "projection", "valuation"])
def test_an_example_without_its_data_says_how_to_get_some(name, cli, tmp_path, monkeypatch):
    config = tmp_path / "configs/examples" / f"{name}.toml"
    config.parent.mkdir(parents=True)
    config.write_bytes((ROOT / "configs/examples" / config.name).read_bytes())
    monkeypatch.chdir(tmp_path)
    code, _, err = cli("run", config.relative_to(tmp_path), "--out", "run.zarr")
    assert code == 2
    assert "its source hmd does not exist" in err
    assert "--source PATH" in err
    assert "https://www.mortality.org" in err
    assert not (tmp_path / "run.zarr").exists()
