"""The same data in every shape, file type and spelling."""

import gzip
import hashlib
import io
import json
import zipfile

import pandas as pd
import pytest

import mortgrid
from mortgrid import InputError
from mortgrid.sources.files import File
from tests.tables import assert_holds, csv, long


def formatted(frame, group, decimal, **keys):
    marks = {ord(","): group, ord("."): decimal}
    deaths = [f"{value:,}".translate(marks) for value in frame.deaths]
    exposure = [f"{value:,.2f}".translate(marks) for value in frame.exposure]
    return frame.assign(deaths=deaths, exposure=exposure).to_csv(index=False, **keys)


def zipped(text):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("inner.csv", text)
    return content.getvalue()


def workbook(frame, **keys):
    content = io.BytesIO()
    frame.to_excel(content, engine="openpyxl", **keys)
    return content.getvalue()


def by_sex(frame):
    return frame.pivot(index=["year", "age"], columns="sex")


def with_totals(frame):
    totals = frame.groupby(["year", "sex"], as_index=False).sum().assign(age="All ages")
    return pd.concat([frame, totals])


GERMAN = {"year": "Jahr", "sex": "Geschlecht", "age": "Alter", "deaths": "Sterbefälle"}
SAVED_AS = {
    "plain": csv,
    "with an index": lambda f: f.to_csv(),
    "tabs": lambda f: csv(f, sep="\t"),
    "bars": lambda f: csv(f, sep="|"),
    "aligned": lambda f: f.to_string(index=False),
    "write.table": lambda f: f.to_csv(sep=" ", quoting=2, index_label=False),
    "blanks after commas": lambda f: csv(f, quoting=1).replace(",", ", "),
    "decimal commas": lambda f: csv(f, sep=";", decimal=","),
    "thousands commas": lambda f: formatted(f, ",", "."),
    "thousands points": lambda f: formatted(f, ".", ",", sep=";"),
    "thousands blanks": lambda f: formatted(f, "\u202f", ",", sep="\t"),
    "utf-16": lambda f: csv(f, sep="\t").replace("\n", "\r\n").encode("utf-16"),
    "bom": lambda f: csv(f).encode("utf-8-sig"),
    "cr": lambda f: csv(f).replace("\n", "\r"),
    "cp1252": lambda f: csv(f.rename(columns=GERMAN).replace("male", "männlich")).encode("cp1252"),
    "titles": lambda f: f'sep=,\nTable 1\n"By age,\nand sex",,,,\n\n{csv(f)}',
    "footnotes": lambda f: f"{csv(f)},,,,\n\n* provisional\nSource: us, 2020, a, 3, 4, 5\n",
    "empty rows": lambda f: csv(f).replace("\n", "\n\n,,,,\n"),
    "trailing separators": lambda f: csv(f).replace("\n", ",,\n"),
    "joined files": lambda f: csv(f[:300]) + csv(f[300:]),
    "repeated rows": lambda f: csv(pd.concat([f, f[:9]])),
    "shuffled": lambda f: csv(f.sample(frac=1, random_state=0).iloc[:, ::-1]),
    "totals": lambda f: csv(with_totals(f)),
    "notes": lambda f: csv(f.assign(note='two\n"lines", quoted', ex=1.5)),
    "tidy": lambda f: csv(f.melt(["year", "sex", "age"])),
    "sexes across": lambda f: (
        by_sex(f).pipe(lambda w: w.set_axis(w.columns.map("_".join), axis=1)).to_csv()
    ),
    "years across": lambda f: (
        f.melt(["year", "sex", "age"])
        .pivot(index=["variable", "sex", "age"], columns="year", values="value")
        .to_csv()
    ),
    "R's row numbers": lambda f: csv(f.rename(index=lambda row: row + 1).reset_index(names="X")),
    "hombres y mujeres": lambda f: csv(f.replace({"sex": {"male": "H", "female": "M"}})),
    "sexes in an unnamed column": lambda f: csv(f.rename(columns={"sex": ""})),
    "sexes within variables": lambda f: csv(
        f.melt(["year", "sex", "age"]).assign(name=lambda m: m.pop("variable") + "_" + m.pop("sex"))
    ),
    "blocks below each other": lambda f: (
        "year,age,deaths,exposure\n"
        + "".join(
            f"{sex}s\n{csv(rows.drop(columns='sex'), header=False)}"
            for sex, rows in f.groupby("sex")
        )
    ),
    "blocks side by side": lambda f: (
        "Females,,,,,Males\n"
        + csv(
            pd.concat(
                [
                    rows.assign(sex=1).rename(columns={"sex": "lx"}).reset_index(drop=True)
                    for _, rows in f.groupby("sex")
                ],
                axis=1,
            )
        )
    ),
    "a number in a footnote": lambda f: formatted(f, ".", ",", sep=";") + "Source;Table;;3.1\n",
    "gzip": lambda f: gzip.compress(csv(f).encode()),
    "zip": lambda f: zipped(csv(f)),
    "parquet": lambda f: f.set_index(["year", "sex"]).to_parquet(),
    "xlsx": lambda f: workbook(f, index=False, startrow=3, startcol=2),
    "xlsx with merged labels": lambda f: workbook(f.set_index(["year", "sex", "age"])),
    "xlsx with two header rows": lambda f: workbook(by_sex(f)),
    "xlsx with numbers as text": lambda f: workbook(f.astype(str), index=False),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_table_as_people_save_it_reads_like_a_clean_one(tmp_path, sample, form):
    content, path = SAVED_AS[form](long(sample)), tmp_path / "table"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    assert_holds(mortgrid.read(path), sample)


@pytest.mark.parametrize("form", ["plain", "utf-16", "cr", "notes", "empty rows", "cp1252"])
def test_blocks_may_end_anywhere(tmp_path, sample, form, monkeypatch):
    monkeypatch.setattr(File.blocks, "__defaults__", (1001,))
    test_a_table_as_people_save_it_reads_like_a_clean_one(tmp_path, sample, form)


@pytest.mark.parametrize("across", ["year", "age"])
def test_matrices_are_told_apart_by_their_names(tmp_path, sample, across):
    for name, word in (("deaths", "Deaths"), ("exposure", "population")):
        for sex in ("female", "male"):
            matrix = sample[name].sel(sex=sex).transpose(..., across).to_pandas()
            matrix.rename_axis(index=None).to_csv(tmp_path / f"NZL_{word}_{sex}s.csv")
    (tmp_path / "README.txt").write_text("Our data, by age and year.")
    cube = mortgrid.read(tmp_path)
    assert_holds(cube, sample)
    assert (cube.country.item(), cube.region.item()) == ("NZL", "Oceania")
    first = json.loads(cube.sources)[0]
    assert first["sha256"] == hashlib.sha256((tmp_path / first["file"]).read_bytes()).hexdigest()


def test_a_workbook_with_a_sheet_for_each_year(tmp_path, sample):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"Contents": ["Three years"]}).to_excel(book, sheet_name="Cover")
        for year, rows in long(sample).groupby("year"):
            rows.drop(columns="year").to_excel(book, sheet_name=str(year), index=False)
    assert_holds(mortgrid.read(tmp_path / "book.xlsx"), sample)


