"""What a table's columns leave unsaid, from its title, its name and the user's options."""

import re
from dataclasses import dataclass, fields, replace

from mortgrid.sources.countries import HMD_POPULATIONS
from mortgrid.sources.regions import REGIONS
from mortgrid.sources.spec import TableOptions
from mortgrid.sources.tables.layout import Layout
from mortgrid.sources.tables.names import Facets, facets_of_title, key_named
from mortgrid.sources.tables.sheet import NotATable, Sheet

_CODES = "|".join(sorted({*HMD_POPULATIONS, *REGIONS}, key=len, reverse=True))
_CODE = re.compile(rf"(?<![A-Za-z])({_CODES})(?![A-Za-z])")


@dataclass(frozen=True)
class Context:
    said: Facets  # for the columns that do not say it themselves
    country: str | None = None
    format: str = "table"  # or "wpp", or "eurostat"
    revision: int | None = None  # of WPP
    is_simulated: bool = False


def named_facets(sheet: Sheet, title: tuple[str, ...] = ()) -> Facets:
    """Of each kind, the first that is mentioned: by the sheet's name, the file's, or the title."""
    mentions = [facets_of_title(text) for text in (*sheet.names, *title)]
    first = {
        field.name: next(filter(None, (getattr(m, field.name) for m in mentions)), None)
        for field in fields(Facets)
    }
    return Facets(**first)


def general_context(sheet: Sheet, layout: Layout) -> Context:
    if re.search(r"\(cohort\b", " ".join(layout.title), re.IGNORECASE):
        raise NotATable(f"{sheet.name} holds cohort data; mortgrid needs period data")
    said = named_facets(sheet, tuple(layout.title))
    variables = {facets.variable for facets in layout.values.values()}
    if len(variables) > 1 or "variable" in layout.keys:  # which of them is in thousands?
        said = replace(said, scale=None)
    codes = [code for name in sheet.names for code in _CODE.findall(name)]
    # Exports list what was selected above the table, as in "Country: Belgium".
    listed = [list(filter(None, row)) for row in sheet.top[: layout.skip - 1]]
    for name, label in (row for row in listed if len(row) == 2):
        if (key_named(name) or ("",))[0] in ("country", "country_name"):
            codes.insert(0, label)
    # A table that was made from a cube still has the cube's label.
    marks = [at for at, name in enumerate(layout.header) if name == "is_simulated"]
    cells = [row[at].lower() for row in sheet.top[layout.skip :] for at in marks if at < len(row)]
    return Context(said, codes[0] if codes else None, is_simulated="true" in cells)


def with_options(context: Context, options: TableOptions) -> Context:
    variable, sex = options.variable or context.said.variable, options.sex or context.said.sex
    return replace(
        context,
        said=replace(context.said, variable=variable, sex=sex),
        country=options.country or context.country,
        revision=options.revision or context.revision,
    )
