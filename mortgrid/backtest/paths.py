"""Sample paths of death rates, which join up over years and ages, and the measures along them.

They are simulated in batches, one year at a time, and only what is asked for is kept. A path
depends on neither the number of paths nor the horizon.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from mortgrid.backtest.anchoring import AnchoredForecast
from mortgrid.backtest.grid import gives
from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.closure import closed, youngest_for_closing
from mortgrid.lifetable.kernel import Floats
from mortgrid.lifetable.measures import Measure, read_over_years
from mortgrid.models.intervals.random_numbers import DRAWS, RandomNumbers

# Given a batch's numbers and the first row of ages that is wanted, it yields each projected year's
# death rates (age, path). Under the indicator e0 it yields that, as (1, path).
Simulation = Callable[[RandomNumbers, int], Iterator[Floats]]

# The ages from this one on, and those below it, are each centred on the point forecast.
PENSION_AGE = 65
_NOT_FINITE = "no quantiles of cohorts where their paths are not finite"


@dataclass(frozen=True)
class Paths:
    """How one model's paths are drawn for one population.

    Attributes:
        simulation: Returns the simulation of a forecast's window, or None if it has no paths.
    """

    simulation: Callable[[AnchoredForecast, int], Simulation | None]
    numbers: RandomNumbers

    def batch(self, forecast: AnchoredForecast, number: int, size: int) -> dict[str, Floats]:
        """Return `size` paths of a real forecast as (year, measure or age, path), if it has any."""
        grid, ages = forecast.grid, forecast.series.population.schedules.ages
        sizes = {"forecast_path": len(grid.measures), "mx_path": grid.table_ages.size}
        shapes = {name: (grid.horizon, rows, size) for name, rows in sizes.items()}
        stored: dict[str, Floats] = {name: np.empty(shape, "f4") for name, shape in shapes.items()}
        values, mx = stored.values()
        if not (simulation := self._simulation_of(forecast, 0)):
            return {}

        def closed_and_kept(years: Iterator[Floats]) -> Iterator[Floats]:
            for year, rates in enumerate(years):
                rates, _ = closed(rates[:, :size], ages)
                if year < grid.horizon:
                    mx[year, : -len(rates)], mx[year, -len(rates) :] = np.nan, rates
                yield rates

        years = simulation(self._numbers(forecast, 0, number), 0)
        columns = _available_columns(forecast, grid.measures)
        measures = [grid.measures[column] for column in columns]
        values.fill(np.nan)
        if forecast.has_rates:
            table_ages = AgeGroups(grid.table_ages[grid.table_ages >= ages.starts[0]], ages.sex)
            read = read_over_years(closed_and_kept(years), table_ages, measures, values.shape[::2])
            values[:, columns] = _within_limits(read, measures).swapaxes(0, 1)
        else:
            mx.fill(np.nan)
            e0 = np.array([*islice(years, grid.horizon)])[None, :, 0, :size]
            values[:, columns] = _within_limits(e0[: len(columns)], measures).swapaxes(0, 1)
        values[np.isnan(forecast.measures[0])] = np.nan
        return stored

    def with_cohorts(
        self,
        of_periods: Callable[[AnchoredForecast], Mapping[str, Floats]],
        forecast: AnchoredForecast,
    ) -> dict[str, Floats]:
        """Return all quantiles: those of cohorts from paths, and the rest from `of_periods`."""
        grid, is_cohort = forecast.grid, np.array([m.is_cohort for m in forecast.grid.measures])
        if not is_cohort.any() or forecast.calls[0].forecast.measures:
            return {**of_periods(forecast)}
        values = np.full((*forecast.measures.shape, len(grid.quantiles)), np.nan)
        if not is_cohort.all():
            periods = replace(forecast, grid=grid.projecting(grid.horizon))
            values[:, :, ~is_cohort] = of_periods(periods)["forecast_quantile"]
        columns = [c for c in _available_columns(forecast, grid.measures) if is_cohort[c]]
        for window in np.flatnonzero(forecast.is_ok).tolist() if columns else ():
            if simulation := self._simulation_of(forecast, window):
                drawn = self._of_cohorts(
                    forecast, window, simulation, [grid.measures[c] for c in columns]
                )
                drawn.sort()  # which is several times as fast as the selection that follows
                quantiles = np.quantile(
                    drawn, grid.quantiles, -1, overwrite_input=True, method="hazen"
                )
                values[window][:, columns] = quantiles.T
                if np.isnan(quantiles).any():
                    forecast.note([window], _NOT_FINITE)
        values[np.isnan(forecast.measures)] = np.nan
        return {"forecast_quantile": values}

    def remarks(self, forecast: AnchoredForecast) -> dict[str, Floats]:
        """Note what a user should know of a real forecast's paths, which other steps draw."""
        self._simulation_of(forecast, 0)
        return {}

    def _of_cohorts(
        self,
        forecast: AnchoredForecast,
        window: int,
        simulation: Simulation,
        measures: list[Measure],
    ) -> Floats:
        """Return the measures (measure, horizon, path) along all paths, and at least one batch."""
        grid, ages = forecast.grid, forecast.series.population.schedules.ages
        youngest = min(*(measure.age for measure in measures), youngest_for_closing(ages))
        row = int(np.searchsorted(ages.starts, youngest))
        ages, count = replace(ages, starts=ages.starts[row:]), max(grid.paths, DRAWS)
        drawn = np.empty((len(measures), grid.horizon, math.ceil(count / DRAWS), DRAWS), np.float32)
        for batch in range(drawn.shape[2]):
            years = simulation(self._numbers(forecast, window, batch), row)
            read = read_over_years(years, ages, measures, (grid.horizon, DRAWS))
            drawn[:, :, batch] = _within_limits(read, measures)
        return drawn.reshape(*drawn.shape[:2], -1)[..., :count]  # type: ignore[return-value]

    def _simulation_of(self, forecast: AnchoredForecast, window: int) -> Simulation | None:
        """Return a window's simulation, or None with a note in its reason if that fails."""
        try:
            return self.simulation(forecast, window)
        except (ValueError, IndexError) as error:  # the point forecast stands
            forecast.note([window], f"no sample paths: {error}"[:200])
            return None

    def _numbers(self, forecast: AnchoredForecast, window: int, batch: int) -> RandomNumbers:
        last_year = int(forecast.jump_off_years[window]) + forecast.grid.years_projected
        return replace(self.numbers, last_year=last_year, batch=batch)


def _available_columns(forecast: AnchoredForecast, measures: Sequence[Measure]) -> list[int]:
    """Return the indices of the measures that the forecast can give."""
    indicator, first_age = forecast.series.indicator, forecast.first_age
    return [column for column, m in enumerate(measures) if gives(m, indicator, first_age)]


def _within_limits(values: Floats, measures: Sequence[Measure]) -> Floats:
    """Clip `values` (measure, ...) in place to each measure's possible range, and return them.

    Leaving the extremes out instead would move every quantile.
    """
    for of_measure, measure in zip(values, measures, strict=True):
        of_measure.clip(measure.lowest, measure.highest, out=of_measure)
    return values
