"""Several vintages in one study, and old forecasts on new data in `diff`."""

import io

import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import mortgrid
from mortgrid.errors import InputError
from tests.commands import contents
from tests.hmd_files import write_hmd

GRID = {"models": ["lee_carter", "naive"], "base_periods": [20], "horizon": 8, "measures": ["e0"]}
CONFIG = """
[data]
vintages = ["2001", "2005"]
truth = "2010"
[grid]
models = ["lee_carter", "naive"]
base_periods = [20]
horizon = 8
measures = ["e0"]
"""
# Each release's last year by country, and how far its deaths were too high.
RELEASES = {
    "2001": ({"STEADY": 2001}, 1.1),
    "2005": ({"STEADY": 2005, "CRISIS": 2004}, 1.05),
    "2010": ({"STEADY": 2010, "CRISIS": 2010}, 1),
}


@pytest.fixture(scope="module")
def releases(simulated, tmp_path_factory):
    folder = tmp_path_factory.mktemp("releases")
    for label, (last_years, factor) in RELEASES.items():
        for code, year in last_years.items():
            data = simulated.sel(country=f"SIM_{code}", year=slice(1980, year))
            data = data.assign(deaths=data.deaths * xr.where(data.age < 90, factor, 1))
            write_hmd(folder / label, data, prefix=f"{code[:3]}.", name=code)
    return folder


@pytest.fixture(scope="module")
def study(releases, validate):
    vintages = {label: releases / label for label in ("2001", "2005")}
    return validate(vintages=vintages, truth=releases / "2010", **GRID)


def test_each_vintage_forecasts_from_its_last_years_as_it_would_alone(study, releases, validate):
    fitted = (study.status == 1).all(["sex", "model", "indicator", "base_period"]).to_series()
    assert fitted.index[fitted].tolist() == [
        ("2001", "STE", 2001),
        ("2005", "CRI", 2004),
        ("2005", "STE", 2005),
    ]
    alone = validate(releases / "2005", truth=releases / "2010", **GRID)
    cell = {"country": "CRI", "jump_off_year": 2004}
    for name in ("error", "revision", "trend_change"):
        assert_array_equal(study[name].sel(vintage="2005").sel(cell), alone[name].sel(cell))


@pytest.mark.parametrize("by", [["vintage"], ["country"], ["vintage", "country"], ["target_year"]])
def test_analyses_group_by_vintage_or_pool_them(study, by):
    scores = study.sel(measure="e0").mortgrid.summary([*by, "model"], variable="gain_error")
    errors = abs(study.error - study.revision).to_series().dropna().reset_index(name="gain")
    errors["target_year"] = errors.jump_off_year + errors.horizon
    expected = errors.groupby([*by, "model"]).gain.mean()
    assert_allclose(scores.mae.to_series().reindex(expected.index), expected, rtol=1e-5)


def test_what_is_of_one_vintage_says_so(study):
    with pytest.raises(InputError, match="one vintage at a time; select one of 2001, 2005"):
        study.mortgrid.plot.spread()


@pytest.mark.slow
def test_one_command_runs_a_study_which_the_others_read(study, releases, cli, tmp_path):
    (config := releases / "study.toml").write_text(CONFIG)
    code, printed, said = cli("run", config, "--out", out := tmp_path / "study", "--workers", 0)
    assert (code, "2002 to 2009" in printed, "MAE of the gain" in printed) == (0, True, True), said
    assert_array_equal(mortgrid.open(out).error, study.error)

    _, table, _ = cli("summary", out, "--by", "vintage", "--variable", "revision", "--csv")
    expected = study.mortgrid.summary("vintage", variable="revision").mae.squeeze()
    assert_allclose(pd.read_csv(io.StringIO(table)).mae, expected, rtol=1e-5)
    assert cli("status", out)[1].count(": complete") == 2
    assert cli("report", out, "--out", tmp_path / "page.html")[0] == 0
    assert "Track record" in (tmp_path / "page.html").read_text()

    said = cli("run", config, "--out", out, "--workers", 0, "--truth", releases / "2005")[2]
    assert said.count("only need scoring again") == 2
    assert_array_equal(mortgrid.open(out).forecast, study.forecast)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('truth = "2010"', "", "vintages need a truth"),
        ("[data]", '[data]\nsource = "2005"', "give only one of the two"),
        ('"2001",', '"1999",', "the vintage 1999: .*does not exist"),
        ('"2001",', '"a/2005",', "two are called '2005'"),
        ('["2001", "2005"]', '{"../up" = "2001"}', "write a label with up to 60 letters"),
    ],
)
def test_a_bad_study_is_refused(releases, cli, tmp_path, old, new, message):
    (config := releases / "bad.toml").write_text(CONFIG.replace(old, new))
    code, _, said = cli("run", config, "--out", tmp_path / "study", "--workers", 0)
    assert code == 2
    assert pd.Series([said]).str.contains(message).item(), said


def test_a_study_leaves_a_folder_of_other_files_alone(releases, validate, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="neither empty nor a study"):
        validate(vintages=[releases / "2001"], truth=releases / "2010", store=tmp_path, **GRID)
    assert contents(tmp_path) == {"notes.txt": b"mine"}


@pytest.mark.slow
def test_diff_scores_the_old_forecasts_as_a_study_does(study, releases, validate, tmp_path, cli):
    old, new = (tmp_path / label for label in ("2005", "2010"))
    cubes = [validate(releases / store.name, store=store, **GRID) for store in (old, new)]
    changes = mortgrid.diff(old, new)
    for name, part in {"mae": "error", "revision": "revision", "gain_mae": "gain_error"}.items():
        scores = study.sel(vintage="2005").mortgrid.summary(["country", "model"], variable=part)
        assert_allclose(changes[f"real_time_{name}"].squeeze(), scores.mae.squeeze(), rtol=1e-4)
    assert changes.change.values.tolist() == ["revised", "revised"]
    xr.testing.assert_equal(mortgrid.diff(*cubes).mae, changes.mae)
    assert "MAE of the gain" in cli("diff", old, new)[1]
    of_data = mortgrid.diff(*(mortgrid.read(releases / store.name) for store in (old, new)))
    xr.testing.assert_equal(of_data.rates_revised, changes.rates_revised)


@pytest.mark.slow
def test_update_keeps_the_record_of_a_study(study, releases, cli, tmp_path, monkeypatch):
    (config := tmp_path / "run.toml").write_text(CONFIG[CONFIG.index("[grid]") :])
    for label in RELEASES:
        with monkeypatch.context() as patch:
            if label != "2010":  # reports take seconds
                for module in ("cli.report", "report.page"):
                    patch.setattr(f"mortgrid.{module}.render", lambda *_, **__: "<html>")
            source = ["--source", releases / label, "--workers", 0]
            code, printed, said = cli("update", config, "--out", tmp_path / "out", *source)
        assert code == 0, said
    assert printed.index("on later data") < printed.index("by mortality regime")
    page = (tmp_path / "out/latest.html").read_text()
    assert page.index("Track record") < page.index("Findings")
    record = pd.read_csv(max(tmp_path.glob("out/*_03.record.csv")))
    cell = ["country", "sex", "model", "jump_off_year", "horizon"]
    expected = study[["error", "revision"]].to_dataframe().dropna(subset="error").reset_index()
    for name in ("error", "revision"):
        ours, theirs = (table.sort_values(cell)[name] for table in (record, expected))
        assert_allclose(ours, theirs, atol=1e-4)
