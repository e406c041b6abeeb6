"""The Human Mortality Database, and the databases that share its format.

A file holds one population, or many under the column PopName. Of a population's tables, the finest
layout is read. Within it, deaths and exposures come before death rates, and those before life
tables.
"""

import warnings
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mortgrid.errors import InputError
from mortgrid.sources.countries import HMD_POPULATIONS, Country
from mortgrid.sources.hmd_files import PREFERENCE
from mortgrid.sources.hmd_heading import Heading
from mortgrid.sources.hmd_table import HmdTable, read_populations, read_table
from mortgrid.sources.series import Series

_THREADS = 3  # Arrow parses without the interpreter's lock


@dataclass(frozen=True)
class Entry:
    """One population's part of one file."""

    country: Country
    heading: Heading
    read: Callable[[], HmdTable]


def list_entries(headings: Iterable[Heading]) -> list[Entry]:
    """List the populations in each file. Only files of several populations are parsed for that."""
    with ThreadPoolExecutor(_THREADS) as pool:
        return [entry for entries in pool.map(_entries_of, headings) for entry in entries]


def _entries_of(heading: Heading) -> list[Entry]:
    if heading.country:
        return [Entry(heading.country, heading, partial(read_table, heading))]
    return [Entry(country, heading, read) for country, read in read_populations(heading).items()]


def only_deaths(entries: Iterable[Entry]) -> set[str]:
    """Return the codes of the populations that have deaths and nothing else."""
    kinds = defaultdict(set)
    for entry in entries:
        kinds[entry.country.code].add(entry.heading.kind)
    return {code for code, of_country in kinds.items() if of_country == {"deaths"}}


def read_hmd(
    entries: Iterable[Entry], countries: Collection[str] | None, in_tables: Collection[str] = ()
) -> tuple[list[Series], list[dict[str, Any]]]:
    """Return the series of the wanted countries, and the provenance of each file that was read.

    A country in `in_tables` also has plain tables, so its deaths or exposures alone are enough.
    """
    by_country = defaultdict(list)
    for entry in entries:
        if countries is None or entry.country.code in countries:
            by_country[entry.country.code].append(entry)
    chosen = [_choose(by_country[code], code in in_tables) for code in sorted(by_country)]
    for alike in chosen:
        _check_titles(alike)
    with ThreadPoolExecutor(_THREADS) as pool:
        parsed = list(pool.map(_read_once, chosen))
    all_series = [
        _series(alike[0].country, tables) for alike, tables in zip(chosen, parsed, strict=True)
    ]
    used = dict.fromkeys(heading for tables in parsed for heading, _ in tables)
    return all_series, [_provenance(heading) for heading in used]


def _provenance(heading: Heading) -> dict[str, Any]:
    return {
        "format": "hmd",
        "file": heading.file.path.name,
        **({"country": heading.country.code} if heading.country else {}),
        "sha256": heading.file.sha256,
        "vintage": heading.last_modified,
    }


def _choose(entries: list[Entry], is_in_tables: bool) -> list[Entry]:
    """Return the best set of one population's tables."""
    for layout in sorted({entry.heading.layout for entry in entries}):
        alike = [entry for entry in entries if entry.heading.layout == layout]
        for kinds in PREFERENCE:
            if kinds <= {entry.heading.kind for entry in alike}:
                return [entry for entry in alike if entry.heading.kind in kinds]
    alone = min((entry.heading for entry in entries), key=lambda heading: heading.layout)
    if is_in_tables:
        return [
            e for e in entries if (e.heading.layout, e.heading.kind) == (alone.layout, alone.kind)
        ]
    has, lacks = ("deaths", "Exposures") if alone.kind == "deaths" else ("exposures", "Deaths")
    code, name = entries[0].country.code, f"{lacks}_{alone.layout[1]}x{alone.layout[0]}.txt"
    wanted = f"{code}.{name}" if alone.country else f"a whole {name}, with rows for {code},"
    or_population = "or Population.txt, " if has == "deaths" else ""
    raise InputError(
        f"{alone.file} holds {has} alone; give {wanted} as well, "
        f"{or_population}or an Mx file or life table instead"
    )


def _check_titles(entries: list[Entry]) -> None:
    """Refuse or warn if the titles show that a file was saved under another country's code."""
    titled = {e.heading.in_title: e.heading.file for e in entries if e.heading.in_title}
    if len(titled) > 1:
        files = " but ".join(f"{file} is of {country.name}" for country, file in titled.items())
        raise InputError(f"by their titles, {files}; check the country codes in the files' names")
    coded = entries[0].country
    for country, file in titled.items():
        if coded.code in HMD_POPULATIONS and country.code[:3] != coded.code[:3]:
            message = (
                f"{file} is read as {coded.name}, but titled {country.name}; "
                "if the title is right, correct the code in the file's or its folder's name"
            )
            warnings.warn(message, stacklevel=1)


def _read_once(entries: list[Entry]) -> list[tuple[Heading, HmdTable]]:
    """Read each table. A second copy of one must agree with the first."""
    tables: dict[object, tuple[Heading, HmdTable]] = {}
    for entry in entries:
        heading, table = entry.heading, entry.read()
        first, kept = tables.setdefault((heading.kind, heading.sex), (heading, table))
        if kept is not table and not _same(kept, table):
            raise InputError(
                f"{first.file} and {heading.file} give different {heading.kind} for "
                f"{entry.country.code}; remove one"
            )
    return list(tables.values())


def _same(a: HmdTable, b: HmdTable) -> bool:
    return (a.years, a.by_sex.keys()) == (b.years, b.by_sex.keys()) and all(
        np.array_equal(a.by_sex[sex], b.by_sex[sex], equal_nan=True) for sex in a.by_sex
    )


def _series(country: Country, tables: list[tuple[Heading, HmdTable]]) -> Series:
    first_heading, first = tables[0]
    values = {}
    for heading, table in tables:
        both = f"{first_heading.file} and {heading.file}"
        if table.years != first.years:
            year = min(table.years.items() ^ first.years.items())[0]
            raise InputError(
                f"{both} differ in their years, first in {year}, for {country.code}; "
                "download both again"
            )
        if not np.array_equal(table.ages, first.ages):
            raise InputError(
                f"{both} have different age groups for {country.code}; download both again"
            )
        if not heading.sex and table.by_sex.keys() != first.by_sex.keys():
            raise InputError(f"{both} have columns for different sexes; give the same in both")
        for sex, column in table.by_sex.items():
            values["mx" if heading.sex else heading.kind, sex] = column
    # If one file marks the last group as open, the other has only lost its "+".
    last_group = min((table.last_group for _, table in tables), key=lambda group: group.width)
    return Series(country, first.ages, first.years, values, last_group=last_group)
