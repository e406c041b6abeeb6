"""One sheet of observations, read into pieces."""

import datetime
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mortgrid.errors import InputError, some
from mortgrid.lifetable.ages import OLD_AGE, AgeGroups
from mortgrid.lifetable.kernel import Flags, Floats, Integers
from mortgrid.sources import limits
from mortgrid.sources.advice import BLANK, Refusal
from mortgrid.sources.countries import Country, iso_country
from mortgrid.sources.files import File
from mortgrid.sources.producers import wpp, wpp_tables
from mortgrid.sources.remarks import Remarks
from mortgrid.sources.series import LastGroup
from mortgrid.sources.spec import VARIABLES
from mortgrid.sources.tables.blocks import AgeYearBlock, blocks_of
from mortgrid.sources.tables.cause_column import cause_keys, with_causes
from mortgrid.sources.tables.data_rows import check_values, data_rows, facets_of_label
from mortgrid.sources.tables.facets import headings, within_years
from mortgrid.sources.tables.labels import date_of
from mortgrid.sources.tables.layout import Layout
from mortgrid.sources.tables.names import RATES
from mortgrid.sources.tables.other_columns import report_other_columns
from mortgrid.sources.tables.pieces import Piece
from mortgrid.sources.tables.places import Place, countries_of
from mortgrid.sources.tables.reading import Reading
from mortgrid.sources.tables.rows import Labels, read_rows
from mortgrid.sources.tables.sums import with_parts, without_totals
from mortgrid.sources.tables.table import BEFORE_CHANGE, LabelledTable, make_table, unknown_variable
from mortgrid.sources.tables.units import convert_units

_COUNTED_AT = {"1 January": 0.0, "1 July": 0.5, "31 December": 1.0}
_OLDEST_LIVING_COHORT = 95


@dataclass(frozen=True)
class SheetContents:
    """What was read from one sheet of observations."""

    layout: Layout
    format: str
    pieces: list[Piece]
    codes: Sequence[str] = ()  # of all its countries, wanted or not
    revision: int | None = None


def read_table(
    reading: Reading,
    wanted: Collection[str] | None,
    remarks: Remarks,
    *,
    is_projected: bool = False,
    siblings: Sequence[File] = (),
) -> SheetContents:
    """Read the wanted countries. `siblings` are the other files of the same source."""
    sheet, layout, form = reading.sheet, reading.layout, reading.context.format
    remarks.keep(sheet.name, reading)
    if not (layout.has("variable") or reading.context.said.variable):
        raise unknown_variable(sheet.name)
    of_causes, is_the_uns = cause_keys(reading), form == "wpp" and wpp.is_as_published(layout)
    how = {"has_flags": form == "eurostat", "with_others": not is_the_uns}
    rows = read_rows(sheet, layout, reading.options, remarks, needed=of_causes, **how)
    is_data = data_rows(rows, reading.options.where)
    table = make_table(reading, rows, is_data)
    had_data, is_data = is_data.any(), within_years(rows, table.year, is_data)
    if had_data and not is_data.any():
        return SheetContents(layout, form, [])
    check_values(rows, is_data)
    if form == "table":
        report_other_columns(rows, is_data)
    by_country, places = _rows_by_country(table, is_data)
    scale = convert_units(table, is_data, by_country)
    remarks.keep(sheet.name, reading, (table, is_data, scale))
    is_data = without_totals(table, is_data)
    by_country = {
        country: country_rows[is_data[country_rows]] for country, country_rows in by_country.items()
    }

    for code in (c.code for c in by_country if sheet.has_guessed_encoding and not c.code.isascii()):
        problem = "is not UTF-8, and is read as Windows-1252; the option encoding says otherwise"
        remarks.add(code, f"{sheet.name} {problem}")
    revision, last_years = None, dict.fromkeys(VARIABLES, limits.YEARS[-1])
    if not is_projected and (form == "wpp" or reading.context.revision or reading.options.revision):
        revision, last_years = wpp_tables.last_years(table, is_data, places, siblings)
    elif not is_projected:
        _check_is_observed(table, is_data)
    counted_at = _COUNTED_AT[population_date(table, is_data)]
    table, parts = with_parts(with_causes(table, of_causes, is_data), is_data)
    pieces = [
        _piece(table, country, block, counted_at)
        for country, country_rows in by_country.items()
        if country_rows.size and (wanted is None or country.code in wanted or len(by_country) == 1)
        for block in blocks_of(table, parts, country_rows, last_years)
    ]
    _check_is_by_period(reading, pieces, remarks)
    return SheetContents(layout, form, pieces, [country.code for country in by_country], revision)


