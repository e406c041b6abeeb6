"""The model `published`: the projection that came with a revision of WPP."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import mortgrid
from benchmarks import un_files
from mortgrid.errors import InputError
from mortgrid.sources.measured import read_truth
from tests.un_site import STANDARD

LEVELS = [0.025, 0.1, 0.9, 0.975]
KEYS = {"models": "published", "jump_off_years": "last", "measures": "e0", "quantiles": LEVELS}
SHIFTS = {"Lower 95 PI": -2, "Lower 80 PI": -1, "Upper 80 PI": 1.5, "Upper 95 PI": 3, "High": 9}


def write_indicators(folder, revision, times):
    """Simulate the UN's files for Japan. Women's e0 rises from 80 by 1 in each row."""
    rows = pd.DataFrame({"LocID": 392, "Location": "Japan", "Variant": "Medium", "Time": times})
    rows = rows.assign(TFR=1.3, LExFemale=80.0 + rows.index, LExMale=70.0 + rows.index)
    others = [
        rows.assign(Variant=name, LExFemale=rows.LExFemale + by, LExMale=rows.LExMale + by)
        for name, by in SHIFTS.items()
    ]
    kind, paths = "Demographic" if revision > 2019 else "Period", []
    for name, table in {"Medium": rows, "OtherVariants": pd.concat(others)}.items():
        paths.append(folder / f"WPP{revision}_{kind}_Indicators_{name}.csv.gz")
        table.to_csv(paths[-1], index=False, encoding="utf-8-sig")
    return paths


@pytest.fixture(scope="module")
def revision_2012(shared, tmp_path_factory):
    """The R package's files for Japan, and for Kenya, whose projection has no bounds."""
    folder = tmp_path_factory.mktemp("small") / "wpp2012"
    folder.mkdir()
    for file in (shared / "data/wpp/wpp2012").glob("[em]*.txt"):
        header, *lines = file.read_bytes().splitlines(keepends=True)
        kept = [line for line in lines if b'"Japan"' in line or b'"Kenya"' in line]
        (folder / file.name).write_bytes(b"".join([header, *kept]))
    return folder


def test_the_r_packages_projection_and_bounds_keep_their_periods_means(revision_2012, validate):
    cube = validate(revision_2012, ungroup=True, **KEYS).sel(sex="female").squeeze()
    japan = cube.sel(country="JPN")
    paths = [japan.forecast, *japan.forecast_quantile.T]
    for name, path in zip(["", "95l", "80l", "80u", "95u"], paths, strict=True):
        table = pd.read_csv(revision_2012 / f"e0Fproj{name}.txt", sep="\t")
        theirs = table.set_index("country_code").loc[392, "2015-2020"]
        ours = np.average(path.sel(horizon=range(6, 12)), weights=[1, 2, 2, 2, 2, 1])
        assert ours == pytest.approx(theirs, abs=0.01)
    assert cube.jump_off_year == 2009
    assert cube.forecast.sel(country="KEN").notnull().all()
    assert cube.forecast_quantile.sel(country="KEN").isnull().all()
    assert "the UN knew some years" in json.loads(cube.models_with_hindsight)["published"]


def test_the_projected_rates_give_other_measures(revision_2012, validate, tmp_path):
    keys = KEYS | {"measures": ["e0", "e65"], "ungroup": True, "quantiles": None}
    with_e0 = validate(revision_2012, **keys).forecast
    shutil.copytree(revision_2012, tmp_path / "wpp2012", ignore=shutil.ignore_patterns("e0*"))
    from_rates = validate(tmp_path / "wpp2012", **keys).forecast
    assert_allclose(from_rates, with_e0, atol=0.35)
    assert from_rates.notnull().all()


def test_projected_years_are_no_observations_and_shape_no_estimate(
    revision_2012, validate, tmp_path
):
    (other := tmp_path / "wpp2012").mkdir()
    for name in ("mxF.txt", "mxM.txt"):
        table = pd.read_csv(revision_2012 / name, sep="\t", dtype={"age": str})
        table.loc[:, "2010-2015":] *= 1.3
        table.to_csv(other / name, sep="\t", index=False)
    keys = {"models": ["published", "lee_carter"], "measures": "e65", "ungroup": True}
    cube, changed = (validate(folder, **keys) for folder in (revision_2012, other))
    assert cube.data_year[-1] == 2009
    assert cube.error.sel(model="published").isnull().all()
    xr.testing.assert_equal(*(c.sel(model="lee_carter") for c in (cube, changed)))
    lower = (changed.forecast - cube.forecast).sel(model="published", jump_off_year=2009)
    assert (lower < -1).all()


