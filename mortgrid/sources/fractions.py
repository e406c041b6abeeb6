"""A user's table of the shares of deaths that are due to smoking. It is laid out as rates are."""

import re
from collections import defaultdict
from contextlib import ExitStack
from pathlib import PurePath
from typing import Any

import numpy as np

from mortgrid.errors import InputError
from mortgrid.sources.files import File
from mortgrid.sources.spec import Source, TableOptions, described
from mortgrid.sources.tables.opening import members_of, sheets_of
from mortgrid.sources.tables.pieces import Piece, merged
from mortgrid.sources.tables.reading import understand
from mortgrid.sources.tables.remarks import Remarks
from mortgrid.sources.tables.sheet import NotATable, Sheet
from mortgrid.sources.tables.table import read_table
from mortgrid.text import folded

_NAME = re.compile(r"(.* )?(fractions?|share|proportion|[sp]?am?f)( .*)?")
_HIGHEST = 0.95


def read_fractions(source: Source) -> tuple[list[Piece], list[dict[str, Any]]]:
    """A piece for each population, without the years that lack an age; and the files."""
    pieces, files, problems = defaultdict(list), [], []
    with ExitStack() as archives:
        for part, options in described(source):
            for member in members_of(part, archives):
                path = member.path if isinstance(member, File) else PurePath()
                for readings in sheets_of(member, options.encoding, bool):
                    try:
                        reading = understand(readings, _as_rates(readings, options), path)
                    except NotATable as error:
                        problems.append(
                            re.sub(r"deaths, .* or qx|deaths(?= ?=)", "value", str(error))
                        )
                        continue
                    for piece in read_table(reading, None, Remarks(), is_projected=True).pieces:
                        pieces[piece.country.code, piece.sex].append(_checked(piece))
                if isinstance(member, File):
                    files.append({"file": path.name, "sha256": member.sha256})
    if not pieces:
        raise InputError("\n".join(problems[:3]) or "the source holds no table")
    return [merged(own) for own in pieces.values()], files


def _as_rates(readings: list[Sheet], options: TableOptions) -> TableOptions:
    """A column such as "smoking-attributable fraction" holds the values."""
    rows = (row for sheet in readings for row in sheet.top[:20] if sum(map(bool, row)) > 2)
    names = next(filter(None, ([c for c in row if _NAME.fullmatch(folded(c))] for row in rows)), [])
    columns = {"value": names[0], **options.columns} if len(names) == 1 else options.columns
    scale = options.scale or (0.01 if "%" in columns.get("value", "") else None)
    return options.model_copy(update={"variable": "mx", "columns": columns, "scale": scale})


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
