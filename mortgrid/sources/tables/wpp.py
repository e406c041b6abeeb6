"""The UN's World Population Prospects: its CSV files, its workbooks, and the R packages' files.

They are tables like any other, but for what none of them says in its columns: that counts are
in thousands, that periods run from mid-year to mid-year, and which years are projections.
"""

import re
import warnings
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import PurePath

from mortgrid.sources.files import File
from mortgrid.sources.tables.context import Context
from mortgrid.sources.tables.labels import plain_label
from mortgrid.sources.tables.layout import Layout
from mortgrid.sources.tables.sheet import NotATable, Sheet
from mortgrid.text import words

_REVISION = re.compile(r"(?:wpp|population prospects:?(?: the)?)[ _-]?(20\d\d)", re.IGNORECASE)
_R_FILE = re.compile(r"(?:^|[^A-Za-z])(mx|pop)([FMB])[15]?(?:$|[^A-Za-z0-9])")
_R_SEXES = {"F": "female", "M": "male", "B": "total"}
# Codes of aggregates that only one revision has, or that it was the first to have.
_MARKERS = {2024: {"5502", "5505", "1859"}, 2022: {"1834", "1831"}, 2019: {"947", "921"}}
_OF_NO_USE = re.compile(
    r"percentage|other ?variants|select.age|ratio|survivors|expectancy|projections|_sa\d_|_fert",
    re.IGNORECASE,
)
_KINDS = {  # by a file's name; of those that match, the first
    "life table": "life_?table",
    "deaths": "deaths_?(by_?)?(single_?)?age",
    "exposure": "exposure",
    "1 January": "1january",
    "population": "population_?(by_?)?(single|age|5)",
}


def last_estimate(revision: int) -> int:
    """The last calendar year that is not a projection. Until 2019, revisions had periods."""
    return (revision + 1) // 5 * 5 - 1 if revision < 2022 else revision - 1


def wpp_context(sheet: Sheet, layout: Layout, general: Context, path: PurePath) -> Context | None:
    names = ["".join(words(name)) for name in layout.header]
    is_workbook = "regionsubregioncountryorarea" in names
    is_r = "countrycode" in names and not is_workbook and _has_numbered_countries(sheet, layout)
    r_name = _R_FILE.search(path.name) if is_r else None
    folders = [*reversed(path.parent.parts[-3:])]
    mentions = (_REVISION.search(text) for text in (*layout.title, path.name, *folders))
    revision = next((int(found[1]) for found in mentions if found), None)
    is_r = is_r and bool(r_name or revision or "1950-1955" in layout.header)
    if not (is_workbook or is_r or "locid" in names):
        return None
    if _OF_NO_USE.search(" ".join([path.name, *(t for t in layout.title if "File " in t)])):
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
    return replace(general, said=said, format="wpp", revision=revision)


def _has_numbered_countries(sheet: Sheet, layout: Layout) -> bool:
    column = layout.keys["country"].column if "country" in layout.keys else 0
    codes = [row[column] for row in sheet.top[layout.skip :] if len(row) > column]
    return sum(plain_label(code).isdecimal() for code in codes) > len(codes) / 2


def is_exposure_file(path: PurePath) -> bool:
    """Its columns have the same names as those of the population files."""
    return "exposure" in path.name.lower()


def is_correction(path: PurePath) -> bool:
    return bool(_REVISION.search(path.name)) and "_update" in path.name.lower()


def revision_and_last_year(
    name: str, given: int | None, codes: Collection[str], last_year: int, has_periods: bool
) -> tuple[int | None, int]:
    """Where nothing names the revision, it is told from the locations or the last year."""
    marked = (revision for revision, markers in _MARKERS.items() if markers & set(codes))
    if revision := given or next(marked, None):
        return revision, last_estimate(revision)
    if has_periods:  # every revision since 2019 has estimates to 2015-2020
        return None, last_estimate(2019)
    advice = "give the option revision, as in revision = 2024, or put WPP2024 in its name"
    for revision in (2022, 2024):
        if last_year == last_estimate(revision):
            message = f"{name} ends in {last_year}, so it is taken for WPP {revision}; if not, "
            warnings.warn(message + advice, stacklevel=1)
            return revision, last_year
    if last_year > (safe := last_estimate(2022)):
        message = f"{name} is from an unknown revision of WPP, so the years after {safe} are left "
        warnings.warn(f"{message}out as projections; {advice}", stacklevel=1)
    return None, safe


def has_estimates(sheet_name: str) -> bool:
    """Saves loading the sheets of projections, which are most of a workbook."""
    return not re.match(
        r"medium|(high|low)[ -]|constant|instant|momentum|no change|zero", sheet_name.lower()
    )


def needed(files: Sequence[File]) -> list[File]:
    """Of the UN's many large files in a folder or an archive, the best for deaths and exposures."""
    found = {file: _kind(file.path.name) for file in files if _is_the_uns(file)}
    kinds = {kind for file, kind in found.items() if kind and not is_correction(file.path)}
    kinds = kinds or set(filter(None, found.values()))
    best = {name: max(kind for kind in kinds if kind[0] == name) for name, *_ in kinds}
    people = [best[name] for name in ("exposure", "population", "1 January") if name in best]
    chosen = [max(people, key=lambda kind: kind[1])] if people else []
    chosen += [best["deaths"]] if "deaths" in best else []
    if "life table" in best and not (len(chosen) == 2 and all(kind[1] for kind in chosen)):
        chosen.append(best["life table"])
    return [file for file in files if file not in found or found[file] in chosen]


def _is_the_uns(file: File) -> bool:
    """By a name such as the UN gives, and not merely one that a user began with WPP."""
    own = r"WPP\d{4}_(?:[A-Z]+\d?_)+F\d\d|WPP\d{4}_.*(Medium|Variants|Sex|notes|Age\d|Indicators)"
    return not file.named and bool(re.match(own, file.path.name))


def _kind(name: str) -> tuple[str, bool, bool] | None:
    """What a file holds, whether by single ages, and whether as CSV."""
    kind = next((kind for kind, text in _KINDS.items() if re.search(text, name.lower())), None)
    years = re.search(r"_(\d{4})-\d{4}", name)
    is_projected = years and int(years[1]) > last_estimate(int(name[3:7]))
    if not kind or is_projected or _OF_NO_USE.search(name):
        return None
    return kind, bool(re.search("single|complete", name.lower())), ".xlsx" not in name.lower()
