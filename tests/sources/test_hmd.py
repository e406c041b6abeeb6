import gzip
import hashlib
import io
import json
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import mortgrid
from mortgrid import InputError
from mortgrid.sources import limits
from mortgrid.sources.countries import HMD_POPULATIONS
from tests.hmd_files import hmd_text, small, write_hmd

HTML = "<!DOCTYPE html>\n<html><head><title>Log in</title></head></html>"


@pytest.fixture(scope="module")
def data(simulated):
    return small(simulated)


def assert_counts(cube, data):
    for name in ("deaths", "exposure", "mx"):
        np.testing.assert_allclose(cube[name].values[0], data[name].values, rtol=1e-12)


def test_each_sex_is_its_own_column_of_a_real_file(hmd):
    first_row = hmd.sel(country="SWE", year=1751, age=0)
    assert first_row.deaths.sel(sex=["female", "male", "total"]).values.tolist() == [
        5988,
        6902,
        12890,
    ]
    assert first_row.mx.sel(sex="female") == pytest.approx(5988 / 28214.05)
    assert dict(hmd.sizes) == {"country": 30, "sex": 3, "age": 111, "year": 274}
    assert hmd.mx.sel(country="BEL", year=slice(1914, 1918)).isnull().all()
    assert "unknown" not in hmd.region.values


def test_regions_are_the_uns(shared):
    un = pd.read_csv(shared / "data/wpp/wpp2024/UNlocations.txt", sep="\t").query(
        "location_type == 4"
    )
    un = un.assign(reg_name=un.reg_name.fillna(un.area_name)).set_index("name")
    named_alike = [country for country in HMD_POPULATIONS.values() if country.name in un.index]
    assert len(named_alike) > 35
    for country in named_alike:
        assert [country.region, country.subregion] == un.loc[
            country.name, ["area_name", "reg_name"]
        ].tolist()


def test_age_and_period_widths_are_carried(shared, validate):
    cube = mortgrid.read(sorted((shared / "data/hmd-other").glob("AHMD-NSW*")))
    assert cube.age_width.values[[0, 1, 2, -1]].tolist() == [1, 4, 5, np.inf]
    assert cube.year.values[:2].tolist() == [1971, 1975]
    assert cube.year_width.values[:2].tolist() == [4, 5]
    assert cube.deaths.sel(sex="male", age=1, year=1971) == 661.25
    with pytest.raises(InputError, match="single calendar years"):
        validate(cube)


def test_countries_with_different_ages_are_not_mixed(shared):
    folder = shared / "data/hmd-other"
    with pytest.raises(InputError, match="different ages"):
        mortgrid.read(folder)
    france = mortgrid.read(folder, countries="FRATNP")
    assert list(france) == ["mx"]
    assert france.mx.sel(sex="total", year=1816, age=0) == 0.205344


def test_an_unknown_code_is_accepted_and_its_files_are_recorded(tmp_path, data):
    paths = write_hmd(tmp_path, data)
    cube = mortgrid.read(tmp_path)
    assert_counts(cube, data)
    assert [cube[c].item() for c in ("country", "country_name", "region")] == [
        "SIM",
        "Simland",
        "unknown",
    ]
    assert [(s["file"], s["sha256"], s["vintage"]) for s in json.loads(cube.sources)] == [
        (path.name, hashlib.sha256(path.read_bytes()).hexdigest(), "01 Jan 2020") for path in paths
    ]


@pytest.mark.parametrize(
    ("folder", "prefix", "name", "code"),
    [
        ("SWE", "", "Simland", "SWE"),
        ("SWE/STATS", "", "Simland", "SWE"),
        ("XYZ/STATS", "", "Simland", "XYZ"),
        ("downloads", "", "The United States of America", "USA"),
        ("HMD", "", "France, Total Population", "FRATNP"),
        ("downloads", "", "France, Civilian Population", "FRACNP"),
        ("downloads", "gbr_np_", "Simland", "GBR_NP"),
        ("downloads", "HMD_DNK_", "Denmark", "DNK"),
        ("downloads", "", "Simland", "Simland"),
    ],
)
def test_the_country_comes_from_the_name_the_folder_or_the_title(
    tmp_path, data, folder, prefix, name, code
):
    write_hmd(tmp_path / folder, data, prefix=prefix, name=name)
    assert mortgrid.read(tmp_path).country.item() == code