OBJECTS = {
    "long": long,
    "indexed": lambda d: d[["deaths", "exposure"]].to_dataframe(),
    "two levels of columns": lambda d: by_sex(long(d)),
    "nullable and categorical": lambda d: long(d).convert_dtypes().astype({"sex": "category"}),
    "dates": lambda d: long(d).assign(
        year=lambda f: pd.to_datetime(f.year.astype(str), format="%Y")
    ),
    "series": lambda d: [d.deaths.to_series(), d.exposure.to_series()],
    "dataset": lambda d: d.drop_vars("mx").rename(year="time").assign_coords(sex=["F", "M"]),
    "arrays": lambda d: {"deaths": d.deaths.rename(None), "exposure": d.exposure.rename(None)},
    "matrices": lambda d: [
        {"sex": sex, **{v: d[v].sel(sex=sex).to_pandas() for v in ("deaths", "exposure")}}
        for sex in ("female", "male")
    ],
}


@pytest.mark.parametrize("form", OBJECTS)
def test_pandas_and_xarray_objects(sample, form):
    assert_holds(mortgrid.read(OBJECTS[form](sample)), sample)


def test_simulated_data_stays_labelled_in_a_frame(simulated):
    cube = mortgrid.read(simulated.isel(year=[0, 1]).to_dataframe())
    assert cube.is_simulated.all()
    assert "Simulated" in cube.title


