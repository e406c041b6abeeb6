"""Which rows are data, and which are totals, notes and gaps; and whether the data is sound."""

import re
import warnings
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from mortgrid.errors import InputError, some, unknown
from mortgrid.lifetable.kernel import Flags
from mortgrid.sources.spec import SheetOptions
from mortgrid.sources.tables.labels import (
    BESIDE_H,
    SEX_NUMBERS,
    Extra,
    parse_age,
    parse_period,
    parse_sex,
)
from mortgrid.sources.tables.layout import Layout
from mortgrid.sources.tables.names import Facets, facets_of_column, same_name
from mortgrid.sources.tables.numbers import Note, NumberReader
from mortgrid.sources.tables.rows import Labels, Rows
from mortgrid.text import folded

_EXAMPLES = {
    "age": "is not like 0, 1-4 or 85+, up to 130",
    "year": "is not like 1950 or 1950-1954",
    "sex": 'is not like female, M or total; say what it is, as in sex_labels = {0 = "female"}',
}
_DATE = re.compile(r"\d{4}-\d\d-\d\d.*|\d+[-./ ]+[A-Za-z]{3}.*|[A-Za-z]{3}[-. ]+\d+|\d+/\d+/\d+")


class NoneSelected(InputError):
    """No row of a sheet has the label that `where` asks for."""


def sex_parser(labels: Labels, given: Mapping[str, str]) -> Callable[[str], str | Extra | None]:
    own = {folded(label): sex for label, sex in given.items()}
    texts = set(map(folded, labels.texts))
    if not given and {"1", "2"} & texts and "0" not in texts:
        own = SEX_NUMBERS
    if not given and "h" in texts and len({"f", "m"} & texts) == 1:
        own = BESIDE_H
    return lambda label: own.get(folded(label)) or parse_sex(label)


def facets_of_label(label: str) -> Facets:
    """What a label in a column of variables says."""
    facets = facets_of_column(label)
    return facets if facets and not (facets.year or facets.age) else Facets()


def data_rows(rows: Rows, layout: Layout, options: SheetOptions) -> Flags:
    """Labels that are written only where they change are filled in on the way."""
    keyed = {role: rows.labels[key] for role, key in layout.keys.items()}
    has_number = np.asarray(np.isfinite(rows.values).any(axis=1))
    is_wanted = np.ones_like(has_number)
    for key in layout.keys.values():  # the header again, where files were joined
        is_wanted &= ~rows.labels[key].each(partial(_is_header, layout.named[key]))
    _fill_down(keyed, has_number, is_wanted)
    is_wanted &= _selected(rows, layout, options.where, has_number)
    if "variable" in keyed and not any(facets.variable for facets in layout.values.values()):
        is_known = keyed["variable"].each(lambda label: facets_of_label(label).variable)
        is_wanted &= is_known | ~is_known[is_wanted].any()

    parsers: dict[str, Callable[[str], object]] = {"age": parse_age, "year": parse_period}
    if "sex" in keyed:
        parsers["sex"] = sex_parser(keyed["sex"], options.sex_labels)
    faults = {}
    for role in [role for role in parsers if role in keyed]:
        parsed, codes = [parsers[role](text) for text in keyed[role].texts], keyed[role].codes
        faults[role] = np.array([label is None for label in parsed])[codes]
        is_unknown = np.array([label is Extra.UNKNOWN for label in parsed])[codes]
        if (rows.values[is_unknown & is_wanted] > 0).any():
            warnings.warn(f"{rows.name}: the rows of unknown {role} are left out", stacklevel=1)
        is_wanted &= ~np.array([isinstance(label, Extra) for label in parsed])[codes]
    is_data = is_wanted & ~np.logical_or.reduce([*faults.values(), ~is_wanted])

    below = np.flatnonzero(is_data & has_number).max(initial=-1) + 1 or is_data.size
    for row in np.flatnonzero(is_wanted & ~is_data & has_number).tolist():
        faulty = {role: keyed[role].at(row) for role, fault in faults.items() if fault[row]}
        is_total = Extra.TOTAL in (parse_age(labels.at(row)) for labels in keyed.values())
        is_sparse = np.isfinite(rows.values[row]).mean() < 0.5
        is_footnote = row >= below and (len(faulty) > 1 or is_sparse)
        if not (is_footnote or (is_total and not any(faulty.values()))):
            _check_length(rows, layout, np.arange(is_data.size) == row)
            rows.refuse(row, _label_problem(*next(iter(faulty.items()))))
    # A footnote's number may look like an age, and its text like a value.
    is_data[below:] &= (rows.notes[below:] == Note.UNREADABLE).sum(axis=1) != 1
    if "sex" in keyed and not options.sex_labels and {"1", "2"} & set(keyed["sex"].among(is_data)):
        message = "sex 1 is read as male and 2 as female; the option sex_labels says otherwise"
        warnings.warn(f"{rows.name}: {message}", stacklevel=1)
    _check_length(rows, layout, is_data)
    return is_data


