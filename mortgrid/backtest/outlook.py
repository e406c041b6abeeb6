"""Whether the forecast from a population's last year is plausible, under each method.

A real forecast is judged as it is. A back-test makes one more forecast for the purpose, far enough
ahead that a method which only goes astray after the horizons that were scored is caught.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mortgrid.backtest.forecaster import Forecaster
from mortgrid.backtest.grid import Grid
from mortgrid.lifetable import precedent
from mortgrid.lifetable.indicators import SCHEDULE_INDICATORS
from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.lifetable.measures import Measure, read_measures
from mortgrid.models.own.packing import ENDS_THE_RUN, OwnModel
from mortgrid.models.protocol import Model
from mortgrid.models.shared.following import Follower
from mortgrid.status import Implausible, Status

YEARS_AHEAD = 50  # of the forecast that a back-test judges
_PENSION_AGE, _RECENT_YEARS = 65, 10
_Position = tuple[int, ...]  # of an indicator, a rule and a base period


@dataclass(frozen=True)
class _Outlook:
    """One method's forecast from the last year."""

    years: Integers
    life_expectancies: dict[int, Floats]  # by year, at the first age and at the pension age
    rates: Floats | None  # (age, year), from the first of those ages on


def is_judged(model: Model, grid: Grid) -> bool:
    """Tell whether a run judges this model. A back-test calls a user's only for its own windows."""
    if isinstance(model, Follower):
        return is_judged(model.follows, grid)
    is_ours = not isinstance(model, OwnModel) and model.needs().jump_off_years is None
    return grid.is_real or is_ours


def implausible(
    forecaster: Forecaster,
    women: Forecaster | None,
    grid: Grid,
    results: Mapping[str, NDArray[Any]] | None = None,
) -> NDArray[np.uint8]:
    """Return the flags (indicator, rule, base period).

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

    for position, outlook in outlooks:
        found = precedent.SOUND
        if outlook.rates is not None:
            found |= precedent.of_rates(outlook.rates, grid.ages[-len(outlook.rates) :])
        for age, values in outlook.life_expectancies.items():
            found |= _of_life_expectancy(values, recent(age), age)
            if (theirs := of_women.get(position)) and age in theirs.life_expectancies:
                n_years = min(outlook.years.size, theirs.years.size)  # both end in the same year
                common = values[-n_years:], theirs.life_expectancies[age][-n_years:]
                found |= precedent.of_sexes(*common, *past(age))
        flags[position] = found | (_of_intervals(results, position, grid) if results else 0)
    return flags


def _of_life_expectancy(values: Floats, recent: list[float], age: int) -> Implausible:
    """Judge a path together with its first step, from the nearest that recent years came to it."""
    if not values.max() <= Measure("e", age).highest:  # a life table has NaN in the place of these
        return Implausible.life_expectancy_soars
    start = min(max(values[0], min(recent)), max(recent)) if recent else np.nan
    return precedent.of_life_expectancy(np.append(start, values), age)


def _of_intervals(results: Mapping[str, Any], position: _Position, grid: Grid) -> Implausible:
    found = precedent.SOUND
    for column, measure in enumerate(grid.measures if grid.quantiles else ()):
        if measure.column == "e":
            point, quantiles = (
                results[name][position][0, :, column] for name in ("forecast", "forecast_quantile")
            )
            found |= precedent.of_intervals(point, quantiles, np.array(grid.quantiles), measure.age)
    return found


def _judged_ages(starts: Integers) -> list[int]:
    return [age for row, age in enumerate(starts.tolist()) if not row or age == _PENSION_AGE]


def _stored(results: Mapping[str, Any], grid: Grid) -> Iterator[tuple[_Position, _Outlook]]:
    """Yield the outlooks of a real forecast's life tables, which are (year, age)."""
    for i, r, b in np.ndindex(results["mx"].shape[:3]):
        if results["status"][i, b, 0] == Status.ok:
            mx, ex = (results[name][i, r, b, 0].T.astype(float) for name in ("mx", "ex"))
            is_given = np.isfinite(mx).any(axis=1)
            first = int(is_given.argmax())
            ages = _judged_ages(grid.ages[first:]) if is_given.any() else [0]
            by_age = {age: ex[np.searchsorted(grid.ages, age)] for age in ages}
            rates = mx[first:] if is_given.any() else None
            yield (i, r, b), _Outlook(grid.target_years[0], by_age, rates)


def _forecasts(forecaster: Forecaster, grid: Grid, end: int) -> list[tuple[_Position, _Outlook]]:
    """Return the outlooks of those methods that can forecast from the last year up to `end`."""
    last, outlooks = forecaster.population.last_year, list[tuple[_Position, _Outlook]]()
    if not 0 < last < end:
        return outlooks
    grid = replace(grid, jump_off_years=np.array([last]), horizon=end - last, quantiles=[])
    for i, b in np.ndindex(len(grid.indicators), len(grid.base_periods)):
        if not forecaster.why_not_applicable(grid, grid.indicators[i]):
            try:
                with np.errstate(all="ignore"):
                    outlooks += _under_each_rule(forecaster, grid, (i, b))
            except ENDS_THE_RUN:
                raise
            except (Exception, SystemExit):  # which that window's own status reports
                continue
    return outlooks


def _under_each_rule(
    forecaster: Forecaster, grid: Grid, position: tuple[int, int]
) -> Iterator[tuple[_Position, _Outlook]]:
    (i, b), years = position, grid.target_years[0]
    indicator = grid.indicators[i]
    windows = forecaster.windows(indicator, grid.base_periods[b], grid.jump_off_years)
    if windows.obstacles[0]:
        return
    part = forecaster.forecast(grid, indicator, windows, np.array([0]))
    if not np.all(part.forecast.converged):
        return
    values = np.concatenate([part.path + shift for shift in part.shifts])  # (rule, year, age)
    if indicator == "e0":
        yield from (
            ((i, r, b), _Outlook(years, {0: e0[:, 0]}, None)) for r, e0 in enumerate(values)
        )
        return
    # One life table for all rules costs hardly more than one for each.
    groups = forecaster.series(indicator).population.schedules.ages
    ages, mx = _judged_ages(groups.starts), SCHEDULE_INDICATORS[indicator].rates(values, groups)
    ex = read_measures(mx.reshape(-1, mx.shape[-1]).T, groups, [Measure("e", age) for age in ages])
    for r, by_age in enumerate(ex.reshape(len(ages), len(mx), -1).swapaxes(0, 1)):
        yield (i, r, b), _Outlook(years, dict(zip(ages, by_age, strict=True)), mx[r].T)
