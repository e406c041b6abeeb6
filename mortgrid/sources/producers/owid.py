"""Our World in Data's downloads, which have a column for each sex and age.

Deaths - Sex: all - Age: 0-4 - Variant: estimates
deaths__sex_all__age_0_4__variant_estimates
"""

import re

from mortgrid.errors import some
from mortgrid.sources.countries import Country, aggregate, iso_country
from mortgrid.sources.producers.plain import Plain, header_with
from mortgrid.sources.remarks import Remarks
from mortgrid.sources.spec import TableOptions
from mortgrid.sources.tables.labels import parse_sex
from mortgrid.sources.tables.names import facets_of_column
from mortgrid.sources.tables.sheet import Name, Sheet

_COLUMN = re.compile(
    r"(?P<variable>.+?)(?: - |__)sex(?:: |_)(?P<sex>\w+?)(?: - |__)age(?:: |_)(?P<age>.+?)"
    r"(?: - |__)variant(?:: |_)(?P<variant>.+)",
    re.IGNORECASE,
)


def in_plain_words(sheet: Sheet, options: TableOptions, remarks: Remarks) -> Plain | None:
    """Name each column of estimates by its variable, sex and age, and leave out the others."""
    if (header := header_with(sheet, ["entity", "year"])) is None:
        return None
    names = sheet.top[header]
    if not any(map(_COLUMN.fullmatch, names)):
        return None
    plain = [name if name.lower() in ("entity", "code", "year") else _plain(name) for name in names]
    left_out = [name for name, new in zip(names, plain, strict=True) if name and not new]
    others = [name for name in left_out if not re.search("age(: |_)all|medium", name.lower())]
    if left_out:
        listed = some(map(repr, others or left_out))
        remarks.add(sheet.name, f"the columns {listed} are left out", warn=bool(others))
    sheet.top[header] = plain
    return [(sheet, options)]


def _plain(name: str) -> str:
    match = _COLUMN.fullmatch(name)
    if not match or match["variant"].lower() != "estimates" or match["age"].lower() == "all":
        return ""
    variable = match["variable"].replace("_", " ")
    is_known = facets_of_column(variable) and parse_sex(match["sex"])
    return Name([variable, match["sex"], match["age"].replace("_", "-")]) if is_known else ""


def country_of(code: str, name: str) -> Country:
    """Return the place. Regions and groups of income have no ISO code."""
    known = iso_country({"OWID_KOS": "XKX"}.get(code, code)) if code else None
    return known or (not code and iso_country(name)) or aggregate(code or name, name)
