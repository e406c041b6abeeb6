"""Sums, survivors, rolling periods and years at steps."""

import numpy as np
import pandas as pd
import pytest

import mortgrid
from mortgrid import InputError
from tests.hmd_files import hmd_text, small, write_hmd
from tests.tables import assert_holds, long

COUNTS = ["deaths", "exposure"]


def split(frame, **labels):
    (name, (first, second)), quarter = *labels.items(), frame[COUNTS] / 4
    parts = frame.assign(**quarter, **{name: first}), frame.assign(**quarter * 3, **{name: second})
    return pd.concat(parts, ignore_index=True)


@pytest.mark.filterwarnings("error::UserWarning")
def test_sums_leave_out_totals_rates_and_repeated_rows(sample):
    whole = long(sample)
    rows = pd.concat([split(whole, race="AB"), whole.assign(race="All races")])
    rows = split(rows, month=[1, 2]).assign(mx=lambda f: f.deaths / f.exposure)
    assert_holds(
        mortgrid.read({"table": pd.concat([rows, rows[:9]]), "sum_over": ["race", "month"]}), sample
    )


def test_sexes_can_be_added_up(sample):
    cube = mortgrid.read({"table": long(sample), "sum_over": "sex"})
    np.testing.assert_allclose(cube.deaths.sel(sex="total").squeeze(), sample.deaths.sum("sex"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows.drop(index=7), "fewer rows to add up"),
        (
            lambda rows: rows.assign(deaths=rows.deaths.mask(rows.index == 7)),
            "some sums are missing",
        ),
        (lambda rows: rows.assign(exposure=1e5), "the same population"),
    ],
)
def test_a_doubtful_sum_comes_with_a_warning(sample, change, message):
    with pytest.warns(UserWarning, match=message):
        mortgrid.read({"table": change(split(long(sample), race="AB")), "sum_over": ["race"]})


def test_strata_that_do_not_make_up_their_total_are_refused(sample):
    rows = pd.concat([split(long(sample), race="AB")[:666], long(sample).assign(race="Total")])
    with pytest.raises(InputError, match=r'add up to 25.0% .* where = {race = "Total"}'):
        mortgrid.read({"table": rows, "sum_over": ["race"]})


def test_rates_are_never_added_up(sample):
    rows = pd.concat(long(sample, ["mx"]).assign(race=race) for race in "AB")
    with pytest.raises(InputError, match="rates cannot be added up"):
        mortgrid.read({"table": rows, "sum_over": ["race"]})
    with pytest.raises(InputError, match="unknown column 'rase'"):
        mortgrid.read({"table": long(sample), "sum_over": ["rase"]})


def test_ages_across_may_be_named_and_joined(sample):
    wide = (
        long(sample)
        .melt(["year", "sex", "age"])
        .pivot(index=["variable", "year", "sex"], columns="age", values="value")
    )
    wide.insert(0, "first half", wide[0] / 4)
    wide = wide.assign(rest=wide.pop(0) * 0.75)
    assert_holds(mortgrid.read({"table": wide, "age_labels": {"first half": 0, "rest": 0}}), sample)


@pytest.mark.parametrize(
    "days",
    [
        {"0-6 days": 7, "7-27 days": 21, "28-364 days": 337},
        {"Early Neonatal": 7, "Late Neonatal": 21, "Post Neonatal": 337},
        {"<28 days": 28, "1-5 months": 154, "6-11 months": 183, "0-6 days": 0},
    ],
)
def test_the_parts_of_infancy_make_age_0(days):
    older = {"12-23 months": 0.001, "2-4 years": 0.001, "5-79 years": 0.01, "80+ years": 0.1}
    rates = dict(zip(days, [0.1, 0.01, 0.002, 0.5], strict=False))
    frame = pd.Series(rates | older, name="mx").rename_axis("age").reset_index().assign(year=2000)
    cube = mortgrid.read(frame)
    assert cube.age.values.tolist() == [0, 1, 2, 5, 80]
    assert cube.mx.values.flat[0] == pytest.approx(sum(rates[a] * days[a] for a in days) / 365)


def test_survivors_give_the_rates_of_their_life_table(sample):
    data = sample.expand_dims(country=["A"]).sel(age=slice(0, 100))
    table = mortgrid.life_table(
        {"table": data.drop_vars("age_width", errors="ignore"), "last_age": "open"}
    )
    rows = (table.lx.squeeze(drop=True).reset_coords(drop=True) * 1e5).to_dataframe()
    cube = mortgrid.read(rows)
    expected = table.mx.transpose(*cube.mx.dims)
    np.testing.assert_allclose(cube.mx[:, :, :-1], expected[:, :, :-1], rtol=1e-6, atol=1e-12)
    assert cube.mx[:, :, -1].isnull().all()
    with pytest.raises(InputError, match="recognised as deaths"):  # which is not l(x)
        mortgrid.read(rows.rename(columns={"lx": "Lx"}))
    with pytest.raises(InputError, match="survivors rise at age 1 in 2000"):
        mortgrid.read(1 / rows)


