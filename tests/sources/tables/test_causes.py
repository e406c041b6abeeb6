"""Deaths by cause, from users' tables and the Human Cause-of-Death Database."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import mortgrid
from mortgrid.errors import InputError
from mortgrid.lifetable.causes import Causes
from mortgrid.store.addresses import locate
from mortgrid.store.mortality import save_mortality
from tests.causes import STARTS, with_causes

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
KEYS = ["country", "sex", "age", "year"]


@pytest.fixture(scope="module")
def single(simulated):
    return simulated.sel(country=["SIM_STEADY"], sex=["female", "male"], year=slice(1978, 1985))


@pytest.fixture(scope="module")
def truth(single):
    return mortgrid.read(with_causes(single)).deaths_by_cause


def with_open_age(frame):
    return frame.assign(age=frame.age.astype(str).replace("95", "95+"))


@pytest.fixture(scope="module")
def rows(truth):
    return with_open_age(truth.rename(cause_age="age").to_series().rename("deaths").reset_index())


@pytest.fixture(scope="module")
def exposures(single):
    pooled = single.exposure.groupby(
        single.age.copy(data=STARTS[np.searchsorted(STARTS, single.age, "right") - 1]).rename(
            "start"
        )
    ).sum()
    return with_open_age(pooled.rename(start="age").to_series().reset_index())


def total_of(rows, label="All causes"):
    return rows.groupby(KEYS, as_index=False).deaths.sum().assign(cause=label)


def assert_read(data, truth):
    np.testing.assert_allclose(data.deaths_by_cause, truth, rtol=1e-6)
    assert data.cause.values.tolist() == truth.cause.values.tolist()


LAYOUTS = {
    "two tables": lambda rows, exposures: [rows, exposures],
    "exposures beside each cause": lambda rows, exposures: rows.merge(exposures),
    "rates too": lambda rows, e: rows.merge(e).eval("mx = deaths / exposure"),
    "no rows of zeros": lambda rows, exposures: [rows[rows.deaths > 0], exposures],
    "blanks for zeros": lambda rows, exposures: [rows.replace(0.0, np.nan), exposures],
    "a total": lambda rows, exposures: [pd.concat([total_of(rows), rows]), exposures],
    "shuffled": lambda rows, exposures: [rows.sample(frac=1, random_state=0), exposures],
    "another name": lambda rows, e: [rows.rename(columns={"cause": "Cause of death"}), e],
    "a total in some years": lambda rows, e: [
        pd.concat([total_of(rows[rows.year > 1980]), rows]),
        e,
    ],
    "a cause in fewer years and ages": lambda rows, exposures: [
        rows[rows.cause.isin(["heart", "rest"])],
        rows[(rows.cause == "new") & (rows.year > 1980)],
        rows[(rows.cause == "lung cancer") & (rows.deaths > 0)],
        exposures,
    ],
    "sexes across": lambda rows, e: [
        {
            "deaths": rows.pivot(
                index=["country", "cause", "age", "year"], columns="sex", values="deaths"
            ).reset_index()
        },
        e,
    ],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_table_gives_its_causes_and_their_total(rows, exposures, truth, layout):
    data = mortgrid.read(LAYOUTS[layout](rows, exposures))
    assert_read(data, truth)
    np.testing.assert_allclose(data.deaths, truth.sum("cause"), rtol=1e-6)


def test_another_source_keeps_its_own_rates(single, rows, truth):
    data = mortgrid.read([single, rows.rename(columns={"cause": "k"})], columns={"cause": "k"})
    assert_read(data, truth)
    xr.testing.assert_equal(data.mx, single.mx)


def test_where_reads_one_cause_as_all_deaths(rows, exposures, truth):
    data = mortgrid.read([{"table": rows, "where": {"cause": "rest"}}, exposures])
    assert "deaths_by_cause" not in data
    np.testing.assert_allclose(data.deaths, truth.sel(cause="rest"), rtol=1e-6)


def test_what_the_causes_lack_is_reported_and_kept(single, rows, exposures, truth):
    lung, rest = rows[rows.cause == "lung cancer"], truth.drop_sel(cause="lung cancer").sum("cause")
    for source in ([pd.concat([lung, total_of(rows)]), exposures], [single, lung]):
        with pytest.warns(UserWarning, match="in 336 of 336 age groups.*'unassigned'"):
            data = mortgrid.read(source)
        np.testing.assert_allclose(data.deaths_by_cause.sel(cause="unassigned"), rest, rtol=1e-5)


def test_causes_that_exceed_their_total_are_reported(rows, exposures):
    total = total_of(rows)
    total.loc[total.eval("age == '70' and year == 1980 and sex == 'male'"), "deaths"] = 100
    with pytest.warns(UserWarning, match="in 1 of 336 .* male, 1980, from age 70: .* against 100"):
        assert "unassigned" not in mortgrid.read([pd.concat([rows, total]), exposures]).cause


def test_faults_are_named(rows, exposures):
    faults = {
        "holds deaths alone": [rows],
        "has rates by cause": [rows.rename(columns={"deaths": "mx"})],
        "the same beside each cause": [rows.assign(exposure=rows.cause.map(len))],
        "different deaths": [rows, rows.eval("deaths = 2 * deaths"), exposures],
        "the cause is missing": [
            rows.assign(cause=rows.cause.mask(rows.index == 0, "")),
            exposures,
        ],
        "conflicts with row": [pd.concat([rows, rows[-1:].assign(deaths=1.0)]), exposures],
    }
    for message, source in faults.items():
        with pytest.raises(InputError, match=message):
            mortgrid.read(source)


def test_causes_survive_a_store_ungrouping_and_a_selection(cli, rows, exposures, truth, tmp_path):
    rows.merge(exposures).to_csv(tmp_path / "table.csv", index=False)
    code, _, said = cli("ingest", tmp_path / "table.csv", "--ungroup", "--out", tmp_path / "a.zarr")
    assert (code, f"with {truth.cause.size} causes of death" in said) == (0, True)
    assert_read(xr.open_zarr(tmp_path / "a.zarr", consolidated=False), truth)
    data = mortgrid.read(tmp_path / "a.zarr")
    assert data.sizes["age"] == 101
    assert_read(mortgrid.read(data.sel(cause="heart")), truth.sel(cause=["heart"]))
    data.mortgrid.export(tmp_path / "back.csv")
    assert "mx" in pd.read_csv(tmp_path / "back.csv")


@given(st.sets(st.integers(1, 9)), st.sets(st.integers(1, 9)))
def test_pooling_loses_no_death_and_keeps_the_boundaries_of_both(held, wanted):
    deaths = np.where(np.isin(np.arange(10), [0, *held]), np.arange(1.0, 11), np.nan)[None, None]
    pooled = Causes(("a",), np.arange(10), np.zeros(1, int), deaths).on_ages(
        np.array([0, *sorted(wanted)])
    )
    assert pooled.alike().starts.tolist() == [0, *sorted(held & wanted)]
    for index, start in enumerate(pooled.alike().starts):
        assert pooled.alike().deaths[..., index:].sum() == np.nansum(deaths[..., start:])


def test_the_hcds_files_give_what_they_hold(shared):
    folder = shared / "data" / "causes"
    data = mortgrid.read([folder / "USA_d_short_idr.csv", folder / "USA_e.csv"]).squeeze("country")
    theirs = pd.read_csv(folder / "USA_d_short_idr.csv").query("sex == 2")
    totals = theirs.pivot(index="cause", columns="year", values="total")
    women = data.sel(sex="female")
    assert data.cause.values.tolist() == [f"short {number}" for number in range(1, 17)]
    np.testing.assert_allclose(women.deaths_by_cause.sum("cause_age"), totals[1:], atol=0.5)
    np.testing.assert_allclose(women.deaths.sum("age"), totals.loc[0], atol=0.5)
    assert data.exposure.sel(sex="male", year=1979, age=100) == 3442.57


def test_polands_open_age_changes_and_its_exposures_are_the_hmds(shared):
    files = ["causes/POL_d_interm_idr.csv", "hmd/POL.Exposures_1x1.txt"]
    with pytest.warns(UserWarning, match="POL: the ages differ"):
        data = mortgrid.read([shared / "data" / name for name in files])
    data = data.sel(country="POL", sex="male")
    assert data.deaths.sel(year=1959, age=85) == pytest.approx(4818.86)
    assert data.deaths_by_cause.sel(year=1959, cause_age=85).sum() == pytest.approx(4818.86, 1e-4)
    assert data.mx.notnull().all()


def test_diff_names_the_countries_whose_causes_differ(cli, single, tmp_path):
    cubes = {"none": single, "old": with_causes(single), "new": with_causes(single, {})}
    for name, data in cubes.items():
        save_mortality(mortgrid.read(data), locate(str(tmp_path / f"{name}.zarr")))
    for name in cubes:
        code, out, _ = cli("diff", tmp_path / "old.zarr", tmp_path / f"{name}.zarr")
        assert code == 0
        assert "1 unchanged" in out
        assert ("deaths by cause differ in SIM_STEADY" in out) == (name != "old")


@pytest.mark.parametrize(
    "label",
    ["all_causes", "A00-Y89", "A-R_V-Y", "All causes of death (A00-Y89) excluding S00-T98"],
)
def test_a_total_is_known_whatever_its_punctuation(rows, exposures, truth, label):
    assert_read(mortgrid.read([pd.concat([rows, total_of(rows, label)]), exposures]), truth)


def test_a_total_under_an_unknown_name_is_not_counted_twice(rows, exposures):
    with pytest.raises(InputError, match="'Yhteensä' is the sum of the others"):
        mortgrid.read([pd.concat([rows, total_of(rows, "Yhteensä")]), exposures])


def test_a_cause_in_other_letters_is_the_same_cause(rows, exposures, truth):
    rows = rows.assign(cause=rows.cause.where(rows.year < 1982, rows.cause.str.upper()))
    for tables in ([rows], [part for _, part in rows.groupby(rows.year < 1982)]):
        np.testing.assert_allclose(mortgrid.read([*tables, exposures]).deaths_by_cause, truth, 1e-6)


def test_causes_in_different_age_groups_are_pooled(single, rows, truth):
    heart = rows[rows.cause == "heart"].replace({"age": dict.fromkeys(["85", "90", "95+"], "85+")})
    heart = heart.groupby([*KEYS, "cause"], as_index=False).sum()
    by_cause = mortgrid.read([single, heart, rows[rows.cause != "heart"]]).deaths_by_cause
    oldest = truth.sel(cause_age=slice(85, None)).sum("cause_age")
    np.testing.assert_allclose(by_cause.isel(cause_age=-1), oldest, rtol=1e-6)


def test_causes_that_do_not_go_with_the_other_source_say_why(single, rows):
    with pytest.raises(InputError, match="both in a cube and in a table"):
        mortgrid.read([with_causes(single), rows])
    with pytest.raises(InputError, match="give the option country"):
        mortgrid.read([single, rows.drop(columns="country")])


def test_causes_do_not_hide_that_two_sources_give_all_deaths(single, rows, exposures):
    all_causes = total_of(rows).drop(columns="cause")
    with pytest.raises(InputError, match="SIM_STEADY is in more than one source"):
        mortgrid.read([single, rows, all_causes, exposures])


def test_an_hcd_file_may_have_rows_above_its_header(tmp_path):
    (tmp_path / "d.csv").write_text(
        "My copy\n\ncountry,year,sex,list,agf,cause,total,d0,d1,d5p\nUSA,1979,1,short,4,1,6,1,2,3\n"
    )
    (tmp_path / "e.csv").write_text(
        "country,year,sex,agf,total,e0,e1,e5p\nUSA,1979,1,4,30,9,9,12\n"
    )
    with pytest.warns(UserWarning, match="its only cause"):
        assert mortgrid.read(tmp_path).deaths_by_cause.values.ravel().tolist() == [1, 2, 3]
