"""Sources with different ages share a cube, and a cube is cut to a range of ages."""

import numpy as np
import pytest
import xarray as xr

import mortgrid
from benchmarks.evidence.last_age import life_expectancies
from benchmarks.evidence.ungrouping import grouped
from mortgrid import InputError
from mortgrid.sources.age_range import with_ages
from mortgrid.store.addresses import locate
from mortgrid.store.mortality import save_mortality
from tests.causes import with_causes
from tests.sources.test_last_age import read
from tests.tables import long

ABRIDGED = [0, 1, *range(5, 101, 5)]


@pytest.fixture(scope="module")
def nation(simulated):
    return simulated.sel(country=["SIM_STEADY"], year=slice(2000, 2004))


def portfolio(nation, first, last, is_open):
    """A table of simulated men in three years, who have the nation's rates."""
    men = nation.sel(sex=["male"], year=slice(2001, 2003), age=slice(first, None))
    counts = men[["deaths", "exposure"]].reset_coords(drop=True)
    table = long(counts.squeeze("country", drop=True), ["deaths", "exposure"]).assign(country="P")
    if not is_open:
        return {"table": table[table.age <= last], "last_age": "closed"}
    table["age"] = table.age.clip(upper=last)
    pooled = table.groupby(["country", "sex", "age", "year"], as_index=False).sum()
    return {"table": pooled, "last_age": "open"}


@pytest.fixture(scope="module")
def mixed(nation):
    return mortgrid.read([nation, portfolio(nation, 60, 95, False)])


@pytest.mark.parametrize(
    ("first", "last", "is_open", "open_age", "warning"),
    [
        (55, 100, True, 100, "SIM_STEADY: the highest ages are pooled into 100+"),
        (60, 95, False, 110, None),
        (55, 95, True, 110, "P: the open group 95+ is split"),
        (55, 80, True, 110, "are a guess"),
    ],
)
def test_a_portfolio_is_read_beside_a_nation(nation, first, last, is_open, open_age, warning):
    cube, said = read([nation, portfolio(nation, first, last, is_open)])
    assert [warning in text for text in said] == ([True] if warning else [])
    assert cube.age.values.tolist() == list(range(open_age + 1))
    closed = {"country": "SIM_STEADY", "age": slice(open_age - 1)}
    np.testing.assert_array_equal(cube.mx.sel(closed), nation.mx.sel(closed))

    men = cube.sel(country="P", sex="male", year=[2001, 2002, 2003])
    truth = nation.sel(country="SIM_STEADY", sex="male", year=men.year)
    assert (men.mx.notnull() == (men.age >= first)).all()
    shared_ages = {"age": slice(first, last - 1)}
    np.testing.assert_allclose(men.mx.sel(shared_ages), truth.mx.sel(shared_ages))
    if "repairs" in cube:
        assert not men.repairs.sel(age=slice(last - 1)).any()
    for name in ("deaths", "exposure") if is_open else ():
        oldest = [data[name].sel(age=slice(last, None)).sum("age") for data in (men, truth)]
        np.testing.assert_allclose(oldest[0], oldest[1])


def test_a_low_open_group_costs_nobody_else_their_ages(nation):
    closed = portfolio(nation, 60, 95, False)
    closed["table"] = closed["table"].assign(country="Q")
    cube, said = read([nation, closed, portfolio(nation, 55, 85, True)])
    assert len(said) == 1
    pair = mortgrid.read([nation, closed])
    xr.testing.assert_equal(cube.mx.sel(country=pair.country), pair.mx)


def test_what_cannot_share_a_cube(nation):
    with pytest.raises(InputError, match=r"P has the ages 55 to 70\+.*separate cubes"):
        mortgrid.read([nation, portfolio(nation, 55, 70, True)])
    groups = grouped(nation, ABRIDGED).assign_coords(country=["P"]).sel(age=slice(55, None))
    with pytest.raises(InputError, match="different ages; ungroup them"):
        read([nation, groups])
    cube = mortgrid.read([nation, groups], ungroup=True).sel(country="P")
    assert (cube.mx.notnull() == (cube.age >= 55)).all()
    abridged = mortgrid.read([grouped(nation, ABRIDGED), groups])
    assert abridged.age.values.tolist() == ABRIDGED
    again = mortgrid.read(abridged, ungroup=True).sel(country="P")
    np.testing.assert_allclose(again.mx[:, :100], cube.mx[:, :100], rtol=1e-6)


