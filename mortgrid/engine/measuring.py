"""Yearly measures from a truth or a published projection, defined as they are in the run."""

import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from mortgrid.backtest.grid import Grid
from mortgrid.backtest.population import Population
from mortgrid.config.schema import DataConfig
from mortgrid.engine.inventory import axes_of
from mortgrid.engine.preparation import preparation_with_closing
from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.lifetable.measures import Measure
from mortgrid.models.protocol import Label
from mortgrid.sources.age_groups import in_age_groups
from mortgrid.sources.age_range import with_ages
from mortgrid.sources.forecasts.levels import POINT
from mortgrid.sources.measured import Measured
from mortgrid.sources.read import as_cube
from mortgrid.store.mortality import country_in

_OPEN = 999


@dataclass(frozen=True)
class MeasureSeries:
    """One population's measures in consecutive years."""

    years: Integers
    values: Mapping[float, Floats]  # (year, measure), for each level that is given
    population: Population | None  # if there were rates


def rates_of(
    source: Measured, codes: Collection[str], grid: Grid, config: DataConfig
) -> xr.Dataset | None:
    """Return the source's mortality cube for the countries `codes`, or None if it has none.

    It is in single years, and in single ages if the run is.
    """
    if not (series := [each for each in source.series if each.country.code in codes]):
        return None
    is_single = (np.diff(grid.ages) == 1).all()
    ungroup = any(
        each.has_periods or (is_single and np.diff(each.ages).max() > 1) for each in series
    )
    with warnings.catch_warnings(
        action="ignore", category=UserWarning
    ):  # reading gave them already
        cube = as_cube(series, source.provenance, ungroup)
    if config.ages:
        cube = with_ages(cube, config.ages[0], config.ages[1], config.open_age)
    return in_age_groups(cube, np.append(cube.age[0], grid.ages)) if config.age_groups else cube


def measured_series(
    rates: xr.Dataset | None,
    given_measures: pd.DataFrame,
    labels: Sequence[Label],
    measures: Sequence[Measure],
    grid: Grid,
    config: DataConfig,
) -> Iterator[tuple[Label, MeasureSeries]]:
    """Yield the series of each population that `rates` or `given_measures` has.

    A measure that is given directly is taken from `given_measures` in all years, and never from the
    rates.
    """
    by_label = dict(
        iter(
            given_measures[given_measures.measure.isin([*map(str, measures)])].groupby(
                ["country", "sex"]
            )
        )
    )
    populations = dict(_populations(rates, labels, grid, config))
    columns = {str(measure): column for column, measure in enumerate(measures)}
    for label in labels:
        population, rows = populations.get(label), by_label.get(label, given_measures[:0])
        known_years = np.append(
            population.years if population else [], rows.year.to_numpy()
        ).astype(int)
        if not known_years.size:
            continue
        years = np.arange(known_years.min(), known_years.max() + 1)
        values = {POINT: np.full((years.size, len(measures)), np.nan)}
        if population:
            alike = [c for c, m in enumerate(measures) if is_alike(m, grid, population)]
            by_year = population.observed([measures[c] for c in alike]) if alike else np.nan
            values[POINT][np.ix_(population.years - years[0], np.array(alike, int))] = by_year
        places = rows.year.to_numpy(int) - years[0], rows.measure.map(columns).to_numpy(int)
        for level in np.unique(rows.level.to_numpy(float)).tolist():
            is_at = rows.level.to_numpy() == level
            at_level = values.setdefault(level, np.full_like(values[POINT], np.nan))
            at_level[:, places[1][is_at]] = np.nan
            at_level[places[0][is_at], places[1][is_at]] = rows.value.to_numpy()[is_at]
        yield label, MeasureSeries(years, values, population)


def is_alike(measure: Measure, grid: Grid, population: Population) -> bool:
    """Tell whether a population's age groups give what the run means by a measure."""
    ours, starts = grid.table_ages, population.schedules.ages.starts
    theirs = np.arange(starts[0], grid.close_at + 1) if grid.close_at else starts
    if measure.age not in theirs or (measure.end and measure.end not in theirs):
        return False
    ours, theirs = (np.append(ages[ages >= measure.age], _OPEN) for ages in (ours, theirs))
    if measure.is_rate:
        return bool(ours[1] == theirs[1])
    if measure.is_cohort:
        return bool((np.diff(theirs[:-1]) == 1).all())
    return measure.kind != "own" or np.array_equal(ours, theirs)


def _populations(
    rates: xr.Dataset | None, labels: Sequence[Label], grid: Grid, config: DataConfig
) -> Iterator[tuple[Label, Population]]:
    """Yield each of the labelled populations that has rates, prepared as the run's are."""
    if rates is None:
        return
    axes, codes = axes_of(rates), rates.country.values.tolist()
    options = config.model_copy(update={"open_age": int(axes.ages[axes.ages <= grid.ages[-1]][-1])})
    preparation = preparation_with_closing(axes, options)
    for code, sex in labels:
        if code in codes and sex in axes.sexes:
            country = country_in(rates, codes.index(code))
            if np.isfinite(country["mx"][axes.sexes.index(sex)]).any():
                yield (code, sex), Population.of(country, axes, (code, sex), **preparation)