def _rows_by_country(
    table: LabelledTable, is_data: Flags
) -> tuple[dict[Country, Integers], list[Place]]:
    """Return each country's rows, and all codes and names as they are written."""
    rows, context = table.rows, table.reading.context
    blank = Labels([""], np.zeros(is_data.size, np.int32))
    codes, names = rows.keyed("country") or blank, rows.keyed("country_name") or blank
    if codes is blank and names is blank and not rows.options.country:
        names = _countries_of_blocks(table, is_data) or blank
    data = np.flatnonzero(is_data)
    pairs = codes.codes[data].astype(np.int64) * len(names.texts) + names.codes[data]
    order = np.argsort(pairs, kind="stable")
    groups = np.split(data[order], np.flatnonzero(np.diff(pairs[order])) + 1)
    limits.check_cube_size(rows.name, len(groups))
    places = {(codes.at(group[0]), names.at(group[0])): group for group in groups}
    if len(places) == 1 and (rows.options.country or ("", "") in places):
        places = {(context.country or "", ""): data}
    by_code: dict[str, tuple[Country, list[Integers]]] = {}
    for place, country in countries_of(places, context.format).items():
        labelled = replace(country, is_simulated=context.is_simulated)
        by_code.setdefault(country.code, (labelled, []))[1].append(places[place])
    by_country = {country: np.sort(np.concatenate(parts)) for country, parts in by_code.values()}
    return by_country, list(places)


def _countries_of_blocks(table: LabelledTable, is_data: Flags) -> Labels | None:
    """Return each row's country, if the headings of the blocks name several."""
    first = iso_country(table.reading.context.country or "")
    blocks = headings(table.rows, "country", lambda: first and first.name)
    if not blocks or len(named := blocks.among(is_data)) < 2:
        return None
    if all(named):
        table.rows.remark(f"by their headings, its blocks are of {some(named)}")
        return blocks
    table.rows.remark(
        f"a heading names {some(filter(None, named))}, but all blocks are read as one population; "
        "to keep them apart, add a column of countries"
    )
    return None


def _check_is_observed(table: LabelledTable, is_data: Flags) -> None:
    """Refuse years far in the future, and warn of a title that speaks of projections."""
    rows = table.rows
    codes = np.broadcast_to(table.year.codes, rows.values.shape)[np.isfinite(rows.values)]
    spans = [table.year.labels[code] for code in np.flatnonzero(np.bincount(codes))]
    first, last = min(spans).first, max(span.last for span in spans)
    if last > datetime.date.today().year + 5:
        raise Refusal(
            f"{rows.name} runs on to {last}, and projections must not be scored as observations; "
            "give the option revision if they are WPP's, or else the first and the last observed "
            "year:",
            years=[first, BLANK],
        )
    if not rows.options.years and re.search("project(ed|ion)", " ".join(rows.layout.title).lower()):
        rows.remark("its title speaks of projections; the option years keeps the observed years")


def _check_is_by_period(reading: Reading, pieces: Sequence[Piece], remarks: Remarks) -> None:
    """Refuse cohorts that are labelled as years.

    They show in that each living cohort stops one age earlier than the cohort before it.
    """
    is_named = bool(re.search(r"(?<![a-z])cohort", " ".join(reading.sheet.names), re.IGNORECASE))
    for piece in pieces:
        known = np.isfinite(piece.values[:, -5:])
        last_ages = piece.ages[-1 - known[::-1].argmax(axis=0)]
        is_cut = last_ages < min(_OLDEST_LIVING_COHORT, piece.ages[-1])
        falls = np.diff(last_ages + list(piece.years)[-5:]) == 0
        if is_cut[-1] and (is_named or (falls.size == 4 and falls.all())):
            raise InputError(
                f"{piece.origin} is by cohort: its year {max(piece.years)} stops at age "
                f"{last_ages[-1]}, as a cohort does that is still alive. mortgrid needs data by "
                "calendar year"
            )
    if is_named:
        message = "its name speaks of cohorts, but its years are read as calendar years"
        remarks.add(reading.sheet.name, message)


