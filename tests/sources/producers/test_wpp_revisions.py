"""No projected year of any revision of WPP becomes an observation."""

import shutil
import warnings

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mortgrid
from mortgrid.sources.producers.wpp_revisions import (
    Clue,
    Years,
    last_estimate,
    revision_and_last_year,
)

# The last year of the estimates, as the UN states it; and that of the last whole period.
LAST_ESTIMATE = {2012: 2009, 2015: 2014, 2017: 2014, 2019: 2019, 2022: 2021, 2024: 2023}
LAST_IN_PERIODS = {revision: min(year, 2019) for revision, year in LAST_ESTIMATE.items()}


def rates_of(shared, revision):
    return next((shared / f"data/wpp/wpp{revision}").glob("mxF*.txt"))


def read(source, **arguments):
    """The last year and the revision of Japan's cube, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cube = mortgrid.read(source, countries=["JPN"], **arguments)
    last_year = (cube.year + cube.year_width - 1).max().item()
    return last_year, cube.attrs.get("wpp_revision"), " ".join(str(w.message) for w in caught)


def write_extract(shared, revision, folder):
    folder.mkdir(exist_ok=True)
    rows = pd.read_csv(rates_of(shared, revision), sep="\t").query("country_code in (250, 392)")
    rows.to_csv(folder / "mxF.txt", sep="\t", index=False)
    return folder


def test_where_the_estimates_end():
    assert {revision: last_estimate(revision) for revision in LAST_ESTIMATE} == LAST_ESTIMATE


@pytest.mark.parametrize("revision", LAST_ESTIMATE)
def test_a_file_of_rates_tells_its_own_revision(shared, tmp_path, revision):
    path = shutil.copy(rates_of(shared, revision), tmp_path)
    assert read(path) == (LAST_IN_PERIODS[revision], revision, "")


def test_so_does_a_frame(shared):
    frame = pd.read_csv(rates_of(shared, 2015), sep="\t")
    assert read({"mx": frame, "sex": "female"}) == (2014, 2015, "")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*pooled into 100")
@pytest.mark.parametrize("revision", [2012, 2015, 2017])
@pytest.mark.parametrize("ungroup", [False, True])
def test_the_earlier_packages_are_read_whole(shared, revision, ungroup):
    cube = mortgrid.read(shared / f"data/wpp/wpp{revision}", ungroup=ungroup)
    assert (cube.year + cube.year_width - 1).max() == LAST_ESTIMATE[revision]
    assert cube.wpp_revision == revision
    assert cube.mx.notnull().all()


def test_an_extract_keeps_only_the_years_that_are_surely_estimates(shared, tmp_path):
    folder = write_extract(shared, 2019, tmp_path / "extract")
    last_year, revision, said = read(folder)
    assert (last_year, revision) == (2009, None)
    assert "give the option revision" in said
    assert read({"table": folder, "revision": 2019}) == (2019, 2019, "")
    assert read(folder.rename(tmp_path / "wpp2019")) == (2019, 2019, "")


@pytest.mark.parametrize("revision", [2012, 2017, 2019])
def test_the_projected_e0_beside_an_extract_tells_where_estimates_end(shared, tmp_path, revision):
    folder = write_extract(shared, revision, tmp_path / "extract")
    shutil.copy(shared / f"data/wpp/wpp{revision}/e0Fproj.txt", folder)
    last_year, _, said = read(folder)
    assert (last_year, said) == (LAST_ESTIMATE[revision], "")


def test_content_overrules_a_folder_and_the_option_both_but_never_silently(shared, tmp_path):
    (folder := tmp_path / "wpp2019").mkdir()
    shutil.copy(rates_of(shared, 2012), folder)
    last_year, revision, said = read(folder)
    assert (last_year, revision) == (2009, 2012)
    assert "by its folder it would be WPP 2019" in said
    last_year, _, said = read({"table": folder, "revision": 2019})
    assert last_year == 2019
    assert "by its locations it would be WPP 2012" in said


def test_a_users_extract_that_ends_in_2023_may_be_projected(shared):
    frames = [pd.read_csv(shared / f"data/other/{name}250.csv") for name in "MP"]
    with pytest.warns(UserWarning, match="after 2021 are left out"):
        cube = mortgrid.read([frame.query("2018 <= Time <= 2023") for frame in frames])
    assert cube.year[-1] == 2021


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(st.sampled_from(sorted(LAST_ESTIMATE)), st.lists(st.tuples(*[st.integers(0, 12)] * 2)))
def test_true_clues_never_let_a_projected_year_in(revision, margins):
    clues = [Clue("a clue", revision - before, revision + after) for before, after in margins]
    years = Years(range(1954, 2100, 5), is_annual=False, is_as_published=False)
    inferred, last_year = revision_and_last_year("the table", None, clues, years)
    assert inferred in (None, revision)
    assert last_year <= LAST_ESTIMATE[revision]