def test_the_cube_survives_a_round_trip(mixed, nation, tmp_path, cli):
    xr.testing.assert_equal(mortgrid.read(mixed), mixed)
    xr.testing.assert_equal(mortgrid.read(mixed, ungroup=True), mixed)
    alone = mortgrid.read(mixed.sel(country="P"))
    xr.testing.assert_equal(alone, mixed.sel(country=["P"], age=slice(60, None)))

    table = portfolio(nation, 60, 95, False)["table"]
    save_mortality(nation, locate(tmp_path / "nation.zarr"))
    for name in ("old", "new"):
        table.to_csv(tmp_path / "p.csv", index=False)
        sources = (tmp_path / "nation.zarr", tmp_path / "p.csv")
        assert cli("ingest", *sources, "--out", tmp_path / f"{name}.zarr")[0] == 0
        table = table.assign(deaths=table.deaths * np.where(table.age == 61, 1.5, 1))
    xr.testing.assert_allclose(mortgrid.read(mortgrid.open(tmp_path / "old.zarr")), mixed)
    code, output, _ = cli("diff", tmp_path / "old.zarr", tmp_path / "new.zarr")
    assert code == 0
    assert "1 revised" in output
    assert "1 unchanged" in output
    assert "male, age 61" in output


@pytest.mark.slow
@pytest.mark.parametrize("last", [85, 90, 95])
def test_a_split_open_group_gives_the_true_life_expectancy(hmd, last):
    nation = hmd.sel(country=["NLD"], year=slice(2001, 2003))
    cube, _ = read([nation, portfolio(nation, 55, last, True)])
    men = cube.sel(sex=["male"], age=slice(55, None))
    split, true = (life_expectancies(men.sel(country=[code]), 65) for code in ("P", "NLD"))
    np.testing.assert_allclose(split, true, atol=0.15)


def test_a_range_that_reaches_the_open_group_drops_only_the_young(mixed):
    data = mixed.assign_attrs(note="kept")
    assert with_ages(data, 0, 100, 100) is data
    cut = with_ages(data, 50, 100, 100)
    xr.testing.assert_identical(cut, data.sel(age=slice(50, None)))
    assert with_ages(cut, 20, 120, 130) is cut


def test_ages_above_the_range_have_no_influence(mixed):
    data = mixed.assign_attrs(note="kept")
    cut = with_ages(data, 50, 89, 100)
    xr.testing.assert_equal(cut, read(data.sel(age=slice(50, 89)))[0])
    assert (cut.note, cut.sources) == ("kept", data.sources)
    is_inside = (data.age >= 50) & (data.age <= 89)
    changed = data.assign({name: data[name].where(is_inside, 0.5) for name in ("mx", "deaths")})
    xr.testing.assert_equal(with_ages(changed, 50, 89, 100), cut)
    with pytest.warns(UserWarning, match="from 65 on .* are a guess") as caught:
        with_ages(data, 50, 64, 100)
    assert "last_age" not in str(caught[0].message)


@pytest.mark.parametrize(("last", "last_group"), [(89, 85), (87, 80), (100, 95)])
def test_causes_keep_the_groups_within_the_range(nation, last, last_group):
    data = mortgrid.read(with_causes(nation))
    kept = data.deaths_by_cause.sel(cause_age=slice(55, last_group))
    xr.testing.assert_equal(with_ages(data, 52, last, 100).deaths_by_cause, kept)


@pytest.mark.parametrize(
    ("first", "last", "problem"),
    [
        (70, 60, "is above the last"),
        (111, 120, "beyond the data, which has the ages 0 to 110+"),
        (99, 110, "only 2 age group"),
        (0, 30, "cannot be extended"),
        (0, 59, "have rates in P;"),
    ],
)
def test_a_range_that_leaves_too_little_is_refused(mixed, first, last, problem):
    with pytest.raises(InputError, match=f"^data.ages: .*{problem}"):
        with_ages(mixed, first, last, 100)


def test_a_range_must_fit_the_age_groups(nation):
    data = mortgrid.read(grouped(nation, ABRIDGED))
    assert with_ages(data, 55, 89, 100).age.values.tolist() == list(range(55, 101, 5))
    with pytest.raises(InputError, match=r"57 does not start an age group; .* 55 and 60"):
        with_ages(data, 57, 89, 100)
    with pytest.raises(InputError, match=r"85 does not end an age group; .* 85-89"):
        with_ages(data, 55, 85, 100)
