"""Which files of a folder or a zip are tables of the Human Mortality Database, and worth opening.

The HMD's zip holds some 900 MB, of which two tables are needed. So files are chosen by their
names first, and the others are opened only if those turn out not to be what their names say.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import PurePath

from mortgrid.sources.countries import HMD_POPULATIONS
from mortgrid.sources.files import File
from mortgrid.sources.hmd_heading import (
    POPULATION,
    Heading,
    NotPeriodData,
    TableName,
    parse_name,
    read_heading,
)

# The sets of tables from which rates follow, from the best to the worst.
PREFERENCE = [{"deaths", "exposure"}, {"mx", "exposure"}, {"mx"}, {"life table"}]
_OTHER_STATISTIC = re.compile(
    r"([A-Z_]+\.)?((cExposures|cMx|[fmb]ltcoh|sdr)_\d+x\d+|(Deaths|Exposures)_lexis|"
    r"E0(per|coh)(_\d+x\d+)?|Population5?|Births)\.txt(\.gz)?"
)


@dataclass
class SortedFiles:
    """The files of one source, by what they hold."""

    headings: list[Heading] = field(default_factory=list)  # of the HMD's period tables
    populations: list[Heading] = field(default_factory=list)  # of its populations on 1 January
    others: list[File] = field(default_factory=list)  # files that are not the HMD's
    passed_over: list[str] = field(default_factory=list)  # why the remaining ones are of no use

    def add(self, files: Iterable[File]) -> list[Heading]:
        """Read the first lines of each file, and return the period tables among them."""
        headings = []
        for file in files:
            try:
                heading = read_heading(file)
            except NotPeriodData as error:
                if file.named:
                    raise
                self.passed_over.append(str(error))
                continue
            if heading and heading.kind == POPULATION:
                self.populations.append(heading)
            elif heading:
                headings.append(heading)
            else:
                self.others.append(file)
        self.headings += headings
        return headings


def find_tables(files: Iterable[File]) -> SortedFiles:
    """Find the HMD's period tables among `files`, opening as few of them as possible."""
    families: dict[str | PurePath, dict[File, TableName]] = defaultdict(dict)
    unknown, other_statistics = [], []
    for file in files:
        if file.named:
            unknown.append(file)
        elif name := parse_name(file.path.name):
            families[name.prefix or _download_folder(file.path)][file] = name
        elif _OTHER_STATISTIC.fullmatch(file.path.name) or "InputDB" in file.path.parts[-3:]:
            other_statistics.append(file)
        else:
            unknown.append(file)

    sorted_files = SortedFiles()
    for family in families.values():
        _add_family(sorted_files, family)
    if any(heading.country is None for heading in sorted_files.headings):
        # Nobody has renamed the members of the HMD's own zip, so none of these is a period table.
        sorted_files.others += [file for file in unknown if file.in_archive]
        unknown = [file for file in unknown if not file.in_archive]
    sorted_files.add(unknown)
    if not sorted_files.headings:
        sorted_files.add(other_statistics)
    elif _has_deaths_alone(sorted_files.headings):
        sorted_files.add(file for file in other_statistics if "Population.txt" in file.path.name)
    return sorted_files


def _has_deaths_alone(headings: Sequence[Heading]) -> bool:
    """Tell whether any population has deaths and nothing else."""
    complete = {heading.country for heading in headings if heading.kind != "deaths"}
    return any(heading.country not in complete for heading in headings)


def _download_folder(path: PurePath) -> PurePath:
    """Return the folder that holds all the tables that were downloaded with this one."""
    has_own_folder = path.name.partition(".")[0] == path.parent.name  # deaths/Deaths_1x1/
    return path.parent.parent.parent if has_own_folder else path.parent


def _add_family(sorted_files: SortedFiles, family: dict[File, TableName]) -> None:
    """Add the best of some files that, by their names, are tables of the same populations."""
    best = _best_by_name(family)
    headings = sorted_files.add(best)
    as_named = [
        heading
        for heading in headings
        if (heading.kind, heading.layout)
        == (family[heading.file].kind, family[heading.file].layout)
    ]
    is_confirmed = len(as_named) == len(best) and all(map(_is_of_whole_family, headings))
    is_complete = _preferred({heading.kind for heading in headings}) is not None
    # The HMD also offers a zip of deaths alone, whose exposures come as another source.
    if not (is_confirmed and (is_complete or headings[0].country is None)):
        sorted_files.add(file for file in family if file not in best)


def _is_of_whole_family(heading: Heading) -> bool:
    """Tell whether the files beside this one can be trusted to be of the same populations."""
    path = heading.file.path
    if heading.country is None:
        return True
    if heading.country.code in HMD_POPULATIONS and heading.country.code in path.parts[-3:-1]:
        return True
    name = parse_name(path.name)
    return bool(name and name.prefix and name.prefix.upper().endswith(heading.country.code.upper()))


def _best_by_name(family: dict[File, TableName]) -> Sequence[File]:
    """Leave out the files that a complete set of finer or better tables makes needless."""
    layouts = sorted({name.layout for name in family.values()})
    for layout in layouts:
        rank = _preferred({name.kind for name in family.values() if name.layout == layout})
        if rank is not None:
            kinds = set().union(*PREFERENCE[: rank + 1])
            return [
                file
                for file, name in family.items()
                if name.layout < layout or (name.layout == layout and name.kind in kinds)
            ]
    return [file for file, name in family.items() if name.layout == layouts[0]]


def _preferred(kinds: set[str]) -> int | None:
    """Return the position in `PREFERENCE` of the best set that these kinds of table make up."""
    return next((rank for rank, needed in enumerate(PREFERENCE) if needed <= kinds), None)
