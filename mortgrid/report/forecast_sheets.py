"""The sheets of a forecast cube: its measures, and each forecast's period and cohort tables."""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np
import pandas as pd
import xarray as xr

from mortgrid.analysis.cautions import describe_flags
from mortgrid.analysis.cohort_tables import cohort_life_tables
from mortgrid.analysis.derived_measures import why_no_cohorts
from mortgrid.analysis.forecast_list import ListedForecast, describe_measure
from mortgrid.analysis.interval_scores import QUANTILES, per_cent
from mortgrid.analysis.reading import open_age_of
from mortgrid.analysis.words import is_rate, kind_of
from mortgrid.report.life_table_sheets import age_by_year, columns_in, name_stems
from mortgrid.report.spreadsheet import WorkbookSheet, check_size

_BEST = "best estimate"
_COHORT_COLUMNS = ("qx", "ex")
_LABEL_COLUMNS = 10  # about this many in the sheet of measures, besides its quantiles
_FORMATS = {"annuity": "0.0000", "l": "0.00000", "gini": "0.0000", "own": "General"}


def sheets(cube: xr.Dataset, forecasts: Sequence[ListedForecast]) -> Iterator[WorkbookSheet]:
    """Return the sheets, each computed when its turn comes. Their size is checked at once."""
    columns = columns_in(cube)
    of_cohorts = [] if why_no_cohorts(cube) else [n for n in _COHORT_COLUMNS if n in columns]
    measures = [name for name in ("forecast", QUANTILES) if name in cube]
    n_ages, n_years = cube.sizes.get("age", 0), cube.sizes["year"]
    n_tables = len(forecasts) * (len(columns) + len(of_cohorts))
    n_rows = len(forecasts) * n_years * cube.sizes["measure"] if measures else 0
    n_cells = n_tables * n_ages * n_years + n_rows * (
        _LABEL_COLUMNS + cube.sizes.get("quantile", 0)
    )
    check_size(sheets=n_tables, rows=n_rows, cells=n_cells)

    has_one_method = len({forecast.method for forecast in forecasts}) == 1
    labels = [(f.country, f.sex, "" if has_one_method else f.method) for f in forecasts]
    stems = name_stems(labels, [*columns, *(f"cohort {name}" for name in of_cohorts)])
    tables = (
        _life_tables(cube, forecast, stem, columns, of_cohorts)
        for forecast, stem in zip(forecasts, stems, strict=True)
    )
    first = _measures(cube[measures], forecasts) if measures else ()
    return chain(first, chain.from_iterable(tables))


def _life_tables(
    cube: xr.Dataset,
    forecast: ListedForecast,
    stem: str,
    columns: Sequence[str],
    of_cohorts: Sequence[str],
) -> Iterator[WorkbookSheet]:
    """Yield the sheets of one forecast's period life tables, and then of its cohort tables."""
    if not columns:
        return
    needed = {*columns, *(["mx", "observed_mx", "jump_off_year"] if of_cohorts else [])}
    selected = forecast.select(cube)
    selected = selected[[name for name in selected if name in needed]].compute()
    whose, is_flagged = f"{forecast.population}, by {forecast.method}", bool(forecast.flags)
    remark = f"Implausible: {describe_flags(forecast.flags)}. " if is_flagged else ""
    if (open_age := open_age_of(cube)) in cube.age.values and forecast.choices["indicator"] != "e0":
        remark += f"Age {open_age} stands for {open_age} and over. "
    for name in columns:
        yield from age_by_year(selected[name], stem, whose, remark, is_flagged=is_flagged)
    years = selected.mx.dropna("year", how="all").year.values if of_cohorts else []
    if not len(years):
        return
    # Only the cohorts that live in a forecast year, and only the ages that the model gives.
    cohorts = cohort_life_tables(selected)
    is_forecast = (cohorts.birth_year + cube.age.values[-1] >= years[0]).values
    ages = selected.mx.dropna("age", how="all").age.values
    cohorts = cohorts.isel(birth_year=is_forecast).sel(age=ages).astype(np.float32)
    remark += "Those born in year b have age x in year b + x, which may be an observed year."
    for name in of_cohorts:
        limit = ""
        if name == "ex":
            limit = f" Only cohorts that reach age {open_age} by {years[-1]} have one."
        yield from age_by_year(cohorts[name], stem, whose, remark + limit, is_flagged=is_flagged)


def _measures(cube: xr.Dataset, forecasts: Sequence[ListedForecast]) -> Iterator[WorkbookSheet]:
    """Yield the sheet of the measures and their quantiles, unless it would be empty."""
    cube = cube.compute()
    table = pd.concat([_measure_rows(cube, forecast) for forecast in forecasts], ignore_index=True)
    if not len(table):
        return
    levels = _levels(cube)
    values = [name for name, column in table.items() if column.dtype.kind == "f"]
    by_row = [
        _FORMATS.get(kind_of(m), "0.000000" if is_rate(m) else "0.000") for m in table.measure
    ]
    formats: dict[str, str | list[str]] = dict.fromkeys(map(str, values), by_row)
    description = (
        "The measures by year. The best estimate is the method's central forecast. A cohort "
        "measure or an annuity refers to people of the stated age on 1 January of the year."
    )
    if levels and _BEST in table:
        best = table[_BEST].astype(float).abs().where(table[_BEST] != 0)
        for level in dict.fromkeys([levels[0], levels[-1]]):
            stress = f"{per_cent(level)}% over {_BEST}"
            change = (table[_quantile_heading(level)].astype(float) - table[_BEST]) / best
            table[stress], formats[stress] = change.round(6), "+0.00%;-0.00%;0.00%"
        description += (
            " The outermost quantiles are also given as percentages over the best estimate, which "
            "are the stresses. A quantile is blank if the method gives none."
        )
    is_flagged = any(forecast.flags for forecast in forecasts)
    words = ["meaning", "implausible"] if is_flagged else ["meaning"]
    table = table[[*table.columns.drop(["meaning", "implausible"]), *words]]
    yield WorkbookSheet(
        "Measures", description, table, 5, formats, has_filter=True, is_flagged=is_flagged
    )


def _measure_rows(cube: xr.Dataset, forecast: ListedForecast) -> pd.DataFrame:
    """Return a row for each measure and year in which this forecast has a value."""
    selected = forecast.select(cube).transpose("measure", "year", ...)
    values = {_BEST: selected.forecast.values.ravel()} if "forecast" in selected else {}
    for level in _levels(cube):
        values[_quantile_heading(level)] = selected[QUANTILES].sel(quantile=level).values.ravel()
    measures, n_years = cube.measure.values.tolist(), cube.sizes["year"]
    labels = {
        "country": forecast.country,
        "sex": forecast.sex,
        "method": forecast.method,
        "measure": np.repeat(measures, n_years),
        "year": np.tile(cube.year.values, len(measures)),
        "meaning": np.repeat([describe_measure(cube, measure) for measure in measures], n_years),
        "implausible": describe_flags(forecast.flags),
    }
    return pd.DataFrame(labels | values).dropna(subset=list(values), how="all")


def _levels(cube: xr.Dataset) -> list[float]:
    return sorted(cube["quantile"].values.tolist()) if QUANTILES in cube else []


def _quantile_heading(level: float) -> str:
    return f"{per_cent(level)}% quantile"
