import re
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mortgrid.errors import InputError
from mortgrid.lifetable.measures import Measure
from mortgrid.settings import checked
from mortgrid.sources.forecast_options import ForecastOptions
from mortgrid.sources.forecasts.levels import marks_of
from mortgrid.sources.forecasts.read import read_forecasts

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NAN, AGES, BOTH = np.nan, np.arange(101), ["female", "male"]


@pytest.fixture
def read(tmp_path):
    """Return a function that gives a table's forecast for 2009, as (sex, measure, 1 + level)."""

    def read(source, levels=(0.1, 0.9), measures="e0", sexes=("female",), **options):
        if isinstance(source, str):
            (tmp_path / "table.csv").write_text(source)
            source = tmp_path / "table.csv"
        options = checked(ForecastOptions, {"jump_off_year": 2008, **options})
        wanted = list(map(Measure.parse, measures.split()))
        actual = read_forecasts([source], options).measured(
            {"DNK": "Denmark"}, sexes, AGES, wanted, 2, list(levels)
        )
        return np.array([actual["DNK", sex][2008][0] for sex in sexes]).squeeze()

    return read


def wide(names):
    return f"year,{names}\n2009,80,78.5,82\n2010,81,79,83"


def long(column, labels):
    rows = map("2009,{},{}".format, labels.split(","), [80, 78.5, 82])
    return "\n".join([f"year,{column},e0", *rows])


@pytest.mark.parametrize(
    "names",
    [
        "e0,q10,q90",
        "e0,q_10,q_90",
        "e0,q0.1,q_0.9",
        "e0,q0_1,q0_9",
        "e0,p10,P90",
        "e0,10%,90 %",
        "e0,X10.,X90.",
        "e0,0.1,0.90",
        "e0,e0_q10,e0_p90",
        "e0,e0_0.1,e0_0.9",
        "e0,quantile_0.1,e0_quantile_90",
        "e0,10th percentile,Life expectancy at birth (90th percentile)",
        "e0,lower_80,upper_80",
        "e0,e0_lo80,e0_hi80",
        "e0,e0_l80,e0_u80",
        "e0,e0_80_lower,e0_80_upper",
        "e0,lower_10,upper_90",
        "e0,80% PI lower bound,Upper bound (80%)",
        "e0,Lower 80 PI,ci80_upper",
        "e0_female,e0_femaleLower80,upper_80_female",
        "e0_mean,e0_q10,e0_q90",
        "e0_median,e0_lower_80,e0_upper_80",
        "e0_q50,q10,q90",
    ],
)
def test_columns_of_quantiles_and_bounds(read, names):
    assert_array_equal(read(wide(names)), [80, 78.5, 82])


@pytest.mark.parametrize(
    "text",
    [
        long("quantile", ",0.1,0.9"),
        long("quantile", "0.5,0.1,0.9"),
        long("quantile", "NA,q10,90%"),
        long("percentile", "point,10,90"),
        long("probability", "mean,0.1,0.9"),
        long("variant", "Medium,Lower 80 PI,Upper 80 PI"),
        long("variant", "Median PI,Lower 80 PI,Upper 80 PI"),
        long("statistic", "mean,q10,q90"),
        long("kind", "50%,10%,90%"),
        long("measure", "e0,e0_lower_80,e0_upper_80").replace(",e0\n", ",value\n"),
        long("measure", "e0,q10,q90").replace(",e0\n", ",value\n"),
        "quantile,2009,2010\n,80,81\n0.1,78.5,79\n0.9,82,83",
        "measure,2009,2009_lo80,2009_hi80,2010\ne0,80,78.5,82,81",
        "year,measure,value,lower_80,upper_80\n2009,e0,80,78.5,82\n2009,e65,20,19,21",
        "year,age,ex,q10,q90\n2009,0,80,78.5,82",
        "Year,e0,,\n,Median,Lower 80,Upper 80\n2009,80,78.5,82",
        "year;quantile;e0\n2009;;80\n2009;0,1;78,5\n2009;0,9;82",
        wide("q50,q10,q90"),
    ],
)
def test_other_layouts(read, text):
    assert_array_equal(read(text, variable=None if "ex" in text else "e0"), [80, 78.5, 82])