def test_the_bulk_zip_gives_the_period_counts_and_nothing_else(tmp_path, data):
    deaths, exposure = hmd_text(data, "deaths"), hmd_text(data, "exposure")
    other = hmd_text(data * 2, "exposure")
    members = {
        "deaths/Deaths_1x1/SIM.Deaths_1x1.txt": deaths,
        "exposures/Exposures_1x1/SIM.Exposures_1x1.txt": exposure,
        "exposures/Exposures_5x1/SIM.Exposures_5x1.txt": other.replace("1x1", "5x1"),
        "c_exposures/cExposures_1x1/SIM.cExposures_1x1.txt": other.replace("period", "cohort"),
        "exposures/Exposures_lexis/SIM.Exposures_lexis.txt": other.replace(
            "period 1x1", "Lexis triangle"
        ),
        "population/Population/SIM.Population.txt": other.replace(
            "Exposure to risk (period 1x1)", "Population size (1-year)"
        ),
        "death_rates/Mx_1x1/SIM.Mx_1x1.txt": hmd_text(data * 2, "mx"),
        "births/SIM.Births.txt": "Simland, Births\n\nYear Female Male Total\n2000 1 1 2\n",
        "__MACOSX/deaths/._SIM.Deaths_1x1.txt": "\0\5",
        "index.html": HTML,
    }
    path = tmp_path / "hmd_statistics.zip"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    assert_counts(mortgrid.read(path), data)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="damaged or incomplete zip"):
        mortgrid.read(path)


def test_rates_alone_sit_beside_counts_and_gain_deaths_from_exposures(tmp_path, data):
    write_hmd(tmp_path, data, ["mx"], "AAA.")
    write_hmd(tmp_path, data, ["mx", "exposure"], "BBB.")
    cube = mortgrid.read(tmp_path)
    np.testing.assert_allclose(cube.mx, [data.mx] * 2, atol=1e-6)
    assert cube.deaths.sel(country="AAA").isnull().all()
    np.testing.assert_allclose(
        cube.deaths.sel(country="BBB"), data.deaths, atol=5e-7 * data.exposure.max().item()
    )


def test_absent_years_stay_as_a_gap(tmp_path, data):
    write_hmd(tmp_path, data.sel(year=[2000, 2002]))
    assert mortgrid.read(tmp_path).mx.isel(age=0, sex=0, country=0).isnull().values.tolist() == [
        False,
        True,
        False,
    ]


def cells(text, separator):
    title, blank, *rows = text.splitlines()
    return "\n".join([title, blank, *(separator.join(row.split()) for row in rows)])


def frame(text):
    return pd.read_csv(io.StringIO(text), sep=r"\s+", skiprows=2, na_values=".")


SAVED_AS = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "cp1252": lambda text: text.replace("Simland", "Simländ").encode("cp1252"),
    "tabs": lambda text: cells(text, "\t").encode(),
    "csv": lambda text: (cells(text, ",") + "\n,,,,\n").encode(),
    "decimal commas": lambda text: re.sub(r"(\d)\.(\d)", r"\1,\2", cells(text, ";")).encode(),
    "from pandas": lambda text: frame(text).assign(Note="a, b").to_csv().encode(),
    "columns reversed": lambda text: (
        frame(text).iloc[:, ::-1].to_csv(sep="\t", index=False, na_rep="NA").encode()
    ),
    "no title": lambda text: text.split("\n", 2)[2].encode(),
    "no plus": lambda text: text.replace("110+", "110").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "  \n\n")).encode(),
    "rows reversed": lambda text: "\n".join(
        text.splitlines()[:3] + text.splitlines()[:2:-1]
    ).encode(),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_file_as_people_save_it_reads_like_a_clean_one(tmp_path, data, form):
    for path in write_hmd(tmp_path, data):
        path.write_bytes(SAVED_AS[form](path.read_text()))
    assert_counts(mortgrid.read(tmp_path), data)


def on_line(number, row):
    def edit(text):
        lines = text.splitlines()
        lines[number - 1] = row
        return "\n".join(lines)

    return edit


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: HTML, "is an HTML web page"),
        (lambda text: "", "is empty"),
        (lambda text: "\n".join(text.splitlines()[:3]), "no readable rows"),
        (lambda text: text.replace("period 1x1", "cohort 1x1"), "cohort data"),
        (lambda text: text.replace("period 1x1", "Lexis triangle"), "Lexis"),
        (
            lambda text: text.replace("Deaths (period 1x1)", "Population size (1-year)"),
            "not exposures",
        ),
        (lambda text: text.replace("  2001", "  2001+"), "line 115: .* population sizes"),
        (lambda text: text.replace("  2002", "  2003"), "differ in their years, first in 2002"),
        (lambda text: "\n".join(text.splitlines()[:-9]), "year 2002 lacks age 102"),
        (lambda text: "\n".join(text.splitlines()[:60]), "no open group"),
        (lambda text: re.sub(r"  \d{4} +50 .*\n", "", text), "49 and 51 do not meet"),
        (on_line(9, "2000 5 1.0 -2.0 3.0"), "line 9: male is negative"),
        (on_line(9, "2000 5 1.0 inf 3.0"), "line 9: male is infinite"),
        (on_line(9, "2000 5 1.0 x 3.0"), "line 9: male is 'x', not a number"),
        (on_line(9, "2000 5 1,234 2.0 3.0"), "line 9: female is '1,234', not a number"),
        (on_line(9, "2000 5 1.0 3.0"), "line 9: 4 value"),
        (on_line(4, "2000 0 1 000.0 2.0 3.0"), "line 4: 6 value"),
        (on_line(9, "2000 4 1.0 2.0 3.0"), "line 9: year 2000, age 4 is there twice"),
        (on_line(9, "2000 five 1.0 2.0 3.0"), "line 9: the age 'five'"),
        (on_line(9, "2000 . 1.0 2.0 3.0"), "line 9: the age is missing"),
        (on_line(9, "2000 5-9 1.0 2.0 3.0"), "line 9: the age 5-9 overlaps"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, data, edit, message):
    paths = write_hmd(tmp_path, data)
    paths[0].write_text(edit(paths[0].read_text()))
    with pytest.raises(InputError, match=rf"SIM\.Deaths_1x1\.txt.*{message}"):
        mortgrid.read(paths)


