import math

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mortgrid import InputError
from mortgrid.sources.tables.axes import AxisError, age_axis, periods_of
from mortgrid.sources.tables.labels import (
    OPEN,
    REST,
    Extra,
    parse_age,
    parse_period,
    parse_sex,
    plain_label,
)
from mortgrid.sources.tables.names import Facets, facets_of_column, facets_of_title
from mortgrid.sources.tables.numbers import Note, NumberReader

AGES = {
    (0, 0): ["0", "<1", "Under 1 year", "Less than 1 year", "Y_LT1", "unter 1 Jahr", "0.0"],
    (7, 7): [
        "7",
        "Y7",
        "7 years",
        "Age 7",
        "age_7",
        "X7",
        "7 bis unter 8 Jahre",
        "7 ans",
        "7*",
        "7-Jährige",
    ],
    (1, 4): [
        "1-4",
        "1 to 4",
        "01-04",
        "1\u20134 years",
        "Y1-4",
        "[1, 5)",
        "[1.0, 5.0)",
        "From 1 to 4 years",
    ],
    (85, OPEN): [
        *("85+", "85 +", "85 and over", "85 years or over", "Y_GE85", ">=85", "85plus", "85-"),
        *(
            "85 Jahre und mehr",
            "85 ans ou plus",
            "85+ years",
            "85-999",
            "[85,Inf)",
            "85+ [1]",
            ">84",
        ),
    ],
    REST: ["Y_OPEN", "Open-ended age class"],
    Extra.TOTAL: ["Total", "All ages", "TOTAL", "Insgesamt"],
    Extra.UNKNOWN: ["UNK", "Not stated", "Unknown"],
    None: ["", "five", "4-1", "131", "-1", "2.5", "4-Jan", "Source: the office", "1950"],
}
PERIODS = {
    (1950, 1950): [
        "1950",
        "X1950",
        "1950*",
        "1950p",
        "1950¹",
        "31.12.1950",
        "1950 (p)",
        "1950-01-01",
        "1950-07-01 00:00:00",
    ],
    (1950, 1954): ["1950-1954", "1950-54", "1950 to 1954", "X1950.1954", "1950\u20131954"],
    (1999, 2003): ["1999-03"],
    None: ["", "50", "1954-1950", "1950-2020", "3000", "1950Q1"],
}


@pytest.mark.parametrize(("parse", "forms"), [(parse_age, AGES), (parse_period, PERIODS)])
def test_the_usual_labels(parse, forms):
    for meaning, labels in forms.items():
        assert {label: parse(label) for label in labels} == dict.fromkeys(labels, meaning)


def test_sexes():
    labels = ["F", "Women", "weiblich", "M", "Males", "männlich", "Both sexes", "T", "0", "V"]
    expected = ["female"] * 3 + ["male"] * 3 + ["total"] * 2 + [None] * 2
    assert list(map(parse_sex, labels)) == expected


def test_labels_that_were_formatted_as_numbers():
    labels = ["392.0", "2,019", "1.95E+03", "04", "2.5", "NA"]
    assert list(map(plain_label, labels)) == ["392", "2019", "1950", "04", "2.5", "NA"]


@given(st.text("0123456789-+<.,Y_ age", max_size=12) | st.text(max_size=12))
def test_any_label_is_understood_or_not_but_never_crashes(label):
    age, period = parse_age(plain_label(label)), parse_period(label)
    assert not isinstance(age, tuple) or age == REST or 0 <= age.first <= min(age.last, 130)
    assert not isinstance(period, tuple) or 1000 <= period.first <= period.last < 3000
    facets = facets_of_column(label) or Facets()
    assert not (facets.age and facets.year)


@pytest.mark.parametrize(
    ("name", "facets"),
    [
        ("DeathFemale", Facets("deaths", "female")),
        ("male_pop", Facets("population", "male")),
        ("mxM", Facets("mx", "male")),
        ("Total female deaths", Facets("deaths", "female")),
        ("Central death rate m(x,n)", Facets("mx")),
        ("Mortality rate (qx)", Facets("qx")),
        ("Probability of dying (q)", Facets("qx")),
        ("Deaths per 1,000", Facets("mx", scale=1e-3)),
        ("Death rate per 100,000", Facets("mx", scale=1e-5)),
        ("Population (thousands)", Facets("population", scale=1000)),
        ("Population on 1 January", Facets("population", date="1 January")),
        ("Deaths 2019", Facets("deaths", year="2019")),
        ("Males 85+", Facets(None, "male", age="85+")),
        ("Deaths from cancer", None),
        ("Number of deaths d(x,n)", None),
        ("ex", None),
    ],
)
def test_column_names(name, facets):
    assert facets_of_column(name) == facets


