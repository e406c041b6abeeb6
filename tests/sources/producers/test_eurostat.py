"""Simulated data in Eurostat's layouts, and one real export."""

import numpy as np
import pandas as pd
import pytest

import mortgrid
from mortgrid import InputError

OPEN_AGES = {"BE": 100, "EL": 90, "EU27_2020": 100}
YEARS = [2000, 2001, 2002]


def cells(sample, name):
    """By key, the counts of each year. A country's ages above its open one have none."""
    for geo, open_age in OPEN_AGES.items():
        for sex in ("female", "male"):
            counts = sample[name].sel(sex=sex).values.round().astype(int)
            rows = {f"Y{age}": counts[age] if age < open_age else None for age in range(1, 100)}
            rows |= {"Y_LT1": counts[0], "Y_OPEN": counts[open_age:].sum(axis=0)}
            rows |= {"TOTAL": counts.sum(axis=0), "UNK": counts[0] * 0}
            for age in sorted(rows):
                yield f"A,NR,{sex[0].upper()},{age},{geo}", rows[age]


def tsv(sample, name, code):
    lines = ["freq,unit,sex,age,geo\\TIME_PERIOD\t" + "\t".join(f"{year} " for year in YEARS)]
    for key, counts in cells(sample, name):
        values = (
            [": ", ": c", ": "] if counts is None else map("{} {}".format, counts, ["", "b", "ep"])
        )
        lines.append("\t".join([key, *values]))
    return f"estat_{code}.tsv", lines


def sdmx(sample, name, code):
    lines = ["DATAFLOW,LAST UPDATE,freq,unit,sex,age,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG"]
    for key, counts in cells(sample, name):
        for year, count in zip(YEARS, counts, strict=True) if counts is not None else ():
            lines.append(f"ESTAT:{code.upper()}(1.0),01/02/24 23:00:00,{key},{year},{count},p")
    return f"download {len(name)}.csv", lines


@pytest.mark.filterwarnings("ignore:.*years with deaths but no population")
@pytest.mark.parametrize("form", [tsv, sdmx])
def test_deaths_and_the_population_on_1_january(tmp_path, sample, form):
    for name, code in (("deaths", "demo_magec"), ("exposure", "demo_pjan")):
        file, lines = form(sample, name, code)
        (tmp_path / file).write_text("\n".join(lines))
    for country, open_age in (("BEL", 100), ("GRC", 90)):
        cube = mortgrid.read(tmp_path, countries=[country]).squeeze("country")
        assert (cube.age[-1], cube.year.values.tolist()) == (open_age, [2000, 2001])
        people = sample.exposure.values.round()[:, :open_age]
        np.testing.assert_allclose(cube.exposure[:, :-1], (people[..., 1:] + people[..., :-1]) / 2)
        np.testing.assert_allclose(cube.deaths.sum("age"), sample.deaths.sum("age")[:, :2])
    with pytest.warns(UserWarning, match=r"GRC: the open group 90\+ is split"):
        together = mortgrid.read(tmp_path)
    np.testing.assert_array_equal(together.mx, mortgrid.read(tmp_path, ungroup=True).mx)
    assert together.is_aggregate.to_series().to_dict() == {"BEL": 0, "EU27_2020": 1, "GRC": 0}


def test_the_life_table_gives_its_death_rates(tmp_path, sample):
    rates, lines = sample.mx.sel(sex="male").values, ["indic_de,sex,age,geo\\time\t2002 \t2001 "]
    for indicator, factor in (("DEATHRATE", 1), ("LIFEXP", 99), ("PROBDEATH", 0.9)):
        for age in range(86):
            label = {0: "Y_LT1", 85: "Y_GE85"}.get(age, f"Y{age}")
            values = "\t".join(f"{rate * factor:.9f} " for rate in rates[age, :0:-1])
            lines.append(f"{indicator},M,{label},AT\t{values}")
    (tmp_path / "demo_mlifetable.tsv").write_text("\n".join(lines))
    cube = mortgrid.read(tmp_path / "demo_mlifetable.tsv")
    np.testing.assert_allclose(cube.mx.sel(country="AUT", sex="male"), rates[:86, 1:], atol=1e-9)


def test_a_real_export_needs_deaths_and_then_gives_exposures(shared):
    path = shared / "data/other/demo_pjan_1_Data.csv"
    with pytest.raises(InputError, match="population on 1 January alone; give deaths"):
        mortgrid.read(path)
    deaths = pd.DataFrame({"age": range(101), "deaths": 200, "year": 2003, "sex": "M", "geo": "NL"})
    cube = mortgrid.read([path, deaths])
    infants = pd.read_csv(path, thousands=",").query("AGE == 'Less than 1 year' and SEX == 'Males'")
    assert cube.exposure.sel(country="NLD", age=0).item() == infants.Value[:2].mean() > 100_000