def test_the_uns_own_files_give_e0_its_bounds_and_other_measures(validate, tmp_path):
    un_files.write_pair(tmp_path, [392], range(2020, 2024))
    un_files.write_pair(tmp_path, [392], range(2024, 2027))
    write_indicators(tmp_path, 2024, range(2022, 2027))
    keys = KEYS | {"measures": ["e0", "mx80"], "horizon": 4, "base_periods": [3]}
    cube = validate(tmp_path, **keys).sel(sex="female").squeeze()
    assert (cube.jump_off_year, cube.data_year[-1]) == (2023, 2023)
    e0 = cube.sel(measure="e0")
    assert_allclose(e0.forecast, [82, 83, 84, np.nan])
    assert_allclose(e0.forecast_quantile.sel(horizon=1), [80, 81, 83.5, 85])
    counts = un_files.counts(392, range(2024, 2027))
    rates = (counts["deaths"] / counts["exposure"])[:, 80, 1]
    assert_allclose(cube.forecast.sel(measure="mx80")[:3], rates, rtol=1e-5)
    assert "models_with_hindsight" not in cube.attrs


def test_the_uns_indicators_are_a_truth_up_to_their_last_estimate(
    revision_2012, validate, tmp_path
):
    annual, _ = write_indicators(tmp_path, 2024, range(2020, 2027))
    periods, _ = write_indicators(tmp_path, 2019, [f"{y}-{y + 5}" for y in range(2005, 2030, 5)])
    keys = KEYS | {"countries": "JPN", "ungroup": True, "sexes": "male"}
    for truth, last_year, value in (annual, 2023, 73), (periods, 2019, 72.3):
        observed = validate(revision_2012, truth=truth, **keys).trajectory.squeeze()
        assert observed.data_year[-1] == last_year
        assert observed[-1] == pytest.approx(value, abs=0.02)


def test_the_projection_is_downloaded_once_and_only_if_it_is_wanted(site, validate, tmp_path):
    for path in write_indicators(tmp_path, 2024, range(2022, 2027)):
        site.files[f"{STANDARD}CSV_FILES/{path.name}"] = path.read_bytes()
    keys = KEYS | {"horizon": 2, "base_periods": [2], "countries": "JPN", "sexes": "male"}
    validate("wpp2024", **keys | {"models": "naive", "quantiles": None})
    assert not [path for path in site.asked if "Indicators" in path]
    assert_allclose(validate("wpp2024", **keys).forecast.squeeze(), [72, 73])
    site.asked.clear()
    assert_allclose(validate("wpp2024", **keys).forecast.squeeze(), [72, 73])
    assert not site.asked


@pytest.mark.slow
def test_a_stored_cube_needs_to_be_told_where_the_projection_is(
    revision_2012, validate, tmp_path, cli
):
    assert cli("ingest", revision_2012, "--real-time", "--out", tmp_path / "cube.zarr")[0] == 0
    with pytest.raises(InputError, match=r"say where its files are|has no projection"):
        validate(tmp_path / "cube.zarr", **KEYS)
    named = KEYS | {"models": {"un": {"kind": "published", "source": str(revision_2012)}}}
    stored = validate(tmp_path / "cube.zarr", **named)
    in_memory = validate(mortgrid.read(revision_2012, ungroup="real_time"), **KEYS)
    assert_allclose(stored.forecast, in_memory.forecast)


def test_a_real_forecast_shows_the_projection_beside_its_own(revision_2012):
    keys = {"models": ["naive", "published"], "ungroup": True, "measures": "e0", "workers": 0}
    cube = mortgrid.forecast(revision_2012, to=2020, countries="JPN", sexes="male", **keys)
    e0, *_ = json.loads(cube.other_projections)
    assert (e0["name"], e0["years"]) == ("published", list(range(2010, 2021)))


def test_other_sources_have_no_projection(validate, simulated):
    with pytest.raises(InputError, match=r"models.published: only WPP comes with a projection"):
        validate(simulated, models="published")


@pytest.mark.parametrize(("year", "place"), [(2017, "cran.r-project"), (2022, "github.com/PPgp")])
def test_an_earlier_revision_says_where_to_get_it(year, place, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=f"{place}.*wpp{year}.*WPP{year}-CSV-data.zip"):
        mortgrid.read(f"wpp{year}")


@pytest.mark.parametrize(
    "text",
    [
        "LocID,Variant,Time,LExMale\n392,Medium,2023,81.5\n392,Medium,2024,82\n392,Low,2022,1\n",
        "locid;VARIANT ;Time;LExMale\r\n392.0; medium ;2023;81,5\r\n",
        "LocID\tVariant\tTime\tLExMale\n392\tMedium\t2023\t81.5\n392\tMedium\t2022\t\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_the_uns_indicators_are_read_as_spreadsheets_save_them(text, encoding, tmp_path):
    (file := tmp_path / "WPP2024_Demographic_Indicators_Medium.csv").write_text(text, encoding)
    table = read_truth([file]).given({"JPN": "Japan"}, ["male"])
    assert table[["year", "value"]].values.tolist() == [[2023, 81.5]]


@pytest.mark.parametrize("text", ["", "country_code\t2020\n", "place\t2020\n392\t80\n"])
def test_a_file_without_life_expectancies_is_refused(text, tmp_path):
    (tmp_path / "e0F.txt").write_text(text)
    with pytest.raises(InputError, match=r"e0F.txt (has no estimates|is not laid out)"):
        read_truth([tmp_path / "e0F.txt"])
