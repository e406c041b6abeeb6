"""The HMD's layout with one file for each table, whose rows name their population."""

import hashlib
import json
import re
import zipfile

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import mortgrid
from mortgrid import InputError
from tests.hmd_files import table_of_all, write_hmd
from tests.sources.test_hmd import SAVED_AS

DEATHS = "deaths/Deaths_1x1/Deaths_1x1.txt"
EXPOSURES = "exposures/Exposures_1x1/Exposures_1x1.txt"
UNNEEDED = [
    "births/Births/Births.txt",
    "c_death_rates/cMx_1x1/cMx_1x1.txt",
    "c_lt_male/mltcoh_5x10/mltcoh_5x10.txt",
    "death_rates/Mx_1x1/Mx_1x1.txt",
    "deaths/Deaths_1x10/Deaths_1x10.txt",
    "deaths/Deaths_5x1/Deaths_5x1.txt",
    "deaths/Deaths_lexis/Deaths_lexis.txt",
    "e0_per/E0per/E0per.txt",
    "exposures/Exposures_5x1/Exposures_5x1.txt",
    "InputDB/SWEdeath.csv",
    "lt_female/fltper_1x1/fltper_1x1.txt",
    "population/Population5/Population5.txt",
    "sdr/sdr_5x1/sdr_5x1.txt",
    "new_statistic/new.txt",
]


@pytest.fixture(scope="module")
def populations(simulated):
    """They differ in their years, and one has a year of dots."""
    data = simulated[["deaths", "exposure", "mx"]]
    with_gap = data.sel(country="SIM_CRISIS", year=slice(1999, 2001))
    return {
        "BEL": with_gap.where(with_gap.year != 2000),
        "GBR_NP": data.sel(country="SIM_STEADY", year=slice(2001, 2002)),
    }


@pytest.fixture(scope="module")
def members(populations):
    return {
        DEATHS: table_of_all(populations, "deaths"),
        EXPOSURES: table_of_all(populations, "exposure"),
    }


@pytest.fixture(scope="module")
def expected(populations, tmp_path_factory):
    """The cube that a file for each population gives."""
    folder = tmp_path_factory.mktemp("by_population")
    for code, data in populations.items():
        write_hmd(folder, data, prefix=f"{code}.")
    return mortgrid.read(folder)


def unpacked(folder, members):
    for name, text in members.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return [folder / name for name in members]


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return path


def test_zipped_unpacked_and_named_files_give_the_same_cube(tmp_path, members, expected):
    everything = members | dict.fromkeys(UNNEEDED, "<html>")
    named = unpacked(tmp_path / "all", everything)[:2]
    unpacked(
        tmp_path / "flat",
        {name.split("/")[-1]: text for name, text in everything.items() if name.endswith(".txt")},
    )
    by_statistic = [
        zipped(
            tmp_path / f"{kind}.zip", {n: t for n, t in everything.items() if n.startswith(kind)}
        )
        for kind in ("deaths", "exposures")
    ]
    archive = zipped(tmp_path / "hmd.zip", everything)
    for source in (archive, tmp_path / "all", tmp_path / "flat", named, by_statistic):
        xr.testing.assert_equal(mortgrid.read(source), expected)
    one = mortgrid.read(named, countries=["GBR_NP"])
    xr.testing.assert_equal(one, expected.sel(country=["GBR_NP"], year=[2001, 2002]))
    with pytest.raises(InputError, match="did you mean 'GBR_NP'"):
        mortgrid.read(archive, countries=["GBR"])


def test_only_the_needed_members_are_opened_and_recorded(tmp_path, members, monkeypatch):
    archive = zipped(tmp_path / "hmd.zip", members | dict.fromkeys(UNNEEDED, "<html>"))
    opened, open_member = [], zipfile.ZipFile.open

    def counting(self, member):
        opened.append(member.filename)
        return open_member(self, member)

    monkeypatch.setattr(zipfile.ZipFile, "open", counting)
    cube = mortgrid.read(archive)
    assert sorted(opened) == [DEATHS] * 2 + [EXPOSURES] * 2  # for the title, and for the rows
    assert [(item["file"], item["sha256"]) for item in json.loads(cube.sources)] == [
        (name.split("/")[-1], hashlib.sha256(text.encode()).hexdigest())
        for name, text in members.items()
    ]


