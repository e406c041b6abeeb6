import gzip
import hashlib
import re
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks import plain
from mortgrid.errors import InputError
from mortgrid.lifetable.measures import Measure
from mortgrid.settings import checked
from mortgrid.sources.forecast_options import ForecastOptions
from mortgrid.sources.forecasts.read import read_forecasts

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

AGES, YEARS, ABRIDGED = np.arange(101), [2009, 2010, 2011], np.r_[0, 1, 5:101:5]
DENMARK, BOTH = {"DNK": "Denmark"}, ["female", "male"]
NAN = np.nan


def gompertz(ages=AGES, level=1.0):
    """(year, age)"""
    return level * (2e-4 + 3e-5 * np.exp(0.095 * ages)) * 0.98 ** np.arange(3)[:, None]


def long(values, ages=AGES, name="mx"):
    index = pd.MultiIndex.from_product([YEARS, ages], names=["year", "age"])
    return pd.Series(values.ravel(), index, name=name).reset_index().assign(jump_off_year=2008)


def measured(
    source, measures="e0 e65 edag0", countries=DENMARK, sexes=("female",), ages=AGES, **options
):
    table = read_forecasts([source], checked(ForecastOptions, options))
    wanted = list(map(Measure.parse, measures.split()))
    return points(table.measured(countries, sexes, ages, wanted, 3, []))


def points(forecasts):
    return {key: {y: path[..., 0] for y, path in paths.items()} for key, paths in forecasts.items()}


def path(source, *arguments, **options):
    return measured(source, *arguments, **options)["DNK", "female"][2008]


