"""What the header and the title of a table of forecasts say."""

import re
from collections.abc import Mapping
from dataclasses import replace

from mortgrid.errors import some
from mortgrid.sources.forecast_options import RATES
from mortgrid.sources.tables.header import candidates, is_measured
from mortgrid.sources.tables.labels import parse_period
from mortgrid.sources.tables.layout import Key, Layout
from mortgrid.sources.tables.names import (
    Facets,
    Vocabulary,
    facets_of_column,
    facets_of_title,
    key_named,
)
from mortgrid.sources.tables.sheet import NotATable, Sheet
from mortgrid.text import words

_KEYS = {
    "jump_off_year": "(jumpoff|(forecast)?origin|launch)(year)?|baseyear|lastobservedyear",
    "horizon": "(forecast)?horizon|h|lead(time)?|(years|steps)ahead",
    "year": "(forecast|project(ion|ed)|target)year",
    "measure": "measure",
}
_MEASURE = re.compile(
    r"\b(?:(?P<column>edag|e|mx(?=\d)) ?(?P<age>\d{1,3}|x)(?=[fm]?\b)|"
    r"(?:life expectanc(?:y|ies)|expectation of life)(?: at (?:age )?(?P<at>birth|\d{1,3})\b)?)"
)
_FILLER = re.compile(r"\b(projected|projection|predicted|(point )?forecast|period|(in )?years)\b")
# A "mortality rate" is mx to a demographer, and qx to an actuary.
_SURELY_MX = re.compile(r"m[ _(]?x|\(m\)|central|death|asdr|sterbe", re.IGNORECASE)
_NO_VARIABLE = re.compile(r"\bE ?[1-9]\b|(?i:population)")  # "Table E1" holds no e1
_COHORT = re.compile(r"cohort[ _](life|expect|[emq]x)", re.IGNORECASE)


def _key(name: str) -> tuple[str, int] | None:
    bare = "".join(words(re.sub(r"\(.*\)", "", name[:100])))
    role = next((role for role, pattern in _KEYS.items() if re.fullmatch(pattern, bare)), None)
    return (role, -1) if role else key_named(name)


def _measure(found: re.Match[str]) -> str:
    age = found["age"] or (found["at"] or "x").replace("birth", "0")
    return f"{found['column'] or 'e'}{age if age == 'x' else int(age)}"


def facets_of(name: str, h_is_male: bool = False) -> Facets | None:
    """Of a column, or of a label under `measure`. None for such as e0_lower, or deaths."""
    if not (facets := facets_of_column(name, h_is_male)):
        text = _FILLER.sub("", " ".join(words(name)))
        rest = _MEASURE.sub("", text).strip()
        facets = facets_of_column(rest, h_is_male) if rest else Facets()
        if found := _MEASURE.search(text):
            return facets and replace(facets, variable=_measure(found))
        if not rest and not re.search("forecast|projection", name.lower()):
            return None
    if facets and facets.variable == "mx" and not _SURELY_MX.search(name):
        return replace(facets, variable=None)
    return facets if facets and facets.variable in (None, *RATES) else None


def said_variable(sheet: Sheet, layout: Layout) -> str | None:
    """A sheet's own name prevails. Its title and its file's name must agree."""
    for texts in (sheet.names[:-1], [*layout.title, *sheet.names[-1:]]):
        said = set()
        for text in (_NO_VARIABLE.sub("", text) for text in texts):
            said |= set(map(_measure, _MEASURE.finditer(" ".join(words(text)))))
            rate = facets_of_title(text).variable
            if rate == "qx" or (rate == "mx" and _SURELY_MX.search(text)):
                said.add(rate)
        if len(said) == 2 and not said & set(RATES):
            said.discard("ex")  # "life expectancy (e0)"
        if len(said) == 1:
            return said.pop()
    return None


def find_layout(readings: list[Sheet], mapping: Mapping[str, str]) -> tuple[Sheet, Layout]:
    """The first header with years or horizons, and values, in any of the `readings` of a sheet."""
    known = Vocabulary(_key, facets_of, is_total_by_default=False)
    nearest = Layout(0, [], [], [], {}, {})
    for sheet in readings:
        for layout in map(_with_keys, candidates(sheet, mapping, known)):
            if layout.values and _has_time(layout) and not any(map(is_measured, layout.header)):
                if _COHORT.search(" ".join([*sheet.names, *layout.title])):
                    raise NotATable(f"{sheet.name} is by cohort, and not by period", True)
                return sheet, layout
            nearest = max(nearest, layout, key=_merit)
    if not _merit(nearest):
        raise NotATable(f"{readings[0].name} has no header with years or horizons")
    what, role = ("year or horizon", "year") if nearest.values else ("mx, qx or a measure", "e0")
    raise NotATable(
        f"{readings[0].name} has no column that is recognised as {what}, among "
        f"{some([repr(name[:30]) for name in nearest.header if name], 12)}. If one is, name it, as "
        f'in columns = {{{role} = "..."}}',
        is_near_miss=len(nearest.body) > 10,
    )


def _with_keys(layout: Layout) -> Layout:
    # Under the role of variable, labels such as e0 would be left out as unknown.
    keys = {role.replace("variable", "measure"): key for role, key in reversed(layout.keys.items())}
    if not (layout.has("year") or layout.header[0]) and layout.mostly(0, parse_period):
        keys["year"] = Key(0)  # row names
    # Eurostat calls its column of variants "projection".
    values = {c: f for c, f in layout.values.items() if f != Facets() or not _is_text(layout, c)}
    return replace(layout, keys=keys, values=values)


def _is_text(layout: Layout, column: int) -> bool:
    return layout.mostly(
        column, lambda cell: cell[:1].isalpha() and cell.lower() not in ("na", "nan")
    )


def _merit(layout: Layout) -> int:
    return len(layout.keys) + any(facets.variable for facets in layout.values.values())


def _has_time(layout: Layout) -> bool:
    """Neither "Base year, 2008" above a table, nor a row of it, is a header with years across."""
    across = [c for c, f in layout.values.items() if f.year and not layout.mostly(c, parse_period)]
    roles = set(layout.keys) - {"jump_off_year"}
    return bool(roles & {"year", "horizon"}) or len(across) + bool(roles) > 1
