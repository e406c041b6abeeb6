"""Which revision of the World Population Prospects a table is from, and so where its estimates end.

The UN's tables run on to 2100, and nothing in them marks the first projected year. Each clue
narrows down the revisions that fit. Only the years that are estimates in all of those are kept.
"""

import re
import warnings
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import PurePath

from mortgrid.errors import InputError, some
from mortgrid.sources.files import File
from mortgrid.text import decode

_REVISIONS = (2008, 2010, 2012, 2015, 2017, 2019, 2022, 2024)
_ANY_LATER = 2999
_FIRST_TO_2100 = 2010  # earlier revisions end in 2050
_FIRST_ANNUAL = 2022  # earlier revisions have mortality only in five-year periods

_IN_TEXT = re.compile(r"(?:wpp|population prospects:?(?: the)?)[ _-]?(20\d\d)", re.IGNORECASE)
_FOLDER = re.compile(r"wpp[ _-]?(20\d\d)([-.].*)?", re.IGNORECASE)
_PROJECTED_E0 = re.compile(r"e0[FM]proj\.txt(\.gz)?")

# Locations that only some of the R packages have, with the first and the last such revision.
_MARKERS = (
    ({"830", "921", "947"}, (_REVISIONS[0], 2019)),
    ({"1500", "1501", "1502", "1503", "1517"}, (2015, _ANY_LATER)),
    ({"1518", "1636", "1637", "1829", "1830", "1832", "1833", "1835"}, (2019, _ANY_LATER)),
    ({"1831", "1834", "1836"}, (2022, _ANY_LATER)),
    ({"1859", "5502", "5503", "5504", "5505"}, (2024, _ANY_LATER)),
)
# The number of locations in each whole package, and in how many of `_MARKERS` it has a part.
_WHOLE_PACKAGES = {
    (236, 1): (2012, 2012),
    (241, 2): (2015, 2017),
    (249, 3): (2019, 2019),
    (285, 3): (2022, 2022),
}
_CZECH_NAMES = {"Czech Republic": (2015, 2015), "Czechia": (2017, 2017)}


@dataclass(frozen=True)
class Clue:
    """Something that shows a table to be from one of the revisions `first` to `last`."""

    source: str  # in words, such as "its folder"
    first: int
    last: int


@dataclass(frozen=True)
class Years:
    """The years that a table holds."""

    ends: Collection[int]  # the last calendar year of each period or year
    is_annual: bool  # it has a value for every year, and not for every fifth
    is_as_published: bool  # the table is in the UN's own layout, so its last year is a clue


def last_estimate(revision: int) -> int:
    """Return the last calendar year that is not a projection. Until 2019, a period ends in it."""
    return (revision + 1) // 5 * 5 - 1 if revision < _FIRST_ANNUAL else revision - 1


def named_revision(*texts: str) -> int | None:
    """Return the revision that the first of these titles or file names mentions."""
    return next((int(match[1]) for match in map(_IN_TEXT.search, texts) if match), None)


def folder_revision(path: PurePath) -> int | None:
    """Return the revision of a file that lies in a folder such as wpp2024, or one below it."""
    folders = map(_FOLDER.fullmatch, reversed(path.parent.parts[-2:]))
    return next((int(match[1]) for match in folders if match), None)


def clues_of_names(title_or_name: int | None, path: PurePath) -> list[Clue]:
    """Return what the table's title or file name says, and then what its folder does."""
    named = {"its title or name": title_or_name, "its folder": folder_revision(path)}
    return [Clue(source, revision, revision) for source, revision in named.items() if revision]


def clues_of_locations(codes: Collection[str], names: Collection[str]) -> list[Clue]:
    """Return what the locations in a file of an R package say. Each has aggregates of its own."""
    spans = [span for marker, span in _MARKERS if marker.intersection(codes)]
    if whole := _WHOLE_PACKAGES.get((len(codes), len(spans))):
        spans.append(whole)
    if whole == (2015, 2017):  # which have the same locations, and the same years of estimates
        spans += [span for name, span in _CZECH_NAMES.items() if name in names]
    return [Clue("its locations", *span) for span in spans]


