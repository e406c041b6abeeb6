"""What a table's columns leave unsaid, from its title, its name and the user's options."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace

from mortgrid.sources.countries import HMD_POPULATIONS, iso_country
from mortgrid.sources.regions import REGIONS
from mortgrid.sources.spec import TableOptions
from mortgrid.sources.tables.layout import Layout
from mortgrid.sources.tables.names import Facets, facets_of_name, facets_of_title, key_named
from mortgrid.sources.tables.sheet import NotATable, Sheet

_CODES = "|".join(sorted({*HMD_POPULATIONS, *REGIONS}, key=len, reverse=True))
# Within a name in capitals, AND and PER are no countries.
_CODE = re.compile(rf"^({_CODES})(?![A-Za-z])|(?<![A-Za-z])({_CODES})(?![A-Za-z])(?!.*[A-Z]{{3}})")
_NOTE = re.compile(r"\W*(notes?|sources?|quelle|exclu\w+|inclu\w+|suggested)\b|[*©]", re.IGNORECASE)
BY_COHORT = re.compile(r"\(cohort\b|cohort[ _](life|expect|[emq]x)", re.IGNORECASE)
_ROLES = {"country_name": "country", "country": "country", "sex": "sex", "year": "year"}


@dataclass(frozen=True)
class Context:
    """What is known of a sheet from outside its columns."""

    said: Facets  # for the columns that do not say it themselves
    doubts: dict[str, str] = field(default_factory=dict)  # where name and title disagree, and how
    country: str | None = None
    format: str = "table"  # or the name of a module in `producers`
    revision: int | None = None  # of WPP, as its title or its name says
    is_r_package: bool = False
    is_simulated: bool = False


def _listed(rows: Sequence[list[str]]) -> dict[str, str]:
    """Return the labels, by role, that an export lists above its table: "Country: Belgium"."""
    by_role = {}
    for cells in ([cell for cell in row if cell] for row in rows):
        if len(cells) == 2 and (key := key_named(cells[0])) and not key_named(cells[1]):
            by_role[_ROLES.get(key[0], "")] = cells[1]
    return by_role


def knows_year(sheet: Sheet) -> bool:
    """Tell whether a sheet's name or the lines above its table state a year."""
    title = " ".join(sheet.top[0]) if sheet.top and sum(map(bool, sheet.top[0])) == 1 else ""
    labels = [*sheet.names, title, _listed(sheet.top[:20]).get("year", "")]
    return any(facets_of_name(label).year for label in labels if "wpp" not in label.lower())


def title_lines(layout: Layout) -> list[str]:
    """Return the lines above the header, without notes and sources."""
    return [line for line in layout.title if not _NOTE.match(line)]


def general_context(sheet: Sheet, layout: Layout) -> Context:
    """Return what a sheet's title and names say, whoever produced it."""
    titles = " ".join(title_lines(layout))
    if BY_COHORT.search(titles) and not re.search(r"\bperiod\b", titles, re.IGNORECASE):
        raise NotATable(f"{sheet.name} holds cohort data; mortgrid needs period data")
    above = [row for row in sheet.top if any(row)][: len(layout.title)]
    selected = _listed(above)
    said, doubts = _mentions(sheet, layout, selected)
    variables = {facets.variable for facets in layout.values.values()}
    if len(variables) > 1 or "variable" in layout.keys:  # which of them is in thousands?
        if said.scale:
            doubts["scale"] = "its title or name has a unit, but not which variable is in it"
        said = replace(said, scale=None)
    codes = [match[1] or match[2] for name in sheet.names if (match := _CODE.search(name))]
    codes += [name for name in sheet.names[:-1] if len(name) > 3 and iso_country(name)]
    # A table that was made from a cube still has the cube's label.
    marks = [column for column, name in enumerate(layout.header) if name == "is_simulated"]
    is_simulated = any(
        cell.lower() == "true" for column in marks for cell in layout.first_cells(column)
    )
    country = selected.get("country") or next(iter(codes), None)
    starts = (next(filter(None, row)).partition(",")[0] for row in above)
    titled = next(filter(None, map(iso_country, starts)), None) if country else None
    named = (
        titled and country and iso_country(country[:3] if country in HMD_POPULATIONS else country)
    )
    if titled and named and titled.code != named.code and "country" not in selected:
        doubts["country"] = f"its name says {country} but its title {titled.name}"
        country = titled.code
    return Context(said, doubts, country, is_simulated=is_simulated)


def _mentions(
    sheet: Sheet, layout: Layout, selected: dict[str, str]
) -> tuple[Facets, dict[str, str]]:
    """Return what a sheet's names and title say of its values, and where they disagree.

    The labels listed above the table and the sheet's name prevail. Otherwise the title and the
    file's name must agree.
    """
    *sheet_names, file_name = sheet.names or [""]
    sheet_labels = [selected.get("sex", ""), selected.get("year", ""), *sheet_names]
    titles = list(map(facets_of_title, title_lines(layout)))
    sources = [list(map(facets_of_name, sheet_labels)), titles, [facets_of_name(file_name)]]
    said, doubts = {}, {}
    for kind in (facet.name for facet in fields(Facets)):
        by_sheet, by_title, by_file = (
            next(filter(None, (getattr(facets, kind) for facets in source)), None)
            for source in sources
        )
        said[kind] = by_sheet or by_title or by_file
        if by_title and by_file and by_title != by_file and not by_sheet:
            doubts[kind] = f"its name says {by_file} but its title {by_title}"
        elif (
            kind == "sex" and by_title and by_sheet not in (None, by_title) and not sheet_labels[0]
        ):
            doubts[kind] = f"its name says {by_sheet} but its title {by_title}"
    return Facets(**said), doubts


def with_options(context: Context, options: TableOptions, name: str) -> Context:
    """Let the user's options overrule the context of the sheet with this `name`."""
    if "country" in context.doubts and not options.country:
        warnings.warn(f"{name}: {context.doubts['country']}, which is taken", stacklevel=1)
    from_options = options.model_dump(include={"variable", "sex", "year"}, exclude_none=True)
    return replace(
        context,
        said=replace(context.said, **from_options),
        doubts={kind: doubt for kind, doubt in context.doubts.items() if kind not in from_options},
        country=options.country or context.country,
    )
