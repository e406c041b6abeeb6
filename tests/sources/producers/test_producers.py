"""Simulated data in the layouts of the big producers, and of national offices."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import mortgrid
from mortgrid import InputError
from tests.tables import assert_holds, csv, long

COUNTS = ["deaths", "exposure"]


def grouped(sample, starts):
    rows = long(sample)
    rows["age"] = np.array(starts)[np.searchsorted(starts, rows.age, "right") - 1]
    return rows.groupby(["year", "sex", "age"], as_index=False).sum()


def labelled(starts, form="{}-{}", last="{}+"):
    ends = [form.format(a, b - 1) for a, b in pairwise(starts)]
    return dict(zip(starts, [*ends, last.format(starts[-1])], strict=True))


def assert_counts(cube, rows, rtol=1e-9):
    for name in COUNTS:
        expected = rows.set_index(["sex", "age", "year"])[name].to_xarray()
        np.testing.assert_allclose(cube[name].squeeze("country"), expected, rtol=rtol)


def read_text(tmp_path, text, name="table.csv", **options):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return mortgrid.read({"table": tmp_path / name, **options})


def test_cdc_wonder_with_totals_unstated_strata_and_suppressed_counts(tmp_path, sample):
    starts = [0, 1, *range(5, 90, 10)]
    rows, ages = (
        grouped(sample, starts),
        labelled(starts, "{}-{} years", "{}+ years") | {0: "< 1 year"},
    )
    names = [
        "Ten-Year Age Groups",
        "Ten-Year Age Groups Code",
        "Sex",
        "Sex Code",
        "Year",
        "Year Code",
        "Hispanic Origin",
    ]
    lines = [
        "\t".join(f'"{name}"' for name in ["Notes", *names]) + "\tDeaths\tPopulation\tCrude Rate"
    ]
    for year, sex, age, deaths, people in rows.itertuples(index=False):
        start = f'"{ages[age]}"\t"{max(age, 1)}"\t"{sex.title()}"\t"{sex[0].upper()}"'
        start += f'\t"{year} "\t"{year}"'
        lines += [
            f'\t{start}\t"Hispanic"\t{deaths - 1}\t{people}\tUnreliable',
            f'\t{start}\t"Not Stated"\t1\tNot Applicable\tNot Applicable',
            f'"Total"\t{start}\t\t{deaths}\t{people}\t1.5',
        ]
    text = "\n".join(
        [
            *lines,
            '"---"',
            '"Dataset: Underlying Cause of Death, 1999-2020"',
            '"1. Rates are marked."',
        ]
    )
    assert_counts(read_text(tmp_path, text, sum_over=["Hispanic Origin"]), rows)
    men = "\n".join(line.replace('"Sex', '"Other') for line in lines if "Female" not in line)
    men = men.replace('"Male"\t"M"', '"a"\t"a"') + '\n"Sex: Male"\n"ICD-10 Codes: C00-D48"'
    with pytest.warns(UserWarning, match="only some deaths or people .ICD-10 Codes: C00-D48"):
        assert read_text(tmp_path, men, sum_over=["Hispanic Origin"]).sex.item() == "male"
    with pytest.warns(UserWarning, match="1 counts are suppressed|sums are missing"):
        cube = read_text(
            tmp_path, text.replace('"\t1\t', '"\tSuppressed\t', 1), sum_over=["Hispanic Origin"]
        )
    assert cube.deaths.isnull().sum() == 1


@pytest.mark.filterwarnings("ignore:.*the rows of .* are left out")
@pytest.mark.parametrize("metrics", [["Rate"], ["Number", "Rate", "Percent"]])
def test_gbd_with_ids_and_overlapping_ages(tmp_path, sample, metrics):
    starts = [0, 1, 2, *range(5, 100, 5)]
    rows, ages = grouped(sample, starts), labelled(starts, "{}-{} years", "{}+ years")
    ages |= {0: "<1 year", 1: "12-23 months"}
    lines = [
        "measure_id,measure_name,location_id,location_name,sex_id,sex_name,"
        "age_id,age_name,cause_id,cause_name,metric_id,metric_name,year,val,upper,lower"
    ]
    for year, sex, age, deaths, people in rows.itertuples(index=False):
        values = {"Number": deaths, "Rate": deaths / people * 1e5, "Percent": 1}
        others = ["0-6 days", "<5 years", "All ages", "Age-standardized"] * (age == 0)
        for label, metric in ((a, m) for a in [ages[age], *others] for m in metrics):
            start = f"90,Norway,1,{sex},7,{label},294,All causes,3,{metric},{year}"
            lines += [f"1,Deaths,{start},{values[metric]},9,1", f"2,DALYs,{start},5,9,1"]
    cube = read_text(tmp_path, "\n".join(lines))
    assert cube.country.item() == "NOR"
    expected = rows.set_index(["sex", "age", "year"]).to_xarray()
    np.testing.assert_allclose(cube.mx[0], expected.deaths / expected.exposure)
    if "Number" in metrics:
        assert_counts(cube, rows)


def test_the_whos_formats_of_ages_are_pooled(tmp_path, sample):
    fine, coarse = [0, 1, 2, 3, 4, *range(5, 100, 5)], [0, 1, *range(5, 90, 5)]
    for name, prefix, variable in (
        ("Morticd10_part1", "Deaths", "deaths"),
        ("pop", "Pop", "exposure"),
    ):
        causes = "List,Cause," * (prefix == "Deaths")
        lines = [
            f"Country,Admin1,SubDiv,Year,{causes}Sex,Frmat,"
            + ",".join(f"{prefix}{n}" for n in range(1, 27))
        ]
        for year, code, starts in ((2000, "02", coarse), (2001, "00", fine), (2002, "00", fine)):
            for sex, of_sex in grouped(sample, starts).query(f"year == {year}").groupby("sex"):
                cells = of_sex.set_index("age")[variable].reindex(fine).astype(object).fillna("")
                rest = f"{1 + (sex == 'female')},{code},99,{','.join(map(str, cells))},0"
                lines += [f"4220,,,{year},{'104,AAA,' * bool(causes)}{rest}"]
                lines += [
                    f"4220,901,,{year},{'104,AAA,' * bool(causes)}{rest.replace(',99,', ',9,1')}"
                ]
                lines += [f"4220,,,{year},104,C349,{rest.replace(',99,', ',9,1')}"] * bool(causes)
        (tmp_path / name).write_text("\n".join(lines))
    with pytest.warns(UserWarning, match="NOR: the ages differ between years"):
        assert_counts(mortgrid.read(tmp_path), grouped(sample, coarse))


def test_our_world_in_data_with_short_names_projections_and_regions(tmp_path, sample):
    starts = list(range(0, 105, 5))
    rows = grouped(sample, starts)
    wide = (
        rows.assign(age=rows.age.map(labelled(starts, "{}_{}", "{}plus")))
        .rename(columns={"exposure": "population"})
        .pivot(index="year", columns=["sex", "age"])
    )
    names = [f"{variable}__sex_{sex}__age_{age}__variant_" for variable, sex, age in wide.columns]
    past = wide.set_axis([f"{name}estimates" for name in names], axis=1)
    future = wide.set_axis([f"{name}medium__projected" for name in names], axis=1).set_axis(
        wide.index + 90
    )
    places = [("Norway", "NOR"), ("World", "OWID_WRL"), ("Europe (UN)", ""), ("Kosovo", "OWID_KOS")]
    table = pd.concat(
        dict.fromkeys(places, pd.concat([past, future])), names=["Entity", "Code", "Year"]
    )
    cube = read_text(tmp_path, table.to_csv())
    assert cube.country[~cube.is_aggregate].values.tolist() == ["NOR", "XKX"]
    assert_counts(cube.sel(country=["NOR"]), rows)


def test_the_ssas_probabilities_and_cohort_tables(tmp_path, sample):
    mx = sample.mx.sel(sex="male", age=slice(0, 100)).to_pandas().T.rename_axis("Year")
    text = "Simulated probabilities of death\n" + (mx / (1 + mx / 2)).to_csv()
    cube = read_text(tmp_path, text, "DeathProbsE_M_Hist_TR2020.csv")
    assert (cube.country.item(), cube.sex.item()) == ("USA", "male")
    np.testing.assert_allclose(cube.mx[0, 0, 1:], mx.T[1:])
    with pytest.raises(InputError, match="by cohort"):
        read_text(
            tmp_path, "Year,x,q(x),l(x),M(x),N(x)\n1900,0,0.1,9,9,9", "CohLifeTables_M_Alt2.csv"
        )


def test_eurostats_second_france_and_germany_are_aggregates(sample):
    rows = pd.concat(
        long(sample).assign(geo=geo) for geo in ("FR", "FX", "DE", "DE_TOT", "NO", "SE")
    )
    cube = mortgrid.read({"mx": rows.assign(OBS_VALUE=rows.pop("deaths") / rows.pop("exposure"))})
    assert cube.country[~cube.is_aggregate].values.tolist() == ["DEU", "FRA", "NOR", "SWE"]


# The layouts and the mappings of docs/guides/own-files.md.


def test_pxweb(tmp_path, sample):
    rows = long(sample).assign(
        region="00 Riket", sex=lambda f: f.sex.map({"male": "män", "female": "kvinnor"})
    )
    rows["age"] = rows.age.map(lambda age: f"{age}{'+' * (age == 110)} år")
    for name, word in (("deaths", "Antal avlidna"), ("exposure", "Medelfolkmängd")):
        wide = rows.pivot(index=["region", "age", "sex"], columns="year", values=name)
        wide = wide.rename(columns=f"{word} {{}}".format).rename_axis(["region", "ålder", "kön"])
        (tmp_path / f"{name[0]}.csv").write_text(wide.to_csv(quoting=2), encoding="cp1252")
    columns = {"deaths": "Antal avlidna", "exposure": "Medelfolkmängd"}
    cube = mortgrid.read({"table": tmp_path, "columns": columns, "country": "SWE"})
    assert_holds(cube, sample)


def test_cbs_statline(tmp_path, sample):
    rows = long(sample)
    table = pd.DataFrame(
        {
            "Geslacht": rows.sex.map({"male": "Mannen", "female": "Vrouwen"}),
            "Leeftijd": [f"{age} jaar" + " of ouder" * (age == 110) for age in rows.age],
            "Burgerlijke staat": "Totaal burgerlijke staat",
            "Perioden": [f"{year}{'*' * (year == 2002)}" for year in rows.year],
            "Overledenen (aantal)": rows.deaths,
            "Bevolking op 1 januari (aantal)": rows.exposure * 1.01,
            "Gemiddelde bevolking  (aantal)": rows.exposure,
        }
    )
    text = csv(table, sep=";", decimal=",", quoting=1) + '"Bron: CBS"'
    columns = {"population": "Gemiddelde bevolking (aantal)"}
    assert_holds(read_text(tmp_path, text, columns=columns, country="NLD"), sample)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_statistics_canadas_life_tables(tmp_path, sample):
    data, lines = (
        sample.sel(age=slice(0, 100)),
        ["REF_DATE,GEO,Age group,Sex,Element,UOM,UOM_ID,SCALAR_FACTOR,VALUE"],
    )
    for year, sex, age, mx in long(data, ["mx"]).itertuples(index=False):
        elements = {
            "Number of survivors at age x (lx)": 1000 - age,
            "Number of deaths between age x and x+1 (dx)": 1,
            "Death probability between age x and x+1 (qx)": mx / (1 + mx / 2),
            "Margin of error of the death probability (m.e.(qx))": 0.001,
            "Number of life years lived between age x and x+1 (Lx)": 999,
        }
        start = f"{year - 1}/{year + 1},Canada,{age} years,{sex.title()}s"
        lines += [f"{start},{name},Number,223,units,{value}" for name, value in elements.items()]
    cube = read_text(tmp_path, "\n".join(lines))
    assert_holds(cube.sel(age=slice(1, None)), data.sel(age=slice(1, None)), ["mx"])


def test_destatis_with_a_block_for_each_period(tmp_path, sample):
    lines = [
        "Sterbetafel (Periodensterbetafel): Deutschland, Jahre,",
        ";Geschlecht;;;;;;;",
        ";weiblich;;;;männlich;;;",
        ";" + "Sterbewahrscheinlichkeit [q(x)];;Gestorbene [d(x)];;" * 2,
    ]
    for year in sample.year.values:
        lines.append(f"{year - 1}/{(year + 1) % 100:02};;;;;;;;")
        for age in range(1, 101):
            mx = sample.mx.sel(year=year, age=age).values
            cells = (f"{q:.12f};e;17;e".replace(".", ",") for q in mx / (1 + mx / 2))
            lines.append(f"{age} Jahre;{';'.join(cells)}")
    with pytest.warns(UserWarning, match="middle year"):
        cube = read_text(tmp_path, "\n".join(lines), country="DEU")
    assert_holds(cube, sample.sel(age=slice(1, 100)), ["mx"], rtol=1e-6)


def test_stats_nz_with_two_kinds_of_population(tmp_path, sample):
    rows = long(sample)
    kinds = {"As At": rows.assign(exposure=rows.exposure * 1.01), "Mean year ended": rows}
    table = (
        pd.concat(kinds, names=["kind"])
        .reset_index(0)
        .pivot(index="age", columns=["year", "kind", "sex"], values="exposure")
        .sort_index(axis=1)
    )
    text = (
        table.rename_axis(index=None, columns=[None] * 3).rename(index="{} Years".format).to_csv()
    )
    (tmp_path / "DPE.csv").write_text(
        "Estimated Resident Population by Age and Sex (Annual-Dec)\n" + text
    )
    source = {"table": tmp_path / "DPE.csv", "columns": {"population": "Mean year ended"}}
    assert_holds(mortgrid.read([rows.drop(columns="exposure"), source]), sample)


def test_ons_life_tables_side_by_side(tmp_path, sample):
    with pd.ExcelWriter(tmp_path / "nlt.xlsx") as book:
        for year, rows in long(sample, ["mx"]).groupby("year"):
            name = f"{year - 1}-{year + 1}"
            for sex, column in (("male", 0), ("female", 7)):
                of_sex = rows[rows.sex == sex][["age", "mx"]].assign(qx=0.5, lx=9, dx=1, ex=2.5)
                of_sex.to_excel(book, sheet_name=name, index=False, startrow=5, startcol=column)
                book.sheets[name].write(4, column, f"{sex.title()}s")
            book.sheets[name].write(
                0, 0, f"National Life Tables, period expectation of life, {name}"
            )
    with pytest.warns(UserWarning, match="middle year") as caught:
        cube = mortgrid.read({"table": tmp_path / "nlt.xlsx", "columns": {"mx": "mx"}})
    assert len(caught) == 1
    assert_holds(cube, sample, ["mx"])