def test_rolling_periods_stand_for_their_middle_years(sample):
    rows = long(sample)
    rows = rows.assign(year=[f"{year - 1}/{year + 1}" for year in rows.year], **rows[COUNTS] * 3)
    with pytest.warns(UserWarning, match="each stands for its middle year"):
        cube = mortgrid.read(rows)
    assert_holds(cube, sample)
    assert cube.is_smoothed.all()
    with pytest.raises(InputError, match="periods overlap"):
        mortgrid.read(long(sample).assign(year=lambda f: [f"{y}-{y + 3}" for y in f.year]))


def test_years_at_steps_are_interpolated_or_are_periods(sample):
    rows = long(sample).assign(year=lambda f: 1990 + (f.year - 2000) * 5)
    with pytest.warns(UserWarning, match="those between them are interpolated"):
        cube = mortgrid.read(rows, ungroup=True)
    first, second = (sample.mx.sel(age=70, year=year).values for year in (2000, 2001))
    np.testing.assert_allclose(cube.mx.sel(age=70, year=1992)[0], first**0.6 * second**0.4)
    np.testing.assert_allclose(cube.mx.sel(year=1995)[0], sample.mx.sel(year=2001))
    assert cube.is_smoothed.all()
    with pytest.raises(InputError, match="year_width = 5"):
        mortgrid.read(rows, ungroup="real_time")
    periods = mortgrid.read({"table": rows, "year_width": 5}, ungroup="real_time")
    assert periods.year.values.tolist() == list(range(1990, 2005))


def test_years_are_chosen_before_anything_is_checked(sample):
    rows = long(sample).astype({"deaths": object})
    later = rows.assign(year=rows.year + 3, deaths="unknown yet")[:50]
    assert_holds(mortgrid.read({"table": pd.concat([rows, later]), "years": [1900, 2002]}), sample)
    with pytest.raises(InputError, match="no year is within the option years"):
        mortgrid.read({"table": rows, "years": [1900, 1950]})


def test_blocks_of_years_below_each_other(tmp_path, sample):
    blocks = (
        f"Life table {year}\n{rows.drop(columns='year').to_csv(index=False)}\n"
        for year, rows in long(sample).groupby("year")
    )
    (tmp_path / "t.csv").write_text("".join(blocks))
    assert_holds(mortgrid.read(tmp_path / "t.csv"), sample)


@pytest.mark.parametrize("as_folder", [True, False])
def test_the_hmds_deaths_and_populations_give_approximate_exposures(tmp_path, simulated, as_folder):
    data = simulated.sel(country="SIM_STEADY", year=slice(2000, 2003))
    (deaths,) = write_hmd(tmp_path, small(simulated), ["deaths"], "DNK.", "Denmark")
    text = hmd_text(data, "exposure", "Denmark")
    population = tmp_path / "DNK.Population.txt"
    population.write_text(text.replace("Exposure to risk (period 1x1)", "Population size (1-year)"))
    with pytest.warns(UserWarning, match="DNK: the exposures are approximate"):
        cube = mortgrid.read(tmp_path if as_folder else [deaths, population])
    means = (data.exposure.values[..., 1:] + data.exposure.values[..., :-1]) / 2
    np.testing.assert_allclose(cube.exposure.sel(country="DNK"), means, atol=0.01)


def test_the_hmds_triangles_are_added_up(tmp_path, simulated):
    data = small(simulated)
    (exposures,) = write_hmd(tmp_path, data, ["exposure"], "DNK.", "Denmark")
    lines = [
        "Denmark, Deaths (Lexis triangle), \tLast modified: 01 Jan 2020",
        "",
        "Year Age Cohort Female Male Total",
    ]
    for year in data.year.values:
        for age in data.age.values:
            deaths = data.deaths.sel(year=year, age=age).values
            parts = [(year - age, 0.25), (year - age - 1, 0.75)] if age < 110 else [(".", 1)]
            label = f"{age}{'+' * int(age == 110)}"
            lines += [
                f"{year} {label} {c} " + " ".join(f"{d * s:.2f}" for d in deaths) for c, s in parts
            ]
    (triangles := tmp_path / "DNK.Deaths_lexis.txt").write_text("\n".join(lines))
    with pytest.raises(InputError, match=r'sum_over = \["Cohort"\]'):
        mortgrid.read([triangles, exposures])
    cube = mortgrid.read([{"table": triangles, "sum_over": ["Cohort"]}, exposures])
    np.testing.assert_allclose(cube.deaths.sel(country="DNK"), data.deaths, atol=0.01)
