"""Any source, or several, as one mortality cube."""

import json
import warnings
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mortgrid.errors import InputError, unknown
from mortgrid.sources.cube import Series, assemble, split
from mortgrid.sources.demo import simulate
from mortgrid.sources.files import files_under
from mortgrid.sources.hmd import find_tables, read_hmd
from mortgrid.store.folder import local_path, our_attributes
from mortgrid.store.validation import open_cube

Source = str | Path | xr.Dataset


def read_sources(sources: Sequence[Source], countries: Collection[str] | None = None) -> xr.Dataset:
    """Only the files of `countries` are parsed. The string "demo" is the simulated data."""
    if not sources:
        raise InputError("no source was given")
    all_series: list[Series] = []
    provenance: list[dict[str, Any]] = []
    with ExitStack() as archives:
        headings = []
        for source in sources:
            if found := _read_whole(source):
                all_series += found[0]
                provenance += found[1]
            else:
                path = local_path(str(source))
                headings += find_tables(path, files_under(path, archives))
        known = [s.country.code for s in all_series] + [h.country.code for h in headings]
        for code in countries or ():
            if code not in known:
                raise InputError(f"countries: {unknown('country', code, sorted(known))}")
        from_files, files = read_hmd(headings, countries)

    all_series = [
        s for s in all_series + from_files if not countries or s.country.code in countries
    ]
    codes = Counter(series.country.code for series in all_series)
    if twice := [code for code, times in codes.items() if times > 1]:
        raise InputError(f"{twice[0]} is in more than one source; remove it from all but one")
    used = [item for item in provenance + files if item.get("country", "") in ("", *codes)]
    return assemble(all_series, used)


def _read_whole(source: Source) -> tuple[list[Series], list[dict[str, Any]]] | None:
    """The series and provenance of a source that is not a set of files."""
    if not isinstance(source, Source):
        raise InputError(f"a source is a path or a mortality cube, not {type(source).__name__}")
    if isinstance(source, str) and source == "demo":
        return simulate()
    if not isinstance(source, xr.Dataset):
        path = local_path(source)
        kind = our_attributes(path).get("mortgrid_cube")
        if kind is None:
            return None
        if kind != "mortality":
            raise InputError(f"{path} is a {kind} cube; its data is in {path / 'mortality'}")
        source = open_cube(path, use_dask=False)
    all_series = split(source)
    if "age_width" in source.coords and np.isfinite(source.age_width).all():
        last = source.age.values.max()
        warnings.warn(f"the data's last age, {last}, is taken as the open group", stacklevel=4)
    return all_series, json.loads(source.attrs.get("sources", "[]"))
