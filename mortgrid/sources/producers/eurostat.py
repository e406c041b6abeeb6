"""Eurostat's exports: the bulk TSV, SDMX-CSV, and what its data browsers save."""

import re
from collections.abc import Collection
from dataclasses import replace

from mortgrid.sources.tables.context import Context
from mortgrid.sources.tables.layout import Layout
from mortgrid.sources.tables.sheet import NotATable, Sheet

_VARIABLES = {
    **dict.fromkeys(["magec", "magec3"], "deaths"),
    **dict.fromkeys(["pjan", "pjangroup", "pjangrp3", "d2jan"], "population"),
}
_DATASET = re.compile(
    rf"demo_(?:r_)?({'|'.join(_VARIABLES)}|mager|mlife|mlifetable)(?![a-z0-9])", re.IGNORECASE
)
_HEADERS = ({"geo", "obs_value"}, {"time", "geo", "unit", "value"})
AGGREGATE = re.compile(r"(EU|EA|EEA|EFTA)[\d_]*|Euro(pean| area) .*")


# Second versions of a country's territory, by code and by label, and the labels of the first.
_OVERLAPS = {
    "FX|Metropolitan France|France \\(metropolitan\\)": "FR|France",
    "DE_TOT|Germany including former GDR": "DE|Germany( \\(until 1990.*)?",
}


def overlaps(label: str, places: Collection[tuple[str, str]]) -> bool:
    """Tell whether a place is France or Germany once more, beside the country's usual code."""
    return any(
        re.fullmatch(first, code or name)
        for second, first in _OVERLAPS.items()
        if re.fullmatch(second, label)
        for code, name in places
    )


def eurostat_context(sheet: Sheet, layout: Layout, general: Context) -> Context | None:
    """Return the context of a sheet of Eurostat's, or None if it is not one."""
    names = {name.lower().partition(":")[0] for name in layout.header}
    first_row = layout.body[0] if layout.body else []
    dataset = _DATASET.search(" ".join([*first_row, *layout.title, *sheet.names]))
    is_packed = any(key.part is not None for key in layout.named)
    if not (dataset or is_packed or any(header <= names for header in _HEADERS)):
        return None
    code = dataset[1].lower() if dataset else ""
    if code == "mager":
        raise NotATable(
            f"{sheet.name} has deaths by the age reached during the year, which is by cohort; "
            "use Eurostat's demo_magec"
        )
    variable = _VARIABLES.get(code, general.said.variable)
    said = replace(general.said, variable=variable, date=general.said.date or "1 January")
    doubts = {} if code in _VARIABLES else general.doubts
    return replace(general, said=said, doubts=doubts, format="eurostat")
