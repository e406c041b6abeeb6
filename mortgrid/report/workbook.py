"""A result as a workbook: its assumptions and provenance first, and then its tables."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd
import xarray as xr

from mortgrid._version import __version__
from mortgrid.analysis.assumptions import (
    assumptions,
    config_lines,
    credits_of,
    forecast_notes,
    forecast_warnings,
    source_table,
)
from mortgrid.analysis.derived_measures import why_no_cohorts
from mortgrid.analysis.export import long_tables
from mortgrid.analysis.forecast_list import PATHS, list_forecasts, without_paths
from mortgrid.analysis.interval_scores import QUANTILES
from mortgrid.analysis.reading import is_forecast
from mortgrid.analysis.words import UNFINISHED, conditions, counted
from mortgrid.errors import InputError
from mortgrid.report import forecast_sheets, life_table_sheets
from mortgrid.report.forecast_study import NEEDED, ForecastStudy
from mortgrid.report.forecast_summary import flag_sentence, population_summary
from mortgrid.report.spreadsheet import Front, WorkbookSheet, check_size, write_workbook

_LARGEST_SPARSE_TABLE = 100_000_000  # values, of which most may be NaN and so give no row


def workbook(result: xr.Dataset) -> bytes:
    """Return the .xlsx file of a forecast cube, of life tables, or of any other result.

    Raises:
        InputError: If there is nothing to write, or too much for a workbook.
    """
    if result.data_vars and set(result.data_vars) <= set(PATHS):
        raise InputError("a workbook holds no sample paths; export them to .csv or .parquet")
    result = result.drop_vars(PATHS, errors="ignore")
    has_tables = bool(life_table_sheets.columns_in(result))
    if is_forecast(result) and (has_tables or {"forecast", QUANTILES} & set(result)):
        return _of_forecasts(without_paths(result))
    if "mortgrid_table" in result.attrs and has_tables:
        title = f"Observed {result.attrs['mortgrid_table']} life tables"
        front = _front(result, title, [], {})
        return write_workbook(front, life_table_sheets.of_observed_tables(result))
    return _of_long_table(result)


def _of_forecasts(cube: xr.Dataset) -> bytes:
    if not (forecasts := list_forecasts(cube)):
        raise InputError("the selection has no forecast; `.mortgrid.reasons()` says why")
    sheets = forecast_sheets.sheets(cube, forecasts)
    warnings = list(forecast_warnings(cube))
    notes = [*forecast_notes(cube, kept=True, said=warnings), *forecast_notes(cube, kept=False)]
    if life_table_sheets.columns_in(cube) and (reason := why_no_cohorts(cube)):
        notes.append(f"There are no cohort life tables here, as {reason}.")
    sections = {
        "Key figures": list(_key_figures(cube)),
        "Assumptions": list(assumptions(cube, forecasts).items()),
        "Notes": [("Note", text) for text in notes],
    }
    return write_workbook(_front(cube, "Mortality forecasts", warnings, sections), sheets)


def _key_figures(cube: xr.Dataset) -> Iterator[tuple[str, str]]:
    """Yield the sentences of the page's summary, if the selection has what they need."""
    if not set(NEEDED) <= set(cube):
        return
    study = ForecastStudy(cube, None)
    if not study.projections:
        return
    for main, *_ in study.shown:
        first, *others = filter(None, [flag_sentence(main), *population_summary(study, main)])
        yield f"{main.population}, by {main.method}", first
        yield from (("", text) for text in others)
    if rest := study.n_populations - len(study.shown):
        yield counted(rest, "more population"), "See the sheet Measures."


def _of_long_table(result: xr.Dataset) -> bytes:
    if max((variable.size for variable in result.values()), default=0) > _LARGEST_SPARSE_TABLE:
        check_size(cells=math.prod(result.sizes.values()))
    pieces, rows = [], 0
    for piece in long_tables(result):
        rows += len(piece)
        check_size(rows=rows, columns=piece.shape[1], cells=rows * piece.shape[1])
        pieces.append(piece)
    table = pd.concat(pieces, ignore_index=True)
    labels = [name for name in result.dims if name in table]
    description = "The result as a long table, with a row for each value."
    sheet = WorkbookSheet("Table", description, table, min(len(labels), 3), has_filter=True)
    meanings = [
        (str(name), " ".join(filter(None, map(variable.attrs.get, ("long_name", "comment")))))
        for name, variable in result.items()
        if name in table
    ]
    selected = [
        (str(name), str(coord.item())) for name, coord in result.coords.items() if not coord.ndim
    ]
    sections = {
        "Advice": [("Advice", result.attrs["advice"])] if "advice" in result.attrs else [],
        "Selection": selected,
        "Columns": [(name, text) for name, text in meanings if text],
    }
    warnings = conditions(result)
    if not result.attrs.get("complete", 1):
        warnings.append(UNFINISHED)
    return write_workbook(_front(result, "Results", warnings, sections), [sheet])


def _front(
    result: xr.Dataset, title: str, warnings: list[str], sections: dict[str, list[tuple[str, str]]]
) -> Front:
    attrs = result.attrs
    if "title" in attrs:
        title, warnings = f"{title} (simulated data)", [f"{attrs['title']}.", *warnings]
    provenance = {
        "Provenance": list(_provenance(attrs)),
        "Sources": list(_sources(attrs)),
        "Settings of the run": list(config_lines(attrs).items()),
    }
    return Front(title, warnings, sections, provenance)


def _provenance(attrs: Mapping[Any, Any]) -> Iterator[tuple[str, str]]:
    yield from (("Data", credit) for credit in credits_of(attrs))
    if "sources" not in attrs:
        yield "Data", "This result does not record its sources."
    if "mortgrid_version" in attrs:
        yield "Computed by", f"mortgrid {attrs['mortgrid_version']}"
    yield "Written by", f"mortgrid {__version__}"
    if "fingerprint" in attrs:
        yield "Fingerprint of the cube", attrs["fingerprint"]


def _sources(attrs: Mapping[Any, Any]) -> Iterator[tuple[str, str]]:
    for source in source_table(attrs).to_dict("records"):
        name = source.pop("file", "") or "Source"
        yield name, "; ".join(f"{key}: {value}" for key, value in source.items() if value)
