"""One sheet, read into pieces."""

import datetime
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mortgrid.errors import InputError
from mortgrid.lifetable.ages import OLD_AGE, AgeGroups
from mortgrid.lifetable.kernel import Flags, Floats, Integers
from mortgrid.sources import limits
from mortgrid.sources.countries import Country
from mortgrid.sources.files import File
from mortgrid.sources.series import LastGroup
from mortgrid.sources.spec import VARIABLES
from mortgrid.sources.tables import wpp, wpp_revisions
from mortgrid.sources.tables.cause_column import cause_keys, with_causes
from mortgrid.sources.tables.data_rows import check_values, data_rows, facets_of_label
from mortgrid.sources.tables.facets import make_table, unknown_variable
from mortgrid.sources.tables.gather import Block, Table, blocks_of
from mortgrid.sources.tables.labels import Span, date_of
from mortgrid.sources.tables.layout import Key
from mortgrid.sources.tables.numbers import NumberReader
from mortgrid.sources.tables.pieces import Piece
from mortgrid.sources.tables.places import Place, countries_of
from mortgrid.sources.tables.reading import Reading
from mortgrid.sources.tables.remarks import Remarks
from mortgrid.sources.tables.rows import Labels, Rows, read_rows
from mortgrid.sources.tables.units import convert_units

_COUNTED_AT = {"1 January": 0.0, "1 July": 0.5, "31 December": 1.0}
_MOST_ZEROS = 0.25
_ROUNDED = (
    "so small that the UN's rounding leaves no deaths at many ages, which makes their life tables "
    "and errors unsound; leave them out of averages, or read the UN's life tables instead"
)


@dataclass(frozen=True)
class Found:
    pieces: list[Piece]
    codes: list[str]  # of all its countries, wanted or not
    revision: int | None


def read_table(
    reading: Reading,
    wanted: Collection[str] | None,
    remarks: Remarks,
    *,
    is_projected: bool = False,
    siblings: Sequence[File] = (),
) -> Found:
    """Read the wanted countries. `siblings` are the other files of the same source."""
    sheet, layout, options = reading.sheet, reading.layout, reading.options
    if not (layout.has("variable") or reading.context.said.variable):
        raise unknown_variable(sheet.name)
    chosen = filter(None, map(layout.key_called, options.where))
    of_causes = cause_keys(reading)
    reader = NumberReader(sheet.name, options.symbols, reading.context.format == "eurostat")
    rows = read_rows(sheet, layout, [*layout.keys.values(), *chosen, *of_causes], reader)
    is_data = data_rows(rows, layout, options)
    check_values(rows, layout, is_data, reader)
    table = make_table(reading, rows, is_data)
    convert_units(reading, table, is_data, reader)

    by_country, places = _rows_by_country(reading, rows, is_data)
    for code in (c.code for c in by_country if sheet.has_guessed_encoding and not c.code.isascii()):
        problem = "is not UTF-8, and is read as Windows-1252; the option encoding says otherwise"
        remarks.add(code, f"{sheet.name} {problem}")
    revision, last_years = None, dict.fromkeys(VARIABLES, limits.YEARS[-1])
    if not is_projected:
        revision, last_years = _last_years(reading, table, is_data, places, siblings)
    counted_at = _COUNTED_AT[_population_date(reading, table, is_data)]
    table = with_causes(table, of_causes, layout, is_data)
    pieces = [
        _piece(reading, country, block, counted_at, remarks)
        for country, own in by_country.items()
        if wanted is None or country.code in wanted or len(by_country) == 1
        for block in blocks_of(table, own, last_years)
    ]
    return Found(pieces, [country.code for country in by_country], revision)


def _rows_by_country(
    reading: Reading, rows: Rows, is_data: Flags
) -> tuple[dict[Country, Integers], list[Place]]:
    """Return each country's rows, and all codes and names as they are written."""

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
    return by_country, list(places)


