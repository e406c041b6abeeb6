"""One sheet, read into pieces."""

import datetime
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

import numpy as np

from mortgrid.errors import InputError
from mortgrid.lifetable.ages import OLD_AGE, AgeGroups
from mortgrid.lifetable.kernel import Flags, Floats, Integers
from mortgrid.sources import limits
from mortgrid.sources.countries import Country
from mortgrid.sources.spec import VARIABLES, TableOptions
from mortgrid.sources.tables import wpp
from mortgrid.sources.tables.context import Context
from mortgrid.sources.tables.data_rows import check_values, data_rows, sex_parser, variable_of
from mortgrid.sources.tables.gather import Block, Facet, Table, blocks_of
from mortgrid.sources.tables.labels import Span, parse_age, parse_period
from mortgrid.sources.tables.layout import Key, Layout
from mortgrid.sources.tables.names import Facets, facets_of_column
from mortgrid.sources.tables.numbers import NumberReader
from mortgrid.sources.tables.pieces import Piece
from mortgrid.sources.tables.places import countries_of
from mortgrid.sources.tables.remarks import Remarks
from mortgrid.sources.tables.rows import Labels, Rows, read_rows
from mortgrid.sources.tables.sheet import NotATable, Sheet

_COUNTED_AT = {"1 January": 0.0, "1 July": 0.5, "31 December": 1.0}


@dataclass(frozen=True)
class Reading:
    sheet: Sheet
    layout: Layout
    context: Context
    options: TableOptions
    path: PurePath


@dataclass(frozen=True)
class Found:
    pieces: list[Piece]
    codes: list[str]  # of all its countries, wanted or not
    revision: int | None


def read_table(reading: Reading, wanted: Collection[str] | None, remarks: Remarks) -> Found:
    sheet, layout, context, options = (
        reading.sheet,
        reading.layout,
        reading.context,
        reading.options,
    )
    if not (layout.has("variable") or context.said.variable):
        raise _unknown_variable(sheet.name)
    chosen = filter(None, map(layout.key_called, options.where))
    reader = NumberReader(sheet.name, options.symbols, context.format == "eurostat")
    rows = read_rows(sheet, layout, [*layout.keys.values(), *chosen], reader)
    is_data = data_rows(rows, layout, options)
    check_values(rows, layout, is_data, reader)
    table = _table(reading, rows, is_data)
    is_rate = np.isin(table.variable.labels, ["mx", "qx"])[table.variable.codes]
    _settle_numbers(reading, table, is_data, is_rate, reader)

    by_country, codes = _rows_by_country(reading, rows, is_data)
    for code in (c.code for c in by_country if sheet.has_guessed_encoding and not c.code.isascii()):
        problem = "is not UTF-8, and is read as Windows-1252; the option encoding says otherwise"
        remarks.add(code, f"{sheet.name} {problem}")
    revision, last_years = _last_years(reading, table, is_data, codes)
    pieces = [
        _piece(reading, country, block, remarks)
        for country, own in by_country.items()
        if wanted is None or country.code in wanted or len(by_country) == 1
        for block in blocks_of(table, own, last_years)
    ]
    return Found(pieces, [country.code for country in by_country], revision)


def _unknown_variable(name: str) -> NotATable:
    return NotATable(
        f"nothing says what the values in {name} are. Put one of {', '.join(VARIABLES)} in its "
        'name, or give it as {"deaths": ...} in Python, {deaths = "..."} in a config, or '
        "deaths=FILE to `ingest`",
        is_near_miss=True,
    )


def _table(reading: Reading, rows: Rows, is_data: Flags) -> Table:
    layout, said = reading.layout, reading.context.said

    def facet(role: str, parse: Callable[[str], Any], default: str | None) -> Facet[Any]:
        across = [getattr(facets, role) for facets in layout.values.values()]
        if role in layout.keys and not all(across):
            labels = rows.labels[layout.keys[role]]
            return Facet(list(map(parse, labels.texts)), labels.codes[:, None])
        parse = parse if role in ("age", "year") else str
        labels_across = [parse(label or default or "") for label in across]
        return Facet(labels_across, np.arange(len(across))[None])

    sex_key = layout.keys.get("sex")
    sexes = rows.labels[sex_key] if sex_key else Labels([], np.empty(0, np.int32))
    variable = facet("variable", lambda text: variable_of(text) or said.variable, said.variable)
    if not all(variable.used(np.flatnonzero(is_data))):
        raise _unknown_variable(reading.sheet.name)
    if wpp.is_exposure_file(reading.path) and reading.context.format == "wpp":
        exposures = ["exposure" if name == "population" else name for name in variable.labels]
        variable = Facet(exposures, variable.codes)
    unused = [n for key, n in layout.named.items() if n and key not in layout.keys.values()]
    return Table(
        rows,
        variable,
        facet("sex", sex_parser(sexes, reading.options.sex_labels), said.sex or "total"),
        facet("age", parse_age, None),
        facet("year", parse_period, said.year),
        [name for name in unused if "\\" not in name],
        layout.skip,
        reading.context.format,
    )


