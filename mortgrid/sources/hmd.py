"""The Human Mortality Database, and the databases that share its format.

Of a country's files, the finest layout is read. Within it, deaths and exposures come before
death rates, and those before life tables.
"""

import warnings
from collections import defaultdict
from collections.abc import Collection, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from mortgrid.errors import InputError
from mortgrid.sources.countries import HMD_POPULATIONS
from mortgrid.sources.files import File
from mortgrid.sources.hmd_heading import Heading, NotPeriodData, read_heading
from mortgrid.sources.hmd_table import Table, read_table
from mortgrid.sources.series import Series

_PREFERENCE = [{"deaths", "exposure"}, {"mx", "exposure"}, {"mx"}, {"life table"}]
_THREADS = 3  # pandas parses without the interpreter's lock


def find_tables(files: Iterable[File]) -> tuple[list[Heading], list[File], list[str]]:
    """The period tables; the files that are not the HMD's; and why any others are of no use."""
    headings, foreign, passed_over = [], [], []
    for file in files:
        try:
            heading = read_heading(file)
        except NotPeriodData as error:
            if file.named:
                raise
            passed_over.append(str(error))
        else:
            if heading:
                headings.append(heading)
            else:
                foreign.append(file)
    return headings, foreign, passed_over


def read_hmd(
    headings: Iterable[Heading], countries: Collection[str] | None, has_deaths: Collection[str] = ()
) -> tuple[list[Series], list[dict[str, Any]]]:
    """The series of the wanted countries, and the provenance of each file that was read.

    For a country that `has_deaths` elsewhere, exposures alone will do.
    """
    by_country = defaultdict(list)
    for heading in headings:
        if countries is None or heading.country.code in countries:
            by_country[heading.country.code].append(heading)
    all_series, sources = [], []
    chosen = [_choose(by_country[code], code in has_deaths) for code in sorted(by_country)]
    for alike in chosen:
        _check_titles(alike)
    with ThreadPoolExecutor(_THREADS) as pool:
        parsed = list(pool.map(_read_once, chosen))
    for tables in parsed:
        all_series.append(_series(tables))
        sources += [
            {
                "format": "hmd",
                "file": heading.file.path.name,
                "country": heading.country.code,
                "sha256": heading.file.sha256,
                "vintage": heading.last_modified,
            }
            for heading, _ in tables
        ]
    return all_series, sources


def _choose(headings: list[Heading], has_deaths: bool) -> list[Heading]:
    for layout in sorted({heading.layout for heading in headings}):
        alike = [heading for heading in headings if heading.layout == layout]
        for kinds in _PREFERENCE:
            if kinds <= {heading.kind for heading in alike}:
                return [heading for heading in alike if heading.kind in kinds]
    alone = min(headings, key=lambda heading: heading.layout)
    if has_deaths and alone.kind == "exposure":
        return [own for own in headings if (own.layout, own.kind) == (alone.layout, alone.kind)]
    has, lacks = ("deaths", "Exposures") if alone.kind == "deaths" else ("exposures", "Deaths")
    raise InputError(
        f"{alone.file} holds {has} alone; give {alone.country.code}.{lacks}_"
        f"{alone.layout[1]}x{alone.layout[0]}.txt as well, or an Mx file or life table instead"
    )


def _check_titles(headings: list[Heading]) -> None:
    """Notice a country's file saved under another's code."""
    titled = {heading.in_title: heading for heading in headings if heading.in_title}
    if len(titled) > 1:
        files = " but ".join(f"{h.file} is of {country.name}" for country, h in titled.items())
        raise InputError(f"by their titles, {files}")
    for country, heading in titled.items():
        if heading.country.code in HMD_POPULATIONS and country.code[:3] != heading.country.code[:3]:
            message = f"{heading.file} is read as {heading.country.name}, but titled {country.name}"
            warnings.warn(message, stacklevel=1)


def _read_once(headings: list[Heading]) -> list[tuple[Heading, Table]]:
    """Read each table. A second copy of one must agree with the first."""
    tables: dict[object, tuple[Heading, Table]] = {}
    for heading in headings:
        table = read_table(heading)
        first, kept = tables.setdefault((heading.kind, heading.sex), (heading, table))
        if kept is not table and not _same(kept, table):
            raise InputError(
                f"{first.file} and {heading.file} give different {heading.kind} for "
                f"{heading.country.code}; remove one"
            )
    return list(tables.values())


def _same(a: Table, b: Table) -> bool:
    return (a.years, a.by_sex.keys()) == (b.years, b.by_sex.keys()) and all(
        np.array_equal(a.by_sex[sex], b.by_sex[sex], equal_nan=True) for sex in a.by_sex
    )


def _series(tables: list[tuple[Heading, Table]]) -> Series:
    first_heading, first = tables[0]
    values = {}
    for heading, table in tables:
        both = f"{first_heading.file} and {heading.file}"
        if table.years != first.years:
            year = min(table.years.items() ^ first.years.items())[0]
            raise InputError(f"{both} differ in their years, first in {year}; download both again")
        if not np.array_equal(table.ages, first.ages):
            raise InputError(f"{both} have different age groups")
        if not heading.sex and table.by_sex.keys() != first.by_sex.keys():
            raise InputError(f"{both} have columns for different sexes")
        for sex, column in table.by_sex.items():
            values["mx" if heading.sex else heading.kind, sex] = column
    return Series(first_heading.country, first.ages, first.years, values)
