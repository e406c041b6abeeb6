"""From what tables hold to rates and exposures."""

import numpy as np
import pandas as pd
import pytest

import mortgrid
from mortgrid import InputError
from tests.tables import assert_holds, long


def test_rates_alone_in_any_unit(sample):
    frame = long(sample, ["mx"])
    per_1000 = frame.assign(mx=frame.mx * 1000)
    for source in (
        frame,
        per_1000.rename(columns={"mx": "Death rate per 1,000"}),
        {"table": per_1000, "scale": 0.001},
    ):
        cube = mortgrid.read(source)
        assert list(cube) == ["mx"]
        assert_holds(cube, sample, ["mx"])
    with pytest.raises(InputError, match="not per 1,000"):
        mortgrid.read(per_1000)


def test_thousands_in_rates_per_100000(tmp_path, sample):
    frame = long(sample * 1e5, ["mx"]).rename(columns={"mx": "Rate per 100,000"})
    frame.to_csv(tmp_path / "t.csv", index=False, float_format="{:,.0f}".format)
    np.testing.assert_allclose(mortgrid.read(tmp_path / "t.csv").mx[0], sample.mx, atol=6e-6)


def test_an_actuarys_mortality_rate_is_what_the_user_says(sample):
    frame = long(sample, ["mx"]).query("age > 0").assign(mx=0.2)
    frame = frame.rename(columns={"mx": "Mortality rate"})
    np.testing.assert_allclose(mortgrid.read({"qx": frame}).mx, 0.2 / (1 - 0.1))
    with pytest.raises(InputError, match="is given as deaths, but holds mx"):
        mortgrid.read({"deaths": frame})


def test_a_population_may_be_dated_by_its_years(sample):
    people = long(sample, ["exposure"]).rename(columns={"exposure": "population"})
    people["year"] = "31.12." + people.year.astype(str)
    cube = mortgrid.read([long(sample, ["deaths"]).query("year == 2001"), people])
    np.testing.assert_allclose(cube.exposure.squeeze(), sample.exposure[..., :2].mean("year"))


def test_probabilities_give_the_rates_of_a_real_life_table(shared):
    table = pd.read_csv(shared / "data/hmd-other/FRATNP.fltper_1x1.txt", sep=r"\s+", skiprows=2)
    table = table.query("Year >= 2000")
    rates = mortgrid.read({"table": table, "sex": "female"}).mx
    from_q = mortgrid.read({"table": table.drop(columns="mx"), "sex": "female"}).mx
    assert rates.sel(year=2000, age=0).item() == table.mx.iloc[0]
    np.testing.assert_allclose(from_q[:, :, :-1], rates[:, :, :-1], atol=2e-5)
    assert from_q.sel(age=110).isnull().all()


@pytest.mark.parametrize(("name", "years"), [("1 January", [2000, 2001]), ("31 Dec", [2001, 2002])])
def test_a_population_at_the_turn_of_the_year_is_averaged(sample, name, years):
    frame = long(sample).rename(columns={"exposure": f"Population on {name}"})
    with pytest.warns(UserWarning, match="years with deaths but no population are left out"):
        cube = mortgrid.read(frame)
    counts = sample.exposure.values
    np.testing.assert_allclose(cube.exposure[0], (counts[..., 1:] + counts[..., :-1]) / 2)
    np.testing.assert_array_equal(cube.deaths[0], sample.deaths.sel(year=years))


def test_a_year_without_a_population_is_never_interpolated(sample):
    population = long(sample, ["exposure"]).query("year != 2001")
    with pytest.warns(UserWarning, match="left out"):
        cube = mortgrid.read([long(sample, ["deaths"]), population])
    assert cube.mx.isnull().all(["country", "sex", "age"]).values.tolist() == [False, True, False]


def pooled(frame, open_age):
    ages = np.where(frame.age < open_age, frame.age.astype(str), f"{open_age}+")
    return frame.assign(age=ages).groupby(["year", "sex", "age"], as_index=False).sum()


@pytest.mark.parametrize("differs", ["between years", "between tables"])
def test_open_groups_that_differ_are_pooled(sample, differs):
    frame = long(sample)
    coarse, fine = pooled(frame, 90), pooled(frame, 100)
    source = [coarse.drop(columns="exposure"), fine.drop(columns="deaths")]
    if differs == "between years":
        source = pd.concat([coarse.query("year == 2000"), fine.query("year > 2000")])
    with pytest.warns(UserWarning, match="pooled"):
        cube = mortgrid.read(source)
    assert cube.age[-1] == 90
    for name in ("deaths", "exposure"):
        np.testing.assert_allclose(cube[name][0, :, -1], sample[name][:, 90:].sum("age"))


def test_what_is_lacking_is_named(sample):
    deaths, exposure = long(sample, ["deaths"]), long(sample, ["exposure"])
    cases = {
        "holds deaths alone; give exposures": deaths,
        "holds exposure alone; give deaths": exposure,
        "no year or period in common": [deaths, exposure.assign(year=exposure.year + 9)],
        "give different deaths for unnamed, female, age 0": [long(sample), deaths.assign(deaths=1)],
    }
    for message, source in cases.items():
        with pytest.raises(InputError, match=message):
            mortgrid.read(source)


def test_a_country_that_lacks_exposures_is_left_out_with_a_warning(sample):
    tables = [long(sample).assign(country="SWE"), long(sample, ["deaths"]).assign(country="NOR")]
    with pytest.warns(UserWarning, match="NOR: left out"):
        assert mortgrid.read(tables).country.item() == "SWE"
    with pytest.raises(InputError, match=r"deaths alone.*\(for NOR\)"):
        mortgrid.read(tables, countries=["NOR", "SWE"])


def test_one_of_a_pair_may_name_the_country(sample):
    pair = [long(sample, ["deaths"]).assign(country="Peru"), long(sample, ["exposure"])]
    assert mortgrid.read(pair).country.item() == "PER"


def test_the_date_of_a_population_says_nothing_of_the_deaths_beside_it(sample):
    deaths = long(sample, ["deaths"])
    dated = {"table": deaths.query("year < 2002"), "population_date": "1 January"}
    cube = mortgrid.read([dated, deaths.query("year == 2002"), long(sample, ["exposure"])])
    assert_holds(cube, sample)