def _settle_numbers(
    reading: Reading, table: Table, is_data: Flags, is_rate: Flags, reader: NumberReader
) -> None:
    """Decide on thousands marks, and turn all values into persons and rates per person."""
    rows, layout, options = table.rows, reading.layout, reading.options
    rows.values[~is_data] = np.nan
    rows.notes *= is_data[:, None] & ~is_rate
    separator = "," if reading.context.format == "wpp" else reading.sheet.separator
    reader.settle(rows.values, rows.notes, rows.numbers, options.decimal, separator)

    said = reading.context.said.scale
    if reading.context.format == "wpp" and not said:  # a user's extract, perhaps in persons
        is_count = ~is_rate & (rows.values > 0)
        said = 1000.0 if (np.abs(rows.values - rows.values.round())[is_count] > 1e-6).any() else 1.0
    # A title's "thousands" is about counts, and its "per 1,000" about rates.
    general = np.where(is_rate, min(said or 1, 1), max(said or 1, 1))
    own = np.array([[facets.scale or np.nan for facets in layout.values.values()]])
    if "variable" in layout.keys:
        labels = rows.labels[layout.keys["variable"]]
        by_row = labels.each(lambda text: (facets_of_column(text) or Facets()).scale, float)
        own = np.where(np.isnan(own), by_row[:, None], own)
    rows.values *= options.scale or np.where(np.isnan(own), general, own)
    if "qx" in table.variable.labels:
        is_probability = np.equal(np.array(table.variable.labels, object), "qx")
        if (wrong := is_probability[table.variable.codes] & (rows.values > 1 + 1e-9)).any():
            row, column = np.argwhere(wrong)[0]
            problem = f"a probability of {rows.values[row, column]:g} is above 1"
            rows.refuse(row, f"{problem}; if they are per 1,000, give the option scale = 0.001")


def _rows_by_country(
    reading: Reading, rows: Rows, is_data: Flags
) -> tuple[dict[Country, Integers], set[str]]:
    """Also gives the codes as they are written."""

    def labels(role: str) -> Labels:
        key: Key | None = reading.layout.keys.get(role)
        return rows.labels[key] if key else Labels([""], np.zeros(is_data.size, np.int32))

    codes, names = labels("country"), labels("country_name")
    data = np.flatnonzero(is_data)
    pairs = codes.codes[data].astype(np.int64) * len(names.texts) + names.codes[data]
    order = np.argsort(pairs, kind="stable")
    groups = np.split(data[order], np.flatnonzero(np.diff(pairs[order])) + 1)
    limits.check_cube_size(rows.name, len(groups))
    places = {(codes.at(own[0]), names.at(own[0])): own for own in groups}
    if len(places) == 1 and (reading.options.country or ("", "") in places):
        places = {(reading.context.country or "", ""): data}
    by_code: dict[str, tuple[Country, list[Integers]]] = {}
    for place, country in countries_of(places, reading.context.format).items():
        labelled = replace(country, is_simulated=reading.context.is_simulated)
        by_code.setdefault(country.code, (labelled, []))[1].append(places[place])
    by_country = {country: np.sort(np.concatenate(own)) for country, own in by_code.values()}
    return by_country, {code for code, _ in places}


def _last_years(
    reading: Reading, table: Table, is_data: Flags, codes: set[str]
) -> tuple[int | None, dict[str, int]]:
    """The revision of WPP, if it is that; and each variable's last year of observations."""
    spans: list[Span] = table.year.used(np.flatnonzero(is_data))
    last_year = max(span.last for span in spans)
    if reading.context.format != "wpp" and not reading.options.revision:
        if last_year > datetime.date.today().year + 5:
            raise InputError(
                f"{table.rows.name} runs on to {last_year}, and projections must not be scored as "
                "observations; remove them, or give the option revision if they are WPP's"
            )
        return None, dict.fromkeys(VARIABLES, last_year)
    has_periods = any(span.last > span.first for span in spans)
    revision, last = wpp.revision_and_last_year(
        table.rows.name, reading.context.revision, codes, last_year, has_periods
    )
    # The population at the end of the last year is an estimate too.
    return revision, dict.fromkeys(VARIABLES, last) | {"population": last + 1}


def _piece(reading: Reading, country: Country, block: Block, remarks: Remarks) -> Piece:
    name, said = reading.sheet.name, reading.context.said
    has_periods = max(block.years.values()) > 1
    if block.last_width and block.ages[-1] < 100:
        remarks.add(country.code, f"the last age, {block.ages[-1]}, is taken as the open group")
    if block.variable == "population" and has_periods:
        raise InputError(
            f"{name} gives populations for periods. If they are person-years, call them "
            "exposure; if they are means, multiply them by the years first"
        )
    in_header = (facets.date for facets in reading.layout.values.values())
    date = next(filter(None, (reading.options.population_date, *in_header, said.date)), "1 July")
    return Piece(
        name,
        country,
        block.variable,
        block.sex,
        block.ages,
        block.years,
        _rates(name, block) if block.variable == "qx" else block.values,
        has_periods and reading.context.format == "wpp",
        _COUNTED_AT[date],
        wpp.is_correction(reading.path),
    )


def _rates(name: str, block: Block) -> Floats:
    """Death is certain in the open group, so its rate is left to the repair of old ages."""
    starts = np.append(block.ages, block.ages[-1] + (block.last_width or 1))
    qx = np.vstack([block.values, block.values[-1:]])
    is_certain = qx[-2] >= 1
    if is_certain.any() and block.ages[-1] <= OLD_AGE:
        raise InputError(
            f"{name} ends at {block.ages[-1]}+ with a probability of 1, from which no death rate "
            f"follows; give mx, or ages beyond {OLD_AGE}"
        )
    qx[qx >= 1] = np.nan
    return AgeGroups(starts, block.sex).to_rates(qx)[:-1]
