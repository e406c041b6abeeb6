"""Every sheet, column and row of numbers is read rightly, or is named in a warning or a refusal."""

import csv as csv_module
import io
import unicodedata
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mortgrid
from mortgrid import InputError
from tests.tables import assert_holds, csv, long

AGES, YEARS, SEXES = ["0", "1-4", "5-39", "40-79", "80+"], [2000, 2001, 2002], ["female", "male"]
LABELS = {"variable": ["deaths", "exposure"], "sex": SEXES, "year": YEARS, "age": AGES}
SPELLED = {"deaths": ["Deaths", "Sterbefälle"], "exposure": ["Exposure", "Person-years"]}
SPELLED |= {"female": ["Females", "Women"], "male": ["Males", "Hommes"]}


def truth():
    """Each number differs from all others, so that one in the wrong place shows."""
    index = pd.MultiIndex.from_product(LABELS.values(), names=list(LABELS))
    numbers = np.random.default_rng(0).permutation(len(index)) + 200
    return pd.Series(np.where(index.codes[0], numbers * 20, numbers), index, name="value")


def grid(across, down, spelling, is_merged, extra):
    """Return a table's rows. `extra` names a column or a variable of other numbers."""
    values = truth().rename({label: spellings[spelling] for label, spellings in SPELLED.items()})
    wide = (
        values.reorder_levels(down + across).unstack(across)
        if across
        else values.reorder_levels(down).to_frame()
    )
    wide = wide.sort_index(axis=1, key=lambda level: pd.Index(pd.factorize(level)[0]))
    columns = [label if isinstance(label, tuple) else (label,) for label in wide.columns]
    header = [[str(label[level]) for label in columns] for level in range(len(columns[0]))]
    for level, row in enumerate(header[:-1] if is_merged else []):
        for index in range(1, len(columns)):
            if columns[index][: level + 1] == columns[index - 1][: level + 1]:
                row[index] = ""
    rows = [[""] * len(down) + row for row in header]
    rows[-1][: len(down)] = down
    for labels, numbers in wide.iterrows():
        rows.append([*(labels if isinstance(labels, tuple) else [labels]), *numbers])
    if extra == "column":
        for index, row in enumerate(rows):
            heading = "Stillbirths" if index == 0 else ""
            row.append(7000 + index if index >= len(header) else heading)
    elif extra == "rows" and "variable" in down:
        rows += [
            ["Stillbirths" if c == SPELLED["deaths"][spelling] else c for c in row]
            for row in rows[len(header) :]
        ]
    return rows


@settings(max_examples=150)
@given(
    order=st.permutations(list(LABELS)),
    depth=st.integers(0, 3),
    spelling=st.integers(0, 1),
    is_merged=st.booleans(),
    extra=st.sampled_from([None, "column", "rows"]),
    title=st.sampled_from([[], [["Table 7"], []], [["A table"], ["Country:", "Norway"]]]),
    separator=st.sampled_from(",;\t"),
    name=st.sampled_from(["table", "males_1990", "qx", "population"]),
)
def test_any_layout_gives_the_same_cube_and_names_what_it_leaves_out(
    tmp_path_factory, order, depth, spelling, is_merged, extra, title, separator, name
):
    rows = grid(order[:depth], order[depth:], spelling, is_merged, extra)
    text, path = io.StringIO(), tmp_path_factory.mktemp("layout") / f"{name}.csv"
    csv_module.writer(text, delimiter=separator).writerows(title + rows + [[], ["Source: made up"]])
    path.write_text(text.getvalue(), encoding="utf-8", newline="")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        cube = mortgrid.read(path)
    for variable in LABELS["variable"]:
        expected = truth()[variable].to_numpy().reshape(2, 3, 5).swapaxes(1, 2)
        np.testing.assert_array_equal(cube[variable].values[0], expected)
    said = [str(warning.message) for warning in caught if warning.category is UserWarning]
    assert len(said) == ("Stillbirths" in text.getvalue())
    assert all("'Stillbirths'" in message and "left out" in message for message in said)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (
            lambda f: {"population": f.exposure * 2},
            "has population, left out as there are exposures",
        ),
        (lambda f: {"mx": f.deaths / f.exposure * 1.2}, "has mx, left out though it differs"),
        (lambda f: {"time": f.year + 1}, "both 'year' and 'time' could give the year"),
        (lambda f: {"gender": "M"}, "both 'sex' and 'gender' could give the sex"),
        (lambda f: {"country": "SWE", "geo": "NOR", "iso3": "SWE"}, "could give the country"),
    ],
)
def test_two_columns_of_one_meaning_are_never_settled_in_silence(sample, more, message):
    frame = long(sample)
    with pytest.warns(UserWarning, match=message):
        assert_holds(mortgrid.read(frame.assign(**more(frame))), sample)


