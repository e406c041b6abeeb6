"""Simulated deaths and exposures in the layout of the UN's single-age CSV files."""

import gzip
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from mortgrid.sources.countries import iso_country
from mortgrid.sources.regions import REGIONS

HEADER = (
    "SortOrder,LocID,Notes,ISO3_code,ISO2_code,SDMX_code,LocTypeID,LocTypeName,ParentID,Location,"
    "VarID,Variant,Time,MidPeriod,AgeGrp,AgeGrpStart,AgeGrpSpan,{0}Male,{0}Female,{0}Total\n"
)
TABLES = {"deaths": ("Deaths", "Death"), "exposure": ("PopulationExposure", "Pop")}


def all_locations(count: int = 555) -> list[int]:
    """The UN's countries, and as many aggregates as make `count`."""
    countries = [n for n in range(900) if (c := iso_country(str(n))) and c.code in REGIONS]
    return [*range(900, 900 + count - len(countries)), *countries]


def counts(location: int, years: range) -> dict[str, np.ndarray]:
    """In persons, as (year, age, sex), with men first."""
    random = np.random.default_rng(location)
    age, time = np.arange(101)[:, None] + 0.5, np.array(years)[:, None, None] - 1950
    hazard = (0.03 * age**-1.5 + 0.001 + 5e-5 * np.exp(0.092 * age)) * [1.3, 1] * 0.99**time
    births = 10 ** random.uniform(3.5, 7.5 if location >= 900 else 6.5)
    exposure = np.round(births * 1.01**time * np.exp(hazard / 2 - hazard.cumsum(axis=1)))
    return {"deaths": random.poisson(hazard * exposure).astype(float), "exposure": exposure}


def lines(variable: str, locations: Sequence[int], years: range) -> Iterator[str]:
    yield "\ufeff" + HEADER.format(TABLES[variable][1])
    ages = [f"{age},{age},1" for age in range(100)] + ["100+,100,-1"]
    for order, location in enumerate(locations, 1):
        place = f',,,,,,,"Simulated aggregate, number {location}"'
        if country := iso_country(str(location)):
            initials = "NA" if country.code == "NAM" else country.code[:2]
            place = f',{country.code},{initials},{location},4,Country/Area,906,"{country.name}"'
        values = counts(location, years)[variable]
        values = np.dstack([values, values.sum(axis=2)]) / 1000
        for year, rows in zip(years, values.tolist(), strict=True):
            start = f"{order},{location},{place},2,Medium,{year},{year}.5"
            yield "".join(
                f"{start},{age},{male},{female},{total}\n"
                for age, (male, female, total) in zip(ages, rows, strict=True)
            )


def write_pair(
    folder: Path, locations: Sequence[int], years: range = range(1950, 2024), revision: int = 2024
) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    paths = []
    for variable, (table, _) in TABLES.items():
        name = f"WPP{revision}_{table}BySingleAgeSex_Medium_{years[0]}-{years[-1]}.csv.gz"
        with gzip.open(folder / name, "wt", 4, encoding="utf-8", newline="") as file:
            file.writelines(lines(variable, locations, years))
        paths.append(folder / name)
    return paths
