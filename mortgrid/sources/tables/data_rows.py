"""Which rows are data, and which are totals, notes and gaps; and whether the data is sound."""

import math
import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NoReturn

import numpy as np

from mortgrid.errors import InputError, some, unknown
from mortgrid.lifetable.kernel import Flags
from mortgrid.sources.advice import BLANK
from mortgrid.sources.tables.labels import (
    BESIDE_H,
    SEX_NUMBERS,
    Extra,
    parse_age,
    parse_period,
    parse_sex,
)
from mortgrid.sources.tables.layout import needed_variables
from mortgrid.sources.tables.names import Facets, facets_of_column, is_of_life_table, same_name
from mortgrid.sources.tables.numbers import Note
from mortgrid.sources.tables.rows import Labels, Rows
from mortgrid.text import folded

_DATE = re.compile(r"\d{4}-\d\d-\d\d.*|\d+[-./ ]+[A-Za-z]{3}.*|[A-Za-z]{3}[-. ]+\d+|\d+/\d+/\d+")


class NoneSelected(InputError):
    """No row of a sheet has the label that `where` asks for."""


def label_parser(rows: Rows, role: str) -> Callable[[str], Any]:
    """Return the parser of ages, years or sexes, which knows the labels of the user's options."""
    if role == "year":
        return parse_period
    if role == "age":
        ages = {folded(label): age for label, age in rows.options.age_labels.items()}
        return lambda label: parse_age(ages.get(folded(label), label))
    sex_by_label: Mapping[str, str] = {
        folded(label): s for label, s in rows.options.sex_labels.items()
    }
    texts = set(map(folded, labels.texts if (labels := rows.keyed("sex")) else ()))
    if not sex_by_label and {"1", "2"} & texts and "0" not in texts:
        sex_by_label = SEX_NUMBERS
    elif not sex_by_label and "h" in texts and len({"f", "m"} & texts) == 1:
        sex_by_label = BESIDE_H
    elif not sex_by_label and {"m", "v"} <= texts:
        sex_by_label = {"v": "female"}  # mannen and vrouwen
    return lambda label: sex_by_label.get(folded(label)) or parse_sex(label)


def facets_of_label(label: str) -> Facets:
    """Return what a label in a column of variables says."""
    facets = facets_of_column(label)
    return facets if facets and not (facets.year or facets.age) else Facets()


def data_rows(rows: Rows, where: Mapping[str, str]) -> Flags:
    """Return which rows hold data. Labels that are written only where they change are filled in."""
    layout = rows.layout
    keyed = {role: rows.labels[key] for role, key in layout.keys.items()}
    has_number = np.asarray(np.isfinite(rows.values).any(axis=1))
    is_wanted = np.ones_like(has_number)
    for key in layout.keys.values():  # the header again, where files were joined
        is_wanted &= ~rows.labels[key].each(partial(_is_header, layout.named[key]))
    _fill_down(keyed, has_number, is_wanted)
    is_wanted &= _selected(rows, where, has_number)
    if "variable" in keyed and not any(facets.variable for facets in layout.values.values()):
        labels = keyed["variable"].among(is_wanted)
        needed = needed_variables({facets_of_label(label).variable for label in labels})
        known = {label for label in labels if facets_of_label(label).variable in needed}
        is_wanted = with_known_labels(rows, keyed["variable"], known, is_wanted)

    faults = {}
    for role in [role for role in ("age", "year", "sex") if role in keyed]:
        parsed, codes = list(map(label_parser(rows, role), keyed[role].texts)), keyed[role].codes
        faults[role] = np.array([label is None for label in parsed])[codes]
        for extra, kind in ((Extra.UNKNOWN, "unknown"), (Extra.TOTAL, "totals over")):
            is_extra = np.array([label is extra for label in parsed])[codes] & is_wanted
            if (rows.values[is_extra] > 0).any():
                texts = some(map(repr, keyed[role].among(is_extra)))
                message = f"the rows of {kind} {role} are left out ({texts})"
                rows.remark(message, warn=extra is Extra.UNKNOWN)
            is_wanted &= ~is_extra
    is_data = is_wanted & ~np.logical_or.reduce([*faults.values(), ~is_wanted])

    below = np.flatnonzero(is_data & has_number).max(initial=-1) + 1 or is_data.size
    footnotes: list[int] = []
    for row in np.flatnonzero(is_wanted & ~is_data & has_number).tolist():
        faulty = {role: keyed[role].at(row) for role, fault in faults.items() if fault[row]}
        is_total = Extra.TOTAL in (parse_age(labels.at(row)) for labels in keyed.values())
        is_sparse = np.isfinite(rows.values[row]).mean() < 0.5
        if row >= below and (len(faulty) > 1 or is_sparse) and len(footnotes) < 1000:
            footnotes.append(rows.numbers[row])
        elif is_total and not any(faulty.values()):
            rows.remark("the rows of totals are left out", warn=False)
        else:
            _check_length(rows, np.arange(is_data.size) == row)
            role = next(iter(faulty))
            _refuse_label(rows, row, role, keyed[role].among(faults[role] & has_number & is_wanted))
    if footnotes:
        rows.remark(f"below the table, the numbers in row {some(footnotes)} are left out")
    # A footnote's number may look like an age, and its text like a value.
    is_data[below:] &= (rows.notes[below:] == Note.UNREADABLE).sum(axis=1) != 1
    sexes = set(keyed["sex"].among(is_data)) if "sex" in keyed else set()
    if {"1", "2"} & sexes and not rows.options.sex_labels:
        rows.remark("sex 1 is read as male and 2 as female; the option sex_labels says otherwise")
    _check_length(rows, is_data)
    return is_data


