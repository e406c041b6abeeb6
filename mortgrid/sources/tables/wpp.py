"""The UN's World Population Prospects: its CSV files, its workbooks, and the R packages' files.

They are tables like any other, but for what none of them says in its columns: that counts are
in thousands, that periods run from mid-year to mid-year, and which years are projections.
"""

import re
import warnings
from collections.abc import Collection
from dataclasses import replace
from pathlib import PurePath

from mortgrid.sources.tables.context import Context
from mortgrid.sources.tables.layout import Layout
from mortgrid.sources.tables.sheet import NotATable, Sheet
from mortgrid.text import words

_REVISION = re.compile(r"(?:wpp|population prospects:?(?: the)?)[ _-]?(20\d\d)", re.IGNORECASE)
_R_FILE = re.compile(r"(?:^|[^A-Za-z])(mx|pop)([FMB])[15]?(?:$|[^A-Za-z0-9])")
_R_SEXES = {"F": "female", "M": "male", "B": "total"}
_FOLDER = re.compile(r"wpp[ _-]?(20\d\d)([-.].*)?", re.IGNORECASE)
_OF_NO_USE = re.compile(
    r"percentage|other_?variants|select.age|[ _]ratio|survivors|expectancy|projections|_sa\d_|"
    r"_fert|_migr|indicators|total_?population|locations",
    re.IGNORECASE,
)
_UN_COLUMNS = {
    "midperiod",
    "agegrp",
    "agegrpstart",
    "deathmale",
    "deathfemale",
    "popmale",
    "popfemale",
}


def last_estimate(revision: int) -> int:
    """The last calendar year that is not a projection. Until 2019, revisions had periods."""
    return (revision + 1) // 5 * 5 - 1 if revision < 2022 else revision - 1


def named_revision(*texts: str) -> int | None:
    return next((int(found[1]) for found in map(_REVISION.search, texts) if found), None)


def folder_revision(path: PurePath) -> int | None:
    folders = map(_FOLDER.fullmatch, reversed(path.parent.parts[-2:]))
    return next((int(found[1]) for found in folders if found), None)


def is_of_no_use(name: str) -> bool:
    """By the UN's name or title for a file."""
    return bool(re.match(r"WPP\d{4}_|File [A-Z]+/", name) and _OF_NO_USE.search(name))


def wpp_context(sheet: Sheet, layout: Layout, general: Context, path: PurePath) -> Context | None:
    names = {"".join(words(name)) for name in layout.header}
    is_workbook = "regionsubregioncountryorarea" in names
    is_csv = "locid" in names or bool("time" in names and names & _UN_COLUMNS)
    is_csv = is_csv and bool(names & {"locid", "variant", "iso3code", "midperiod"})
    is_r = "countrycode" in names and not is_workbook and _has_numbered_countries(layout)
    r_name = _R_FILE.search(path.name) if is_r else None
    is_named = general.revision or folder_revision(path)
    is_r = is_r and bool(
        re.match("(mx|pop)[FMB]", path.name) or r_name or is_named or "1950-1955" in layout.header
    )
    if not (is_workbook or is_r or is_csv):
        return None
    if any(map(is_of_no_use, (path.name, *layout.title))):
        raise NotATable(f"{sheet.name} holds no deaths, population or life tables by age")

    said = general.said
    if r_name:
        variable, sex = "mx" if r_name[1] == "mx" else "population", _R_SEXES[r_name[2]]
        said = replace(said, variable=variable, sex=sex)
    elif is_r and "proj" in path.name:
        said = replace(said, variable=None)
    if is_r and {"1951", "2021"} & set(layout.header):  # the annual files, unlike the UN's own
        said = replace(said, date="31 December")
    if "1january" in path.name.lower():
        said = replace(said, date="1 January")
    if is_workbook or is_r or "midperiod" in names:
        said = replace(said, scale=1000.0)
    return replace(general, said=said, format="wpp", is_r_package=is_r)


def _has_numbered_countries(layout: Layout) -> bool:
    return "country" in layout.keys and layout.mostly(layout.keys["country"].column, str.isdecimal)


def is_exposure_file(path: PurePath) -> bool:
    """Its columns have the same names as those of the population files."""
    return "exposure" in path.name.lower()


def is_correction(path: PurePath) -> bool:
    return any(_REVISION.match(part) and "_update" in part.lower() for part in path.parts[-3:])


def revision_of_r_file(codes: Collection[str]) -> int | None:
    """Each package has aggregates of its own. That of 2022 shows only by what it lacks."""
    if {"5502", "5505", "1859"} & set(codes):
        return 2024
    if {"947", "921"} & set(codes):
        return 2019
    return 2022 if "1834" in codes and len(codes) > 250 else None


def revision_and_last_year(
    name: str, revision: int | None, last_year: int, has_periods: bool
) -> tuple[int | None, int]:
    """Where nothing names the revision, the last year may tell."""
    if revision:
        return revision, last_estimate(revision)
    if has_periods:  # every revision since 2019 has estimates to 2015-2020
        return None, last_estimate(2019)
    advice = "give the option revision, as in revision = 2024, or put WPP2024 in its name"
    for guess in (2022, 2024):
        if last_year == last_estimate(guess):
            message = f"{name} ends in {last_year}, so it is taken for WPP {guess}; if not, "
            warnings.warn(message + advice, stacklevel=1)
            return guess, last_year
    if last_year > (safe := last_estimate(2022)):
        message = f"{name} is from an unknown revision of WPP, so the years after {safe} are left "
        warnings.warn(f"{message}out as projections; {advice}", stacklevel=1)
    return None, safe


def has_estimates(sheet_name: str) -> bool:
    """Saves loading the sheets of projections, which are most of a workbook."""
    return not re.match(
        r"medium|(high|low)[ -]|constant|instant|momentum|no change|zero", sheet_name.lower()
    )