def _is_header(name: str, text: str) -> bool:
    return bool(name) and same_name(text, name)


def _selected(rows: Rows, layout: Layout, where: Mapping[str, str], has_number: Flags) -> Flags:
    is_wanted = np.ones(rows.numbers.size, bool)
    for name, label in where.items():
        if key := layout.key_called(name):
            if label and key not in layout.keys.values():
                blank = rows.labels[key].each(lambda text: not text)
                rows.labels[key].fill_down(blank & has_number, ~blank)
            matches = rows.labels[key].each(partial(same_name, label))
            if not matches.any():
                raise NoneSelected(f"{rows.name}: {unknown(name, label, rows.labels[key].texts)}")
            is_wanted &= matches
    return is_wanted


def _fill_down(keyed: Mapping[str, Labels], has_number: Flags, is_wanted: Flags) -> None:
    """As under merged cells. A country with a name and no code is not a gap."""
    blank = {role: labels.each(lambda text: not text) for role, labels in keyed.items()}
    places = [blank[role] for role in ("country", "country_name") if role in keyed]
    is_filled = has_number | ~blank["age"] if "age" in keyed else has_number
    for role, labels in keyed.items():
        gaps = np.logical_and.reduce(places) if role.startswith("country") else blank[role]
        if role != "age":
            labels.fill_down(gaps & is_filled, ~gaps & is_wanted)


def _label_problem(role: str, label: str) -> str:
    if not label:
        return f"the {role} is missing"
    if role == "age" and _DATE.fullmatch(label):
        return (
            f"the age {label[:40]!r} looks like a date, as spreadsheets make of 1-4 or 5-9; "
            "write the ages as 1, 5, 10, or format them as text"
        )
    return f"the {role} {label[:40]!r} {_EXAMPLES[role]}"


def _check_length(rows: Rows, layout: Layout, among: Flags) -> None:
    if rows.misfits and (wrong := among & np.isin(rows.numbers, list(rows.misfits))).any():
        row = wrong.argmax()
        rows.refuse(
            row,
            f"{rows.misfits[rows.numbers[row]]} cells under a header of {len(layout.header)}; "
            "a number or a name with a separator in it needs quotes",
        )


def check_values(rows: Rows, layout: Layout, is_data: Flags, reader: NumberReader) -> None:
    for at, column in enumerate(layout.values):
        name, values = layout.header[column], rows.values[:, at]
        if (wrong := is_data & (rows.notes[:, at] == Note.UNREADABLE)).any():
            cell = reader.unreadable.get((rows.numbers[wrong.argmax()], column), "")[:40]
            rows.refuse(
                wrong.argmax(),
                f"{cell!r} under {name!r} is not a number. If it stands for one, or for none, "
                f'give the option symbols = {{"{cell}" = 0}} or {{"{cell}" = nan}}',
            )
        if (wrong := is_data & ((values < 0) | np.isinf(values))).any():
            value = values[wrong.argmax()]
            problem = "negative" if value < 0 else "infinite"
            rows.refuse(wrong.argmax(), f"the value under {name!r} is {problem} ({value:g})")
    if not (np.isfinite(rows.values) & is_data[:, None]).any():
        raise InputError(f"{rows.name} has no values under {some(layout.header)}")
