"""`smoking` takes a numbered cause for lung cancer only if the deaths bear that out."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mortgrid
from mortgrid import InputError
from mortgrid.lifetable.causes import held_in
from mortgrid.models.causes.lung_cancer import is_usual_edition
from mortgrid.models.causes.names import named
from mortgrid.status import Status

pytestmark = pytest.mark.filterwarnings("ignore:.*miss the all-cause deaths")


@pytest.fixture(scope="module")
def usa(shared):
    """The HCD's rows for a few years."""
    return pd.read_csv(shared / "data/causes/USA_d_interm_idr.csv").query("1996 <= year <= 2001")


@pytest.fixture(scope="module")
def read(shared):
    exposures = pd.read_csv(shared / "data/causes/USA_e.csv")
    return lambda rows: mortgrid.read([rows, exposures])


def fraction(data, **options):
    return mortgrid.fit(data, "smoking", sex="male", **options).fraction


@pytest.mark.parametrize("country", ["POL", "USA"])
@pytest.mark.slow
def test_19_passes_in_every_real_year_and_no_other_numbering_does(shared, country):
    sources = [shared / "data/hmd", shared / f"data/causes/{country}_d_interm_idr.csv"]
    data = mortgrid.read(sources, countries=[country]).squeeze("country")
    for sex in ("female", "male"):
        deaths, names = data.deaths_by_cause.sel(sex=sex).values, data.cause.values.tolist()
        for shift in range(len(names)):
            shifted = np.roll(deaths, shift, axis=0)
            causes = held_in(names, data.cause_age.values, data.year.values, shifted)
            is_usual = is_usual_edition(causes, sex)[causes.has_group[:, 0]]
            assert is_usual.all() if shift == 0 else not is_usual.any(), (sex, shift)


def test_another_numbering_asks_for_the_option(usa, read, validate):
    data = read(usa.assign(cause=usa.cause.replace({18: 19, 19: 18})))
    with pytest.raises(InputError, match="name it with `lung_cancer`"):
        fraction(data)
    cube = validate(data, models="smoking", base_periods=5, horizon=1)
    assert (cube.status == Status.not_applicable).all()
    assert "`lung_cancer`" in cube.mortgrid.reasons().reason.item()
    xr.testing.assert_equal(fraction(data, lung_cancer=18), fraction(read(usa)))


def test_a_named_cause_that_is_unlike_lung_cancer_gets_a_note(usa, read):
    data = read(usa)
    assert "notes" not in mortgrid.fit(data, "smoking", sex="male", lung_cancer=19).attrs
    assert "do not look like" in mortgrid.fit(data, "smoking", sex="male", lung_cancer=20).notes


def test_the_present_codes_are_read_and_none_is_guessed(usa, read):
    coded, numbered = read(usa.assign(cause=usa.cause.map("I{:03}".format))), read(usa)
    np.testing.assert_array_equal(coded.deaths, numbered.deaths)
    assert coded.cause.size == numbered.cause.size
    with pytest.raises(InputError, match="`lung_cancer`"):
        fraction(coded)
    xr.testing.assert_equal(fraction(coded, lung_cancer="I019"), fraction(numbered))


@pytest.mark.parametrize(
    ("wanted", "expected"),
    [
        ("I033", [2]),
        ("i033", [2]),
        ("interm I033", [2]),
        ("33", [2, 4]),
        ("S002", [0]),
        ("I010..I040", [1, 2]),
        ("I010..054", [1, 2, 3]),
        ("12..33", [1, 2, 4]),
        ("I10..I40", []),  # these are the ICD's
        ("interm 12", []),
    ],
)
def test_the_present_codes_can_be_named(wanted, expected):
    causes = ["short S002", "interm I012", "interm I033", "interm I054", "long L033"]
    assert named([wanted], causes) == expected
