import json

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import mortgrid
from benchmarks.evidence import ungrouping
from benchmarks.evidence.ungrouping import ABRIDGED, grouped
from mortgrid import InputError
from mortgrid.analysis.words import smoothing
from mortgrid.cli.tables import closing_report
from mortgrid.lifetable.plausibility import REPAIRS


def assert_totals_kept(groups, years=1):
    single = mortgrid.read(groups, ungroup=True)
    again = grouped(single, groups.age.values.tolist(), years)
    for name in ("deaths", "exposure"):
        expected = groups[name].transpose(*again[name].dims).sortby("country")
        np.testing.assert_allclose(again[name], expected, rtol=1e-9, atol=1e-9)
        assert not (single[name] < 0).any()
    return single


def test_grouped_hmd_data_comes_back(hmd):
    miss = ungrouping.by_age(hmd).loc["0, 1-4, ..., 95+, from counts"]
    assert miss.e0 <= 0.03
    assert miss.rmse <= 0.12


@pytest.mark.slow
def test_ungrouped_wpp_gives_the_uns_annual_e0(world):
    misses = ungrouping.misses_of_the_uns_e0(world)
    assert misses.shape == (2, 236, 70)
    assert np.median(misses, axis=(1, 2)).max() <= 0.25


@pytest.mark.parametrize("years", [1, 5])
@pytest.mark.parametrize("starts", [ABRIDGED, [0, *range(5, 86, 10)], list(range(86))])
def test_small_populations_and_missing_years_keep_their_totals(hmd, starts, years):
    data = hmd.sel(country=["BEL", "ISL"], sex=["female", "male"], year=slice(1900, 1949))
    groups = grouped(data, starts, years)
    single = assert_totals_kept(
        groups.assign(deaths=groups.deaths.where(groups.exposure != 0, 0)), years
    )
    assert single.mx.sel(country="BEL", year=slice(1914, 1918)).isnull().all()
    assert single.is_smoothed.values.tolist() == [years > 1] * 2
    if years == 1 and starts[1] == 1:
        np.testing.assert_array_equal(single.mx.sel(age=0), data.mx.sel(age=0))


@pytest.mark.slow
@given(st.integers(0, 2**32), st.floats(0, 6), st.sampled_from([0, 1, 12]), st.integers(1, 3))
def test_any_counts_keep_their_totals(simulated, seed, size, first, periods):
    random = np.random.default_rng(seed)
    data = simulated.isel(country=[0], sex=[0], year=slice(5 * periods))
    groups = grouped(data, ABRIDGED, 5).isel(age=slice(first, None)).transpose(*data.mx.dims)
    exposure = groups.exposure * 10 ** (size - 5) * random.lognormal(0, 0.5, groups.exposure.shape)
    deaths = random.poisson(groups.deaths / groups.exposure * exposure).astype(float)
    deaths[:, :, : random.integers(3)] = deaths[:, :, 18 + random.integers(4) - first :] = 0
    deaths[:, :, 17 - first] += 1
    groups = groups.assign(exposure=exposure, deaths=exposure.copy(data=deaths))
    assert np.isfinite(assert_totals_kept(groups, 5).mx).all()


def test_infancy_has_no_pull_on_later_ages_and_no_year_on_another(simulated):
    groups = grouped(simulated.isel(country=[0], sex=[0], year=slice(3)), ABRIDGED)
    before = mortgrid.read(groups, ungroup=True).mx
    groups.deaths.loc[{"age": 0}] *= 3
    groups.deaths.loc[{"year": 1932}] *= 1.5
    after = mortgrid.read(groups, ungroup=True).mx
    np.testing.assert_allclose(after[:, :, 1:, :2], before[:, :, 1:, :2], rtol=1e-5)


def test_a_steady_decline_comes_back_in_calendar_years_from_mid_year_periods():
    def rates(time):
        return np.array([[0.05], [0.01], [0.2]]) * np.exp(-0.03 * (time - 1950))

    starts = np.arange(1950, 1980, 5)
    means = np.mean([rates(starts + 0.5 + part) for part in np.arange(0.05, 5, 0.1)], axis=0)
    data = xr.Dataset(
        {"mx": (("age", "year"), means)},
        {
            "age": [0, 1, 90],
            "age_width": ("age", [1, 89, np.inf]),
            "year": starts,
            "year_width": ("year", [5] * 6),
            "is_mid_year": True,
        },
    )
    infants = mortgrid.read(data.expand_dims(country=["X"], sex=["male"]), ungroup=True).mx[0, 0, 0]
    np.testing.assert_allclose(infants, rates(infants.year.values + 0.5)[0], rtol=1e-3)


def test_the_sexes_still_add_up(simulated):
    single = mortgrid.read(grouped(simulated.isel(year=slice(10)), ABRIDGED, 5), ungroup=True)
    np.testing.assert_allclose(single.deaths[:, :2].sum("sex"), single.deaths[:, 2])


@pytest.mark.slow
def test_what_is_single_already_is_untouched(simulated, world):
    xr.testing.assert_identical(mortgrid.read(simulated, ungroup=True), simulated)
    xr.testing.assert_identical(mortgrid.read(world, ungroup=True), world)


