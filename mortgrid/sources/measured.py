"""Sources of which only the measures by year are wanted: a truth, and a published projection.

Either may have death rates, a table of measures, or both.
"""

import datetime
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mortgrid.errors import InputError, some
from mortgrid.settings import checked
from mortgrid.sources import spec
from mortgrid.sources.files import File, files_under
from mortgrid.sources.forecast_options import RATES, ForecastOptions
from mortgrid.sources.forecasts.levels import POINT
from mortgrid.sources.forecasts.read import ForecastTable, read_forecasts
from mortgrid.sources.limits import YEARS
from mortgrid.sources.origins import paths_of, store_of
from mortgrid.sources.producers.wpp_revisions import last_estimate
from mortgrid.sources.read import read_series
from mortgrid.sources.series import Series
from mortgrid.sources.spec import Source
from mortgrid.sources.wpp_e0 import is_e0_file, read_e0

_COLUMNS = ["country", "sex", "measure", "year", "level", "value"]


@dataclass(frozen=True)
class Measured:
    """Countries' death rates, and tables of measures, which prevail over those from the rates."""

    series: list[Series]
    e0: pd.DataFrame  # the UN's own
    tables: list[ForecastTable]  # read as if they were forecasts from the earliest possible year
    provenance: list[dict[str, Any]]

    @property
    def revision(self) -> int | None:
        """The revision of WPP that the files are from, or None if there is none or several."""
        revisions = {item["revision"] for item in self.provenance if "revision" in item}
        return revisions.pop() if len(revisions) == 1 else None

    @property
    def codes(self) -> set[str]:
        """The countries of the rates and of the UN's files."""
        return {series.country.code for series in self.series} | set(self.e0.country)

    @property
    def has_periods(self) -> bool:
        """Whether any single years are derived from periods of several years."""
        return (
            any(series.has_periods for series in self.series)
            or any(part.cells.width.max() > 1 for table in self.tables for part in table.parts)
            or not self.e0.is_annual.all()
        )

    def given(self, countries: Mapping[str, str], sexes: Sequence[str]) -> pd.DataFrame:
        """Return the tables' country, sex, measure, year, level and value, for these populations.

        `countries` has each one's name by its code.
        """
        frames = [self.e0.loc[self.e0.country.isin(countries) & self.e0.sex.isin(sexes), _COLUMNS]]
        for table in self.tables:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*left out, as not in the run")
                cells = table.points(countries, sexes)
            cells = cells.assign(measure=cells.variable, year=cells.horizon + YEARS[0])
            if (last := cells.year.max()) > datetime.date.today().year:
                raise InputError(
                    f"{table.name} runs on to {last}, and projections must not be scored as "
                    "observations; remove them"
                )
            frames.append(cells[_COLUMNS])
        cells = pd.concat([frame for frame in frames if len(frame)] or frames[:1])
        values = cells.groupby(_COLUMNS[:-1]).value
        if len(twice := values.first()[values.max() - values.min() > 1e-9 * values.max()]):
            country, sex, measure, year, _ = twice.index[0]
            raise InputError(
                f"two tables differ in {measure} for {country} {sex} in {year}; "
                "give only one of them"
            )
        return cells.drop_duplicates(_COLUMNS[:-1])


def read_truth(sources: Sequence[Source], columns: Mapping[str, str] | None = None) -> Measured:
    """Read observations. The UN's e0 is read if its files are named, or a folder has no rates."""
    try:
        return _read_truth(sources, columns)
    except InputError as error:
        raise InputError(f"data.truth: {error}") from None


