"""Files and frames that hold tables, as countries' series."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import PurePath
from typing import Any

from mortgrid.errors import InputError, some
from mortgrid.sources import limits
from mortgrid.sources.causes import FoundCauses, attached
from mortgrid.sources.countries import Country
from mortgrid.sources.files import File
from mortgrid.sources.producers import wpp
from mortgrid.sources.producers.registry import in_plain_words
from mortgrid.sources.producers.wpp_files import needed
from mortgrid.sources.remarks import Remarks
from mortgrid.sources.series import Series
from mortgrid.sources.spec import TableOptions
from mortgrid.sources.tables.causes import separated
from mortgrid.sources.tables.combine import Incomplete, combine
from mortgrid.sources.tables.context import title_lines
from mortgrid.sources.tables.frames import Frame
from mortgrid.sources.tables.observations import SheetContents, read_table
from mortgrid.sources.tables.opening import (
    Opened,
    check_columns,
    check_sheets,
    check_source,
    may_be_table,
    read_member,
)
from mortgrid.sources.tables.pieces import Piece, centred
from mortgrid.sources.tables.places import UNNAMED, country_in_title
from mortgrid.sources.tables.reading import understand
from mortgrid.sources.tables.sheet import Sheet

_LACKING = "mortality data: deaths and exposures, death rates or life tables, by age and year"
_WHOSE_CAUSES = "\nIf the causes are those of another source's country, give the option country."


@dataclass(frozen=True)
class TableSource:
    """The files or the frame of one source."""

    name: str
    members: Sequence[File | Frame]
    options: TableOptions
    passed_over: Sequence[str] = ()
    projected: bool = False  # whether WPP's projection is wanted, in place of its estimates


@dataclass(frozen=True)
class Tables:
    """What has been read of the wanted countries."""

    pieces: dict[str, list[Piece]]  # of all causes together, by country
    causes: dict[str, FoundCauses]
    with_mortality: set[str]  # countries whose all-cause deaths or rates have a table of their own
    provenance: list[dict[str, Any]]
    codes: list[str]  # of all countries, wanted or not
    remarks: Remarks
    hint: str  # for a country that lacks something

    def beside(self, others: Sequence[Series], countries: Collection[str] | None) -> list[Series]:
        """Return all series. The `others` with deaths or exposures alone join the tables."""
        pieces, kept = dict(self.pieces), []
        for series in others:
            code = series.country.code
            if code in pieces and {name for name, _ in series.values} in ({"exposure"}, {"deaths"}):
                piece = partial(Piece, "the HMD", series.country, last_group=series.last_group)
                pieces[code] = pieces[code] + [
                    piece(name, sex, series.ages, {**series.years}, values)
                    for (name, sex), values in series.values.items()
                ]
                continue
            kept.append(series)
            if code in self.causes:
                if series.causes:
                    raise InputError(
                        f"{code} has deaths by cause both in a cube and in a table; give only one"
                    )
                if code not in self.with_mortality:
                    pieces.pop(code, None)
        hint = _WHOSE_CAUSES if others and UNNAMED in self.causes else self.hint
        kept += _all_series(pieces, countries, self.remarks, hint)
        self.remarks.warn()
        return [
            attached(series, self.causes[series.country.code])
            if series.country.code in self.causes
            else series
            for series in kept
        ]


def read_tables(
    sources: Sequence[TableSource], countries: Collection[str] | None, remarks: Remarks
) -> Tables:
    """Read the wanted countries from every table of the sources, several files at a time."""
    with ThreadPoolExecutor(limits.THREADS) as pool:
        read = partial(_read, countries, remarks)
        started = [
            [pool.submit(read, member, source) for member in _needed(source, remarks)]
            for source in sources
        ]
        try:
            by_source = [[future.result() for future in futures] for futures in started]
        finally:
            pool.shutdown(cancel_futures=True)
    opened = [member for of_source in by_source for member in of_source]
    for source, of_source in zip(sources, by_source, strict=True):
        options = source.options
        check_sheets(source.name, opened, options.sheets or ())
        is_wpp = any(table.format == "wpp" for member in of_source for table in member.tables)
        # The UN's folders hold many tables of other things.
        check_source(
            source.name, of_source, _LACKING, Remarks() if is_wpp else remarks, source.passed_over
        )
    for source in sources:
        named = [*source.options.columns.values(), *source.options.where]
        check_columns(source.name, opened, [*named, *(source.options.sum_over or ())])
    tables = _named_by_titles([table for member in opened for table in member.tables], remarks)
    provenance = [_provenance(member) for member in opened if member.tables]
    if len(revisions := {table.revision for table in tables if table.revision}) > 1:
        raise InputError(
            f"the sources mix the WPP revisions {some(sorted(revisions))}; read each on its own"
        )
    codes = list(dict.fromkeys(code for table in tables for code in table.codes))
    pieces = [piece for table in tables for piece in table.pieces]
    if not pieces and not countries:
        are_chosen = any(source.options.years for source in sources)
        problem = (
            "no year is within the option years" if are_chosen else "all years are projections"
        )
        raise InputError(f"{some(source.name for source in sources)}: {problem}")
    layouts = (table.layout for table in tables if table.format == "table")
    unused = dict.fromkeys(name for layout in layouts for name in layout.unused.values() if name)
    hint = f"\nIf any of the columns {some(map(repr, unused), 9)} has it, name it with `columns`."
    by_code = {
        code: centred(of_country, remarks) for code, of_country in _by_country(pieces).items()
    }
    with_mortality = {
        code for code, of_country in by_code.items() if any(p.is_all_mortality for p in of_country)
    }
    split = {code: separated(of_country, remarks) for code, of_country in by_code.items()}
    plain = {code: all_cause for code, (all_cause, _) in split.items()}
    causes = {code: by_cause for code, (_, by_cause) in split.items() if by_cause}
    return Tables(plain, causes, with_mortality, provenance, codes, remarks, hint if unused else "")


def _needed(source: TableSource, remarks: Remarks) -> Sequence[Any]:
    members: Sequence[Any] = source.members
    if not all(isinstance(member, File) for member in members):
        return members
    chosen = needed(list(filter(may_be_table, members)), projected=source.projected)
    for file in members:
        if file not in chosen:
            remarks.add(str(file), "not opened, as its name shows it is not needed", warn=False)
    return chosen


def _read(
    countries: Collection[str] | None, remarks: Remarks, member: File | Frame, source: TableSource
) -> Opened[SheetContents]:
    siblings = [file for file in source.members if isinstance(file, File)]
    path = member.path if isinstance(member, File) else PurePath()

    def read(readings: list[Sheet]) -> list[SheetContents]:
        producer, tables = in_plain_words(readings, source.options, remarks)
        return [
            read_table(
                understand(sheets, options, path, producer),
                countries,
                remarks,
                is_projected=source.projected,
                siblings=siblings,
            )
            for sheets, options in tables
        ]

    sheets = wpp.SHEETS_OF_PROJECTION if source.projected else wpp.SHEETS_OF_ESTIMATES
    pattern = sheets if path.name.startswith("WPP") else ""
    return read_member(member, source.options, read, remarks, pattern)


def _provenance(opened: Opened[SheetContents]) -> dict[str, Any]:
    about: dict[str, Any] = {"format": opened.tables[-1].format}
    for revision in (table.revision for table in opened.tables if table.revision):
        about |= {"vintage": f"WPP {revision}", "revision": revision}
    if isinstance(file := opened.member, File):
        about |= {"file": file.path.name, "sha256": file.sha256}
    return about


def _named_by_titles(tables: list[SheetContents], remarks: Remarks) -> list[SheetContents]:
    """Keep unnamed tables apart if their titles name different countries."""
    countries = list(map(_country_by_title, tables))
    if len(set(countries) - {None}) < 2:
        return tables
    named = []
    for table, country in zip(tables, countries, strict=True):
        if country and table.pieces:
            remarks.add(table.pieces[0].origin, f"by its title, it is of {country.name}")
            labelled = replace(country, is_simulated=table.pieces[0].country.is_simulated)
            pieces = [replace(piece, country=labelled) for piece in table.pieces]
            table = replace(table, pieces=pieces, codes=[country.code])
        named.append(table)
    return named


def _country_by_title(table: SheetContents) -> Country | None:
    """Return the first country that the title of an unnamed table names."""
    if list(table.codes) != [UNNAMED]:
        return None
    return next(filter(None, map(country_in_title, title_lines(table.layout))), None)


def _by_country(pieces: list[Piece]) -> dict[str, list[Piece]]:
    by_code = defaultdict(list)
    for piece in pieces:
        by_code[piece.country.code].append(piece)
    if len(by_code) == 2 and UNNAMED in by_code:  # one of a pair of tables names the country
        unnamed = by_code[UNNAMED]
        named = next(of_country for code, of_country in by_code.items() if code != UNNAMED)
        in_named, in_unnamed = (
            {(p.variable, bool(p.cause)) for p in of_country} for of_country in (named, unnamed)
        )
        if not in_named & {("mx", False), *in_unnamed}:
            named += [replace(piece, country=named[0].country) for piece in by_code.pop(UNNAMED)]
    return by_code


def _all_series(
    by_code: dict[str, list[Piece]], countries: Collection[str] | None, remarks: Remarks, hint: str
) -> list[Series]:
    all_series, problems = [], {}
    for code, pieces in by_code.items():
        try:
            if countries is None or code in countries:
                all_series.append(combine(pieces, remarks))
        except Incomplete as problem:
            problems[code] = str(problem)
    if problems and (countries or not all_series):
        by_problem = defaultdict(list)
        for code, message in problems.items():
            by_problem[message].append(code)
        lines = [f"{message} (for {some(codes, 3)})" for message, codes in by_problem.items()]
        raise InputError("\n".join(lines[:3]) + hint)
    for code in problems:
        remarks.add(code, "left out, for lack of either deaths or exposures")
    return all_series