def test_a_life_table_gives_its_mx_and_a_short_row_is_never_shifted(tmp_path):
    path = tmp_path / "SIM.mltper_5x1.txt"
    path.write_text("Year Age mx qx lx Lx\n2000 0 0.1 0.09 100 95\n2000 1+ 0.2 1 91 455\n")
    assert mortgrid.read(path).mx.sel(sex="male").values.ravel().tolist() == [0.1, 0.2]
    path.write_text(path.read_text().replace("0.2 ", ""))
    with pytest.raises(InputError, match="line 3: 5 value"):
        mortgrid.read(path)


@pytest.mark.parametrize(
    ("name", "message"), [("SIM.cMx_1x1.txt", "cohort"), ("SIM.Population.txt", "not exposures")]
)
def test_other_hmd_files_are_known_by_name_when_their_title_is_gone(tmp_path, data, name, message):
    (tmp_path / name).write_text(hmd_text(data, "mx").split("\n", 2)[2])
    with pytest.raises(InputError, match=message):
        mortgrid.read(tmp_path / name)


def test_a_login_page_in_a_folder_is_not_passed_over(tmp_path, data):
    write_hmd(tmp_path, data)
    (tmp_path / "SWE.Mx_1x1.txt").write_text(HTML)
    with pytest.raises(InputError, match=r"SWE\.Mx_1x1\.txt is an HTML web page"):
        mortgrid.read(tmp_path)


def test_gzipped_files_are_read_and_tables_beside_them_are_mentioned(tmp_path, data):
    for path in write_hmd(tmp_path, data):
        path.with_suffix(".txt.gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()
    (tmp_path / "mine.csv").write_text("year,age,mx\n2000,0,0.1\n2000,1+,0.2\n")
    with pytest.warns(UserWarning, match=r"passed over beside HMD files: .*mine\.csv"):
        assert_counts(mortgrid.read(tmp_path), data)


def test_a_file_under_another_countrys_code_is_noticed(tmp_path, data):
    write_hmd(tmp_path, data, prefix="DNK.", name="Sweden")
    with pytest.warns(UserWarning, match="read as Denmark, but titled Sweden"):
        mortgrid.read(tmp_path)
    write_hmd(tmp_path, data, ["deaths"], prefix="DNK.", name="Denmark")
    with pytest.raises(InputError, match=r"is of Denmark but .* is of Sweden"):
        mortgrid.read(tmp_path)


def test_deaths_alone_ask_for_their_exposures(tmp_path, data):
    with pytest.raises(InputError, match=r"give SIM\.Exposures_1x1\.txt as well"):
        mortgrid.read(write_hmd(tmp_path, data)[0])


def test_two_copies_of_a_table_must_agree(tmp_path, data):
    write_hmd(tmp_path / "a", data)
    write_hmd(tmp_path / "b", data)
    xr.testing.assert_equal(mortgrid.read(tmp_path), mortgrid.read(tmp_path / "a"))
    write_hmd(tmp_path / "b", data * 2)
    with pytest.raises(InputError, match="give different deaths for SIM"):
        mortgrid.read(tmp_path)


def test_a_file_past_the_limit_is_refused(tmp_path, data, monkeypatch):
    monkeypatch.setattr(limits, "LARGEST_HMD_FILE", 10_000)
    with pytest.raises(InputError, match="larger than the limit"):
        mortgrid.read(write_hmd(tmp_path, data))


@given(st.integers(0, 9000), st.integers(0, 40), st.text(' \t\n,;.+-019ex"\0é', max_size=5))
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path_factory, data, at, cut, junk):
    text, path = hmd_text(data, "mx"), tmp_path_factory.mktemp("damaged") / "SIM.Mx_1x1.txt"
    path.write_text(text[:at] + junk + text[at + cut :], encoding="utf-8")
    try:
        cube, message = mortgrid.read(path), path.name
    except InputError as error:
        cube, message = None, str(error)
    assert path.name in message
    if cube is not None:  # the damage lies within the first year or two
        np.testing.assert_allclose(cube.mx[0, -1, :, -1], data.mx[-1, :, -1], atol=1e-6)