def test_columns_and_options_say_the_rest(tmp_path, sample):
    names = {"age": "возраст", "deaths": "умершие", "sex": "пол"}
    frame = long(sample).replace({"sex": {"female": 0, "male": 1}}).rename(columns=names)
    frame = pd.concat([frame.assign(cause="all"), frame.assign(cause="flu", exposure=1)])
    path = tmp_path / "table.csv"
    frame.replace({"умершие": {0: "-"}}).to_csv(path, index=False, encoding="cp1251")
    options = {
        "table": path,
        "encoding": "cp1251",
        "sex_labels": {0: "female", 1: "male"},
        "where": {"cause": "all"},
        "country": "RUS",
        "symbols": {"-": 0},
    }
    cube = mortgrid.read(options, columns=names)
    assert_holds(cube, sample)
    assert cube.subregion.item() == "Eastern Europe"
    lacking = {"where": "'cause' tells them", "sex_labels": "the sex '0'", "symbols": "'-' under"}
    for key, message in lacking.items():
        with pytest.raises(InputError, match=message):
            mortgrid.read({k: v for k, v in options.items() if k != key}, columns=names)
    with pytest.raises(InputError, match=r"unknown column 'Yeer'; did you mean 'year'"):
        mortgrid.read(options, columns={**names, "year": "Yeer"})


def test_numbered_sexes_and_a_guessed_encoding_are_never_silent(tmp_path, sample):
    frame = long(sample).replace({"sex": {"female": 2, "male": 1}}).assign(region="Кубань")
    frame.to_csv(tmp_path / "table.csv", encoding="cp1251")
    with (
        pytest.warns(UserWarning, match="sex 1 is read as male"),
        pytest.warns(UserWarning, match="read as Windows-1252"),
    ):
        assert_holds(mortgrid.read(tmp_path / "table.csv"), sample)


@pytest.mark.parametrize(
    ("labels", "codes"),
    [
        (["Sweden", "Korea, Republic of"], ["KOR", "SWE"]),
        (["NA", "UK"], ["GBR", "NAM"]),
        (["CA", "GA", "NY"], ["CA", "GA", "NY"]),
        (["Georgia", "Ohio", "Texas"], ["Georgia", "Ohio", "Texas"]),
        (["4", "8"], ["4", "8"]),
        (["=1+1", "GBR_NP"], ["=1+1", "GBR_NP"]),
    ],
)
def test_countries_get_iso_codes_only_among_countries(tmp_path, sample, labels, codes):
    pd.concat(long(sample).assign(country=label) for label in labels).to_csv(tmp_path / "t.csv")
    assert mortgrid.read(tmp_path / "t.csv").country.values.tolist() == codes
    assert mortgrid.read(tmp_path / "t.csv", countries=codes[:1]).country.item() == codes[0]


@pytest.mark.parametrize(
    ("name", "title", "expected"),
    [
        ("DEATHS_AND_EXPOSURES", "Isle of Man", ("unnamed", "total", 2000)),
        ("demo_SWE_f", "Appendix M", ("SWE", "female", 2000)),
        ("saved_2024-03-01", "Men in 2015", ("unnamed", "male", 2015)),
        ("women", "Deaths of men", "its name says female but its title male"),
    ],
)
def test_what_names_and_titles_say(tmp_path, sample, name, title, expected):
    frame = long(sample).query("sex == 'male' and year == 2000").drop(columns="sex")
    path = tmp_path / f"{name}.csv"
    path.write_text(f"{title}\n{csv(frame.drop(columns='year') if '2015' in title else frame)}")
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            mortgrid.read(path)
        assert mortgrid.read({"table": path, "sex": "male"}).sex.item() == "male"
    else:
        cube = mortgrid.read(path)
        assert (cube.country.item(), cube.sex.item(), cube.year.item()) == expected


def test_row_numbers_are_no_ages_and_no_column_of_values_is_lost_in_silence(tmp_path, sample):
    matrix = sample.mx.sel(sex="male", age=slice(20, None)).to_pandas()
    path = tmp_path / "mx.csv"
    matrix.set_axis(range(1, 92)).to_csv(path)
    with pytest.raises(InputError, match="recognised as age"):
        mortgrid.read(path)
    with pytest.warns(UserWarning, match="its index is taken for them"):
        mortgrid.read({"mx": sample.mx.sel(sex="male").to_pandas().reset_index(drop=True)})
    matrix.rename(columns={2002: "last year"}).to_csv(path)
    with pytest.warns(UserWarning, match="'last year' are not understood"):
        mortgrid.read(path)


def test_rows_are_chosen_after_merged_cells_are_filled(tmp_path, sample):
    (tmp_path / "t.xlsx").write_bytes(workbook(long(sample).set_index(["year", "sex", "age"])))
    cube = mortgrid.read({"table": tmp_path / "t.xlsx", "where": {"sex": "male"}})
    assert_holds(cube, sample.sel(sex="male"))