@pytest.mark.filterwarnings("error::UserWarning")
def test_columns_that_agree_or_follow_from_others_need_no_warning(sample):
    frame = long(sample, ["deaths", "exposure", "mx"]).round({"mx": 5})
    more = {"Year Code": frame.year, "sex_label": frame.sex, "lx": 9, "ex": 1.5}
    assert_holds(mortgrid.read(frame.assign(**more)), sample)


def test_blocks_side_by_side_must_have_the_same_labels(tmp_path, sample):
    women, men = (
        rows.drop(columns="sex").reset_index(drop=True) for _, rows in long(sample).groupby("sex")
    )
    both = pd.concat([women, men.assign(year=men.year + 1)], axis=1)
    (tmp_path / "t.csv").write_text("Females,,,,Males\n" + csv(both))
    with pytest.raises(InputError, match="both 'year' and 'year' could give the year"):
        mortgrid.read(tmp_path / "t.csv")


def test_every_sheet_with_numbers_is_read_or_named(tmp_path, sample):
    with pd.ExcelWriter(tmp_path / "book.xlsx", engine="openpyxl") as book:
        pd.DataFrame({"Table": [1, 2], "Title": ["a", "b"]}).to_excel(
            book, sheet_name="Contents", index=False
        )
        long(sample).to_excel(book, sheet_name="Data")
        pd.DataFrame({"month": [1, 2], "births": [5, 6]}).to_excel(book, sheet_name="Births")
        long(sample).assign(year=lambda f: f.year + 3).to_excel(book, sheet_name="Später")
        book.sheets["Später"].sheet_state = "hidden"
    with pytest.warns(UserWarning, match="Births|Später") as caught:
        assert_holds(mortgrid.read(tmp_path / "book.xlsx"), sample)
    assert len(caught) == 2
    later = mortgrid.read({"table": tmp_path / "book.xlsx", "sheets": [nfd("später")]})
    assert later.year.values.tolist() == [2003, 2004, 2005]
    with pytest.raises(InputError, match="unknown sheet 'Dtaa'; did you mean 'Data'"):
        mortgrid.read({"table": tmp_path / "book.xlsx", "sheets": ["Data", "Dtaa"]})


def nfd(text):
    return unicodedata.normalize("NFD", text)


def test_names_are_equal_in_either_unicode_form(tmp_path, sample):
    frame = long(sample).assign(region="Île-de-Ré").rename(columns={"age": "Ikäryhmä"})
    (tmp_path / nfd("décès.csv")).write_text(nfd(csv(frame.drop(columns="exposure"))), "utf-8")
    sources = [tmp_path / "décès.csv", frame.drop(columns="deaths")]
    cube = mortgrid.read(sources, columns={"age": "Ikäryhmä"}, countries=[nfd("Île-de-Ré")])
    assert_holds(cube, sample)
    assert cube.country.item() == "Île-de-Ré"


def test_a_files_name_does_not_overrule_its_content(tmp_path, sample):
    rates = long(sample, ["mx"]).rename(columns={"mx": "death rate"})
    (tmp_path / "SWE_qx.csv").write_text("Norway, by age\n" + csv(rates))
    with pytest.warns(UserWarning, match="its name says SWE but its title Norway"):
        cube = mortgrid.read(tmp_path / "SWE_qx.csv")
    assert_holds(cube, sample, ["mx"])
    assert cube.country.item() == "NOR"


