"""Any source, or several, as one mortality cube."""

import json
import os
import re
import warnings
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from mortgrid.errors import InputError, some, unknown
from mortgrid.sources import spec
from mortgrid.sources.cube import assemble
from mortgrid.sources.dataset import is_cube, split
from mortgrid.sources.demo import simulate
from mortgrid.sources.files import File, files_under
from mortgrid.sources.formats.choice import Choice
from mortgrid.sources.formats.loading import NETCDF, format_of, load
from mortgrid.sources.hmd import list_entries, only_deaths, read_hmd
from mortgrid.sources.hmd_files import SortedFiles, find_tables
from mortgrid.sources.hmd_heading import Heading
from mortgrid.sources.last_age import with_one_open_age, with_open_groups
from mortgrid.sources.origins import paths_of, store_of
from mortgrid.sources.remarks import Remarks
from mortgrid.sources.series import Series
from mortgrid.sources.spec import Source, TableOptions, Ungrouping
from mortgrid.store.folder import our_attributes
from mortgrid.store.location import Location
from mortgrid.store.mortality import INVENTORY, inventory_in
from mortgrid.store.opening import open_cube
from mortgrid.text import as_spelled_in

_READ_FROM = "sources"
_APPROXIMATE = (
    "the exposures are approximate: each is the mean of the populations on 1 January before and "
    "after. The HMD's Exposures_1x1.txt is more exact, most of all in infancy and old age"
)
_TABLE_FILE = re.compile(r".*\.(csv|tsv|xlsx|parquet)(\.gz)?", re.IGNORECASE)


def read_sources(
    sources: Sequence[Source],
    countries: Collection[str] | None = None,
    columns: Mapping[str, str] | None = None,
    ungroup: Ungrouping = False,
    *,
    lazily: bool = False,
) -> xr.Dataset:
    """Read the sources into one mortality cube. `columns` apply to every table.

    With `lazily`, a cube from `ingest` that is wanted as it is comes back lazily, with its
    inventory in its `encoding`.

    A cube of WPP remembers in its `encoding` where it was read, as its projection is there too.
    """
    cube = _as_ingested(sources) if lazily and not (countries or ungroup) else None
    if cube is None:
        cube = as_cube(*read_series(sources, countries, columns), ungroup)
    if "wpp_revision" in cube.attrs:
        cube.encoding[_READ_FROM] = [origin for source in sources for origin in origins_of(source)]
    return cube


def _as_ingested(sources: Sequence[Source]) -> xr.Dataset | None:
    """Open the only source, if `ingest` wrote it. Other cubes are yet to be checked and sorted."""
    if (
        len(sources) != 1
        or not isinstance(sources[0], str | os.PathLike)
        or sources[0] == spec.DEMO
    ):
        return None
    spec.check_is_path(sources[0])
    if not (store := store_of(sources[0])) or INVENTORY not in store.names():
        return None
    cube = open_cube(store, use_dask=False)
    cube.encoding[INVENTORY] = inventory_in(store)
    return cube


def origins_of(source: Source) -> list[Source]:
    """Return a source with absolute paths, or the sources that a cube of WPP was read from."""
    if isinstance(source, xr.Dataset | xr.DataArray):
        return list(source.encoding.get(_READ_FROM, ()))
    return [spec.relative_to(Path.cwd(), spec.mapped(_as_text, source))]


def _as_text(part: Source) -> Source:
    return str(Path(part).absolute()) if isinstance(part, os.PathLike) else part


def read_series(
    sources: Sequence[Source],
    countries: Collection[str] | None = None,
    columns: Mapping[str, str] | None = None,
    *,
    projected: bool = False,
    remarks: Remarks | None = None,
) -> tuple[list[Series], list[dict[str, Any]]]:
    """Return each country's series, and a description of the files.

    With `projected`, WPP's projected years are read, and its estimates need not be.
    """
    if not sources:
        raise InputError("no source was given")
    by_kind = _SourcesByKind(projected, remarks or Remarks())
    with ExitStack() as archives:
        for source, options in chain.from_iterable(map(spec.described, sources)):
            mapping = {**(columns or {}), **options.columns}
            by_kind.add(source, options, options.model_copy(update={"columns": mapping}), archives)
        all_series, provenance = by_kind.read(countries)

    codes = Counter(series.country.code for series in all_series)
    if twice := [code for code, times in codes.items() if times > 1]:
        raise InputError(f"{twice[0]} is in more than one source; remove it from all but one")
    return all_series, provenance


def as_cube(
    all_series: Sequence[Series], provenance: Sequence[dict[str, Any]], ungroup: Ungrouping
) -> xr.Dataset:
    """Return the mortality cube of what `read_series` gives, or of some of its series."""
    codes, all_series = {s.country.code for s in all_series}, with_open_groups(all_series)
    if ungroup:
        from mortgrid.sources.ungroup import ungroup_all

        all_series = ungroup_all(all_series, in_real_time=ungroup == spec.REAL_TIME)
    else:
        all_series = with_one_open_age(all_series)
    used = [item for item in provenance if item.get("country", "") in ("", *codes)]
    return assemble(all_series, used)


def _cube_in(file: File) -> xr.Dataset | None:
    """Return the mortality cube in a NetCDF file, if it is such a file."""
    if format_of(file) != NETCDF:
        return None
    from mortgrid.sources.tables.frames import units_of

    ((_, data),) = load(file, NETCDF, Choice())
    if not is_cube(data) or units_of(data):
        return None
    about = {"format": "netcdf", "file": file.path.name, "sha256": file.sha256}
    sources = data.attrs.get("sources") if "mortgrid_cube" in data.attrs else None
    return data.assign_attrs(sources=sources or json.dumps([about]))


