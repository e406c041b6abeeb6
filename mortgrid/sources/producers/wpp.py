"""The UN's World Population Prospects: its CSV files, its workbooks, and the R packages' files.

They are tables like any other, but for what none of them says in its columns: that counts are
in thousands, and that periods run from mid-year to mid-year. `wpp_revisions` tells which years are
projections.
"""

import re
from dataclasses import replace
from pathlib import PurePath

from mortgrid.sources.producers.wpp_revisions import folder_revision
from mortgrid.sources.tables.context import Context
from mortgrid.sources.tables.layout import Layout
from mortgrid.sources.tables.sheet import NotATable, Sheet
from mortgrid.text import words

_R_FILE = re.compile(r"(?:^|[^A-Za-z])(mx|pop)([FMB])[15]?(?:$|[^A-Za-z0-9])")
_CORRECTION = re.compile(r"wpp[ _-]?20\d\d.*_update", re.IGNORECASE)
_R_SEXES = {"F": "female", "M": "male", "B": "total"}
_OF_NO_USE = re.compile(
    r"percentage|other_?variants|select.age|[ _]ratio|survivors|expectancy|projections|_sa\d_|"
    r"_fert|_migr|indicators|total_?population|locations",
    re.IGNORECASE,
)
# The sheets of projections are most of a workbook, and slow to load.
SHEETS_OF_PROJECTION = "medium"
SHEETS_OF_ESTIMATES = r"(?!medium|(high|low)[ -]|constant|instant|momentum|no change|zero)"
_UN_COLUMNS = {
    "midperiod",
    "agegrp",
    "agegrpstart",
    "deathmale",
    "deathfemale",
    "popmale",
    "popfemale",
}


def is_of_no_use(name: str) -> bool:
    """Tell from the UN's name or title for a file that it holds no mortality data by age."""
    return bool(re.match(r"WPP\d{4}_|File [A-Z]+/", name) and _OF_NO_USE.search(name))


def wpp_context(sheet: Sheet, layout: Layout, general: Context, path: PurePath) -> Context | None:
    """Return the context of a sheet of the UN's, or None if it is not one."""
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


def holds_estimates_alone(layout: Layout, last_year: int) -> bool:
    """Tell whether this is the sheet of estimates of a workbook in five-year periods."""
    variant = layout.key_called("Variant")
    labels = {cell.lower() for cell in layout.first_cells(variant.column)} if variant else set()
    return labels == {"estimates"} and last_year <= 2020


def is_as_published(layout: Layout) -> bool:
    """Tell a file or a sheet of the UN's own from a user's extract, which drops these columns."""
    return any(map(layout.key_called, ("MidPeriod", "Region, subregion, country or area *")))


def is_exposure_file(path: PurePath) -> bool:
    """Tell a file of exposures by its name, since its columns are named as populations are."""
    return "exposure" in path.name.lower()


def is_correction(path: PurePath) -> bool:
    return any(map(_CORRECTION.match, path.parts[-3:]))
