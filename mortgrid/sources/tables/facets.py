"""The variable, sex, age and year of each cell: from its row, its column, or the context."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mortgrid.errors import InputError
from mortgrid.lifetable.kernel import Flags
from mortgrid.sources.spec import VARIABLES
from mortgrid.sources.tables.data_rows import facets_of_label, sex_parser
from mortgrid.sources.tables.gather import Facet, Table
from mortgrid.sources.tables.labels import SEX_WORDS, parse_age, parse_period
from mortgrid.sources.tables.reading import Reading
from mortgrid.sources.tables.rows import Labels, Rows
from mortgrid.sources.tables.sheet import NotATable
from mortgrid.sources.tables.wpp import is_exposure_file
from mortgrid.text import folded


def unknown_variable(name: str, doubt: str | None = None) -> NotATable:
    return NotATable(
        f"nothing says what the values in {name} are{f', for {doubt}' if doubt else ''}. Put one "
        f'of {", ".join(VARIABLES)} in its name, or give it as {{"deaths": ...}} in Python, '
        '{deaths = "..."} in a config, or deaths=FILE to `ingest`',
        is_near_miss=True,
    )


def make_table(reading: Reading, rows: Rows, is_data: Flags) -> Table:
    return Table(
        rows,
        _variables(reading, rows, is_data),
        _sexes(reading, rows),
        _facet(reading, rows, "age", parse_age),
        _facet(reading, rows, "year", parse_period),
        [name for name in reading.layout.unused.values() if name],
        reading.layout.skip,
        reading.context.format,
    )


def _by_row(labels: Labels, parse: Callable[[str], Any]) -> Facet[Any]:
    return Facet(list(map(parse, labels.texts)), labels.codes[:, None])


def _facet(reading: Reading, rows: Rows, role: str, parse: Callable[[str], Any]) -> Facet[Any]:
    across = [getattr(facets, role) for facets in reading.layout.values.values()]
    if role in reading.layout.keys and not all(across):
        return _by_row(rows.labels[reading.layout.keys[role]], parse)
    return Facet([parse(x or _said(reading, role)) for x in across], np.arange(len(across))[None])


def _said(reading: Reading, role: str) -> str:
    if doubt := reading.context.doubts.get(role):
        if role == "variable":
            raise unknown_variable(reading.sheet.name, doubt)
        raise InputError(f"{reading.sheet.name}: {doubt}; give the option {role}")
    return getattr(reading.context.said, role) or ("total" if role == "sex" else "")


def _variables(reading: Reading, rows: Rows, is_data: Flags) -> Facet[Any]:
    is_exposure = reading.context.format == "wpp" and is_exposure_file(reading.path)

    def variable(label: str) -> str | None:
        name = facets_of_label(label).variable or reading.context.said.variable
        return "exposure" if is_exposure and name == "population" else name

    facet = _facet(reading, rows, "variable", variable)
    if not all(facet.used(np.flatnonzero(is_data))):
        raise unknown_variable(reading.sheet.name)
    return facet


def _sexes(reading: Reading, rows: Rows) -> Facet[Any]:
    keys = reading.layout.keys
    if "sex" in keys:
        parse = sex_parser(rows.labels[keys["sex"]], reading.options.sex_labels)
        return _facet(reading, rows, "sex", lambda text: SEX_WORDS.get(text) or parse(text))
    if not reading.layout.has("sex"):
        labels = rows.labels[keys["variable"]] if "variable" in keys else None
        if labels and {"female", "male"} & {facets_of_label(text).sex for text in labels.texts}:
            return _by_row(labels, lambda text: facets_of_label(text).sex or "total")
        if blocks := _blocks(reading, rows):
            return _by_row(blocks, str)
    return _facet(reading, rows, "sex", str)


def _blocks(reading: Reading, rows: Rows) -> Labels | None:
    """The sexes of blocks that stand one below the other, each under a row that names it."""
    sexes, has_no_number = ["", "female", "male", "total"], np.isnan(rows.values).all(axis=1)
    codes = np.zeros(rows.numbers.size, np.int32)
    for labels in rows.labels.values():
        own = labels.each(lambda text: sexes.index(SEX_WORDS.get(folded(text), "")), np.int32)
        codes = np.maximum(codes, own * has_no_number)
    if not np.isin(codes, (1, 2)).any():
        return None
    last_title = reading.layout.title[-1] if reading.layout.title else ""
    sexes[0] = SEX_WORDS.get(folded(last_title)) or _said(reading, "sex")
    blocks = Labels(sexes, codes)
    blocks.fill_down(codes == 0, codes > 0)
    return blocks
