"""The grid of a back-test or of a real forecast: the config's axes, checked against the data."""

from collections.abc import Collection, Iterable, Mapping
from itertools import product
from numbers import Integral
from typing import Any

import numpy as np

from mortgrid.backtest.grid import Grid
from mortgrid.backtest.outputs.registry import outputs_of
from mortgrid.backtest.population import Axes
from mortgrid.backtest.windows import planned_lengths
from mortgrid.config.measures import OwnMeasure
from mortgrid.config.schema import LAST, LONGEST_HORIZON, GridConfig
from mortgrid.errors import InputError, spans
from mortgrid.lifetable.kernel import Flags, Integers
from mortgrid.lifetable.measures import Measure
from mortgrid.models.protocol import Model
from mortgrid.models.shared.base_period import TO_BRIDGE, BasePeriod
from mortgrid.models.shared.jump_off import JumpOffRule
from mortgrid.status import NOT_LAST, WITHIN_A_PERIOD

_MOST_VALUES_PER_BLOCK = 50_000_000


def reaching(config: GridConfig, to: int, years: Integers, complete: Flags) -> GridConfig:
    """Return the config of a real forecast, from each population's last complete year to `to`."""
    first, last = span_of_last_years(years, complete)
    if not isinstance(to, Integral) or not last < to <= first + LONGEST_HORIZON:
        raise InputError(
            f"to: give a year from {last + 1} to {first + LONGEST_HORIZON}, not {to!r}; the data "
            f"ends in {last}, and data.years can cut it shorter"
        )
    keys = {"jump_off_years": [first, last], "horizon": int(to) - first}
    return config.model_copy(update={**keys, "schedule_errors": None, "by_age": False})


def span_of_last_years(years: Integers, complete: Flags) -> list[int]:
    """Return the earliest and the latest of the populations' last complete years."""
    if not complete.any():
        raise InputError(
            "no population has a year with rates at every age, in the sexes that are forecast; "
            "data.sexes chooses those"
        )
    last_years = np.where(complete, years, 0).max(axis=-1)
    return [int(last_years[last_years > 0].min()), int(last_years.max())]


def skipped_years(
    grid: Grid, within_periods: Collection[int], last_year: int | None
) -> dict[int, str]:
    """Return the jump-off years that a population's models leave out, each with the reason.

    They are those `within_periods`, and all but the `last_year` if that is given.
    """
    years = grid.jump_off_years.tolist()
    skipped = {year: NOT_LAST for year in years if last_year not in (None, year)}
    return skipped | {year: WITHIN_A_PERIOD for year in years if year in within_periods}


def make_grid(
    config: GridConfig,
    axes: Axes,
    preparation: Mapping[str, Any],
    complete: Flags,
    models: Iterable[Model],
    *,
    is_real: bool,
) -> Grid:
    """Return the grid. `complete` (country, sex, year) flags the years that have every rate."""
    periods = [BasePeriod.parse(label) for label in config.base_periods]
    span = config.jump_off_years
    span = span_of_last_years(axes.years, complete) if span == LAST else span
    first, last = span or axes.years[[0, -1]]
    years = np.arange(max(first, axes.years[0]), min(last, axes.years[-1]) + 1)
    series = np.unique(complete.reshape(-1, axes.years.size), axis=0)
    is_possible = np.zeros(years.size, bool)
    for model, period, flags in product(models, periods, series):
        is_possible |= planned_lengths(model, period, years, axes.years, flags) > 0
    if not (possible := years[is_possible]).size:
        has_span = config.jump_off_years not in (None, LAST) and not is_real
        key = "jump_off_years" if has_span else "base_periods"
        raise InputError(
            f"grid.{key}: no year in {first}..{last} ends a full base period "
            f"({', '.join(config.base_periods)}); the data covers {axes.years[0]}..{axes.years[-1]}"
            + _advice_on_gaps(axes.years, series, last)
        )
    first, last = span or possible[[0, -1]]
    step = 1 if is_real or config.jump_off_years == LAST else config.jump_off_step
    grid = Grid(
        config.indicators,
        _rules(config, periods, int(first)),
        periods,
        np.arange(first, last + 1, step),
        config.horizon,
        axes.ages[axes.ages <= preparation["open_age"]],
        [_measure(label, int(axes.ages[0]), config.interest) for label in config.measures],
        config.quantiles or [],
        config.schedule_errors or [],
        config.by_age,
        is_real,
        preparation["close_at"],
        (config.paths or 0) if is_real else 0,
    )
    _check_measures(grid)
    windows = len(periods) * (1 if is_real else grid.jump_off_years.size)
    values = len(grid.indicators) * len(grid.rules) * windows * values_per_cell(grid)
    if values > _MOST_VALUES_PER_BLOCK:
        raise InputError(
            f"grid: one model gives {values:,} values for each population, above the limit of "
            f"{_MOST_VALUES_PER_BLOCK:,}; ask for fewer measures, quantiles, indicators, rules, "
            "base periods or years"
        )
    along_paths = len(grid.measures) * grid.horizon * grid.paths
    if along_paths > _MOST_VALUES_PER_BLOCK:
        raise InputError(
            f"grid.paths: one forecast has {along_paths:,} values of measures along its paths, "
            f"above the limit of {_MOST_VALUES_PER_BLOCK:,}; ask for fewer paths, measures or years"
        )
    return grid