def test_cohorts_are_known_by_their_ends(tmp_path, simulated):
    mx = simulated.mx.sel(country="SIM_STEADY", sex="male", year=slice(1951, 1960), drop=True)
    rows = mx.where(mx.year + mx.age <= 2020).to_dataframe().reset_index()
    with pytest.raises(InputError, match="is by cohort: its year 1960 stops at age 60"):
        mortgrid.read(rows)
    with pytest.raises(InputError, match="is by cohort"):
        mortgrid.read(rows.rename(columns={"year": "Year of birth"}))
    (tmp_path / "cohort.csv").write_text(mx.to_dataframe().to_csv())
    with pytest.warns(UserWarning, match="read as calendar years"):
        mortgrid.read(tmp_path / "cohort.csv")


@pytest.mark.parametrize("unit", [1, 1000])
@pytest.mark.parametrize("fraction", [0, 0.5])
def test_the_unit_of_an_extract_does_not_depend_on_its_fractions(unit, fraction):
    rows = pd.DataFrame({"LocID": 356, "Variant": "Medium", "Time": 2000, "Age": range(101)})
    counts = {"DeathMale": 100_000 // unit + fraction, "PopMale": 6_000_000 // unit + fraction}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        cube = mortgrid.read({"table": rows.assign(**counts), "revision": 2024})
    assert cube.exposure.max() == pytest.approx(6e6, rel=1e-3)
    assert any("read as thousands" in str(w.message) for w in caught) == (unit == 1000)


def test_a_column_of_units_is_heeded(sample):
    rows = long(sample).melt(["year", "sex", "age"])
    is_large = rows.variable == "exposure"
    rows["SCALAR_FACTOR"] = np.where(is_large, "thousands", "units")
    assert_holds(mortgrid.read(rows.assign(value=rows.value / np.where(is_large, 1000, 1))), sample)


def test_a_column_that_is_named_keeps_its_date(sample):
    rows, name = long(sample), "Einwohnerzahl am 31.12."
    people = rows.drop(columns="deaths").rename(columns={"exposure": name})
    with pytest.warns(UserWarning, match="years with deaths but no population"):
        cube = mortgrid.read([rows.drop(columns="exposure"), people], columns={"population": name})
    means = sample.exposure.rolling(year=2).mean().dropna("year")
    np.testing.assert_allclose(cube.exposure[0], means)


@pytest.mark.parametrize(
    "title", ["A 5% sample", "With 95% limits", "And survivors per 100,000 born alive"]
)
def test_a_number_in_a_title_is_no_unit(tmp_path, sample, title):
    (tmp_path / "t.csv").write_text(f'"{title}"\n{csv(long(sample, ["mx"]))}')
    assert_holds(mortgrid.read(tmp_path / "t.csv"), sample, ["mx"])


def test_the_units_of_a_dataset_are_heeded(sample):
    data = sample.drop_vars("mx").rename(year="time")
    data["exposure"] = (data.exposure / 1000).assign_attrs(units="in thousands")
    assert_holds(mortgrid.read(data), sample)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda f: "In thousands\n" + csv(f), "not which variable is in it"),
        (lambda f: csv(f.assign(cause="Neoplasms")), "only cause, 'Neoplasms'"),
        (
            lambda f: csv(f.assign(year=[f"{2 * y - 2000}-{2 * y - 1998}" for y in f.year])),
            "middle year",
        ),
        (
            lambda f: csv(f.assign(lx=100_000 - f.deaths.cumsum().shift(fill_value=0))),
            "life table's",
        ),
    ],
)
def test_what_may_not_be_what_it_seems_comes_with_a_warning(tmp_path, sample, write, message):
    (tmp_path / "t.csv").write_text(write(long(sample)))
    with pytest.warns(UserWarning, match=message):
        mortgrid.read(tmp_path / "t.csv")


