"""Whether the forecast from a population's last year is plausible, under each method.

A real forecast is judged as it is. A back-test makes one more forecast for the purpose, far enough
ahead that a method which only goes astray after the horizons that were scored is caught.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mortgrid.backtest.anchoring import ModelCall
from mortgrid.backtest.forecaster import Forecaster
from mortgrid.backtest.grid import Grid
from mortgrid.backtest.histories import TimeSeries
from mortgrid.lifetable import precedent
from mortgrid.lifetable.closure import closed
from mortgrid.lifetable.indicators import SCHEDULE_INDICATORS
from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.lifetable.measures import Measure, read_measures
from mortgrid.models.own.packing import OwnModel
from mortgrid.models.protocol import Model
from mortgrid.models.shared.versions import parts_of
from mortgrid.status import Implausible, Status

YEARS_AHEAD = 50  # the horizon of the forecast that a back-test judges
_PENSION_AGE, _RECENT_YEARS = 65, 10
_Position = tuple[int, int]  # the indices of an indicator and a base period


@dataclass(frozen=True)
class _Outlook:
    """One fit's forecasts from the last year, under each jump-off rule."""

    life_expectancies: dict[int, Floats]  # (year, rule), at the first age and at the pension age
    rates: Floats | None  # (age, year, rule), from the first of those ages on


def is_judged(model: Model, grid: Grid) -> bool:
    """Tell whether a run judges the plausibility of this model's forecasts.

    A back-test does not judge a user's model, as it calls that only for the windows of the grid.
    """
    if parts := parts_of(model):
        return all(is_judged(part, grid) for part in parts)
    is_ours = not isinstance(model, OwnModel) and model.needs().jump_off_years is None
    return grid.is_real or is_ours


def implausible(
    forecaster: Forecaster,
    women: Forecaster | None,
    grid: Grid,
    results: Mapping[str, NDArray[Any]] | None = None,
) -> NDArray[np.uint8]:
    """Return the flags of implausible forecasts, as (indicator, rule, base period).

    `results` are those of a real forecast. `women` are given if the population is a country's men.
    """
    flags = np.zeros((len(grid.indicators), len(grid.rules), len(grid.base_periods)), np.uint8)
    if not is_judged(forecaster.model, grid) or not (last := forecaster.population.last_year):
        return flags
    end = last + (grid.horizon if results else YEARS_AHEAD)
    outlooks = _stored(results, grid) if results else _forecasts(forecaster, grid, end)
    of_women = dict(_forecasts(women, grid, end)) if women else {}
    population = forecaster.bridging.calm_years_alone()
    both = [population, *([women.bridging.calm_years_alone()] if women else [])]
    past = cache(lambda age: [each.observed([Measure("e", age)])[:, 0] for each in both])
    recent = cache(lambda age: past(age)[0][np.isfinite(past(age)[0])][-_RECENT_YEARS:].tolist())

    def judge(outlook: _Outlook, women_outlook: _Outlook | None, rules: slice) -> Implausible:
        """Return the flags that any of these rules' forecasts has."""
        faults = precedent.SOUND
        if (mx := outlook.rates) is not None:
            faults |= precedent.of_rates(
                mx[..., rules].reshape(len(mx), -1), grid.table_ages[-len(mx) :]
            )
        for age, values in outlook.life_expectancies.items():
            faults |= _of_life_expectancy(values[:, rules], recent(age), age)
            if women_outlook and age in women_outlook.life_expectancies:
                sexes = values, women_outlook.life_expectancies[age]
                n_years = min(map(len, sexes))  # both end in the same year
                men, women = (each[-n_years:, rules] for each in sexes)
                faults |= precedent.of_sexes(men, women, *past(age))
        return faults

    for (i, b), outlook in outlooks:
        of_rules, rules = partial(judge, outlook, of_women.get((i, b))), range(len(grid.rules))
        if of_rules(slice(None)):  # most fits are sound under all rules, which one look tells
            flags[i, :, b] = [of_rules(slice(r, r + 1)) for r in rules]
        if results:
            flags[i, :, b] |= np.array(
                [_of_intervals(results, (i, r, b), grid) for r in rules], np.uint8
            )
    return flags


