import numpy as np
import pytest
import xarray as xr

import mortgrid
from mortgrid import InputError


def test_the_demo_is_seeded_and_labelled_as_simulated(simulated):
    xr.testing.assert_identical(mortgrid.read("demo"), simulated)
    assert simulated.is_simulated.all()
    assert "Simulated" in simulated.title
    assert all("simulated" in name for name in simulated.country_name.values)


def test_the_demo_shows_its_four_regimes(simulated, validate):
    cube = validate(simulated, sexes="male", horizon=10).sel(measure="e0", horizon=10).squeeze()
    rate = cube.rate_of_change
    assert (rate.sel(country="SIM_STEADY").dropna("jump_off_year") > 0.1).all()
    assert (abs(rate.sel(country="SIM_STAGNATION", jump_off_year=slice(1970, 2010))) < 0.1).all()
    assert rate.sel(country="SIM_CRISIS", jump_off_year=1988) < -0.4
    assert cube.trend_change.sel(country="SIM_TRANSITION", jump_off_year=1965) > 0.4


def test_a_cube_that_was_cut_or_reordered_reads_the_same(simulated):
    one = simulated.sel(country=["SIM_CRISIS"], sex=["male"])
    shuffled = one.squeeze().drop_vars("mx").transpose().isel(year=slice(None, None, -1))
    xr.testing.assert_identical(mortgrid.read(shuffled), one)


def test_a_bare_cube_gains_its_coordinates():
    labels = {"country": ["SWE"], "sex": ["male"], "age": [0, 1, 5], "year": [2000, 2002]}
    cube = mortgrid.read(xr.DataArray(np.full((1, 1, 3, 2), 0.1), labels).to_dataset(name="mx"))
    assert (cube.subregion.item(), cube.year.size) == ("Northern Europe", 3)
    assert cube.age_width.values.tolist() == [1, 4, np.inf]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: d[["deaths"]], "holds deaths alone"),
        (lambda d: d.drop_sel(age=50), "gap between ages 49 and 51"),
        (
            lambda d: d.assign(mx=-d.mx),
            "mx is -.* country SIM_CRISIS, sex female, age 0, year 1930",
        ),
        (lambda d: d.assign_coords(sex=["Femail", "male", "total"]), "the sex 'Femail'"),
        (lambda d: d.drop_sel(age=50).drop_vars("age_width"), "lacks age 50"),
        (lambda d: d.isel(year=[0, 0]), "same year twice"),
        (lambda d: d.isel(sex=[]), "has no sex"),
        (lambda d: d.assign_coords(year=d.year + 0.5), "year must be whole numbers"),
        (lambda d: [d, "demo"], "more than one source"),
        (lambda d: d[["mx"]] * 1000, "not per 1,000"),
        (lambda d: d[["mx"]] * 0, "all death rates are 0"),
        (lambda d: d.mx.values, "not ndarray"),
        (lambda d: d[["mx"]] / 1000, "not one in thousands"),
    ],
)
def test_a_bad_cube_is_refused(simulated, spoil, message):
    with pytest.raises(InputError, match=message):
        mortgrid.read(spoil(simulated))
