"""The populations that a table's labels stand for."""

import re
from collections.abc import Collection

from mortgrid.sources.countries import Country, aggregate, country_coded, iso_country
from mortgrid.sources.producers import eurostat, owid
from mortgrid.sources.tables.labels import Extra, parse_age
from mortgrid.text import folded

UNNAMED = "unnamed"
Place = tuple[str, str]  # the code and the name, as written; either may be empty
_BETWEEN_PHRASES = re.compile(r"[,;:()]|\s(?:[-\u2013]|in|for)\s")


def countries_of(places: Collection[Place], form: str) -> dict[Place, Country]:
    """Return each place's population. Labels become ISO3 codes only in a table of countries.

    Among the states of the USA, Georgia and CA are not the countries of that name and code.
    """
    if form == "wpp":
        has_codes = any(code for code, _ in places)
        return {place: _un_location(*place, has_codes) for place in places}
    if form == "owid":
        return {place: owid.country_of(*place) for place in places}
    by_iso = {place: _iso(*place) for place in places}
    named = [place for place in places if not _is_sum(place)]
    share = sum(by_iso[place] is not None for place in named) / max(len(named), 1)
    has_initials = any(len(code or name) == 2 for code, name in named)
    are_countries = form == "eurostat" or share == 1 or (share > 0.5 and not has_initials)
    if form == "cdc_wonder" and any(name for _, name in places):  # its places are states
        are_countries = False
    countries = {}
    for place in places:
        code, name = place
        if eurostat.overlaps(code or name, places) or (_is_sum(place) and named):
            countries[place] = aggregate(code or name, name)
        else:
            as_written = country_coded(code or name or UNNAMED, name if code else "")
            countries[place] = by_iso[place] or as_written if are_countries else as_written
    return countries


def country_in_title(title: str) -> Country | None:
    """Return the country that a phrase of a title or heading names, as in "Deaths in Spain"."""
    phrases = (phrase.strip() for phrase in (title, *_BETWEEN_PHRASES.split(title)))
    return next(filter(None, (iso_country(phrase) for phrase in phrases if len(phrase) > 3)), None)


def _iso(code: str, name: str) -> Country | None:
    """Return the ISO country of a code and a name. A number counts only through its name."""
    by_code, by_name = iso_country(code), iso_country(name)
    if code.isdecimal() or not code:
        return None if name.isdecimal() else by_name
    return by_code if by_name in (by_code, None) else None


def _is_sum(place: Place) -> bool:
    label = place[0] or place[1]
    is_total = parse_age(label) is Extra.TOTAL and iso_country(label) is None
    return is_total or folded(label) == "world" or bool(eurostat.AGGREGATE.fullmatch(label))


def _un_location(code: str, name: str, has_codes: bool) -> Country:
    """Return a UN location. The UN numbers countries as ISO does, and aggregates from 900 up."""
    if code.isdecimal() and int(code[:9]) >= 900:
        return aggregate(code, name)
    if has_codes and not code:  # an extract with ISO3 codes, which only countries have
        return aggregate(name, name)
    known = iso_country(code or name) or Country(code or name or UNNAMED, name or code)
    return Country(known.code, name or known.name, known.region, known.subregion)