def _of_life_expectancy(values: Floats, recent: list[float], age: int) -> Implausible:
    """Judge life expectancies (year, rule), including their first step from the observed ones.

    That step is taken from the nearest value within the range of the `recent` years.
    """
    if not values.max() <= Measure("e", age).highest:  # a life table has NaN in the place of these
        return Implausible.life_expectancy_soars
    start = values[:1].clip(min(recent), max(recent)) if recent else values[:0]
    return precedent.of_life_expectancy(np.concatenate([start, values]), age)


def _of_intervals(results: Mapping[str, Any], position: tuple[int, ...], grid: Grid) -> Implausible:
    """Judge the intervals of life expectancy under one indicator, rule and base period."""
    faults = precedent.SOUND
    for column, measure in enumerate(grid.measures if grid.quantiles else ()):
        if measure.kind == "e":
            point, quantiles = (
                results[name][position][0, :, column] for name in ("forecast", "forecast_quantile")
            )
            faults |= precedent.of_intervals(
                point, quantiles, np.array(grid.quantiles), measure.age
            )
    return faults


def _judged_ages(starts: Integers) -> list[int]:
    """Return the first age, and the pension age if an age group starts there."""
    return [age for row, age in enumerate(starts.tolist()) if not row or age == _PENSION_AGE]


def _stored(results: Mapping[str, Any], grid: Grid) -> Iterator[tuple[_Position, _Outlook]]:
    """Yield the outlooks of a real forecast's life tables."""
    for i, b in np.argwhere(results["status"][..., 0] == Status.ok).tolist():
        mx, ex = (results[name][i, :, b, 0].T.astype(float) for name in ("mx", "ex"))
        is_given = np.isfinite(mx).any(axis=(1, 2))
        first = int(is_given.argmax())
        ages = _judged_ages(grid.table_ages[first:]) if is_given.any() else [0]
        by_age = {age: ex[np.searchsorted(grid.table_ages, age)] for age in ages}
        yield (i, b), _Outlook(by_age, mx[first:] if is_given.any() else None)


def _forecasts(
    forecaster: Forecaster, grid: Grid, end: int
) -> Iterator[tuple[_Position, _Outlook]]:
    """Yield the outlooks of those methods that can forecast from the last year up to `end`."""
    if not 0 < (last := forecaster.population.last_year) < end:
        return
    ahead = replace(grid.projecting(end - last), quantiles=[], paths=0)
    for i, indicator in enumerate(grid.indicators):
        if forecaster.why_not_applicable(grid, indicator):
            continue
        for b, period in enumerate(grid.base_periods):
            if isinstance(call := forecaster.from_last_year(ahead, indicator, period), ModelCall):
                with np.errstate(all="ignore"):
                    outlook = _outlook(call, forecaster.series(indicator))
                yield (i, b), outlook


def _outlook(call: ModelCall, series: TimeSeries) -> _Outlook:
    """Return the life expectancies and death rates that one model call implies."""
    values = np.concatenate([call.path + shift for shift in call.shifts]).T  # (age, year, rule)
    if series.indicator == "e0":
        return _Outlook({0: values[0]}, None)
    groups = series.population.schedules.ages
    mx, _ = SCHEDULE_INDICATORS[series.indicator].invert(
        np.exp(values.reshape(len(values), -1), order="C"), groups
    )
    mx, groups = closed(mx, groups)
    ages, shape = _judged_ages(groups.starts), (-1, *values.shape[1:])
    ex = read_measures(mx, groups, [Measure("e", age) for age in ages])
    return _Outlook(dict(zip(ages, ex.reshape(shape), strict=True)), mx.reshape(shape))
