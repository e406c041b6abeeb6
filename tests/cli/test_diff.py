import io
import re

import numpy as np
import pandas as pd
import pytest

import mortgrid
from mortgrid.cli.diff import compare
from mortgrid.models.linear import Linear
from mortgrid.models.registry import MODELS
from mortgrid.store.addresses import locate

GRID = {"models": ["lee_carter", "linear"], "horizon": 5, "jump_off_years": [1995, 2005]}


@pytest.fixture(scope="module")
def pair(simulated, validate, tmp_path_factory):
    """One country is removed, one added, one gains a year, and one's rates rise from 2000."""
    folder = tmp_path_factory.mktemp("pair")
    data = simulated[["mx"]].sel(year=slice(1960, 2009))
    old = data.drop_sel(country="SIM_CRISIS").where(data.year < 2009)
    new = data.drop_sel(country="SIM_TRANSITION").copy(deep=True)
    new.mx.loc[{"country": "SIM_STEADY", "year": slice(2000, None)}] *= 1.2
    for name, cube in (("old", old), ("new", new)):
        validate(cube, store=folder / name, **GRID)
    return folder / "old", folder / "new"


def test_each_countrys_revision_is_told(cli, pair):
    code, out, _ = cli("diff", *pair, "--csv")
    table = pd.read_csv(io.StringIO(out), index_col="country")
    assert (code, set(table.data)) == (0, {"simulated"})
    assert table.change.to_dict() == {
        "SIM_STEADY": "revised",
        "SIM_CRISIS": "added",
        "SIM_STAGNATION": "other years",
        "SIM_TRANSITION": "removed",
    }
    rates = mortgrid.read(pair[0] / "mortality").mx.sel(country="SIM_STEADY")
    raised = int((rates.sel(year=slice(2000, None)) > 0).sum())
    row = table.loc["SIM_STEADY"]
    assert (row.years_added, row.rates_revised) == (1, raised)
    assert row.mean_absolute_change == pytest.approx(20 * raised / int((rates > 0).sum()))
    assert row.largest_change == pytest.approx(20)
    assert table.e0_mean_absolute_change["SIM_STAGNATION"] == 0 < row.e0_mean_absolute_change
    assert table.e0_mae_old["SIM_STAGNATION"] == table.e0_mae_new["SIM_STAGNATION"]


def test_errors_and_ranks_are_those_of_the_windows_that_both_have(cli, pair):
    out = cli("diff", *pair, "--select", "measure=e0", "--select", "horizon=3..5")[1]
    shared = {"country": ["SIM_STAGNATION", "SIM_STEADY"], "measure": "e0", "horizon": [3, 4, 5]}
    old, new = (abs(mortgrid.open(store).error.sel(shared)).load() for store in pair)
    dims = [dim for dim in old.dims if dim != "model"]
    before, after = old.mean(dims), new.where(old.notnull()).mean(dims)
    assert ("Simulated data" in out, "error of edag0" in out) == (True, False)
    for model in GRID["models"]:
        row = re.search(rf"{model} +mx (.*)", out)[1].split()
        mae = [float(errors.sel(model=model)) for errors in (before, after)]
        ranks = [
            1 + int((errors < value).sum())
            for errors, value in zip((before, after), mae, strict=True)
        ]
        np.testing.assert_allclose(np.array(row[:4], float), [*mae, *ranks], rtol=1e-3)


@pytest.mark.slow
def test_a_reports_changes_are_of_its_own_measure_and_horizon(cli, pair):
    assert "pooled over\n  horizons: 1 to 5\n" in cli("diff", *pair)[1]
    changes = compare(*map(locate, pair))
    for arguments, measure, horizon in (((), "e0", 5), (("edag0", 2), "edag0", 2)):
        shared = {
            "country": ["SIM_STAGNATION", "SIM_STEADY"],
            "measure": measure,
            "horizon": horizon,
        }
        old, new = (abs(mortgrid.open(store).error.sel(shared)).load() for store in pair)
        table = [part for part in changes.parts(10, *arguments) if not isinstance(part, str)][-1]
        for name, errors in (("MAE old", old), ("MAE new", new.where(old.notnull()))):
            expected = errors.mean(set(errors.dims) - {"model"}).sel(model=list(table.method))
            np.testing.assert_allclose(table[name], expected, rtol=1e-5)


def test_mortality_cubes_are_compared_too_and_a_cube_equals_itself(cli, pair):
    code, out, _ = cli("diff", pair[0] / "mortality", pair[1])
    assert (code, "added: SIM_CRISIS" in out, "MAE" in out) == (0, True, False)
    out = cli("diff", pair[0], pair[0])[1]
    assert ("of 3 countries, 3 unchanged" in out, "best method changed" in out) == (True, False)


def test_a_method_that_does_not_apply_is_not_ranked(cli, simulated, validate, tmp_path):
    validate(simulated, store=tmp_path, indicators=["mx", "e0"], **GRID)
    e0, edag0 = cli("diff", tmp_path, tmp_path)[1].split("Mean absolute error")[1:]
    assert (len(re.findall("lee_carter|linear", e0)), "NaN" in e0 + edag0) == (3, False)


@pytest.mark.filterwarnings("ignore:The data type")  # Zarr, on saving a single label
def test_saved_selections_are_read_and_what_they_lack_is_said(cli, pair, tmp_path):
    data = mortgrid.open(pair[0] / "mortality").sel(
        country="SIM_STEADY", sex="male", age=slice(60, None)
    )
    data.transpose().to_zarr(tmp_path / "data", consolidated=False)
    mortgrid.open(pair[0]).sel(country="SIM_STEADY").to_zarr(tmp_path / "run", consolidated=False)
    code, out, said = cli("diff", pair[0], tmp_path / "data")
    assert (code, "1 unchanged" in out) == (0, True)
    assert "the sexes female, total; the age groups that start at 0, 1, 2" in said
    assert "ages 60 to 110+" in cli("status", tmp_path / "data")[1]
    assert "Fits: 44 ok" in cli("status", tmp_path / "run")[1]


class Broken(Linear):
    def forecast(self, history, horizon):
        raise ArithmeticError("no root")


def test_status_groups_failures_by_reason(cli, simulated, validate, tmp_path, monkeypatch):
    monkeypatch.setitem(MODELS, "broken", Broken)
    validate(simulated, store=tmp_path, **GRID | {"models": ["linear", "broken"]})
    code, out, _ = cli("status", tmp_path)
    assert (code, f"{tmp_path}: complete" in out) == (0, True)
    assert "Blocks: 24 of 24 done (100%)\nFits: 88 ok, 88 failed\n" in out
    assert "88  failed: ArithmeticError: no root (broken)" in out
    (tmp_path / "error/c.0.0.0.0.0.0.0.0.0").unlink()
    assert "damaged" in cli("status", tmp_path)[1]
    assert "A mortality cube of 4 simulated" in cli("status", tmp_path / "mortality")[1]
    assert cli("status", tmp_path / "absent")[0] == 2
