import gzip
import json
import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mortgrid
from benchmarks import un_files
from mortgrid import InputError
from mortgrid.sources.countries import iso_country

LOCATIONS, YEARS = [900, 5600, 516, 392], range(2021, 2026)


def assert_un_counts(cube, years, location=516, code="NAM", factor=1):
    assert cube.year.values.tolist() == list(years)
    for name, counts in un_files.counts(location, YEARS).items():
        ours = cube[name].sel(country=code, sex=["male", "female"]).values.T
        np.testing.assert_allclose(ours, counts[: len(years)] * factor)


@pytest.mark.slow
@pytest.mark.parametrize(("revision", "countries"), [(2019, 201), (2022, 236), (2024, 236)])
def test_the_r_packages(shared, tmp_path, revision, countries):
    folder = shutil.copytree(shared / f"data/wpp/wpp{revision}", tmp_path / "no year in its name")
    cube = mortgrid.read(folder)
    assert (cube.wpp_revision, (~cube.is_aggregate).sum()) == (revision, countries)
    assert cube.year.values.tolist() == list(range(1950, 2020, 5))
    assert cube.is_mid_year.all()
    rates = pd.read_csv(next(folder.glob("mxM*.txt")), sep="\t").query("country_code == 516")
    np.testing.assert_array_equal(cube.mx.sel(country="NAM", sex="male"), rates.iloc[:, 3:17])

    un = pd.read_csv(folder / "UNlocations.txt", sep="\t").query("location_type == 4")
    un = un.set_index(un.country_code.map(lambda number: iso_country(str(number)).code))
    ours = cube.isel(country=~cube.is_aggregate.values)
    un = un.loc[ours.country.values]
    assert ours.region.values.tolist() == un.area_name.tolist()
    has_subregion = un.reg_name.notna().values
    assert ours.subregion.values[has_subregion].tolist() == un.reg_name[has_subregion].tolist()


@pytest.mark.slow
def test_the_population_of_2019_gives_exposures_in_persons(shared):
    folder = shared / "data/wpp/wpp2019"
    cube = mortgrid.read(folder, countries=["900"]).squeeze("country").sel(sex="female", year=1950)
    assert cube.exposure.sel(age=5) == pytest.approx(5 * 1000 * (131785.035 + 154926.278) / 2)
    under_five = cube.exposure.sel(age=[0, 1])
    assert under_five.sum() == pytest.approx(5 * 1000 * (166076.751 + 199235.716) / 2)
    assert 0.2 < under_five[0] / under_five.sum() < 0.23


@pytest.mark.slow
def test_a_real_sheet_saved_as_csv_needs_rates_and_then_gives_exposures(shared):
    sheet = next((shared / "data/wpp/un-layout").glob("WPP2019_POP*"))
    with pytest.raises(InputError, match="holds population alone; give deaths"):
        mortgrid.read(sheet)
    folder, options = shared / "data/wpp/wpp2019", {"countries": ["JPN", "NGA"]}
    annual = mortgrid.read([sheet, folder / "mxF.txt"], **options).exposure.sel(age=slice(0, 70))
    quinquennial = mortgrid.read(folder, **options).exposure.sel(sex=["female"], age=slice(0, 70))
    assert abs(annual / quinquennial - 1).median() < 0.005


@pytest.mark.parametrize(("name", "sexes", "ages"), [("abridged", 3, 22), ("complete", 1, 101)])
def test_real_life_tables(shared, name, sexes, ages):
    path = shared / f"data/wpp/un-layout/wpp_lt_{name}_fixture.csv.gz"
    with pytest.warns(UserWarning, match="ends in 2023, so it is taken for WPP 2024"):
        cube = mortgrid.read(path)
    assert dict(cube.sizes) == {"country": 3, "sex": sexes, "age": ages, "year": 5}
    assert cube.country_name.sel(country=cube.is_aggregate).item() == "World"
    un = pd.read_csv(path).query("ISO3_code == 'NGA' and Sex == 'Total' and Time == 2021")
    np.testing.assert_array_equal(cube.mx.sel(country="NGA", sex="total", year=2021), un.mx)


@pytest.mark.filterwarnings("ignore:.*taken for WPP 2024")
def test_the_other_real_files_say_what_else_is_needed(shared):
    folder = shared / "data/wpp/un-layout"
    for source, message in {
        folder / "wpp_pop_single_age_fixture.csv.gz": "holds population alone",
        folder / "wpp_downloads_index.json": "The source wpp2024 downloads",
        folder: "mix the WPP revisions 2019, 2024",
        shared / "data/other/M250.csv": "holds deaths alone",
    }.items():
        with pytest.raises(InputError, match=message):
            mortgrid.read({"table": source, "revision": None if source.is_dir() else 2024})