def with_known_labels(rows: Rows, labels: Labels, known: set[str], is_wanted: Flags) -> Flags:
    """Leave out the rows whose variable is not among the `known`, if any row's is."""
    if not known:
        return is_wanted
    is_known = labels.each(known.__contains__)
    if others := labels.among(is_wanted & ~is_known & np.isfinite(rows.values).any(axis=1)):
        are_functions = all(
            is_of_life_table(t) or facets_of_label(t).variable == "lx" for t in others
        )
        rows.remark(
            f"the rows of {some(map(repr, others), 9)} are left out", warn=not are_functions
        )
    return is_wanted & is_known


def _is_header(name: str, text: str) -> bool:
    return bool(name) and same_name(text, name)


def _selected(rows: Rows, where: Mapping[str, str], has_number: Flags) -> Flags:
    is_wanted = np.ones(rows.numbers.size, bool)
    for name, label in where.items():
        if key := rows.layout.key_called(name):
            if label and key not in rows.layout.keys.values():
                blank = rows.labels[key].each(lambda text: not text)
                rows.labels[key].fill_down(blank & has_number, ~blank)
            matches = rows.labels[key].each(partial(same_name, label))
            if not matches.any():
                raise NoneSelected(f"{rows.name}: {unknown(name, label, rows.labels[key].texts)}")
            is_wanted &= matches
            rows.remark(f"rows whose {name} is not {label!r} are left out", warn=False)
    return is_wanted


def _fill_down(keyed: Mapping[str, Labels], has_number: Flags, is_wanted: Flags) -> None:
    """Fill gaps, as under merged cells. A country with a name and no code is not a gap."""
    blank = {role: labels.each(lambda text: not text) for role, labels in keyed.items()}
    places = [blank[role] for role in ("country", "country_name") if role in keyed]
    is_filled = has_number | ~blank["age"] if "age" in keyed else has_number
    for role, labels in keyed.items():
        gaps = np.logical_and.reduce(places) if role.startswith("country") else blank[role]
        if role != "age":
            labels.fill_down(gaps & is_filled, ~gaps & is_wanted)


def _refuse_label(rows: Rows, row: int, role: str, all_faulty: list[str]) -> NoReturn:
    label = rows.labels[rows.layout.keys[role]].at(row)
    if not label:
        rows.refuse(row, f"the {role} is missing")
    problem = f"the {role} {label[:40]!r}"
    if role == "year":
        rows.refuse(row, f"{problem} is not like 1950 or 1950-1954")
    blanks = {text: BLANK for text in all_faulty[:25] if 0 < len(text) < 200}
    if role == "sex":
        problem += " is not like female, M or total; say which of these it is:"
        rows.refuse(row, problem, sex_labels=rows.options.sex_labels | blanks)
    if _DATE.fullmatch(label):
        problem += " looks like a date, as spreadsheets make of 1-4 or 5-9"
    else:
        problem += " is not like 0, 1-4 or 85+, up to 130"
    problem += '; say which ages it is, or "total" to leave it out:'
    rows.refuse(row, problem, age_labels=rows.options.age_labels | blanks)


def _check_length(rows: Rows, among: Flags) -> None:
    if rows.misfits and (wrong := among & np.isin(rows.numbers, list(rows.misfits))).any():
        row = wrong.argmax()
        rows.refuse(
            row,
            f"{rows.misfits[rows.numbers[row]]} cells under a header of {len(rows.layout.header)}; "
            "a number or a name with a separator in it needs quotes",
        )


def check_values(rows: Rows, is_data: Flags) -> None:
    """Refuse unreadable, negative and infinite values, and a table that has no values."""
    for index, column in enumerate(rows.layout.values):
        name, values = rows.layout.label_of(column), rows.values[:, index]
        if (wrong := is_data & (rows.notes[:, index] == Note.UNREADABLE)).any():
            cell = rows.reader.unreadable.get((rows.numbers[wrong.argmax()], column), "")[:100]
            rows.refuse(
                wrong.argmax(),
                f"{cell!r} under {name!r} is not a number. Say what it stands for, such as 0, or "
                "nan if the value is missing:",
                symbols=rows.options.symbols | {cell: math.nan},
            )
        if (wrong := is_data & ((values < 0) | np.isinf(values))).any():
            value = values[wrong.argmax()]
            problem = "negative" if value < 0 else "infinite"
            rows.refuse(wrong.argmax(), f"the value under {name!r} is {problem} ({value:g})")
    if not (np.isfinite(rows.values) & is_data[:, None]).any():
        raise InputError(f"{rows.name} has no values under {some(rows.layout.header)}")
