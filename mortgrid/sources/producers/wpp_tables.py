"""What follows from the rows of a table of the UN's: where its estimates end, and its unit."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from mortgrid.lifetable.ages import OLD_AGE
from mortgrid.lifetable.kernel import Flags, Floats, Integers
from mortgrid.sources.countries import Country
from mortgrid.sources.files import File
from mortgrid.sources.producers import wpp, wpp_revisions
from mortgrid.sources.remarks import Remarks
from mortgrid.sources.spec import VARIABLES
from mortgrid.sources.tables.labels import Span
from mortgrid.sources.tables.places import Place
from mortgrid.sources.tables.table import LabelledTable

_MOST_ZEROS = 0.25
_ROUNDED = (
    "so small that the UN's rounding leaves no deaths at many ages, which makes their life tables "
    "and errors unsound; leave them out of averages, or read the UN's life tables instead"
)
_CRUDE_DEATH_RATE, _FEWEST_AGE_GROUPS = 0.01, 20


def last_years(
    table: LabelledTable, is_data: Flags, places: list[Place], siblings: Sequence[File]
) -> tuple[int | None, dict[str, int]]:
    """Return the revision, if it is known, and each variable's last year of estimates."""
    reading, context = table.reading, table.reading.context
    spans: list[Span] = table.year.used(np.flatnonzero(is_data))
    last_year = max(span.last for span in spans)
    clues = wpp_revisions.clues_of_names(context.revision, reading.path)
    if context.is_r_package:
        codes, names = ({place[index] for place in places} for index in (0, 1))
        clues = [
            *wpp_revisions.clues_of_locations(codes, names),
            *wpp_revisions.clues_of_projected_e0(siblings, reading.path.parent),
            *clues,
        ]
    is_named = bool(clues or reading.options.revision)
    if not is_named and wpp.holds_estimates_alone(reading.layout, last_year):
        return None, dict.fromkeys(VARIABLES, last_year)
    # The period 1950-1955 ends with 1954, and the population counted in 1955 closes it.
    is_fifth = len(spans) > 1 and all(span.first % 5 == 0 for span in spans)
    is_annual = not is_fifth and all(span.first == span.last for span in spans)
    years = [span.last - (not is_annual) for span in spans]
    table_years = wpp_revisions.Years(years, is_annual, wpp.is_as_published(reading.layout))
    revision, last = wpp_revisions.revision_and_last_year(
        table.rows.name, reading.options.revision, clues, table_years
    )
    # The population at the end of the last year is an estimate too.
    return revision, dict.fromkeys(VARIABLES, last) | {"population": last + 1}


def warn_of_rounding(country: Country, ages: Integers, deaths: Floats, remarks: Remarks) -> None:
    if (deaths[ages < OLD_AGE] == 0).mean() > _MOST_ZEROS:
        remarks.add(country.code, _ROUNDED)


def scale_of_extract(table: LabelledTable, by_country: Mapping[Country, Integers]) -> Floats:
    """Return 1000 for the counts of a user's extract that are in thousands, and 1 for all else.

    The UN's files are in thousands, and its portal's exports in persons. An extract does not say
    which it is from, so its counts are set beside the known sizes of its countries.
    """
    rows = table.rows
    is_count = table.variable.each(("deaths", "exposure", "population").__contains__)
    if not is_count.any():
        return np.array(1.0)
    per_person = table.variable.each(
        lambda name: _CRUDE_DEATH_RATE if name == "deaths" else 1, float
    )
    groups = max(sum(isinstance(label, Span) for label in table.age.labels), _FEWEST_AGE_GROUPS)
    people = np.where(is_count, rows.values / per_person * groups, np.nan)
    ratios = [
        _sizes()[country.code] / np.nanmean(people[country_rows])
        for country, country_rows in by_country.items()
        if _sizes().get(country.code) and np.nansum(people[country_rows]) > 0
    ]
    # One sex, in earlier decades, is a third or so of today's population.
    is_in_thousands = bool(ratios and np.median(ratios) > 3 * 1000**0.5)
    if is_in_thousands or not ratios:
        unit, other = ("thousands", 1) if is_in_thousands else ("persons", 1000)
        reason = ", as befits its countries' sizes" if is_in_thousands else ""
        rows.remark(
            f"nothing states the unit, and the counts are read as {unit}{reason}; if that is "
            f"wrong, give the option scale = {other}"
        )
    return np.where(is_count & is_in_thousands, 1000.0, 1.0)


@cache
def _sizes() -> dict[str, int]:
    """Return each country's population in a recent year, by its ISO code."""
    from countryinfo import CountryInfo

    entries: Any = CountryInfo.all().values()
    sizes = [
        (entry.get("population") or 0, entry.get("ISO", {}).get("alpha3") or "")
        for entry in entries
    ]
    return {code: size for size, code in sorted(sizes)}  # parts of a country share its code