def test_a_users_extract_is_in_persons_and_loses_its_projections(shared):
    paths = [shared / "data/other/M250.csv", shared / "data/other/P250.csv"]
    with pytest.warns(UserWarning, match="years after 2021 are left out as projections"):
        cube = mortgrid.read(paths)
    first = cube.sel(country="FRA", sex="male", age=0, year=1950)
    assert (first.deaths, first.exposure, cube.year[-1]) == (25776, 423043, 2021)
    assert mortgrid.read([{"table": path, "revision": 2024} for path in paths]).year[-1] == 2023


@pytest.mark.parametrize(("revision", "last"), [(2022, 2021), (2024, 2023), (2027, 2025)])
def test_thousands_become_persons_and_projections_are_left_out(tmp_path, revision, last):
    cube = mortgrid.read(un_files.write_pair(tmp_path, LOCATIONS, YEARS, revision))
    assert_un_counts(cube, range(2021, last + 1))
    assert cube.country.values.tolist() == ["5600", "900", "JPN", "NAM"]
    assert cube.is_aggregate.values.tolist() == [True, True, False, False]
    assert cube.subregion.sel(country="NAM") == "Southern Africa"
    assert {item["vintage"] for item in json.loads(cube.sources)} == {f"WPP {revision}"}


def test_the_best_files_of_an_archive_are_read_and_corrections_prevail(tmp_path):
    text = {name: "".join(un_files.lines(name, LOCATIONS, YEARS)) for name in un_files.TABLES}
    members = {
        "DeathsBySingleAgeSex_Medium_1950-2023": text["deaths"],
        "PopulationExposureBySingleAgeSex_Medium_1950-2023": text["exposure"],
    }
    for name in (
        "DeathsBySingleAgeSex_Medium_2024-2100",
        "PopulationBySingleAgeSex_Medium_1950-2023",
        "PopulationBySingleAgeSex_Medium_Percentage_1950-2023",
        "PopulationExposureByAge5GroupSex_Medium",
        "Life_Table_Complete_Medium_Both_1950-2023",
        "Fertility_by_Age1",
    ):
        members[name] = un_files.HEADER.format("Pop") + "1,4,,,,,,,,,2,Medium,2000,,0,0,1,-1,-1,-1"
    with zipfile.ZipFile(tmp_path / "WPP2024-CSV-data.zip", "w") as archive:
        for name, content in members.items():
            archive.writestr(f"WPP2024_{name}.csv", content)
    for name, (table, _) in un_files.TABLES.items():
        rows = pd.read_csv(un_files.write_pair(tmp_path / ".old", [392], YEARS)[name == "exposure"])
        rows.iloc[:, -3:] *= 2
        rows.to_csv(tmp_path / f"WPP2024_{table}BySingleAgeSex_Medium_Update.csv", index=False)
    cube = mortgrid.read(tmp_path)
    assert_un_counts(cube, range(2021, 2024))
    assert_un_counts(cube, range(2021, 2024), 392, "JPN", factor=2)


def test_countries_whose_deaths_are_rounded_away_are_named(tmp_path):
    deaths = un_files.write_pair(tmp_path, [392, 336], YEARS)[0]
    rows = pd.read_csv(deaths)
    rows.loc[(rows.LocID == 336) & (rows.AgeGrpStart < 50), rows.columns[-3:]] = 0
    rows.to_csv(deaths, index=False)
    with pytest.warns(UserWarning, match="^VAT: so small that the UN's rounding"):
        mortgrid.read(tmp_path)


def test_an_extract_without_the_uns_numbers_is_still_the_uns(tmp_path):
    for path in un_files.write_pair(tmp_path, LOCATIONS, YEARS):
        pd.read_csv(path).drop(columns="LocID").to_csv(path, index=False)
    cube = mortgrid.read(tmp_path)
    assert_un_counts(cube, range(2021, 2024))
    assert cube.is_aggregate.sum() == 2
    un_files.write_pair(tmp_path, LOCATIONS, YEARS, 2022)
    with pytest.raises(InputError, match="mix the WPP revisions 2022, 2024"):
        mortgrid.read(tmp_path)


def test_only_its_name_tells_a_population_on_1_january(tmp_path):
    deaths, exposure = un_files.write_pair(tmp_path, [516], YEARS)
    plain = tmp_path / "WPP2024_Population1JanuaryBySingleAgeSex_Medium.csv"
    plain.write_bytes(gzip.decompress(exposure.read_bytes()))
    ours = mortgrid.read([deaths, plain]).exposure.sel(sex="male").values[0].T
    counts = un_files.counts(516, YEARS)["exposure"][..., 0]
    np.testing.assert_allclose(ours, (counts[:3] + counts[1:4]) / 2)