def _advice_on_gaps(years: Integers, series: Flags, last: int) -> str:
    """Name the years up to `last` that are missing within any of the `series` (series, year)."""
    has_begun, goes_on = series.cumsum(axis=1) > 0, series[:, ::-1].cumsum(axis=1)[:, ::-1] > 0
    is_gap = (~series & has_begun & goes_on).any(axis=0) & (years <= last)
    return f", but lacks {spans(years[is_gap])}. {TO_BRIDGE}" if is_gap.any() else ""


def values_per_cell(grid: Grid) -> int:
    """Count the numbers that the outputs give for one window and rule."""
    sizes = (len(o.variables) * np.prod([grid.sizes[d] for d in o.dims]) for o in outputs_of(grid))
    return grid.horizon * int(sum(sizes))


def _rules(config: GridConfig, periods: list[BasePeriod], first_year: int) -> list[JumpOffRule]:
    """Parse the jump-off rules, and refuse one that reads more years than a base period has."""
    rules = [JumpOffRule.parse(label) for label in config.jump_off_rates]
    for period in periods:
        shortest = max(period.shortest, period.lengths(np.array([first_year]))[0])
        for label, rule in zip(config.jump_off_rates, rules, strict=True):
            if rule.years > shortest:
                raise InputError(
                    f"grid.jump_off_rates: {label} reads {rule.years} years, but the base period "
                    f"{period} can be as short as {shortest}; choose a longer base period or "
                    "another rule"
                )
    return rules


def _measure(label: str | OwnMeasure, first_age: int, interest: float) -> Measure:
    if isinstance(label, OwnMeasure):
        return label.as_measure(first_age)
    return Measure.parse(label, first_age, interest)


def _check_measures(grid: Grid) -> None:
    """Refuse measures that the life table's age groups cannot give."""
    ages = grid.table_ages
    for measure in grid.measures:
        oldest = measure.age + 1 if measure.kind == "q" else measure.end or measure.age
        if oldest > ages[-1]:
            raise InputError(
                f"grid.measures: {measure} lies {'in' if measure.age == ages[-1] else 'above'} the "
                f"open age, {ages[-1]}; data.close_at extends life tables"
            )
        if any(age > ages[0] and age not in ages for age in (measure.age, measure.end or 0)):
            raise InputError(
                f"grid.measures: {measure} is not at the start of an age group; choose an age that "
                "is, or set ungroup = true under [data]"
            )
        if measure.is_cohort and (np.diff(ages[ages >= measure.age]) > 1).any():
            raise InputError(
                f"grid.measures: {measure} needs single ages; set ungroup = true under [data]"
            )
    if all(measure.age < ages[0] for measure in grid.measures):
        raise InputError(
            f"grid.measures: the data starts at age {ages[0]}, too late for "
            f"{' or '.join(map(str, grid.measures))}; ask for e{ages[0]} or a later age"
        )
