"""The US Social Security Administration's period life tables and probabilities of dying.

    Year,x,q(x),l(x),d(x),L(x),T(x),e(x),D(x),M(x),A(x),N(x),a(x),12a(x)

D(x), M(x) and N(x) are commutation columns, and not deaths, rates or exposures.
"""

import re

from mortgrid.sources.producers.plain import Plain, header_with, with_defaults
from mortgrid.sources.remarks import Remarks
from mortgrid.sources.spec import TableOptions
from mortgrid.sources.tables.labels import SEX_INITIALS, SEX_WORDS
from mortgrid.sources.tables.sheet import NotATable, Sheet

_NAME = re.compile(r"(PerLifeTables|CohLifeTables|DeathProbsE)_([FM])_")


def in_plain_words(sheet: Sheet, options: TableOptions, remarks: Remarks) -> Plain | None:
    """Name the column of probabilities, and say whose they are."""
    named = _NAME.match(sheet.names[-1]) if sheet.names else None
    header = header_with(sheet, ["year", "x", "q(x)", "l(x)", "M(x)", "N(x)"])
    is_matrix = named and named[1] == "DeathProbsE" and header_with(sheet, ["year", "0", "1"])
    if header is None and not is_matrix:
        return None
    title = " ".join(cell for row in sheet.top[: header or 1] for cell in row).lower()
    if "cohort" in title or (named and named[1] == "CohLifeTables"):
        raise NotATable(f"{sheet.name} is by cohort; give the SSA's period life tables")
    has_sex = not {*re.findall("[a-z]+", title)}.isdisjoint({*SEX_WORDS} - {"all", "total"})
    sex = SEX_INITIALS[named[2].lower()] if named and not has_sex else None
    rates = {"variable": "qx"} if header is None else {"columns": {"qx": "q(x)"}}
    is_american = named or "united states" in title
    return [
        (sheet, with_defaults(options, country="USA" if is_american else None, sex=sex, **rates))
    ]