def population_date(table: LabelledTable, is_data: Flags) -> str:
    """Return the day of the year on which the table's populations are counted."""
    reading, layout = table.reading, table.rows.layout
    said = [reading.options.population_date, *(facets.date for facets in layout.values.values())]
    if labels := table.rows.keyed("variable"):
        said += [facets_of_label(text).date for text in labels.among(is_data)]
    said.append(reading.context.said.date)
    # Beside deaths, the date in a column of years is only a way to write the year.
    variables = set(table.variable.used(np.flatnonzero(is_data)))
    if variables == {"population"}:
        said.append(date_of(table.year_texts.used(np.flatnonzero(is_data))[0]))
    return next(filter(None, said), "1 January" if BEFORE_CHANGE in variables else "1 July")


def _piece(table: LabelledTable, country: Country, block: AgeYearBlock, counted_at: float) -> Piece:
    reading, name, options = table.reading, table.rows.name, table.reading.options
    is_count_of_people = block.variable in ("population", BEFORE_CHANGE)
    if block.gaps and (block.cause or block.variable in RATES):
        raise InputError(next(iter(block.gaps.values())))
    if options.year_width and not is_count_of_people:
        block = replace(block, years=dict.fromkeys(block.years, options.year_width))
    has_periods = max(block.years.values()) > 1
    if block.variable == "lx":
        block = replace(block, variable="qx", values=_probabilities(name, block))
    is_all_dead = block.variable == "qx" and (block.values[-1] >= 1).any()
    last_group = LastGroup() if is_all_dead else block.last_group
    if table.format == "wpp" and block.variable == "deaths":
        wpp_tables.warn_of_rounding(country, block.ages, block.values, table.rows.remarks)
    if is_count_of_people and has_periods:
        raise Refusal(
            f"{name} gives populations for periods. If they are means, multiply them by the years. "
            "They are then person-years, for which give the option",
            variable="exposure",
        )
    named = [m.facets.variable for m in reading.layout.meanings.values() if m.is_named]
    return Piece(
        name,
        country,
        block.variable,
        block.sex,
        block.ages,
        block.years,
        _rates(name, block) if block.variable == "qx" else block.values,
        has_periods and table.format == "wpp",
        counted_at if is_count_of_people else Piece.counted_at,
        wpp.is_correction(reading.path),
        block.cause,
        last_group.with_option(options.last_age, block.ages),
        block.gaps,
        block.variable in named,
    )


def _probabilities(name: str, block: AgeYearBlock) -> Floats:
    """Return q(x) (age, year) from the survivors. All who reach the last age die in its group."""
    survivors = np.where(block.values > 0, block.values, np.nan)
    dying = -np.diff(block.values, axis=0, append=0) / survivors
    if (rising := np.argwhere(dying < 0)).size:
        age, year = block.ages[rising[0, 0] + 1], list(block.years)[rising[0, 1]]
        raise InputError(f"{name}: the survivors rise at age {age} in {year}, so they are not l(x)")
    dying[-1] = 1
    return dying


def _rates(name: str, block: AgeYearBlock) -> Floats:
    """Convert a block's probabilities of dying to death rates (age, year).

    A probability of 1 in the open group gives no rate, which the repair of old ages supplies later.
    """
    starts = np.append(block.ages, block.ages[-1] + (block.last_group.width or 1))
    qx = np.vstack([block.values, block.values[-1:]])
    is_certain = qx[-2] >= 1
    if is_certain.any() and block.ages[-1] <= OLD_AGE:
        raise InputError(
            f"{name} ends at {block.ages[-1]}+ with a probability of 1, from which no death rate "
            f"follows; give mx, or ages beyond {OLD_AGE}"
        )
    qx[qx >= 1] = np.nan
    return AgeGroups(starts, block.sex).to_rates(qx)[:-1]
