"""Choosing by name which of the UN's many large files in a folder or an archive to read."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from mortgrid.sources.files import File
from mortgrid.sources.producers.wpp import is_correction, is_of_no_use
from mortgrid.sources.producers.wpp_revisions import last_estimate

_KINDS = {  # the first that matches is taken
    "life table": "life_?table",
    "deaths": "deaths",
    "exposure": "exposure",
    "1 January": "1january",
    "population": "population",
}
_PEOPLE = ["1 January", "population", "exposure"]  # from the worst to the best


@dataclass(frozen=True)
class _Name:
    revision: int
    is_correction: bool
    kind: str
    sex: str | None
    is_of_other_years: bool  # projected ones if estimates are wanted, or the reverse
    merit: tuple[bool, int, bool]  # single ages; the kind of people; CSV

    @property
    def family(self) -> str:
        return "people" if self.kind in _PEOPLE else self.kind

    def covers(self, other: "_Name") -> bool:
        is_alike = (self.revision, self.is_correction) == (other.revision, other.is_correction)
        return is_alike and self.sex in (None, other.sex) and not self.is_of_other_years


def needed(files: Sequence[File], *, projected: bool = False) -> list[File]:
    """Return the files that hold the estimates best, or else the `projected` years."""
    files = [file for file in files if file.named or not is_of_no_use(file.path.name)]
    names = {file: name for file in files if not file.named and (name := _name(file, projected))}
    originals = [names.get(file) for file in files if not is_correction(file.path)]
    has_rates_alone = originals and all(name and name.kind == "life table" for name in originals)
    unneeded = {
        file
        for file, name in names.items()
        if _is_outdone(name, list(names.values()))
        or (has_rates_alone and name.is_correction and name.kind != "life table")
    }
    return [file for file in files if file not in unneeded] or files


def _is_outdone(name: _Name, everyone: list[_Name]) -> bool:
    rivals = [rival for rival in everyone if rival.covers(name)]
    # Later counts of people are kept, as they close the last estimated year.
    if name.is_of_other_years and name.kind not in _PEOPLE[:2]:
        return True
    single = {rival.family for rival in rivals if rival.merit[0]}
    if name.kind == "life table" and {"deaths", "people"} <= single:
        return True
    return any(rival.family == name.family and rival.merit > name.merit for rival in rivals)


def _has_wanted_years(first: int, last: int, revision: int, projected: bool) -> bool:
    return last > last_estimate(revision) + 1 if projected else first <= last_estimate(revision)


def _name(file: File, projected: bool) -> _Name | None:
    name = file.path.name.lower()
    kind = next((kind for kind, text in _KINDS.items() if re.search(text, name)), None)
    if not (kind and re.match(r"WPP\d{4}_", file.path.name)):
        return None
    sex, years = re.search("female|male|both", name), re.search(r"_(\d{4})-(\d{4})", name)
    return _Name(
        revision := int(name[3:7]),
        is_correction(file.path),
        kind,
        sex[0] if sex else None,
        bool(years and not _has_wanted_years(int(years[1]), int(years[2]), revision, projected)),
        (
            bool(re.search("single|complete", name)),
            _PEOPLE.index(kind) if kind in _PEOPLE else 0,
            ".xlsx" not in name,
        ),
    )
