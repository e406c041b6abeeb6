"""The Human Cause-of-Death Database's files of deaths and of exposures."""

import re

from mortgrid.sources.spec import TableOptions
from mortgrid.sources.tables.labels import SEX_NUMBERS
from mortgrid.sources.tables.sheet import NotATable, Sheet

_LABELS = {"country", "year", "sex", "agf"}
_AGE = re.compile(r"([dem])([0-9]{1,3})(p?)")
_VARIABLES = {"d": "deaths", "e": "exposure"}


def in_plain_words(sheet: Sheet) -> bool:
    """Whether it is such a file. If so, its columns such as d85p become "deaths 85+"."""
    header = next((row for row in sheet.top[:20] if set(map(str.lower, row)) >= _LABELS), [])
    names = [name.lower() for name in header]
    ages = [_AGE.fullmatch(name) for name in names]
    if not any(ages):
        return False
    if any(age and age[1] not in _VARIABLES for age in ages):
        raise NotATable(f"{sheet.name} has rates by cause; give the file of deaths instead")
    header[:] = [
        f"{_VARIABLES[age[1]]} {age[2]}{'+' * bool(age[3])}" if age else name * (name != "total")
        for name, age in zip(names, ages, strict=True)
    ]
    return True


def hcd_options(given: TableOptions) -> TableOptions:
    return given.model_copy(update={"sex_labels": given.sex_labels or SEX_NUMBERS})