def write_workbook(path, title, sheets):
    """Each sheet has the UN's preamble, its header in row 17, and a row that only labels."""
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        for name, rows in sheets.items():
            lead = {
                "Index": 1,
                "Variant": name.title(),
                "Region, subregion, country or area *": "X",
            }
            rows = pd.concat([pd.DataFrame(lead | {"Country code": 516}, rows.index), rows], axis=1)
            label = [
                2,
                "Estimates",
                "Geographic regions",
                1840,
                None,
                *["..."] * (rows.shape[1] - 5),
            ]
            rows = pd.concat([pd.DataFrame([label], columns=rows.columns), rows])
            rows.to_excel(book, sheet_name=name, startrow=16, index=False)
            sheet = book.sheets[name]
            sheet["A5"], sheet["A6"] = "United Nations", "Population Division"
            sheet["A9"], sheet["A10"] = "World Population Prospects 2019", title
        pd.DataFrame({"Notes": ["(a) A note."]}).to_excel(book, sheet_name="NOTES")


def test_the_workbooks_of_2019_with_deaths_by_period_and_annual_populations(tmp_path, simulated):
    truth = simulated.sel(country="SIM_STEADY", sex="female", year=slice(2005, 2020))

    def by_age(counts, open_age):
        ages = np.minimum(counts.age // 5 * 5, open_age).rename("group")
        table = counts.groupby(ages).sum().to_pandas().T / 1000
        return table.rename(columns=lambda a: f"{a}+" if a == open_age else f"{a}-{a + 4}")

    periods = truth.deaths[:, :15].coarsen(year=5, coord_func="min").sum()
    deaths = by_age(periods, 95).rename(index=lambda y: f"{y}-{y + 5}").rename_axis("Period")
    future = deaths[:1].rename(index=lambda _: "2020-2025")
    write_workbook(
        tmp_path / "WPP2019_MORT_F04_3_DEATHS_BY_AGE_FEMALE.xlsx",
        "File MORT/4-3: Female deaths by five-year age group, 1950-2100 (thousands)",
        {"ESTIMATES": deaths.reset_index(), "MEDIUM VARIANT": future.reset_index()},
    )
    people = by_age(truth.exposure, 100).rename_axis("Reference date (as of 1 July)")
    write_workbook(
        tmp_path / "renamed.xlsx",
        "File POP/15-3: Annual female population by five-year age group, 1950-2100 (thousands)",
        {"ESTIMATES": people.reset_index()},
    )
    with pytest.warns(UserWarning, match="pooled"):
        cube = mortgrid.read(tmp_path).sel(country="NAM", sex="female")
    assert (cube.year.values.tolist(), cube.age[-1]) == ([2005, 2010, 2015], 95)
    np.testing.assert_allclose(cube.deaths.T, deaths * 1000)
    lived = np.trapezoid(truth.exposure.sel(age=slice(95, None)).sum("age")[:6])
    assert cube.exposure.sel(age=95, year=2005) == pytest.approx(lived)


def test_a_workbook_of_life_tables(tmp_path):
    rows = {"Period": "2015-2020", "Age (x)": [0, 1, 5, 10], "Age interval (n)": [1, 4, 5, -1]}
    rows |= {"Central death rate m(x,n)": [0.04, 0.003, 0.001, 0.02], "Number of deaths d(x,n)": 9}
    path = tmp_path / "WPP2019_MORT_F17_3_ABRIDGED_LIFE_TABLE_FEMALE.xlsx"
    write_workbook(path, "File MORT/17-3: Abridged life table", {"ESTIMATES": pd.DataFrame(rows)})
    with pytest.warns(UserWarning, match="open group"):
        cube = mortgrid.read(path)
    assert (cube.sex.item(), list(cube)) == ("female", ["mx"])
    assert cube.mx.values.ravel().tolist() == rows["Central death rate m(x,n)"]


@pytest.mark.slow
def test_aggregates_are_validated_only_on_request(world, validate):
    data = world.sel(country=["900", "JPN"], year=slice(1980, None))
    cube = validate(data, horizon=1)
    assert (cube.country.item(), cube.wpp_revision, cube.is_smoothed.item()) == ("JPN", 2024, True)
    assert validate(data, countries=["900"], horizon=1).country_name.item() == "World"


@pytest.mark.slow
def test_a_stored_cube_is_ungrouped_like_its_files(shared, world, tmp_path, validate):
    periods = mortgrid.read(shared / "data/wpp/wpp2024", countries=["RWA"])
    with pytest.raises(InputError, match=r"ungroup = true.*--ungroup"):
        validate(periods)
    periods.to_zarr(tmp_path / "rwanda.zarr", consolidated=False)
    again = mortgrid.read(tmp_path / "rwanda.zarr", ungroup=True)
    xr.testing.assert_equal(again, world.sel(country=["RWA"]))
