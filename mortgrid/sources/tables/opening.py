"""The sheets of a source, whatever their format: each is read, or is reported as left out."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Generic, Protocol, TypeVar

from mortgrid.errors import InputError, unknown
from mortgrid.sources import limits
from mortgrid.sources.advice import Refusal, as_toml
from mortgrid.sources.files import File, files_under
from mortgrid.sources.formats.choice import HIDDEN, Choice
from mortgrid.sources.formats.loading import format_of, is_other_archive, load
from mortgrid.sources.origins import paths_of
from mortgrid.sources.remarks import Remarks
from mortgrid.sources.spec import SheetOptions, Source, check_is_path
from mortgrid.sources.tables.delimited import delimited_sheets
from mortgrid.sources.tables.frames import Frame, frame_sheet, worksheet
from mortgrid.sources.tables.layout import Layout
from mortgrid.sources.tables.sheet import NotATable, Sheet, Unwanted, is_number

_SUFFIXES = re.compile(
    r"(\.(csv|tsv|tab|txt|dat|xls[xmb]?|ods|parquet|pq|rd[as]|rdata|dta|nc4?|gz|zip))+$", re.I
)
_WITHOUT_SUFFIX = re.compile(r"morticd\d+(_part\d+)?|pop", re.IGNORECASE)  # the WHO's files


class _HasLayout(Protocol):
    @property
    def layout(self) -> Layout: ...


T = TypeVar("T", bound=_HasLayout)


@dataclass
class Opened(Generic[T]):
    """The tables that were read from one file or frame, and the sheets that were passed over."""

    member: File | Frame
    tables: list[T] = field(default_factory=list)
    sheets: list[str] = field(default_factory=list)  # the names of all, whether chosen or not
    passed_over: dict[NotATable, bool] = field(default_factory=dict)  # and if it has numbers


def may_be_table(file: File) -> bool:
    name = file.path.name
    return file.named or bool(_SUFFIXES.search(name) or _WITHOUT_SUFFIX.fullmatch(name))


def members_of(source: Source, archives: ExitStack) -> Sequence[File | Frame]:
    """Return the files or the frame of a source that can only be tables."""
    if isinstance(source, Frame):
        return [source]
    check_is_path(source)
    return [f for path in paths_of(source) for f in files_under(path, archives) if may_be_table(f)]


def read_member(
    member: File | Frame,
    options: SheetOptions,
    read: Callable[[list[Sheet]], Iterable[T]],
    remarks: Remarks,
    pattern: str = "",
) -> Opened[T]:
    """Read each chosen sheet. `read` gets all the ways in which it could be split into cells.

    Without the option `sheets`, those are chosen whose names, in lower case, fit the `pattern`.
    """
    opened: Opened[T] = Opened(member)
    sound, refusals = [], []
    try:
        for name, readings in _sheets(opened, options, pattern, remarks):
            try:
                opened.tables += read(readings)
                sound.append(name)
            except NotATable as error:
                if name and options.sheets:
                    raise Refusal(str(error)).having(error.options) from None
                opened.passed_over[error] = any(map(_has_numbers, readings)) and not isinstance(
                    error, Unwanted
                )
            except InputError as error:
                refusals.append(error)
    except NotATable as error:
        opened.passed_over[error] = (
            isinstance(member, File)
            and bool(format_of(member))
            and member.path.suffix.lower() != ".zip"
        )
    if refusals and sound:
        raise Refusal(f"{refusals[0]}\nTo read the other sheets alone, give", sheets=sound)
    if refusals:
        raise refusals[0]
    return opened


def _sheets(
    opened: Opened[T], options: SheetOptions, pattern: str, remarks: Remarks
) -> Iterator[tuple[str, list[Sheet]]]:
    file = opened.member
    if not isinstance(file, File):
        yield "", [frame_sheet(file)]
        return
    limits.check_unpacked_size(file, file.size, file.packed_size)
    stem = _SUFFIXES.sub("", file.path.name)
    if not (kind := format_of(file)):
        yield "", delimited_sheets(file, options.encoding, [stem])
        return
    if is_other_archive(file):
        what = "a zip within a source" if file.path.suffix.lower() == ".zip" else "no workbook"
        raise NotATable(f"{file} is {what}; unpack it, or save its table as CSV")
    for sheet_name, content in load(file, kind, Choice(tuple(options.sheets or ()), pattern)):
        name, names = (
            (f"{file}, sheet {sheet_name!r}", [sheet_name, stem])
            if sheet_name
            else (str(file), [stem])
        )
        opened.sheets.append(sheet_name)
        if content is None:
            remarks.add(name, "left out, as it is not among the chosen sheets", warn=False)
        elif isinstance(content, str) and content == HIDDEN:
            remarks.add(name, "left out, as it is hidden; the option sheets can name it")
        elif isinstance(content, dict):
            yield sheet_name, [worksheet(content, name, names)]
        else:
            yield sheet_name, [frame_sheet(content, name, names)]


def _has_numbers(sheet: Sheet) -> bool:
    """Tell a table from a page of notes or contents, which has at most a number in a row."""
    counts = [sum(map(bool, map(is_number, row))) for row in sheet.top]
    most_in_notes = 10 if sheet.separator == " " else 0  # rows with several numbers
    return sum(count > 1 for count in counts) > most_in_notes or sum(counts) > 50


def check_source(
    name: str, opened: Sequence[Opened[T]], lacking: str, remarks: Remarks, reasons: Iterable[str]
) -> None:
    """Refuse a source that has no table, and so is `lacking`. Else report what was passed over."""
    errors = {error: has for member in opened for error, has in member.passed_over.items()}
    if any(member.tables for member in opened):
        for error, has_numbers in errors.items():
            remarks.add("passed over", str(error), warn=has_numbers)
        return
    likely = sorted(errors, key=lambda error: (not errors[error], not error.options))
    texts = [*map(str, likely), *reasons]
    if len(texts) == 1 == len(opened) and getattr(opened[0].member, "named", True):
        raise likely[0] if likely else InputError(texts[0])
    listed = "".join(f"\n  {text}" for text in texts[:3])
    raise Refusal(f"{name} holds no {lacking}{listed}").having(likely[0].options if likely else {})


def check_sheets(name: str, opened: Sequence[Opened[T]], wanted: Iterable[str]) -> None:
    """Refuse a sheet that the user has named, and that no file has."""
    available = [sheet for member in opened for sheet in member.sheets if sheet]
    for sheet in wanted:
        if not any(map(Choice((sheet,)).takes, available)):
            if not available:
                raise InputError(f"{name}: {as_toml({'sheets': [sheet]})} needs a workbook")
            raise InputError(f"{name}: {unknown('sheet', sheet, available)}")


def check_columns(name: str, opened: Sequence[Opened[T]], wanted: Iterable[str]) -> None:
    """Refuse a column that the user has named, and that no table has."""
    layouts = [table.layout for member in opened for table in member.tables]
    for column in wanted:
        if not any(layout.has_name(column) for layout in layouts):
            available = dict.fromkeys(n for layout in layouts for n in layout.header if n)
            raise InputError(f"{name}: {unknown('column', column, available)}")