@pytest.fixture
def file(tmp_path):
    def write(content, name="table.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


EXPECTED = plain.measures(gompertz(), "female")


@settings(max_examples=15)
@given(st.floats(0.2, 2), st.sampled_from(["mx", "qx"]), st.booleans(), st.integers(0, 999))
def test_any_order_and_layout_gives_the_plain_life_table(level, variable, is_wide, seed):
    mx = gompertz(level=level)
    frame = long(mx if variable == "mx" else plain.probabilities(mx, "female")[0], name="value")
    if is_wide:
        frame = frame.pivot(index=["jump_off_year", "age"], columns="year", values="value")
    actual = path(frame.sample(frac=1, random_state=seed), variable=variable)
    assert_allclose(actual, plain.measures(mx, "female"), rtol=1e-8)


@pytest.mark.parametrize(
    "text",
    [
        "base year,year,e0,e65,tfr\n2008,2008,80,19,1\n2008,2010,81.5,20,1\n2008,2015,83,21,1",
        "origin,horizon,measure,value\n2008,2,e0,81.5\n2008,2,e65,20\n2008,2,migration,-5",
        "year,h,age,ex\n2010,2,0,81.5\n2010,2,65,20",
        "jumpoff,year,e0_male,e0_female,e65 (women)\n2008,2010,77,81.5,20",
        "jumpoff,indicator,2010,2015\n2008,Life expectancy at birth,81.5,83\n2008,e65,20,21",
        "Origin,Year,Life expectancy at birth,,e65,\n,,Men,Women,Men,Women\n2008,2010,7,81.5,1,20",
        "Base year,2008\njump_off_year,year,e0,e65\n2008,2010,81.5,20\n2008,2010,81.5,20",
    ],
)
def test_measures_as_they_are_given(file, text):
    other = re.search("tfr|migration", text)
    with pytest.warns(UserWarning, match=f"{other[0]}.* left out") if other else nullcontext():
        assert_array_equal(path(file(text), "e0 e65"), [[NAN, NAN], [81.5, 20], [NAN, NAN]])


@pytest.mark.parametrize(
    "save",
    [
        lambda frame: frame.to_csv(index=False).encode("utf-8-sig"),
        lambda frame: frame.to_csv(sep="\t").encode("utf-16"),
        lambda frame: f"Title\n\n{frame.to_csv(sep=';', decimal=',', index=False)}\n\n* A note",
        lambda frame: gzip.compress(frame.to_csv(index=False).encode()),
        lambda frame: frame.to_parquet(),
    ],
)
def test_files_as_they_are_saved(file, save):
    saved = file(save(long(gompertz())))
    assert_allclose(path(saved), EXPECTED)
    digest = hashlib.sha256(saved.read_bytes()).hexdigest()
    about = {"format": "forecasts", "file": "table.csv", "sha256": digest}
    assert read_forecasts([saved], ForecastOptions()).provenance == [about]


def test_a_matrix_from_r(file):
    text = pd.DataFrame(gompertz().T, columns=[f"X{year}" for year in YEARS]).to_csv()
    assert_allclose(path(file(text), variable="mx", jump_off_year=2008), EXPECTED)
    assert_allclose(path(file(f"Death rates\n{text}"), jump_off_year=2008), EXPECTED)
    for title in ("", "Mortality rates\n"):
        with pytest.raises(InputError, match="give the option variable"):
            path(file(title + text), jump_off_year=2008)


def test_an_official_workbook(tmp_path):
    with pd.ExcelWriter(book := tmp_path / "projections.xlsx", engine="openpyxl") as writer:
        pd.DataFrame(["About these tables"]).to_excel(writer, sheet_name="Notes")
        for sex in BOTH:
            qx = pd.DataFrame(1e5 * plain.probabilities(gompertz(), sex)[0].T, columns=YEARS)
            qx.rename_axis("Age").to_excel(writer, sheet_name=f"{sex}s", startrow=2)
            writer.sheets[f"{sex}s"]["A1"] = (
                "Population projections: mortality rates (qx) per 100,000"
            )
    actual = measured(book, sexes=BOTH, jump_off_year=2008)
    for sex in BOTH:
        assert_allclose(actual["DNK", sex][2008], plain.measures(gompertz(), sex))
    chosen = measured(book, sexes=BOTH, jump_off_year=2008, where={"sheet": "males"})
    assert list(chosen) == [("DNK", "male")]


def test_a_folder_with_a_file_for_each_forecast(file):
    for code, year, e0 in [("DNK", 2008, 81), ("DNK", 2009, 82), ("SWE", 2008, 83)]:
        saved = file(f"variant,origin,h,e0\nmain,{year},1,{e0}", f"{code}_{year}.csv")
    file("variant,origin,h,e0\nhigh,2008,1,90", "SWE_high.csv")
    actual = measured(saved.parent, "e0", DENMARK | {"SWE": "Sweden"}, where={"variant": "main"})
    firsts = {(code, y): e0[0, 0] for (code, _), paths in actual.items() for y, e0 in paths.items()}
    assert firsts == {("DNK", 2008): 81, ("DNK", 2009): 82, ("SWE", 2008): 83}


def test_an_xarray_object():
    labels = {"jump_off_year": [2008], "horizon": [1, 2, 3], "measure": ["e0", "e65", "edag0"]}
    assert_array_equal(path(xr.DataArray(EXPECTED[None], labels, name="forecast")), EXPECTED)


def test_the_forecasts_of_r_packages(shared):
    source, where = shared / "reference/peer_forecasts.csv", {"model": "lca_dt"}
    peers = pd.read_csv(source).query("model == 'lca_dt' and jump_off_rates == 'fitted'")
    run = dict.fromkeys(peers.country, ""), BOTH, AGES, [*map(Measure.parse, ["mx0", "mx20", "e0"])]
    with pytest.warns(UserWarning, match="'first_year' are"):
        both, table = (
            read_forecasts([source], ForecastOptions(where=where | more))
            for more in ({}, {"jump_off_rates": "fitted"})
        )
    with pytest.raises(InputError, match='jump_off_rates = "fitted"'):
        both.measured(*run, 20, [])
    with pytest.warns(UserWarning, match="gap"):
        actual = points(table.measured(*run, 20, []))
    for row in peers.query("age <= 20").itertuples():
        values = actual[row.country, row.sex][row.jump_off_year][row.horizon - 1]
        assert values[row.age // 20] == pytest.approx(row.mx)
        assert np.isnan(values[2])


def test_countries_match_by_code_or_name(file):
    run = {"FRATNP": "France", "DNK": "Denmark", "GBR_SCO": "Scotland", "SWE": "Sweden"}
    rows = [f"{name},2008,1,80" for name in ("FR", "dnk", "Scotland", "Mars", "Venus")]
    with pytest.warns(UserWarning, match="Mars, Venus") as caught:
        actual = measured(file("\n".join(["country,origin,h,e0", *rows])), countries=run)
    assert [code for code, _ in actual] == ["FRATNP", "DNK", "GBR_SCO"]
    assert len(caught) == 1


def test_ages_beyond_the_open_age_are_pooled():
    mx = gompertz(np.arange(111))
    actual = path(long(mx, np.arange(111)), "e0 e65 edag0 mx90", ages=np.arange(91))
    survivors = plain.survivors(plain.probabilities(mx, "female")[0])[:, 90:111]
    lived = np.trapezoid(survivors) + survivors[:, -1] / mx[:, -1]
    pooled = np.column_stack([mx[:, :90], survivors[:, 0] / lived])
    assert_allclose(actual, np.column_stack([plain.measures(pooled, "female"), pooled[:, -1]]))


def test_a_table_of_old_ages_and_a_measure_of_its_own():
    frame = long(gompertz()[:, 60:], AGES[60:])
    assert_allclose(path(frame, "e0 e65"), EXPECTED[:, :2] * [NAN, 1])
    assert_array_equal(path(frame.assign(e65=20.0), "e65"), [[20]] * 3)


@pytest.mark.parametrize("starts", [ABRIDGED, np.arange(0, 101, 5)])
def test_abridged_tables(starts):
    frame = long(np.full((3, starts.size), 0.05), starts)  # so that e = 1 / m at all ages
    assert_allclose(path(frame, "e0 e65 e66 mx80"), [[20, 20, NAN, NAN]] * 3)
    mx0 = 0.05 if 1 in starts else NAN
    assert_allclose(path(frame, "mx0 mx80", ages=ABRIDGED), [[mx0, 0.05]] * 3)


def test_the_last_age_is_open_only_if_marked():
    mx = gompertz()[:, :90]
    with pytest.warns(UserWarning, match="stop at 89") as caught:
        assert_allclose(path(long(mx, AGES[:90]), "e0 mx89"), mx[:, [0, 89]] * [NAN, 1])
    assert len(caught) == 1
    assert_allclose(path(long(mx, AGES[:90]), "mx89"), mx[:, [89]])
    actual = path(long(mx, [*range(89), "89+"]), "e0 e65 edag0 mx89")
    assert_allclose(actual, np.column_stack([plain.measures(mx, "female"), [NAN] * 3]))


def test_a_missing_rate_costs_only_its_own_year():
    with pytest.warns(UserWarning, match="gap or an overlap after 39"):
        assert_allclose(path(long(gompertz()).drop(101 + 40)), EXPECTED * [[1], [NAN], [1]])


def test_rates_that_are_scaled_twice_give_no_life_expectancy():
    with pytest.raises(InputError, match="check their scale"):
        path(long(gompertz()), "e0", scale=0.001)


def test_certain_death_in_the_open_group():
    qx = plain.probabilities(gompertz(), "female")[0]
    qx[:, -1] = 1
    actual = path(long(qx, name="qx"), "e0 e65 edag0 mx100")
    assert_allclose(actual, np.column_stack([EXPECTED, [NAN] * 3]), atol=0.02)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("year,e0\n2010,80", {"jump_off_year": None}, "give the option jump_off_year"),
        ("year,e0\n2010,80", {"sexes": BOTH}, "give the option sex"),
        ("year,e0\n2010,80", {"countries": DENMARK | {"SWE": ""}}, "give the option country"),
        ("year,e0\n2010,80", {"country": "NOR"}, "NOR (female), but the run validates DNK"),
        ("year,e0_total\n2010,80", {}, "(total), but the run validates DNK (female)"),
        ("year,e80\n2010,8", {}, "gives e80 for 2 to 2 years ahead, but the run wants e0"),
        ("year,e0\n2020,80", {}, "up to 3 years ahead"),
        ("year,e0\n2008,80", {}, "no year after its jump-off year"),
        ("year,e0\n2010,800", {}, "row 2: e0 = 800 is impossible"),
        ("year,e0\n2010,-1", {}, "row 2: the value under 'e0' is negative"),
        ("year,age,qx\n2010,95,1.2", {}, "row 2: qx = 1.2 is impossible"),
        ("year,age,mx\n2010,0,3.5", {}, "scale = 0.001"),
        ("year,mx\n2010,0.1", {}, "no ages"),
        ("year,h,e0\n2010,1,80", {}, "row 2: the horizon is not"),
        ("h,e0\nsoon,80", {}, "row 2: the horizon 'soon'"),
        ("origin,h,e0\nlast,1,80", {}, "row 2: the jump_off_year 'last'"),
        ("year,mean\n2010,80", {}, "no column that is recognised as mx, qx or a measure"),
        ("when,e0\n2010,80", {}, "no column that is recognised as year or horizon"),
        ("year,e0\n2010,80", {"where": {"variant": "a"}}, "unknown column 'variant'"),
        ("year,e0\n2010,80", {"columns": {"horizn": "a"}}, "did you mean 'horizon'"),
        ("year,age,mx\n2010,0,0.1", {"variable": "qx"}, "given as qx, but holds mx"),
        ("Cohort life expectancy at birth\nyear,value\n2010,90", {}, "by cohort"),
        (
            "variant,year,e0\nlow,2010,80\nhigh,2010,82",
            {},
            'row 3: e0 for 2010 is 82 here, but 80 in row 2; choose with the option where = {variant = "low"}',  # noqa: E501
        ),
    ],
)
def test_refusals(file, text, keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        measured(file(text), **{"jump_off_year": 2008, **keys})


def test_options_for_what_is_not_recognised(file):
    saved = file("koen;aar;alder;kvotient\n0;2009;0;3,5\n1;2009;0;4,5\n0;2010;0;-")
    options = {"sex_labels": {0: "female", 1: "male"}, "symbols": {"-": NAN}, "scale": 0.001}
    columns = {"sex": "koen", "year": "aar", "mx": "kvotient"}
    actual = path(saved, "mx0", jump_off_year=2008, columns=columns, **options)
    assert_allclose(actual, [[0.0035], [NAN], [NAN]])


def test_rates_that_stop_short_are_extended_on_request():
    mx = gompertz()
    whole, short = long(mx, AGES), long(mx[:, :90], AGES[:90])
    assert_allclose(path(short, "e0 e65", last_age="closed"), path(whole, "e0 e65"), atol=0.15)
    assert np.isnan(path(short, "e0 mx95", last_age="closed")[:, 1]).all()
    as_open = path(long(mx[:, :90], [*range(89), "89+"]), "e0")
    assert_allclose(path(short, "e0", last_age="open"), as_open)


def test_a_closed_age_is_not_taken_for_the_runs_open_group():
    mx = gompertz()
    with pytest.warns(UserWarning, match="80, is taken as closed.*last_age"):
        actual = path(long(mx[:, :81], AGES[:81]), "e0", ages=AGES[:81])
    assert_allclose(actual, path(long(mx, AGES), "e0"), atol=0.5)


@pytest.mark.parametrize(
    "labels", ["2009-2013 2014-2018 2019-2023", "2009-2014 2014-2019 2019-2024"]
)
def test_periods_are_spread_over_their_years(labels):
    table = pd.DataFrame({"year": labels.split(), "e0": [80.0, 81, 82], "jump_off_year": 2008})
    assert_allclose(path(table, "e0").ravel(), [79.6, 79.8, 80], atol=0.01)


def test_rates_in_periods_and_age_groups_give_the_life_table_of_their_years():
    mx = gompertz(ABRIDGED + 2.0)[0] * 0.98 ** np.arange(15)[:, None]
    means = mx.reshape(3, 5, -1).mean(axis=1)
    periods = dict(zip(YEARS, ["2009-2013", "2014-2018", "2019-2023"], strict=True))
    table = long(means, ABRIDGED)
    by_year = path(long(mx[:3], ABRIDGED))
    assert_allclose(path(table.assign(year=table.year.map(periods))), by_year, atol=2e-3)
