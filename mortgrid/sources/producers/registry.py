"""The producers whose tables are put into plain words before they are read."""

from collections.abc import Callable

from mortgrid.sources.producers import cdc_wonder, gbd, hcd, owid, ssa, vital, who
from mortgrid.sources.producers.plain import Plain
from mortgrid.sources.remarks import Remarks
from mortgrid.sources.spec import TableOptions
from mortgrid.sources.tables.sheet import Sheet

# Each returns None for a sheet that is not of its producer.
_PRODUCERS: dict[str, Callable[[Sheet, TableOptions, Remarks], Plain | None]] = {
    "cdc_wonder": cdc_wonder.in_plain_words,
    "gbd": gbd.in_plain_words,
    "hcd": hcd.in_plain_words,
    "owid": owid.in_plain_words,
    "ssa": ssa.in_plain_words,
    "who": who.in_plain_words,
    "": vital.in_plain_words,  # its tables may have any other columns, so they count as plain
}


def in_plain_words(
    readings: list[Sheet], options: TableOptions, remarks: Remarks
) -> tuple[str, list[tuple[list[Sheet], TableOptions]]]:
    """Return the name of a sheet's producer, or "" if it is not known, and the tables to read."""
    for sheet in readings:
        for name, translate in _PRODUCERS.items():
            if (tables := translate(sheet, options, remarks)) is not None:
                return name, [([table], its_options) for table, its_options in tables]
    return "", [(readings, options)]