def test_a_title_that_names_two_things_names_neither():
    assert facets_of_title("Deaths and population, males and females, 1950-2020") == Facets()
    assert facets_of_title("Death rates of women per 1,000 population") == Facets(
        "mx", "female", scale=0.001
    )


@pytest.mark.parametrize(
    ("labels", "starts"),
    [
        ("0 1 5 10 15", [0, 1, 5, 10, 15]),
        ("0 1 2 3 4 5 10 20+", [0, 1, 2, 3, 4, 5, 10, 20]),
        ("<1 1-4 5-9 10+", [0, 1, 5, 10]),
        ("0-1 1-5 5-10 10+", [0, 1, 5, 10]),
        ("0-1 1-2 2-3", [0, 1, 2]),
        ("0-1 1-4 5-9 10+", [0, 1, 5, 10]),
        ("0 1 2 3 2+", [0, 1, 2]),
        ("0 100+", "age 5"),
        ("0 1 2 3 0-3 4+ 2+", [0, 1, 2, 3, 4]),
        ("55 56 Y_OPEN", [55, 56, 57]),
        ("0 1 2 4 5", "age 3"),
        ("97 98 100+", "age 99"),
        ("0 1 5 15 20", "age 10"),
        ("0 1-4 10-14 15+", "age 5"),
    ],
)
def test_age_groups_and_their_gaps(labels, starts):
    spans = set(map(parse_age, labels.split()))
    if isinstance(starts, list):
        assert age_axis(spans).starts.tolist() == starts
    else:
        with pytest.raises(AxisError) as error:
            age_axis(spans)
        assert starts in error.value.problem


def test_periods_may_share_their_ends_but_not_overlap():
    def widths(labels):
        return list(periods_of(set(map(parse_period, labels.split())), False).values())

    assert widths("1950-1955 1955-1960") == widths("1950-1954 1955-1959") == [5, 5]
    with pytest.raises(AxisError):
        widths("2000-2002 2001-2003")


def read(cells, decimal=None, separator=";"):
    reader, rows = NumberReader("x", {}, False), np.arange(len(cells))
    values, notes = reader.read(pa.array(cells), rows, 0)
    values = values[:, None].copy()
    reader.settle(values, notes[:, None], rows, reader.decimal_mark(rows, decimal), separator)
    return np.where(notes == Note.UNREADABLE, -1, values[:, 0]).tolist()


@given(
    st.lists(st.integers(0, 10**9), min_size=1, max_size=20),
    st.sampled_from([0, 1, 3]),
    st.sampled_from([(g, d) for g in ["", ",", ".", " ", "\xa0", "'"] for d in ".," if g != d]),
)
def test_a_number_is_read_rightly_or_called_ambiguous(numbers, digits, marks):
    values = [number / 10**digits for number in numbers]
    cells = [f"{v:,.{digits}f}".translate({44: marks[0], 46: marks[1]}) for v in values]
    assert read(cells, marks[1]) == pytest.approx(values)
    try:
        unaided = read(cells)
    except InputError as error:
        unaided = values if "no other number tells" in str(error) else None
    assert unaided == pytest.approx(values)


def test_what_settles_a_doubtful_number():
    assert read(["1,234", "0,5"]) == [1.234, 0.5]
    assert read(["1,234", "0.5"]) == [1234, 0.5]
    assert read(["1.234", "1.234.567"]) == [1234, 1234567]
    assert read(["1,234", "12"], separator=",") == [1234, 12]
    assert read(["1.234", "12"], separator=",") == [1.234, 12]
    assert read([f"1.{n}" for n in range(100, 150)] + ["12"])[0] == 1100
    with pytest.raises(InputError, match=r"row 0: 1\.234 could be 1234 or 1\.234"):
        read(["1.234", "12"])
    with pytest.raises(InputError, match="mixes decimal marks"):
        read(["1.5", "1,5"])


def test_cells_that_are_no_plain_numbers():
    values = read(["12*", "1.5%", "1e-3", "-", "<5", "1,2,3", "..", "NA"])
    assert values[:6] == [12, 0.015, 0.001, -1, -1, -1]
    assert all(map(math.isnan, values[6:]))
