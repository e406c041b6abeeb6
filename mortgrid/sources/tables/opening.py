"""The sheets of a file or a frame, whatever its format."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack

from mortgrid.sources import limits
from mortgrid.sources.files import ZIP, File, files_under
from mortgrid.sources.origins import paths_of
from mortgrid.sources.spec import Source, check_is_path
from mortgrid.sources.tables.delimited import delimited_sheets
from mortgrid.sources.tables.frames import Frame, frame_sheet, parquet_sheet
from mortgrid.sources.tables.sheet import Sheet
from mortgrid.sources.tables.workbook import worksheets

_SUFFIXES = re.compile(r"(\.(csv|tsv|tab|txt|dat|xls[xm]?|ods|parquet|pq|gz|zip))+$", re.IGNORECASE)


def may_be_table(file: File) -> bool:
    return file.named or bool(_SUFFIXES.search(file.path.name))


def members_of(source: Source, archives: ExitStack) -> Sequence[File | Frame]:
    """Of a source that can only be tables."""
    if isinstance(source, Frame):
        return [source]
    check_is_path(source)
    return [f for path in paths_of(source) for f in files_under(path, archives) if may_be_table(f)]


def sheets_of(
    member: File | Frame, encoding: str | None, is_wanted: Callable[[str], bool]
) -> Iterator[list[Sheet]]:
    """Each sheet, in all the ways in which it could be split into cells.

    `is_wanted` chooses among a workbook's sheets by their names.
    """
    if not isinstance(member, File):
        yield [frame_sheet(member)]
        return
    limits.check_unpacked_size(member, member.size, member.packed_size)
    names, start = [_SUFFIXES.sub("", member.path.name)], member.start(4)
    if start == ZIP:
        yield from ([sheet] for sheet in worksheets(member, names, is_wanted))
    elif start == b"PAR1":
        yield [parquet_sheet(member, names)]
    else:
        yield delimited_sheets(member, encoding, names)