@dataclass
class _SourcesByKind:
    """The sources, sorted by kind. The reader of tables is imported only if there are any."""

    projected: bool
    remarks: Remarks
    series: list[Series] = field(default_factory=list)
    provenance: list[dict[str, Any]] = field(default_factory=list)
    headings: list[Heading] = field(default_factory=list)
    populations: list[Heading] = field(default_factory=list)  # the HMD's
    tables: list[tuple[str, list[Any], TableOptions, list[str]]] = field(default_factory=list)

    def add(
        self,
        source: Source,
        source_options: TableOptions,
        options: TableOptions,
        archives: ExitStack,
    ) -> None:
        """Add a source. One with `source_options` other than `last_age` is read as a table."""
        is_table = source_options != TableOptions(last_age=source_options.last_age)
        if isinstance(source, xr.DataArray) and source.name == "mx":
            source = source.to_dataset()
        if isinstance(source, xr.Dataset) and is_cube(source) and not is_table:
            self._add_cube(source, options.last_age)
        elif isinstance(source, pd.DataFrame | pd.Series | xr.Dataset | xr.DataArray):
            self.tables.append((f"the {type(source).__name__}", [source], options, []))
        else:
            spec.check_is_path(source)
            self._add_named(source, options, is_table, archives)

    def _add_named(
        self, source: Source, options: TableOptions, is_table: bool, archives: ExitStack
    ) -> None:
        if source == spec.DEMO:
            all_series, provenance = simulate()
            self.series += all_series
            self.provenance += provenance
        elif store := store_of(source):
            self._add_store(store, options.last_age)
        else:
            paths = paths_of(source)
            files = [file for path in paths for file in files_under(path, archives)]
            if len(paths) > 1:  # a download, of which the reader picks what it needs
                files = [replace(file, named=False) for file in files]
            if len(files) == 1 and not is_table and (cube := _cube_in(files[0])) is not None:
                self._add_cube(cube, options.last_age)
            else:
                self._add_files(str(source), files, options, is_table)

    def _add_store(self, store: Location, last_age: str | None) -> None:
        if (kind := our_attributes(store)["mortgrid_cube"]) != "mortality":
            if kind == "validation":
                raise InputError(f"{store} is a {kind} cube; its data is in {store / 'mortality'}")
            raise InputError(f"{store} is a {kind} cube, which holds no observed rates")
        self._add_cube(open_cube(store, use_dask=False), last_age)

    def _add_cube(self, cube: xr.Dataset, last_age: str | None) -> None:
        self.series += split(cube, last_age)
        self.provenance += json.loads(cube.attrs.get("sources", "[]"))

    def _add_files(
        self, name: str, files: list[File], options: TableOptions, is_table: bool
    ) -> None:
        """Add files as HMD files or else as tables.

        Other files beside HMD files are not read, because the HMD's archives hold its raw input
        too.
        """
        sorted_files = SortedFiles(others=files) if is_table else find_tables(files)
        self.headings += [
            replace(heading, last_age=options.last_age) for heading in sorted_files.headings
        ]
        self.populations += sorted_files.populations
        if not (sorted_files.headings or (sorted_files.populations and not sorted_files.others)):
            self.tables.append((name, sorted_files.others, options, sorted_files.passed_over))
        elif tables := [
            file for file in sorted_files.others if _TABLE_FILE.fullmatch(file.path.name)
        ]:
            message = f"passed over beside HMD files: {some(tables, 3)}; name a table to read it"
            warnings.warn(message, stacklevel=1)

    def _add_populations(self, lacking: set[str], countries: Collection[str] | None) -> None:
        """Read the HMD's populations as tables, for the countries `lacking` exposures."""
        lacking = {code for code in lacking if not countries or code in countries}
        for heading in self.populations:
            file, code = heading.file, heading.country.code if heading.country else None
            if not (code in lacking if code else lacking):
                if file.named and not (countries and code and code not in countries):
                    raise InputError(
                        f"{file} holds population sizes, which are not exposures. They are read "
                        "only beside deaths, and if Exposures_1x1.txt is not given"
                    )
                continue
            known = {"variable": "population", "population_date": "1 January", "country": code}
            self.tables.append((str(file), [file], TableOptions.model_validate(known), []))
            for lacking_code in sorted(lacking & {code} if code else lacking):
                self.remarks.add(lacking_code, _APPROXIMATE)

    def read(self, countries: Collection[str] | None) -> tuple[list[Series], list[dict[str, Any]]]:
        all_series, provenance = self.series, self.provenance
        entries = list_entries(self.headings)
        known = [s.country.code for s in all_series] + [entry.country.code for entry in entries]
        countries = countries and [as_spelled_in(known, code) for code in countries]
        lacking = only_deaths(entries)
        if self.tables:  # which may hold the deaths
            named = (heading.country for heading in self.populations if heading.file.named)
            lacking |= {country.code for country in named if country} - {*known}
        self._add_populations(lacking, countries)
        tables = None
        if self.tables:
            from mortgrid.sources.tables.read import TableSource, read_tables

            sources = [TableSource(*table, self.projected) for table in self.tables]
            tables = read_tables(sources, countries, self.remarks)
            provenance, known = provenance + tables.provenance, known + tables.codes
        for code in countries or ():
            if code not in known:
                raise InputError(f"countries: {unknown('country', code, sorted(known))}")
        series, files = read_hmd(entries, countries, tables.pieces if tables else ())
        all_series = (
            tables.beside(all_series + series, countries) if tables else all_series + series
        )
        wanted = [s for s in all_series if not countries or s.country.code in countries]
        if not wanted:
            raise InputError(f"countries: {some(countries or ())} has no observed values")
        return wanted, provenance + files