def clues_of_projected_e0(files: Iterable[File], folder: PurePath) -> list[Clue]:
    """Return what an R package's e0Fproj.txt in `folder` says: it starts where estimates end."""
    clues = []
    for file in files:
        if file.path.parent != folder or not _PROJECTED_E0.fullmatch(file.path.name):
            continue
        try:
            header = decode(file.start(4096)).partition("\n")[0]
        except InputError:  # the file is not needed
            continue
        if period := re.search(r"(20\d[05])-20\d[05]", header):
            fitting = [r for r in _REVISIONS if (last_estimate(r) + 1) // 5 * 5 == int(period[1])]
            if fitting:
                last = _ANY_LATER if fitting[-1] == _REVISIONS[-1] else fitting[-1]
                clues.append(Clue(f"{file.path.name} beside it", fitting[0], last))
    return clues


def revision_and_last_year(
    name: str, from_option: int | None, clues: Sequence[Clue], years: Years
) -> tuple[int | None, int]:
    """Return a table's revision, if only one fits, and its last year that is surely an estimate.

    Args:
        name: The table's name, for warnings.
        from_option: The user's option `revision`, which always prevails.
        clues: The evidence on its revision, from the most to the least trusted.
        years: The years that the table holds.
    """
    if from_option:
        clues = [Clue("the option revision", from_option, from_option), *clues]
    first, last = _narrowed(name, clues, years.ends)
    if first == last:
        return first, last_estimate(first)

    fitting = [revision for revision in _REVISIONS if first <= revision <= last]
    last_year = max(years.ends)
    if years.is_annual:
        fitting = [revision for revision in fitting if revision >= _FIRST_ANNUAL] or fitting
    elif last_year != 2049:
        fitting = [revision for revision in fitting if revision >= _FIRST_TO_2100] or fitting
    if len(fitting) == 1:
        return fitting[0], last_estimate(fitting[0])

    advice = "give the option revision, as in revision = 2024, or put WPP2024 in its name"
    for guess in fitting if years.is_annual and years.is_as_published else ():
        if guess >= _FIRST_ANNUAL and last_year == last_estimate(guess):
            # The UN publishes the estimates of these revisions in files of their own.
            message = f"{name} ends in {last_year}, so it is taken for WPP {guess}; if not, "
            warnings.warn(message + advice, stacklevel=1)
            return guess, last_year
    safe = last_estimate(fitting[0])
    if any(safe < year <= last_estimate(fitting[-1]) for year in years.ends):
        warnings.warn(
            f"{name} may be from any of the WPP revisions {some(fitting, 9)}, so the years after "
            f"{safe} are left out as projections; {advice}",
            stacklevel=1,
        )
    return None, safe


def _narrowed(name: str, clues: Sequence[Clue], years: Collection[int]) -> tuple[int, int]:
    """Return the first and the last revision that fit, and warn of a clue that is overruled."""
    first, last, sources, overruled = 0, _ANY_LATER, [], []
    for clue in clues:
        if clue.last < first or clue.first > last:
            overruled.append(clue)
        else:
            first, last = max(first, clue.first), min(last, clue.last)
            sources.append(clue.source)
    for clue in overruled:
        is_earlier = clue.last < first
        kept, other = (first, clue.last) if is_earlier else (last, clue.first)
        ends = sorted([last_estimate(kept), last_estimate(other)])
        if any(ends[0] < year <= ends[1] for year in years):
            warnings.warn(
                f"{name} is read as WPP {kept}, by {sources[0]}; but by {clue.source} it would be "
                f"WPP {other}, whose estimates end in {last_estimate(other)}. If that is right, "
                f"give the option revision = {other}",
                stacklevel=1,
            )
            break
    return first, last