def test_a_life_tables_capitals_are_no_counts(sample):
    cube = mortgrid.read(long(sample, ["mx"]).assign(Lx=9, Dx=500, Ex=80))
    assert "deaths" not in cube
    assert_holds(cube, sample, ["mx"])


def by_sex(sample, variables=("deaths", "exposure")):
    return [frame for _, frame in long(sample, variables).groupby("sex")]


def assert_apart(cube, sample):
    assert cube.country.values.tolist() == ["NOR", "SWE"]
    for code, sex in {"SWE": "female", "NOR": "male"}.items():
        assert_holds(cube.sel(country=[code], sex=[sex]), sample.sel(sex=sex))
        assert cube.mx.sel(country=code).drop_sel(sex=sex).isnull().all()


def test_blocks_of_different_countries_are_kept_apart(tmp_path, sample):
    women, men = map(csv, by_sex(sample))
    (tmp_path / "t.csv").write_text(f"Deaths in Sweden\n{women}\nNorway\n{men}")
    with pytest.warns(UserWarning, match="its blocks are of Sweden, Norway"):
        assert_apart(mortgrid.read(tmp_path / "t.csv"), sample)
    (tmp_path / "t.csv").write_text(f"Scotland\n{women}\nNorway\n{men}")
    with pytest.warns(UserWarning, match="names Norway, but all blocks are read as one"):
        mortgrid.read(tmp_path / "t.csv")


def test_sheets_whose_titles_name_different_countries_are_kept_apart(tmp_path, sample):
    with pd.ExcelWriter(tmp_path / "book.xlsx", engine="openpyxl") as book:
        for name, frame, country in zip("AB", by_sex(sample), ["Sweden", "Norway"], strict=True):
            frame.to_excel(book, sheet_name=name, index=False, startrow=2)
            book.sheets[name]["A1"] = f"Mortality, {country}"
    with pytest.warns(UserWarning, match="by its title, it is of (Sweden|Norway)"):
        assert_apart(mortgrid.read(tmp_path / "book.xlsx"), sample)


def test_states_that_run_together_are_named_with_advice_that_works(sample):
    frame = long(sample).assign(country="Australia")
    frame["state"] = np.where(frame.year == 2000, "Tasmania", "Victoria")
    with pytest.warns(UserWarning, match='one population.*columns = {country = "state"}'):
        mortgrid.read(frame)
    apart = mortgrid.read(frame, columns={"country": "state"})
    assert apart.country.values.tolist() == ["Tasmania", "Victoria"]
    with warnings.catch_warnings(action="error"):
        coded = mortgrid.read(frame.assign(code=frame.state.str[:4]))
    assert coded.country.values.tolist() == ["Tasm", "Vict"]


def test_a_later_blocks_unit_is_not_passed_over_in_silence(tmp_path, sample):
    women, men = by_sex(sample, ["mx"])
    women, men = csv(women.assign(mx=women.mx * 1e5)), csv(men.assign(mx=men.mx * 1e3))
    (tmp_path / "t.csv").write_text(f"Per 100 000\n{women}\nPer 1000\n{men}")
    with pytest.warns(UserWarning, match="the unit in a block's heading is not applied"):
        mortgrid.read(tmp_path / "t.csv")


@pytest.mark.parametrize("order", ["AXYB", "BXYA"])
def test_a_subtotal_among_the_strata_is_named(sample, order):
    frame = long(sample)
    shares = {"A": 3, "X": 1, "Y": 2, "B": 7}
    strata = pd.concat(
        frame.assign(race=r, deaths=frame.deaths * shares[r], exposure=frame.exposure * shares[r])
        for r in order
    )
    with pytest.warns(UserWarning, match="'A' is the sum of '[XY]', '[XY]' under 'race'"):
        mortgrid.read({"table": strata, "sum_over": ["race"]})
    with warnings.catch_warnings(action="error"):
        cube = mortgrid.read({"table": strata[strata.race != "A"], "sum_over": ["race"]})
    assert_holds(cube, sample, ["mx"])