def test_the_table_of_r_forecast(read):
    text = '"","Point Forecast","Lo 80","Hi 80","Lo 95","Hi 95"\n"2009",80,78,82,77,83'
    assert_array_equal(read(text, [0.025, 0.1, 0.9, 0.975], variable="e0"), [80, 77, 78, 82, 83])


def test_an_xarray_object_with_a_quantile_dimension(read):
    labels = {"year": [2009], "quantile": np.float32([0.1, 0.5, 0.9])}
    array = xr.DataArray([[78.5, 80, 82]], labels, name="e0")
    assert_array_equal(read(array, [0.1, 0.5, 0.9]), [80, 78.5, 80, 82])


def test_sexes_and_measures_keep_their_own_bounds(read):
    expected = np.array([[[80, 78, 82], [20, 19, 21]], [[75, 72, 79], [17, 15, 18]]])
    names = [
        f"{measure}_{sex}{bound}"
        for sex in BOTH
        for measure in ("e0", "e65")
        for bound in ("", "_lower_80", "_upper_80")
    ]
    frame = pd.DataFrame([expected.ravel()], pd.Index([2009], name="year"), names)
    assert_array_equal(read(frame, measures="e0 e65", sexes=BOTH), expected)
    melted = frame.reset_index().melt("year")
    assert_array_equal(read(melted, measures="e0 e65", sexes=BOTH), expected)


def test_half_a_percent_is_not_the_median(read):
    assert_array_equal(read(wide("e0,q0.5,q99.5"), [0.005, 0.995]), [80, 78.5, 82])


@pytest.mark.parametrize("text", [wide("e0,e0_lower,e0_upper"), long("kind", "main,lower,upper")])
@pytest.mark.parametrize("levels", [[], [0.1, 0.9]])
def test_bounds_without_a_level_need_the_option_interval(read, text, levels):
    with pytest.warns(UserWarning, match=r"lower', '.*upper' not scored.*interval = 0.8") as caught:
        assert_array_equal(read(text, levels), [80, *[NAN] * len(levels)])
    assert len(caught) == 1
    assert_array_equal(read(text, [0.025, 0.975], interval=0.95), [80, 78.5, 82])


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (wide("a,b,c"), {"e0": "a", "e0_q10": "b", "e0_upper_80": "c"}),
        (wide("e0,10,90"), {"q0.1": "10", "q90": "90"}),
        (wide("e0,b,c"), {"lower": "b", "e0_female_upper": "c"}),
        (wide("yhat,yhat_lower,yhat_upper"), {"e0": "yhat"}),
        (long("niveau", ",0.1,0.9"), {"quantile": "niveau"}),
        ("year,e0,b,e0_q10,e0_q90\n2009,80,78.5,70,82", {"e0_q10": "b"}),
    ],
)
def test_columns_that_are_named(read, text, columns):
    is_displaced = "b,e0_q10" in text
    with pytest.warns(UserWarning, match="'e0_q10' are") if is_displaced else nullcontext():
        assert_array_equal(read(text, columns=columns, interval=0.8), [80, 78.5, 82])


@pytest.mark.parametrize(
    "text",
    [
        "year,e0,q65\n2009,80,0.01",
        "year,e0,q10,q90\n2009,80,0.0001,0.15",
        "year,e0,q40,q60\n2009,80,1.2,8",  # per 1,000
        "year,e0,e65,lower_80,upper_80\n2009,80,20,78,82",
        "year,e0,model_lo_80,model_hi_80\n2009,80,78,82",
        "year,age,ex,10,90\n2009,0,80,78,82",
    ],
)
def test_doubt_is_reported(read, text):
    with pytest.warns(UserWarning, match=r"not scored, as it is in doubt.*columns = "):
        assert_array_equal(read(text), [80, NAN, NAN])


