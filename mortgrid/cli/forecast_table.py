"""The table with which `mortgrid forecast` ends. Every method that has a forecast is in it."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from mortgrid.analysis.derived_measures import PENSION_AGE, period_life_expectancy
from mortgrid.analysis.forecast_list import describe_measure
from mortgrid.analysis.interval_scores import QUANTILES, per_cent, quantiles_in
from mortgrid.analysis.methods import by_method
from mortgrid.analysis.reading import main_measure
from mortgrid.analysis.words import parsed, unit
from mortgrid.cli.tables import written
from mortgrid.status import Status
from mortgrid.store.schema import POPULATION

_MOST_ROWS = 20
_USUAL_LEVELS = np.array([0, 0.1, 0.5, 0.9, 1])  # the nearest to each is printed


def closing_tables(cube: xr.Dataset) -> Iterator[str]:
    """Yield a heading and a table of a measure that all methods have.

    If the config has none, that is period life expectancy at the pension age. If some method lacks
    that too, there is a table for each group of methods.
    """
    values = cube[["forecast", "trajectory", *quantiles_in(cube)]].compute()
    measures = sorted(cube.measure.values, key=lambda measure: measure != main_measure(cube))
    candidates = [values.sel(measure=measure) for measure in measures]
    waiting = (
        (cube.status.compute() == Status.ok).any(POPULATION).broadcast_like(_has_value(values))
    )
    waiting = waiting.any("measure")
    if not any((_has_value(candidate) >= waiting).all() for candidate in candidates):
        candidates += filter(None, [period_life_expectancy(cube, PENSION_AGE)])

    def reach(candidate: xr.Dataset) -> tuple[int, int]:
        """Count the models, and then the methods, that this measure would add."""
        added = _has_value(candidate) & waiting
        return int(added.any(set(added.dims) - {"model"}).sum()), int(added.sum())

    while reach(best := max(candidates, key=reach))[0]:
        yield from _table(cube, best, waiting)
        waiting = waiting & ~_has_value(best).drop_vars("measure")


def _has_value(values: xr.Dataset) -> xr.DataArray:
    """Flag the methods that have a value in the last year, for any population."""
    return values.forecast.isel(year=-1, drop=True).notnull().any(POPULATION)


def _table(cube: xr.Dataset, values: xr.Dataset, methods: xr.DataArray) -> Iterator[str]:
    measure, year = str(values.measure.item()), int(cube.year[-1])
    last = values.sel(year=year)
    since = cube.jump_off_year.compute().clip(int(cube.data_year[0]))
    if parsed(measure).is_cohort:  # nobody has observed the cohort of the jump-off year to its end
        start_year = (since + 1).clip(int(cube.year[0]), year)
        start_name, start = "first year", values.forecast.sel(year=start_year).drop_vars("year")
    else:
        start_year = since
        start_name, start = "observed", values.trajectory.sel(data_year=since)
    columns = {
        "from": since,
        start_name: start,
        "forecast": last.forecast.where(methods),
        "change a year": (last.forecast - start) / (year - start_year).where(year > start_year),
    }
    if QUANTILES in last:
        levels = last["quantile"].values
        for index in np.unique(abs(levels[:, None] - _USUAL_LEVELS).argmin(axis=0)):
            columns[f"{per_cent(levels[index])}%"] = last[QUANTILES].isel(quantile=index, drop=True)
    if "implausible" in cube and (is_flagged := cube.implausible.compute() > 0).any():
        columns["implausible"] = xr.where(is_flagged, "yes", "no")
    listed = by_method(xr.Dataset(columns).broadcast_like(last.forecast))
    table = listed.reset_coords(drop=True).to_dataframe(["country", "sex", "method_name"])
    table = table[np.isfinite(table.forecast)].reset_index().dropna(axis=1, how="all")
    quantiles = ", and their quantiles" if QUANTILES in last else ""
    when = f", in {year}" if parsed(measure).kind == "annuity" else f" in {year} ({unit(measure)})"
    yield f"Forecasts of {describe_measure(cube, measure)}{when}{quantiles}"
    rest = max(0, len(table) - _MOST_ROWS)
    yield written(table[:_MOST_ROWS]) + (f"\nand {rest:,} more" if rest else "")
