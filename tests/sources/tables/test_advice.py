"""The options that a refusal advises get the table read, when they are copied from its text."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest

import mortgrid
from mortgrid import InputError
from tests.tables import assert_holds, csv, long

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def advised(message, answers):
    """Return the options at the end of a message, with the `answers` in place of its blanks."""
    for start in re.finditer(r"\b\w+ = ", message):
        text = message[start.start() :]
        for answer in answers:
            text = text.replace('"..."', repr(answer), 1)
        try:
            return tomllib.loads(f"options = {{{text}}}")["options"]
        except tomllib.TOMLDecodeError:
            continue
    pytest.fail(f"no advice in: {message}")


def strata(frame, name, labels, shares):
    counts = ["deaths", "exposure"]
    parts = [
        frame.assign(**(frame[counts] * share)).assign(**{name: label})
        for label, share in zip(labels, shares, strict=True)
    ]
    return pd.concat(parts)


def rates(frame, factor):
    mx = frame.deaths / frame.exposure
    return frame[["year", "sex", "age"]].assign(qx=(mx / (1 + mx / 2) * factor).round(5))


def two_populations(frame):
    wide = frame.rename(columns={"exposure": ("Mean year ended", "Population")})
    text = csv(wide.assign(other=frame.exposure * 1.1), header=False)
    return f",,,,Over the year,At its close\nyear,sex,age,deaths,Population,Population\n{text}"


TABLES = {
    "an unknown name": (lambda f: csv(f.rename(columns={"age": "возраст"})), ["возраст"]),
    "no name": (lambda f: csv(f.rename(columns={"age": ""})), ["#3"]),
    "two names": (lambda f: csv(f.rename(columns={"age": "a", "year": "b"})), ["a", "b"]),
    "strata": (lambda f: csv(strata(f, "Race", "AB", [0.25, 0.75])), []),
    "strata and total": (lambda f: csv(strata(f, "Race", ["A", "B", "All"], [0.25, 0.75, 1])), []),
    "a total under an unknown name": (
        lambda f: csv(strata(f, "Race", ["A", "B", "Kaikki"], [0.25, 0.75, 1])),
        [],
    ),
    "a part and its total": (lambda f: csv(strata(f, "Who", ["Foreign", "Total"], [0.1, 1])), []),
    "triangles": (
        lambda f: csv(strata(f, "Cohort", [f.year - f.age, f.year - f.age - 1], [0.25, 0.75])),
        [],
    ),
    "two columns": (lambda f: csv(f.assign(Dx=f.deaths + 1)), []),
    "two columns of one name": (
        lambda f: csv(f.assign(x_=f.deaths + 1)).replace("x_", "deaths"),
        [],
    ),
    "two blocks": (two_populations, []),
    "an age in words": (lambda f: csv(f.replace({"age": {0: "Newborn"}})), ["0"]),
    "an age as a date": (lambda f: csv(f.replace({"age": {5: "5-May"}})), ["5"]),
    "sexes": (lambda f: csv(f.replace({"sex": {"female": "Ж", "male": "М"}})), ["female", "male"]),  # noqa: RUF001
    "projections": (lambda f: csv(pd.concat([f, f.assign(year=f.year + 70)])), [2002]),
}


@pytest.mark.parametrize("case", TABLES)
def test_advice_works(tmp_path, sample, case):
    write, answers = TABLES[case]
    (tmp_path / "t.csv").write_text(write(long(sample)), encoding="utf-8")
    assert_holds(follow({"table": tmp_path / "t.csv"}, answers), sample)


def follow(source, answers=()):
    """Read a source that is refused, with the advice of one refusal or two."""
    with pytest.raises(InputError) as refusal:
        mortgrid.read(source)
    source = source | advised(str(refusal.value), answers)
    try:
        return mortgrid.read(source)
    except InputError as error:
        return mortgrid.read(source | advised(str(error), answers))


@pytest.mark.parametrize("factor", [1000, 100_000])
def test_advice_on_the_scale(sample, factor):
    young = sample.sel(age=slice(1, 100))
    cube = follow({"table": rates(long(young), factor)})
    assert_holds(cube, young, ["mx"], rtol=1e-3)


def test_advice_on_symbols_and_variables(tmp_path, sample):
    matrix = sample.mx.sel(sex="male").to_pandas().astype(object)
    matrix.iloc[5, 0] = "x"
    matrix.to_csv(tmp_path / "t.csv")
    mx = follow({"table": tmp_path / "t.csv"}, ["mx"]).mx.squeeze()
    np.testing.assert_allclose(mx, matrix.replace("x", np.nan).astype(float))


def test_advice_on_uneven_groups(sample):
    starts = [0, 1, 5, 15, 25, 35, 45, 55, 65, 70, 75, 80, 85]
    rows = long(sample)
    rows["age"] = np.array(starts)[np.searchsorted(starts, rows.age, "right") - 1]
    rows = rows.groupby(["year", "sex", "age"], as_index=False).sum()
    cube = follow({"table": rows, "last_age": "open"})
    assert cube.age.values.tolist() == starts
    assert cube.deaths.sum() == sample.deaths.sum()


def test_advice_on_sheets_causes_and_titles(tmp_path, sample):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        long(sample).assign(deaths=-1).to_excel(book, sheet_name="Changes")
        long(sample).to_excel(book, sheet_name="Counts, 2000 on")
    assert_holds(follow({"table": tmp_path / "book.xlsx"}), sample)
    by_cause = pd.concat(long(sample, ["mx"]).assign(Cause=cause) for cause in ("Flu", "Any"))
    assert_holds(follow({"table": by_cause}), sample, ["mx"])
    men = long(sample).query("sex == 'male'").drop(columns="sex")
    (tmp_path / "women.csv").write_text("Men\n" + csv(men))
    assert_holds(follow({"table": tmp_path / "women.csv"}, ["male"]), sample.sel(sex="male"))


def test_advice_on_populations_for_periods(sample):
    rows = long(sample).query("year == 2000").assign(year="2000-2004")
    cube = follow({"table": rows.rename(columns={"exposure": "population"})})
    np.testing.assert_allclose(cube.mx.squeeze(), sample.mx.sel(year=2000))


def test_inspect_prints_a_mapping_that_works(cli, tmp_path, sample, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = strata(long(sample), "Ethnic group", "AB", [0.25, 0.75]).assign(births=7.5)
    (tmp_path / "t.csv").write_text(csv(frame))
    code, shown, said = cli("inspect", "t.csv")
    assert code == 2
    assert "'Ethnic group' tells them apart" in said
    (mapping,) = re.findall(r"^ +(\{.*\}),$", shown, re.MULTILINE)
    assert tomllib.loads(f"s = {mapping}")["s"] == {"table": "t.csv", "sum_over": ["Ethnic group"]}
    e0 = mortgrid.life_table(sample.expand_dims(country=["A"])).ex.sel(age=0, year=2002).values[0]
    for arguments in (
        [mapping],
        ["t.csv", "--option", "sum_over=Ethnic group"],
        ["t.csv", "--option", 'sum_over = ["Ethnic group"]'],
    ):
        code, shown, _ = cli("inspect", *arguments)
        assert code == 0
        for text in (
            "'Ethnic group' +added up",
            "'births' +left out",
            "deaths as written",
            "111 in all",
        ):
            assert re.search(text, shown)
        assert f"in 2002: female {e0[0]:.2f}, male {e0[1]:.2f}" in shown
