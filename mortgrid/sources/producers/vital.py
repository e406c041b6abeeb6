"""The tables of R's package vital, as objects or saved by write.csv.

Their column Mortality holds the death rates. Population may be that of 1 January, so deaths over
population are not always those rates.
"""

from mortgrid.sources.producers.plain import Plain, header_with, with_defaults
from mortgrid.sources.remarks import Remarks
from mortgrid.sources.spec import TableOptions
from mortgrid.sources.tables.sheet import Sheet

_MARKS = ("OpenInterval", "Exposure")


def in_plain_words(sheet: Sheet, options: TableOptions, remarks: Remarks) -> Plain | None:
    """Name the column of rates."""
    if all(header_with(sheet, ["year", "age", "mortality", name]) is None for name in _MARKS):
        return None
    return [(sheet, with_defaults(options, columns={"mx": "Mortality"}))]