def _read_truth(sources: Sequence[Source], columns: Mapping[str, str] | None) -> Measured:
    with ExitStack() as archives:
        by_source = [_files_of(source, archives) for source in sources]
        is_e0 = [bool(files) and all(map(_is_no_table_of_rates, files)) for files in by_source]
        files = [
            f for of_source, is_so in zip(by_source, is_e0, strict=True) if is_so for f in of_source
        ]
        e0, of_e0 = read_e0(files)
    if files and not of_e0:
        raise InputError(f"{some(files, 3)} has no estimates; projections are no observations")
    if not (others := [s for s, is_so in zip(sources, is_e0, strict=True) if not is_so]):
        return Measured([], e0, [], of_e0)
    try:
        series, provenance = read_series(others, None, columns)
    except InputError as as_rates:
        try:
            tables = [_table_of_measures(source) for source in others]
        except InputError as as_measures:
            raise _either(as_rates, as_measures) from None
        return Measured([], e0, tables, of_e0 + [i for table in tables for i in table.provenance])
    return Measured(series, e0, [], provenance + of_e0)


def read_annual_e0(sources: Sequence[Source]) -> Measured:
    """Read the UN's estimates of e0 that lie beside a source's rates, if there are any."""
    with ExitStack() as archives:
        e0, provenance = read_e0(
            [f for s in sources for f in _files_of(spec.without_options(s), archives)]
        )
    return Measured([], e0, [], provenance)


def read_projection(
    sources: Sequence[Source],
    revision: int,
    are_rates_needed: Callable[[pd.DataFrame], bool],
) -> Measured:
    """Read what a revision of WPP projected. Rates are read if they are needed besides its e0."""
    with ExitStack() as archives:
        files = [
            f for source in sources for f in _files_of(spec.without_options(source), archives, "e0")
        ]
        e0, provenance = read_e0(files, projected_by=revision)
    series: list[Series] = []
    if are_rates_needed(e0):
        parts = [part for source in sources for part in _with_projected_rates(source)]
        with warnings.catch_warnings(action="ignore", category=UserWarning), suppress(InputError):
            every, of_rates = read_series(parts, projected=True)
            series = [future for s in every if (future := _after(s, last_estimate(revision))).years]
            provenance += of_rates if series else []
    return Measured(series, e0, [], provenance)


def _files_of(source: Source, archives: ExitStack, to_download: str = "") -> list[File]:
    """List the files of a source that is a path. Of the UN's site, only those `to_download`."""
    if not isinstance(source, str | os.PathLike) or source == spec.DEMO or store_of(source):
        return []
    if revision := spec.revision_of(source, Path()):
        from mortgrid.sources.wpp_site import download_projection

        paths = download_projection(revision, to_download) if to_download else []
    else:
        paths = paths_of(source)
    return [file for path in paths for file in files_under(path, archives)]


def _with_projected_rates(source: Source) -> list[Source]:
    if not (revision := spec.revision_of(source, Path())):
        return [source]
    from mortgrid.sources.wpp_site import download_projection

    return list(download_projection(revision, "rates"))


def _is_no_table_of_rates(file: File) -> bool:
    return is_e0_file(file) or (file.path.name == "UNlocations.txt" and not file.named)


def _after(series: Series, year: int) -> Series:
    """Return a series with only the years and periods that begin after `year`."""
    is_later = np.array(list(series.years)) > year
    years = {first: width for first, width in series.years.items() if first > year}
    values = {key: values[:, is_later] for key, values in series.values.items()}
    return replace(series, years=years, values=values)


def _table_of_measures(source: Source) -> ForecastTable:
    keys = {k: v for k, v in source.items() if k != "table"} if isinstance(source, dict) else {}
    options = checked(ForecastOptions, keys | {"jump_off_year": YEARS[0]})
    table = read_forecasts([spec.without_options(source)], options)
    cells = pd.concat([part.cells for part in table.parts])
    if cells.variable[cells.level == POINT].isin(RATES).all():
        raise InputError("it has none")
    return replace(table, provenance=[item | {"format": "table"} for item in table.provenance])


def _either(as_rates: InputError, as_measures: InputError) -> InputError:
    if str(as_measures) in (str(as_rates), "it has none"):
        return as_rates
    return InputError(f"{as_rates}\nNor is it a table of measures such as e0: {as_measures}")
