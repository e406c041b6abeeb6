"""A user's table of the shares of deaths that are due to smoking. It is laid out as rates are."""

import re
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import PurePath
from typing import Any

import numpy as np

from mortgrid.errors import InputError
from mortgrid.sources.files import File
from mortgrid.sources.remarks import Remarks
from mortgrid.sources.spec import Source, TableOptions, described
from mortgrid.sources.tables.labels import SEX_WORDS
from mortgrid.sources.tables.names import key_named, same_name
from mortgrid.sources.tables.observations import SheetContents, read_table
from mortgrid.sources.tables.opening import members_of, read_member
from mortgrid.sources.tables.pieces import Piece, merged
from mortgrid.sources.tables.reading import Reading, understand
from mortgrid.sources.tables.sheet import Sheet
from mortgrid.text import words

_NAME = re.compile(r"(.* )?(fractions?|share|proportion|[sp]?am?f)( .*)?")
_PER_CENT = re.compile(r"%|per ?cent|pct", re.IGNORECASE)
_HIGHEST = 0.95


def read_fractions(source: Source) -> tuple[list[Piece], list[dict[str, Any]]]:
    """Return each population's smoking-attributable fractions, and the files' provenance.

    Years that lack an age are left out.
    """
    pieces, files, problems = defaultdict(list), [], []
    remarks = Remarks()
    with ExitStack() as archives:
        for part, options in described(source):
            for member in members_of(part, archives):
                path = member.path if isinstance(member, File) else PurePath()
                opened = read_member(
                    member, options, partial(_read, options, path, remarks), remarks
                )
                for error in opened.passed_over:
                    problems.append(re.sub(r"deaths, .* or lx|deaths(?= ?=)", "value", str(error)))
                for piece in (piece for table in opened.tables for piece in table.pieces):
                    pieces[piece.country.code, piece.sex].append(_checked(piece))
                if isinstance(member, File):
                    files.append({"file": path.name, "sha256": member.sha256})
    if not pieces:
        raise InputError("\n".join(problems[:3]) or "the source holds no table")
    remarks.warn()
    return [merged(of_population) for of_population in pieces.values()], files


def _read(
    options: TableOptions, path: PurePath, remarks: Remarks, readings: list[Sheet]
) -> list[SheetContents]:
    return [read_table(_as_rates(readings, options, path), None, remarks, is_projected=True)]


def _as_rates(readings: list[Sheet], options: TableOptions, path: PurePath) -> Reading:
    """Understand a sheet as one of rates whose only values are its fractions.

    Any deaths or death rates beside the fractions are ignored.
    """
    columns = {"mx" if role == "value" else role: name for role, name in options.columns.items()}
    columns = _columns_of_fractions(readings) | columns
    options = options.model_copy(update={"variable": "mx", "columns": columns})
    reading = understand(readings, options, path)
    header, values = reading.layout.header, reading.layout.values
    if named := [
        column for column in values if any(same_name(header[column], n) for n in columns.values())
    ]:
        values = {column: values[column] for column in named}
    elif others := [header[column] for column in values if values[column].variable]:
        raise InputError(
            f"{reading.sheet.name} has no column that is recognised as fractions. If {others[0]!r} "
            'or another is, name it: columns = {value = "..."}'
        )
    values = {
        column: replace(facets, scale=0.01) if _PER_CENT.search(header[column]) else facets
        for column, facets in values.items()
    }
    return replace(reading, layout=replace(reading.layout, values=values))


def _columns_of_fractions(readings: list[Sheet]) -> dict[str, str]:
    """Return the columns of fractions by role: one for each sex, or a single one.

    They are known by names such as "smoking-attributable fraction".
    """
    rows = [row for sheet in readings for row in sheet.top[:20]]
    names_by_role = defaultdict(list)
    for name in max(rows, key=lambda row: sum(bool(key_named(c)) for c in row), default=[]):
        if _NAME.fullmatch(" ".join(words(name))):
            sexes = [SEX_WORDS[word] for word in words(name) if word in SEX_WORDS]
            names_by_role["_".join(["mx", *sexes[:1]])].append(name)
    return {role: names[0] for role, names in names_by_role.items() if len(names) == 1}


def _checked(piece: Piece) -> Piece:
    if (wrong := np.argwhere(~(piece.values <= _HIGHEST))).size:
        (age, year), years = wrong[0], [*piece.years]
        where = f"{piece.origin}, {piece.sex}, age {piece.ages[age]}, {years[year]}"
        if np.isnan(value := piece.values[age, year]):
            raise InputError(f"{where}: the fraction is missing; write 0 if it is none")
        raise InputError(
            f"{where}: a fraction of {value:g} is above {_HIGHEST}; for percentages, write "
            '{table = "...", scale = 0.01}'
        )
    return piece