@pytest.mark.parametrize(
    ("levels", "expected", "messages"),
    [
        ([], 80, ["at 0.1, 0.9 are not scored; to score them, write quantiles = [0.1, 0.9] under"]),
        ([0.1, 0.5, 0.9], [80, 78.5, NAN, 82], ["no quantiles at 0.5 for e0"]),
        ([0.2, 0.9], [80, NAN, 82], ["no quantiles at 0.2 for", "quantiles = [0.1, 0.2, 0.9]"]),
    ],
)
def test_levels_that_only_the_table_or_only_the_run_has(read, levels, expected, messages):
    with pytest.warns(UserWarning, match="quantiles") as caught:
        assert_array_equal(read(wide("e0,q10,q90"), levels), expected)
    for message, warning in zip(messages, caught, strict=True):
        assert message in str(warning.message)


def test_a_table_without_quantiles_needs_no_warning(read):
    assert_array_equal(read("year,e0\n2009,80"), [80, NAN, NAN])
    with pytest.warns(UserWarning, match="'mean', 'median age' are not understood"):
        assert_array_equal(read("year,e0,mean,median age\n2009,80,3,41"), [80, NAN, NAN])


def test_the_point_forecast_is_not_the_median_where_both_are_given(read):
    assert_array_equal(read("year,e0_median,e0_mean\n2009,81,80", [0.5]), [80, 81])


def test_where_chooses_among_the_variants(read):
    text = long("variant", "Medium,Lower 80 PI,Upper 80 PI") + "\n2009,High,85\n2009,Low,75"
    with pytest.raises(InputError, match=r'where = {variant = "Medium"}'):
        read(text)
    assert_array_equal(read(text, where={"variant": "Medium"}), [80, NAN, NAN])
    assert_array_equal(read(text, where={"variant": "Lower 80 PI"}), [78.5, NAN, NAN])
    actual = read(text, where={"variant": "Medium"}, columns={"quantile": "variant"})
    assert_array_equal(actual, [80, 78.5, 82])


def test_a_quantile_may_be_chosen_as_the_point_forecast(read):
    assert read(long("quantile", "0.5,0.1,0.9"), [], where={"quantile": "0.9"}) == 82
    assert read("year,e0_q90\n2009,82", [], columns={"e0": "e0_q90"}) == 82
    with pytest.warns(UserWarning, match="all rows are at level 0.9"):
        assert read("year,variant,e0\n2009,Upper 80 PI,82", []) == 82


def test_a_folder_with_quantiles_in_a_file_of_their_own(read, tmp_path):
    (folder := tmp_path / "forecasts").mkdir()
    (folder / "points.csv").write_text("year,e0\n2009,80")
    (folder / "bounds.csv").write_text("year,e0_lower_80,e0_median,e0_upper_80\n2009,78,81,82")
    (folder / "other.csv").write_text("year,median\n2009,41")
    with pytest.warns(UserWarning, match="passed over: .*other.csv"):
        assert_array_equal(read(folder, [0.1, 0.5, 0.9]), [80, 78, 81, 82])


def test_a_mean_does_not_replace_the_forecast_from_rates(read):
    frame = pd.DataFrame({"year": 2009, "age": AGES, "mx": 0.05, "e0_mean": 21, "e0_q10": 18})
    with pytest.warns(UserWarning, match="'e0_mean' are not understood or not needed"):
        assert_allclose(read(frame, [0.1]), [20, 18])


def test_a_probability_of_dying_is_not_a_level(read):
    with pytest.warns(UserWarning, match="'probability' are left out"):
        assert read("year,age,probability,mx\n2009,80,0.0488,0.05", [], "mx80") == 0.05


