"""The exports of CDC WONDER: deaths and populations, grouped by year, age, and whatever else.

Each grouping has a column of labels and one of codes, in which "1" is the age below 1. Rows of
totals say so under Notes, and so do the lines that describe the query.
"""

import math
import re

from mortgrid.errors import some
from mortgrid.sources.producers.plain import Plain, header_with, sheet_of, text_frame, with_defaults
from mortgrid.sources.remarks import Remarks
from mortgrid.sources.spec import TableOptions
from mortgrid.sources.tables.sheet import Sheet

_ROLES = {  # of several columns for one role, the last is taken
    "age": r"Age Group|(Single|Five|Ten)-Year Age(s| Groups)",
    "year": "Year",
    "sex": "Gender|Sex",
    "country_name": r"(Residence |Occurrence )?(State|County)",
    "deaths": "Deaths",
    "population": "Population",
}
_PART = re.compile("ICD|Cause|Intent|Race|Hispanic|Month|Weekday|Place of|Autopsy")
_UNKNOWN = ("Suppressed", "Missing", "Not Applicable")


def in_plain_words(sheet: Sheet, options: TableOptions, remarks: Remarks) -> Plain | None:
    """Name the columns, and leave out the totals."""
    header = header_with(sheet, ["notes", "deaths"])
    names = sheet.top[header] if header is not None else []
    has_codes = any(f"{name} Code" in names for name in names)
    if header is None or not (has_codes and {"Notes", "Deaths"} <= set(names)):
        return None
    rows = text_frame(sheet, header)
    query = dict(note.split(": ", 1) for note in rows.Notes.unique() if ": " in note)
    rows = rows[(rows.Notes == "") & (rows.Deaths != "")].copy()
    sex = {"Female": "female", "Male": "male"}.get(query.get("Gender", query.get("Sex", "")))
    if parts := [f"{key}: {query[key][:60]}" for key in query if _PART.search(key)]:
        remarks.add(sheet.name, f"its query chose only some deaths or people ({some(parts)})")
    symbols = dict.fromkeys(_UNKNOWN, math.nan)
    if options.sum_over and "Population" in rows:
        # A stratum such as "Not Stated" has deaths, but its people are counted in the others.
        is_unstated = rows.eq("Not Stated").any(axis=1) & (rows.Population == "Not Applicable")
        rows.loc[is_unstated, "Population"] = "0"
    is_aged = ~rows.filter(regex="Age").isin(["Not Stated", "NS"]).any(axis=1)
    counts = rows.loc[is_aged].filter(["Deaths", "Population"])
    if (
        unknown := counts.isin([text for text in _UNKNOWN if text not in options.symbols])
        .sum()
        .sum()
    ):
        remarks.add(
            sheet.name,
            f"{unknown:,} counts are suppressed or not applicable, and so are missing; WONDER "
            "suppresses fewer than 10 deaths, and has populations from 85 on only as one group",
        )
    columns = {role: n for role, text in _ROLES.items() for n in names if re.fullmatch(text, n)}
    return [
        (sheet_of(rows, sheet), with_defaults(options, sex=sex, columns=columns, symbols=symbols))
    ]
