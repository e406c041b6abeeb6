"""The Human Cause-of-Death Database's files of deaths and of exposures."""

import re

from mortgrid.sources.producers.plain import Plain, header_with
from mortgrid.sources.remarks import Remarks
from mortgrid.sources.spec import TableOptions
from mortgrid.sources.tables.labels import SEX_NUMBERS
from mortgrid.sources.tables.sheet import NotATable, Sheet

_AGE = re.compile(r"([dem])([0-9]{1,3})(p?)")
_VARIABLES = {"d": "deaths", "e": "exposure"}


def in_plain_words(sheet: Sheet, options: TableOptions, remarks: Remarks) -> Plain | None:
    """Rename columns such as d85p to "deaths 85+"."""
    if (header := header_with(sheet, ["country", "year", "sex", "agf"])) is None:
        return None
    names = [name.lower() for name in sheet.top[header]]
    ages = [_AGE.fullmatch(name) for name in names]
    if not any(ages):
        return None
    if any(age and age[1] not in _VARIABLES for age in ages):
        raise NotATable(f"{sheet.name} has rates by cause; give the file of deaths instead")
    sheet.top[header] = list(map(_plain_name, names))
    return [(sheet, options.model_copy(update={"sex_labels": options.sex_labels or SEX_NUMBERS}))]


def _plain_name(name: str) -> str:
    """Return a column's new name, which is empty for the total over the ages."""
    if age := _AGE.fullmatch(name):
        return f"{_VARIABLES[age[1]]} {age[2]}{'+' if age[3] else ''}"
    return "" if name == "total" else name
