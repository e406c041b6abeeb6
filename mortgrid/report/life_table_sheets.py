"""Sheets that hold one column of a population's life tables, as ages by years."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from mortgrid.analysis.reading import check_labels
from mortgrid.analysis.words import SEXES
from mortgrid.errors import InputError
from mortgrid.report.spreadsheet import LONGEST_NAME, WorkbookSheet, check_size, valid_name

# Each column's meaning, and its number format.
_COLUMNS = {
    "qx": ("probability of dying q(x)", "0.000000"),
    "mx": ("central death rate m(x)", "0.000000"),
    "ex": ("life expectancy e(x), in years", "0.00"),
    "ax": ("years a(x) lived in the age group by those who die in it", "0.000"),
    "lx": ("survivors l(x), of 100,000", "#,##0"),
    "dx": ("deaths d(x), of 100,000", "#,##0.0"),
    "person_years": ("years lived L(x), by 100,000", "#,##0"),
    "edag": ("lifespan disparity, in years", "0.00"),
    "gain": ("life expectancy minus that of the year before, in years", "0.000"),
    "improvement": ("death rate's fall since the year before", "0.00%"),
}
_USUAL, _WHOLE_TABLE = ["qx", "mx", "ex"], set(_COLUMNS) - {"gain", "improvement"}
_LONGEST_COUNTRY = 8  # in a name that has to be shortened


def columns_in(tables: xr.Dataset) -> list[str]:
    """Name the columns that get sheets: the usual three, or all that the user has picked."""
    picked = [name for name in _COLUMNS if name in tables]
    return _USUAL if set(picked) >= _WHOLE_TABLE else picked


def age_by_year(
    values: xr.DataArray, stem: str, whose: str, remark: str = "", *, is_flagged: bool = False
) -> Iterator[WorkbookSheet]:
    """Yield the sheet of one column over `age` and `year` or `birth_year`, unless it is empty.

    Args:
        values: The column, which is named as in the cube.
        stem: The start of the sheet's name.
        whose: The population and the method, in words.
        remark: Sentences to end the description with.
        is_flagged: Whether to colour the sheet's tab.
    """
    is_cohort = "birth_year" in values.dims
    across = "birth_year" if is_cohort else "year"
    values = values.transpose("age", across).dropna(across, how="all").dropna("age", how="all")
    if not values.size:
        return
    meaning, number_format = _COLUMNS[str(values.name)]
    years = values[across].values.tolist()
    table = pd.DataFrame(values.values, columns=pd.Index(years, dtype=object))
    table.insert(0, "age", values.age.values)
    kind, columns = ("cohort", "years of birth") if is_cohort else ("period", "calendar years")
    description = f"{whose}: {kind} {meaning}. Rows are ages, and columns are {columns}. {remark}"
    name = f"{stem} cohort {values.name}" if is_cohort else f"{stem} {values.name}"
    formats = dict.fromkeys(years, number_format)
    yield WorkbookSheet(name, description.strip(), table, formats=formats, is_flagged=is_flagged)


def name_stems(labels: Sequence[tuple[str, str, str]], endings: Sequence[str]) -> list[str]:
    """Return a different start of its sheets' names for each country, sex and method.

    There is room for any of the `endings`. If some stem is too long for that, all have the sex's
    initial. One that is still too long, or is like another, is cut and gets its number.
    """
    room = LONGEST_NAME - 1 - max(map(len, endings), default=0)
    stems = [valid_name(" ".join(filter(None, parts))) for parts in labels]
    if max(map(len, stems)) > room:
        stems = [
            valid_name(f"{country[:_LONGEST_COUNTRY]} {sex[0]} {method}".strip())
            for country, sex, method in labels
        ]
    folded = [stem.casefold() for stem in stems]  # Excel ignores case
    return [
        stem
        if len(stem) <= room and "~" not in stem and folded.count(stem.casefold()) == 1
        else f"{stem[: room - len(str(number)) - 1]}~{number}"
        for number, stem in enumerate(stems, 1)
    ]


def of_observed_tables(tables: xr.Dataset) -> Iterator[WorkbookSheet]:
    """Return the sheets of what `mortgrid.life_table` gives, or of a selection from it."""
    is_cohort = tables.attrs["mortgrid_table"] == "cohort"
    dims = ("country", "sex", "birth_year" if is_cohort else "year", "age")
    check_labels(tables, dims)
    columns = columns_in(tables)
    names = np.atleast_1d(tables.get("country_name", tables.country).values)
    tables = tables[columns].expand_dims([dim for dim in dims if dim not in tables.dims])
    if extra := set(tables.dims) - set(dims):
        raise InputError(f"the life tables have the extra dimension {extra.pop()!r}")
    if empty := [dim for dim in dims if not tables.sizes[dim]]:
        raise InputError(f"the selection has no {empty[0]}")
    countries, sexes = tables.country.values.tolist(), tables.sex.values.tolist()
    check_size(sheets=len(countries) * len(sexes) * len(columns))
    check_size(cells=sum(int(column.count()) for column in tables.values()))
    labels = [(str(country), sex, "") for country, sex in product(countries, sexes)]
    stems = name_stems(labels, [f"cohort {name}" for name in columns] if is_cohort else columns)
    positions = product(range(len(countries)), range(len(sexes)))
    return (
        sheet
        for stem, (row, sex) in zip(stems, positions, strict=True)
        for column in columns
        for sheet in age_by_year(
            tables[column].isel(country=row, sex=sex).compute(),
            stem,
            f"{names[row]}, {SEXES.get(sexes[sex], sexes[sex])}",
        )
    )
