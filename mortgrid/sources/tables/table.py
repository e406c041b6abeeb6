"""A sheet of observations, with the variable, sex, age and year of each value."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mortgrid.lifetable.kernel import Flags
from mortgrid.sources.advice import BLANK, Refusal
from mortgrid.sources.producers.wpp import is_exposure_file
from mortgrid.sources.spec import VARIABLES
from mortgrid.sources.tables.data_rows import label_parser
from mortgrid.sources.tables.facets import Facet, facet_of
from mortgrid.sources.tables.labels import SEX_WORDS, parse_period
from mortgrid.sources.tables.reading import Reading
from mortgrid.sources.tables.rows import Rows
from mortgrid.sources.tables.sheet import NotATable

# The population on the day that a territory changes, within the old borders, as in "1990-".
BEFORE_CHANGE = "population before a change of territory"


@dataclass(frozen=True)
class LabelledTable:
    """A sheet's rows, with the variable, sex, age and year of each value."""

    reading: Reading
    rows: Rows
    variable: Facet[Any]
    sex: Facet[Any]
    age: Facet[Any]
    year: Facet[Any]
    age_texts: Facet[str]  # as they are written
    year_texts: Facet[str]

    @property
    def format(self) -> str:
        return self.reading.context.format


def unknown_variable(name: str, doubt: str | None = None) -> NotATable:
    return NotATable(
        f"nothing says what the values in {name} are{f', for {doubt}' if doubt else ''}. Say "
        f"which of {', '.join(VARIABLES)} they are:",
        variable=BLANK,
    )


def make_table(reading: Reading, rows: Rows, is_data: Flags) -> LabelledTable:
    """Label each of the rows' values with its variable, sex, age and year."""
    variable, sex, age, year = (
        facet_of(rows, role, partial(_said, reading, role))
        for role in ("variable", "sex", "age", "year")
    )
    if not all(variable.used(np.flatnonzero(is_data))):
        raise unknown_variable(rows.name)
    if reading.context.format == "wpp" and is_exposure_file(reading.path):
        variable = variable.parsed(lambda name: name.replace("population", "exposure"))
    parse_sex = label_parser(rows, "sex")
    return LabelledTable(
        reading,
        rows,
        _with_changes_of_territory(rows, variable, year),
        sex.parsed(lambda text: SEX_WORDS.get(text) or parse_sex(text)),
        age.parsed(label_parser(rows, "age")),
        year.parsed(parse_period),
        age,
        year,
    )


def _said(reading: Reading, role: str) -> str:
    if doubt := reading.context.doubts.get(role):
        if role == "variable":
            raise unknown_variable(reading.sheet.name, doubt)
        raise Refusal(f"{reading.sheet.name}: {doubt}; give the option", **{role: BLANK})
    return getattr(reading.context.said, role) or ("total" if role == "sex" else "")


def _with_changes_of_territory(rows: Rows, variable: Facet[str], year: Facet[str]) -> Facet[str]:
    if not any(text.endswith(("-", "+")) and parse_period(text) for text in year.labels):
        return variable
    is_marked = year.each(lambda text: text.endswith(("-", "+"))) & np.isfinite(rows.values)
    if (wrong := is_marked & variable.each(lambda name: name != "population")).any():
        problem = "a year with + or - marks a change of territory, which only populations can have"
        rows.refuse(wrong.any(axis=1).argmax(), problem)
    is_before = year.each(lambda text: text.endswith("-"))
    codes = np.where(is_before, len(variable.labels), variable.codes)
    return Facet([*variable.labels, BEFORE_CHANGE], codes)
