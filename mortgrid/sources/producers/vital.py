"""The tables of R's package vital, as objects or saved by write.csv.

Their column Mortality holds the death rates. Population may be that of 1 January, so deaths over
population are not always those rates.
"""

from mortgrid.sources.producers.plain import Plain, with_defaults
from mortgrid.sources.remarks import Remarks
from mortgrid.sources.spec import TableOptions
from mortgrid.sources.tables.sheet import Sheet


def in_plain_words(sheet: Sheet, options: TableOptions, remarks: Remarks) -> Plain | None:
    """Name the column of rates."""
    names = set(sheet.top[0]) if sheet.top else set()
    if not ({"Year", "Age", "Mortality"} <= names and names & {"OpenInterval", "Exposure"}):
        return None
    return [(sheet, with_defaults(options, columns={"mx": "Mortality"}))]
