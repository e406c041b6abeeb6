"""Eurostat's exports: the bulk TSV, SDMX-CSV, and what its data browsers save."""

import re
from dataclasses import replace

from mortgrid.sources.tables.context import Context
from mortgrid.sources.tables.layout import Layout
from mortgrid.sources.tables.sheet import NotATable, Sheet

_DATASET = re.compile(r"demo_(?:r_)?([a-z0-9]+)", re.IGNORECASE)
_VARIABLES = {"magec": "deaths", "pjan": "population", "pjangroup": "population"}
_VARIABLES |= {"d2jan": "population", "pjangrp3": "population", "magec3": "deaths"}
AGGREGATE = re.compile(r"(EU|EA|EEA|EFTA)[\d_]*|Euro(pean| area) .*")


def eurostat_context(sheet: Sheet, layout: Layout, general: Context) -> Context | None:
    names = {name.lower() for name in layout.header}
    first_row = sheet.top[layout.skip] if layout.skip < len(sheet.top) else []
    dataset = _DATASET.search(" ".join([*first_row, *layout.title, *sheet.names]))
    is_packed = any(key.part is not None for key in layout.named)
    if not (dataset or is_packed or {"geo", "obs_value"} <= names or {"geo", "unit"} <= names):
        return None
    code = dataset[1].lower() if dataset else ""
    if code == "mager":
        raise NotATable(
            f"{sheet.name} has deaths by the age reached during the year, which is by cohort; "
            "use Eurostat's demo_magec"
        )
    variable = _VARIABLES.get(code, general.said.variable)
    said = replace(general.said, variable=variable, date=general.said.date or "1 January")
    return replace(general, said=said, format="eurostat")
