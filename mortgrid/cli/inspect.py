"""`mortgrid inspect`."""

import warnings
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mortgrid.cli.sources import given_sources
from mortgrid.cli.tables import describe_data
from mortgrid.config.schema import Config
from mortgrid.engine.observed_tables import observed_life_tables
from mortgrid.errors import InputError, without_secrets
from mortgrid.sources.advice import BLANK, Refusal, as_toml
from mortgrid.sources.description import describe_table
from mortgrid.sources.read import as_cube, read_series
from mortgrid.sources.remarks import Remarks
from mortgrid.sources.spec import VARIABLES, Source

_MOST_TABLES, _AGES = 6, (0, 40, 65, 80)


def inspect_sources(
    texts: list[str], columns: list[str], options: list[str], *, ungroup: bool
) -> None:
    """Print how the sources are read. If they are refused, print a mapping to complete."""
    sources, mapping = given_sources(texts, columns, options)
    remarks = Remarks(keep_tables=True)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            series, files = read_series(sources, None, mapping, remarks=remarks)
            data = as_cube(series, files, ungroup)
        except InputError as error:
            remarks.warn()
            _print(_understood(remarks, caught), _to_complete(sources, mapping, error))
            raise
    hmd = [f"HMD file: {file['file']}" for file in files if file.get("format") == "hmd"]
    _print(hmd[:_MOST_TABLES], _understood(remarks, caught), _result(data))


def _print(*parts: Iterator[str] | list[str]) -> None:
    print(without_secrets("\n".join(chain(*parts))), flush=True)


def _understood(remarks: Remarks, caught: list[warnings.WarningMessage]) -> Iterator[str]:
    """Describe how each table was read, what was left out, and any warnings."""
    names = sorted(remarks.tables)
    for name in names[:_MOST_TABLES]:
        yield name
        yield from (f"  {line}" for line in describe_table(*remarks.tables[name]))
        yield ""
    if more := len(names[_MOST_TABLES:]):
        yield f"{more} more tables are not shown. Name a file, or give the option sheets.\n"
    if notes := remarks.notes():
        yield from ("Left out:", *(f"  {note}" for note in notes), "")
    if messages := dict.fromkeys(str(w.message) for w in caught if w.category is UserWarning):
        yield from ("Warnings:", *(f"  {message}" for message in messages), "")


def _result(data: xr.Dataset) -> Iterator[str]:
    """Yield a few cells and the life expectancies of the first country's last year."""
    yield f"Result: {describe_data(data)}"
    country = data.isel(country=[int(data.is_aggregate.values.argmin())])
    years = np.flatnonzero(country.mx.notnull().any(["country", "sex", "age"]))
    if not years.size:
        return
    last = country.isel(year=years[-1:])
    ages = np.unique(last.age.sel(age=list(_AGES), method="nearest"))
    names = [name for name in ("deaths", "exposure", "mx") if name in last]
    cells = last[names].sel(age=ages).reset_coords(drop=True).to_dataframe().reset_index()
    yield cells.to_string(index=False, float_format=lambda value: f"{value:,.7g}", na_rep="-")
    try:
        expectancies = observed_life_tables(last, Config()).ex.squeeze(["country", "year"])
    except InputError as error:
        yield f"No life expectancy: {error}"
        return
    age = int(last.age[last.mx.notnull().any(["country", "sex", "year"])][0])
    by_sex = expectancies.sel(age=age).to_series()
    listed = (f"{sex} {'unknown' if pd.isna(e) else f'{e:.2f}'}" for sex, e in by_sex.items())
    yield f"e{age} of {last.country.item()} in {last.year.item()}: {', '.join(listed)}"


def _to_complete(
    sources: list[Source], columns: Mapping[str, str], error: InputError
) -> Iterator[str]:
    """Yield the sources as a config has them, with the options that the refusal advises."""
    mappings: list[dict[str, Any]] = [
        dict(source) if isinstance(source, Mapping) else {"table": source} for source in sources
    ]
    paths = [
        [str(mapping[key]) for key in ("table", *VARIABLES) if key in mapping]
        for mapping in mappings
    ]
    # Where the message first names each source. The modulus puts a source that it lacks last.
    places = [min((str(error).find(p) % 10**6 for p in files), default=10**6) for files in paths]
    at_fault = mappings[places.index(min(places))]  # the one that the message names first
    for mapping in mappings:
        mapping.update({"columns": {**columns, **mapping.get("columns", {})}} if columns else {})
    if isinstance(error, Refusal):
        at_fault.update(error.options)
    has_blanks = BLANK in str(at_fault.values())
    blanks = f' Put what you know in place of each "{BLANK}".' if has_blanks else ""
    yield f"A mapping to complete, for a config's [data].{blanks}"
    yield from ("source = [", *(f"    {{{as_toml(mapping)}}}," for mapping in mappings), "]")
    yield "Each mapping, in single quotes, is also a SOURCE for inspect and ingest."
