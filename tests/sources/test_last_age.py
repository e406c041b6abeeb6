"""Last ages that are closed are told from open ones, and extended."""

import json
import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import mortgrid
from benchmarks.evidence.last_age import life_expectancies
from benchmarks.evidence.ungrouping import grouped
from mortgrid import InputError
from mortgrid.lifetable.extension import extended
from mortgrid.lifetable.plausibility import REPAIRS
from mortgrid.lifetable.schedules import Schedules
from tests.hmd_files import hmd_text
from tests.tables import long

EXTENDED = REPAIRS["extended_age"]
ABRIDGED = [0, 1, *range(5, 86, 5)]


@pytest.fixture(scope="module")
def data(simulated):
    return simulated.sel(country=["SIM_STEADY"], year=slice(2000, 2004))


def read(source, **arguments):
    """The cube, and the warnings that reading it gave."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cube = mortgrid.read(source, **arguments)
    return cube, [str(warning.message) for warning in caught]


def table(data, variables=("deaths", "exposure")):
    data = data.assign(mx=data.deaths / data.exposure)
    return long(data.squeeze("country", drop=True).reset_coords(drop=True), variables)


def assert_near(cube, data, years=0.6):
    np.testing.assert_allclose(life_expectancies(cube, 65), life_expectancies(data, 65), atol=years)


@pytest.mark.parametrize(("first", "last"), [(0, 80), (55, 89), (0, 99), (0, 100)])
def test_a_cube_that_was_cut_keeps_its_life_expectancy(data, first, last):
    cut = data.sel(age=slice(first, last))
    cube, said = read(cut)
    assert len(said) == 1
    assert f"{last}, is closed" in said[0]
    assert "last_age" in said[0]
    assert cube.age[-1] == (100 if last < 100 else 110)
    assert_near(cube, data)
    for name in ("mx", "deaths", "exposure"):
        np.testing.assert_array_equal(cube[name].sel(age=cut.age), cut[name])
    assert (cube.repairs == EXTENDED * (cube.age > last)).all()
    np.testing.assert_allclose(cube.deaths, cube.mx * cube.exposure)
    sexes = cube.deaths.sel(sex=["female", "male"]).sum("sex")
    np.testing.assert_allclose(sexes, cube.deaths.sel(sex="total"))
    for again in (cube, {"table": cube, "last_age": "closed"}):
        same, said = read(again)
        xr.testing.assert_identical(same, cube)
        assert not said


def test_an_extended_cube_may_be_cut_again(data):
    cube, _ = read(data.sel(age=slice(0, 85)))
    again, _ = read(cube.sel(age=slice(0, 92)))
    assert again.age[-1] == 100
    assert_near(again, cube, 0.05)


def test_real_populations_cut_at_80(hmd):
    """Taken as an open group, age 80 adds over ten years to the e0 of these women."""
    whole = hmd.sel(country=["FRATNP", "ISL", "JPN", "SWE", "USA"], year=[1950, 2019])
    cube, _ = read(whole.sel(age=slice(0, 80)))
    misses = life_expectancies(cube.sel(year=whole.year), 0) - life_expectancies(whole, 0)
    assert abs(misses).max() < 0.7


@pytest.mark.parametrize("variables", [("deaths", "exposure"), ("mx",)])
@pytest.mark.parametrize("starts", [range(81), range(91), ABRIDGED[:-1]], ids=str)
def test_the_values_tell_whether_a_plain_number_is_open(data, starts, variables):
    starts, end = list(starts), 2 * starts[-1] - starts[-2]
    cube, said = read(table(grouped(data, starts), variables))
    assert cube.age.values.tolist() == starts
    assert len(said) == 1
    assert "is taken as the open group (its values show)" in said[0]
    cube, said = read(table(grouped(data.sel(age=slice(0, end - 1)), starts), variables))
    assert len(said) == 1
    assert "is taken as closed (its values show)" in said[0]
    assert_near(cube, data)


def test_labels_and_certain_death_need_no_values(data):
    frame = table(grouped(data.sel(age=slice(0, 89)), ABRIDGED))
    ends = dict(zip(ABRIDGED, [*ABRIDGED[1:], 90], strict=True))
    ranges = frame.assign(age=[f"{age}-{ends[age] - 1}" for age in frame.age])
    cube, said = read(ranges)
    assert cube.age.values[-4:].tolist() == [85, 90, 95, 100]
    assert "85-89, is closed" in said[0]
    assert_near(read(ranges, ungroup=True)[0], data)

    rates = table(data.sel(age=slice(0, 89)), ["mx"])
    certain = rates.assign(qx=rates.mx.where(rates.age < 89, 1)).drop(columns="mx")
    for source in (ranges.replace("85-89", "85+"), ranges.replace("85-89", "85-120"), certain):
        cube, said = read(source)
        assert ("repairs" in cube, said) == (False, [])


def test_doubt_is_said(data):
    cube, said = read(table(grouped(data, [*ABRIDGED, 90, 95]), ["mx"]))
    assert cube.age[-1] == 95
    assert "do not tell" in said[0]


def test_the_option_settles_it_for_every_kind_of_source(data, tmp_path, cli):
    cut = data.sel(age=slice(0, 89))
    path = tmp_path / "SIM.Mx_1x1.txt"
    path.write_text(hmd_text(cut.squeeze(), "mx"))
    table(cut).to_csv(tmp_path / "table.csv", index=False)
    for source in (cut, cut.drop_vars("age_width"), table(cut), path, tmp_path / "table.csv"):
        cube, said = read({"table": source, "last_age": "open"})
        assert (cube.age[-1], said) == (89, [])
        cube, said = read({"table": source, "last_age": "closed"})
        assert (cube.age[-1], said) == (100, [])
        xr.testing.assert_equal(read(source)[0], cube)
    out = tmp_path / "out.zarr"
    code, _, printed = cli("ingest", path, "--option", "last_age=closed", "--out", out)
    assert code == 0
    assert "old-age curve" in printed
    assert json.loads(mortgrid.open(out).sources)[0]["format"] == "hmd"
    with pytest.raises(InputError, match="last_age"):
        mortgrid.read({"table": cut, "last_age": "shut"})


def test_deaths_that_stop_short_are_not_set_against_all_older_people(data):
    deaths = table(data.sel(age=slice(0, 89)), ["deaths"])
    cube, _ = read([deaths, table(data, ["exposure"])])
    xr.testing.assert_equal(cube, read(table(data.sel(age=slice(0, 89))))[0])
    pooled = table(grouped(data, list(range(90))))
    cube, _ = read([pooled.drop(columns="exposure"), table(data, ["exposure"])])
    xr.testing.assert_allclose(cube, read(pooled)[0])


@pytest.mark.parametrize("open_age", [85, 95, 110])
def test_it_takes_the_open_age_of_the_other_countries(simulated, data, open_age):
    other = grouped(simulated.sel(country=["SIM_CRISIS"], year=data.year), [*range(open_age + 1)])
    cube, _ = read([data.sel(age=slice(0, 89)), other])
    assert cube.age[-1] == open_age
    oldest = data.sel(age=slice(open_age, None)).sum("age")
    if open_age < 110:
        ours = cube.mx.sel(country=["SIM_STEADY"], age=open_age)
        np.testing.assert_allclose(ours, oldest.deaths / oldest.exposure, rtol=0.15)


def test_low_cuts_get_a_strong_warning_or_a_refusal(data):
    _, said = read({"table": data.sel(age=slice(0, 64)), "last_age": "closed"})
    assert "can be years off" in said[0]
    assert "meaningless" in read(data.sel(age=slice(0, 20)))[1][0]
    with pytest.raises(InputError, match="below 40 cannot be extended"):
        mortgrid.read({"table": data.sel(age=slice(0, 20)), "last_age": "closed"})


def test_a_run_counts_the_added_cells(data, validate):
    cut = {"table": data.sel(age=slice(55, 89)), "last_age": "closed"}
    cube = validate(cut, models="naive", base_periods=3, horizon=1, measures="e65")
    assert (cube.changed_cells.sel(change="extended_age") == 5 * 11).all()


def test_a_year_without_data_or_deaths_gains_none(data):
    cut = data.sel(age=slice(0, 89))[["deaths", "exposure"]]
    cut["deaths"] = cut.deaths.where(cut.year != 2001).where(cut.year != 2002, 0)
    cube, _ = read(cut)
    assert cube.mx.sel(year=2001).isnull().all()
    assert (cube.deaths.sel(year=2002) == 0).all()


@given(
    seed=st.integers(0, 999),
    end=st.sampled_from([40, 60, 80, 90, 100]),
    width=st.sampled_from([1, 5]),
    people=st.sampled_from([2, 30, 1e5]),
    has_exposure=st.booleans(),
)
def test_each_year_gets_rising_rates_from_its_own_ages(seed, end, width, people, has_exposure):
    edges, random = np.arange(0, end + 1, width), np.random.default_rng(seed)
    exposure = random.poisson(people, (edges.size - 1, 4)).astype(float)
    deaths = random.poisson(exposure * 1e-4 * np.exp(0.085 * edges[:-1, None]))
    deaths[0] += 1
    mx = np.divide(deaths, exposure, out=np.full_like(exposure, np.nan), where=exposure > 0)
    mx[0] = 0.01
    exposure = exposure if has_exposure else exposure * np.nan

    def added(years):
        schedules = Schedules(mx[:, years], exposure[:, years], np.zeros(mx[:, years].shape, int))
        with np.errstate(all="raise", under="ignore"):
            return extended(schedules, edges, np.arange(end, 111), "male").mx[len(mx) :]

    rates = added(slice(None))
    np.testing.assert_allclose(added(slice(2)), rates[:, :2], rtol=1e-9)
    rates = rates[:, np.isfinite(mx[-1])]
    assert ((rates > 0) & (rates <= 1)).all()
    assert (np.diff(rates, axis=0) > -1e-12).all()
