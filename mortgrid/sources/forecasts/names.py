"""Which variable the names of columns, sheets and files speak of."""

import re
from dataclasses import replace

from mortgrid.sources.forecast_options import RATES
from mortgrid.sources.tables.layout import Layout
from mortgrid.sources.tables.names import SURELY_MX, Facets, facets_of_column, facets_of_title
from mortgrid.sources.tables.sheet import Sheet
from mortgrid.text import words

_MEASURE = re.compile(
    r"\b(?:(?P<column>edag|e|mx(?=\d)) ?(?P<age>\d{1,3}|x)(?=[fm]?\b)|"
    r"(?:life expectanc(?:y|ies)|expectation of life)(?: at (?:age )?(?P<at>birth|\d{1,3})\b)?)"
)
_FILLER = re.compile(r"\b(projected|projection|predicted|(point )?forecast|period|(in )?years)\b")
_NO_VARIABLE = re.compile(r"\bE ?[1-9]\b|(?i:population)")  # "Table E1" holds no e1


def _measure(match: re.Match[str]) -> str:
    age = match["age"] or (match["at"] or "x").replace("birth", "0")
    return f"{match['column'] or 'e'}{age if age == 'x' else int(age)}"


def facets_of(name: str, h_is_male: bool = False) -> Facets | None:
    """Return what a column or measure label names, or None for the likes of deaths or e0_lower."""
    if not (facets := facets_of_column(name, h_is_male)):
        text = _FILLER.sub("", " ".join(words(name)))
        rest = _MEASURE.sub("", text).strip()
        facets = facets_of_column(rest, h_is_male) if rest else Facets()
        if match := _MEASURE.search(text):
            return facets and replace(facets, variable=_measure(match))
        if not rest and not re.search("forecast|projection", name.lower()):
            return None
    if facets and facets.variable == "mx" and not SURELY_MX.search(name):
        return replace(facets, variable=None)
    return facets if facets and facets.variable in (None, *RATES) else None


def said_variable(sheet: Sheet, layout: Layout) -> str | None:
    """Return the variable that a sheet's name, its title or its file's name states, if any.

    The sheet's name prevails. Otherwise the title and the file's name must agree.
    """
    for texts in (sheet.names[:-1], [*layout.title, *sheet.names[-1:]]):
        said = set()
        for text in (_NO_VARIABLE.sub("", text) for text in texts):
            said |= set(map(_measure, _MEASURE.finditer(" ".join(words(text)))))
            rate = facets_of_title(text).variable
            if rate == "qx" or (rate == "mx" and SURELY_MX.search(text)):
                said.add(rate)
        if len(said) == 2 and not said & set(RATES):
            said.discard("ex")  # "life expectancy (e0)"
        if len(said) == 1:
            return said.pop()
    return None