@pytest.mark.parametrize("form", SAVED_AS)
def test_it_may_have_been_saved_again(tmp_path, members, expected, form):
    unpacked(tmp_path, {name: SAVED_AS[form](text) for name, text in members.items()})
    xr.testing.assert_equal(mortgrid.read(tmp_path), expected)


def test_both_layouts_may_be_mixed_if_they_agree(tmp_path, members, populations):
    unpacked(tmp_path, members)
    write_hmd(tmp_path, populations["BEL"], prefix="BEL.")
    write_hmd(tmp_path, populations["BEL"], prefix="NSW.")
    assert mortgrid.read(tmp_path).country.values.tolist() == ["BEL", "GBR_NP", "NSW"]
    write_hmd(tmp_path, populations["BEL"] * 2, prefix="BEL.")
    with pytest.raises(InputError, match="give different deaths for BEL"):
        mortgrid.read(tmp_path)


def test_files_of_one_folder_may_be_of_different_populations(tmp_path, populations):
    write_hmd(tmp_path, populations["BEL"], prefix="", name="Belgium")
    write_hmd(tmp_path, populations["BEL"], ["mx"], prefix="", name="Sweden")
    assert mortgrid.read(tmp_path).country.values.tolist() == ["BEL", "SWE"]


def test_life_tables_whose_first_periods_differ_in_length(tmp_path):
    rows = [
        f"{code} {period} {age} {rate} 0.5"
        for code, period in (("AUS", "1921-1924"), ("SWE", "1920-1924"))
        for age, rate in (("0", 0.1), ("1+", 0.02))
    ]
    path = tmp_path / "fltper_1x5.txt"
    path.write_text("\n".join(["PopName Year Age mx qx", *rows]))
    cube = mortgrid.read(path, countries=["AUS"])
    assert (cube.sex.item(), cube.year_width.item()) == ("female", 4)
    assert cube.mx.values.ravel().tolist() == [0.1, 0.02]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("GBR_NP 2001 3 1 -2 3", "line 340, population GBR_NP: male is negative"),
        ("GBR_NP 2001 3 1 x 3", "line 340, population GBR_NP: male is 'x'"),
        ("GBR_NP 2001 3 1 3", "line 340, population GBR_NP: 5 value"),
        ("GBR_NP 2001 2 1 2 3", "line 340, population GBR_NP: year 2001, age 2 is there twice"),
        (". 2001 3 1 2 3", "line 340: the population is missing"),
        ("", "line 447, population GBR_NP: year 2001 lacks age 3"),
    ],
)
def test_a_fault_is_named_with_its_file_line_and_population(tmp_path, members, row, message):
    lines = members[DEATHS].splitlines()
    lines[339] = row
    unpacked(tmp_path, members | {DEATHS: "\n".join(lines)})
    with pytest.raises(InputError, match=rf"Deaths_1x1\.txt, {message}"):
        mortgrid.read(tmp_path)


def test_a_population_that_one_table_lacks_is_not_dropped(tmp_path, members):
    unpacked(tmp_path, members | {EXPOSURES: re.sub("GBR_NP.*\n", "", members[EXPOSURES])})
    with pytest.raises(InputError, match=r"Exposures_1x1\.txt, with rows for GBR_NP"):
        mortgrid.read(tmp_path)


@settings(max_examples=30)
@given(st.integers(0, 9000), st.integers(0, 40), st.text(' \t\n,;.+-019ex"\0é', max_size=5))
def test_damage_to_one_population_never_changes_another(
    tmp_path_factory, populations, at, cut, junk
):
    text, path = table_of_all(populations, "mx"), tmp_path_factory.mktemp("damaged") / "Mx_1x1.txt"
    path.write_text(text[:at] + junk + text[at + cut :], encoding="utf-8")
    try:
        rates = mortgrid.read(path, countries=["GBR_NP"]).mx
    except InputError:
        return
    np.testing.assert_allclose(rates[0, -1], populations["GBR_NP"].mx[-1], atol=1e-6)