@pytest.mark.slow
def test_only_the_sources_own_falls_remain(shared, world):
    source = mortgrid.read(shared / "data/wpp/wpp2024").mx.sel(age=slice(35, None))
    always_rises = (source.diff("age") >= 0).all(["age", "year"])
    adults = world.mx.sel(age=slice(40, None), year=slice(1951, None))
    falls = (adults.diff("age") < -1e-9).any(["age", "year"])
    assert always_rises.sum() > 500
    assert not (falls & always_rises).any()
    assert adults.max() <= 1 + 1e-9
    epidemic = mortgrid.read(shared / "data/wpp/wpp2019", countries=["ZWE"], ungroup=True).mx
    assert (epidemic.sel(sex="female", year=2002, age=[42, 47, 52]).diff("age") < 0).all()


@pytest.mark.slow
def test_repairs_are_flagged_and_counted(world, validate):
    flags = dict(zip(world.repairs.flag_meanings.split(), world.repairs.flag_masks, strict=True))
    assert flags == REPAIRS
    counts = {name: (world.repairs & bit > 0).sum(["age", "year"]) for name, bit in flags.items()}
    assert json.loads(world.repaired_cells) == {name: n.sum() for name, n in counts.items()}
    assert all(counts[name].sum() for name in ("rate_above_one", "falling_group", "falling_age"))
    country = counts["falling_age"].sum("sex").idxmax().item()
    cube = validate(world.sel(country=[country]), horizon=1)
    for name, count in counts.items():
        np.testing.assert_array_equal(cube.changed_cells.sel(change=name), count.loc[[country]])
    assert "interpolated from longer periods" in closing_report(cube)


@pytest.mark.slow
def test_the_usual_share_of_infants_is_that_of_wpp(shared):
    rates = mortgrid.read(shared / "data/wpp/wpp2019", countries=["900", "903", "908"])
    groups = grouped(rates, [0, *ABRIDGED[2:]]).assign_coords(year_width=("year", [1] * 14))
    infants = mortgrid.read(groups, ungroup=True).sel(age=0, year=rates.year)
    assert abs(infants.mx / rates.mx.sel(age=0) - 1).median() < 0.05
    assert (infants.repairs == REPAIRS["infancy_split"]).all()


def test_abridged_ages_run_as_they_are_and_coarse_ones_are_refused(simulated, validate):
    data = simulated.isel(country=[2], year=slice(-35, None))
    abridged, single = (validate(d, horizon=3).forecast for d in (grouped(data, ABRIDGED), data))
    assert abs(abridged - single).sel(measure="e0").max() < 0.15
    for starts in ([0, 15, 45, 65, 85], ABRIDGED[:-6]):
        with pytest.raises(InputError, match="too coarse to ungroup"):
            mortgrid.read(grouped(data, starts), ungroup=True)
    with pytest.warns(UserWarning, match="starts below 85"):
        mortgrid.read(grouped(data, ABRIDGED[:-4]), ungroup=True)


@pytest.mark.parametrize("from_rates", [False, True])
def test_erratic_old_ages_give_an_open_group_that_is_finite_and_never_falls(hmd, from_rates):
    groups = grouped(hmd.sel(country=["ISL"], year=slice(1860, 1880)), ABRIDGED[:-2])
    if from_rates:
        groups = (groups.deaths / groups.exposure).to_dataset(name="mx")
    old = mortgrid.read(groups, ungroup=True).mx.sel(sex=["female", "male"], age=slice(85, None))
    assert (old.diff("age") >= -1e-9).all()


@pytest.fixture(scope="module")
def periods(simulated):
    data = simulated.sel(country=["SIM_CRISIS"], sex=["male"], year=slice(1970, 2009))
    return grouped(data, ABRIDGED, 5).assign_coords(is_mid_year=("country", [True]))


@settings(max_examples=6)
@given(st.integers(1, 7), st.floats(0.3, 0.9), st.booleans())
def test_in_real_time_no_year_depends_on_later_periods(periods, known, factor, is_mid_year):
    periods = periods.assign_coords(is_mid_year=("country", [is_mid_year]))
    end = 1969 + 5 * known
    other = periods.assign(deaths=periods.deaths.where(periods.year < end, factor * periods.deaths))
    whole, changed, cut = (
        mortgrid.read(data, ungroup="real_time").mx.sel(year=slice(None, end))
        for data in (periods, other, periods.sel(year=slice(None, end)))
    )
    np.testing.assert_allclose(changed, whole, rtol=1e-4)
    np.testing.assert_allclose(cut, whole, rtol=1e-4)
    smooth = [mortgrid.read(data, ungroup=True).mx.sel(year=end) for data in (periods, other)]
    assert not np.allclose(*smooth, rtol=1e-3)


def test_in_real_time_forecasts_start_only_where_a_period_ends(periods, validate, tmp_path):
    data = mortgrid.read(periods, ungroup="real_time")
    data.to_zarr(tmp_path / "cube.zarr", consolidated=False)
    for source in (data, tmp_path / "cube.zarr"):
        cube = validate(source, base_periods=[20], horizon=2).squeeze()
        assert cube.jump_off_year[cube.status == 1].values.tolist() == [*range(1989, 2010, 5)]
        assert not cube.is_smoothed
        assert "An annual truth avoids that" in smoothing(cube)[0]
    with pytest.raises(InputError, match="ends in 2007, but the jump-off year lies within a"):
        mortgrid.forecast(data, to=2020, years=[1970, 2007], workers=0)


def test_in_real_time_each_period_keeps_its_deaths(periods):
    periods = periods.drop_vars("is_mid_year")
    again = grouped(mortgrid.read(periods, ungroup="real_time"), ABRIDGED, 5)
    np.testing.assert_allclose(again.deaths, periods.deaths, rtol=1e-6)