def test_quantiles_of_rates(read):
    # With the same rate at all ages, life expectancy is 1 / rate.
    rates = {"mx per 1000": 50, "q10": 40, "q80": 62.5}
    frame = pd.DataFrame({"year": 2009, "age": AGES, **rates})
    with pytest.warns(UserWarning, match="quantiles") as caught:
        actual = read(frame, [0.1, 0.2, 0.8, 0.9], "mx80 e0 edag0")
    assert_allclose(actual[:2], [[0.05, 0.04, NAN, 0.0625, NAN], [20, NAN, 16, NAN, 25]])
    assert np.isnan(actual[2, 1:]).all()
    assert sum("all ages to move together" in str(warning.message) for warning in caught) == 1
    assert_allclose(read(frame, [0.1, 0.8], "mx80"), [0.05, 0.04, 0.0625])
    with pytest.warns(UserWarning, match=re.escape("quantiles = [0.2, 0.9]")):
        read(frame, [], "e0")
    direct = frame.assign(e0_q20=17, e0_q90=23)
    assert_allclose(read(direct, [0.2, 0.9]), [20, 17, 23])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (wide("e0,upper_80,lower_80"), "table.csv, row 2: the 0.9 quantile of e0 for 2009 is 78.5"),
        (long("quantile", ",0.9,0.1"), "row 3: the 0.9 quantile of e0 for 2009 is 78.5, which is"),
        ("year,e0,e0_q10\n2009,80,-1", "row 2: the value under 'e0_q10' is negative"),
        ("year,e0,e0_q90\n2009,80,820", "row 2: e0 = 820 is impossible"),
        (wide("e0,e0_q10,lower_80"), 'columns = {"e0_q0.1" = "e0_q10"}'),
    ],
)
def test_faulty_quantiles_stop_only_a_run_that_scores_quantiles(read, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(text)
    with pytest.warns(UserWarning, match="not scored"):
        assert read(text, []) == 80


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("year,e0_q10,e0_q90\n2009,78,82", {}, "neither a point forecast nor a median"),
        (long("quantile", ",0.1,best"), {}, "row 4: 'best' under 'quantile' is not a level"),
        (wide("e0,lower,upper"), {"interval": 80}, "interval: give a probability, such as 0.8"),
        (wide("e0,b,c"), {"columns": {"e0_q100": "b"}}, "unknown role 'e0_q100'"),
    ],
)
def test_refusals(read, text, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(text, **options)


@given(
    st.sampled_from(["", "e0", "e65_male", "mx80", "mx", "qx", "Life expectancy at birth"]),
    st.sampled_from("_ -"),
    st.sampled_from([50, 67, 80, 90, 95, 98]),
    st.sampled_from(
        [
            "q{percent:g}",
            "p{percent:g}",
            "q_{level:g}",
            "{percent:g}%",
            "{level:g}",
            "{side}{width}",
        ]
    ),
    st.sampled_from([("lower_", "upper_"), ("Lo ", "Hi "), ("lwr", "upr")]),
)
def test_a_name_gives_back_what_it_was_made_of(rest, separator, width, form, sides):
    levels = {}
    for side, percent in zip(sides, (50 - width / 2, 50 + width / 2), strict=True):
        mark = form.format(percent=percent, level=percent / 100, side=side, width=width)
        levels[f"{rest}{separator}{mark}" if rest else mark] = percent / 100
    marks = marks_of(levels)
    assert {name: mark.level for name, mark in marks.items()} == pytest.approx(levels)
    assert {mark.rest for mark in marks.values()} == {rest}


@given(st.lists(st.sampled_from(["q", "p", "lo", "upper", "e0", *"0159._%, ("])).map("".join))
def test_any_name_gives_a_probability_or_nothing(name):
    assert all(mark.level is None or 0 < mark.level < 1 for mark in marks_of([name], 0.8).values())