def _last_years(
    reading: Reading, table: Table, is_data: Flags, places: list[Place], siblings: Sequence[File]
) -> tuple[int | None, dict[str, int]]:
    """The revision of WPP, if it is that; and each variable's last year of observations."""
    spans: list[Span] = table.year.used(np.flatnonzero(is_data))
    last_year = max(span.last for span in spans)
    context = reading.context
    if context.format != "wpp" and not (context.revision or reading.options.revision):
        if last_year > datetime.date.today().year + 5:
            raise InputError(
                f"{table.rows.name} runs on to {last_year}, and projections must not be scored as "
                "observations; remove them, or give the option revision if they are WPP's"
            )
        return None, dict.fromkeys(VARIABLES, last_year)
    clues = wpp_revisions.clues_of_names(context.revision, reading.path)
    if context.is_r_package:
        codes, names = ({place[at] for place in places} for at in (0, 1))
        clues = [
            *wpp_revisions.clues_of_locations(codes, names),
            *wpp_revisions.clues_of_projected_e0(siblings, reading.path.parent),
            *clues,
        ]
    is_named = bool(clues or reading.options.revision)
    if not is_named and wpp.holds_estimates_alone(reading.layout, last_year):
        return None, dict.fromkeys(VARIABLES, last_year)
    # The period 1950-1955 ends with 1954, and the population counted in 1955 closes it.
    is_fifth = len(spans) > 1 and all(span.first % 5 == 0 for span in spans)
    is_annual = not is_fifth and all(span.first == span.last for span in spans)
    years = [span.last - (not is_annual) for span in spans]
    held = wpp_revisions.Years(years, is_annual, wpp.is_as_published(reading.layout))
    revision, last = wpp_revisions.revision_and_last_year(
        table.rows.name, reading.options.revision, clues, held
    )
    # The population at the end of the last year is an estimate too.
    return revision, dict.fromkeys(VARIABLES, last) | {"population": last + 1}


def _population_date(reading: Reading, table: Table, is_data: Flags) -> str:
    layout, labels = reading.layout, table.rows.labels
    said = [reading.options.population_date, *(facets.date for facets in layout.values.values())]
    if "variable" in layout.keys:
        said += [facets_of_label(text).date for text in labels[layout.keys["variable"]].texts]
    said.append(reading.context.said.date)
    # Beside deaths, the date in a column of years is only a way to write the year.
    if set(table.variable.used(np.flatnonzero(is_data))) == {"population"}:
        years = [facets.year or "" for facets in layout.values.values()]
        years = labels[layout.keys["year"]].among(is_data) if "year" in layout.keys else years
        said.append(date_of(years[0]))
    return next(filter(None, said), "1 July")


def _piece(
    reading: Reading, country: Country, block: Block, counted_at: float, remarks: Remarks
) -> Piece:
    name, has_periods = reading.sheet.name, max(block.years.values()) > 1
    is_all_dead = block.variable == "qx" and (block.values[-1] >= 1).any()
    last_group = LastGroup() if is_all_dead else block.last_group
    is_wpp_deaths = reading.context.format == "wpp" and block.variable == "deaths"
    if is_wpp_deaths and (block.values[block.ages < OLD_AGE] == 0).mean() > _MOST_ZEROS:
        remarks.add(country.code, _ROUNDED)
    if block.variable == "population" and has_periods:
        raise InputError(
            f"{name} gives populations for periods. If they are person-years, call them "
            "exposure; if they are means, multiply them by the years first"
        )
    return Piece(
        name,
        country,
        block.variable,
        block.sex,
        block.ages,
        block.years,
        _rates(name, block) if block.variable == "qx" else block.values,
        has_periods and reading.context.format == "wpp",
        counted_at if block.variable == "population" else Piece.counted_at,
        wpp.is_correction(reading.path),
        block.cause,
        last_group.with_option(reading.options.last_age, block.ages),
    )


def _rates(name: str, block: Block) -> Floats:
    """(age, year). Certain death in the open group leaves its rate to the repair of old ages."""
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
