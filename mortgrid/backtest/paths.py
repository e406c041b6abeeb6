"""Sample paths of death rates, which join up over years and ages, and the measures along them.

They are simulated in batches, one year at a time, and only what is asked for is kept. A path
depends on neither the number of paths nor the horizon.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from mortgrid.backtest.anchoring import AnchoredForecast, Part, on_all_ages
from mortgrid.backtest.grid import gives
from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.closure import closed, youngest_for_closing
from mortgrid.lifetable.indicators import BY_AGE, FARTHEST, SCHEDULE_INDICATORS
from mortgrid.lifetable.kernel import Floats
from mortgrid.lifetable.measures import Measure, read_over_years
from mortgrid.models.intervals.random_numbers import DRAWS, RandomNumbers
from mortgrid.models.intervals.uncertainty import Deviations, Drawn, Source, summed_paths

# Given a batch's numbers and the first row of ages that is wanted, it yields each projected year's
# death rates (age, path). Under the indicator e0 it yields that, as (1, path).
Simulation = Callable[[RandomNumbers, int], Iterator[Floats]]

_NO_PATHS = "no sample paths, as the model gives no intervals"
_NOT_FINITE = "no quantiles of cohorts where their paths are not finite"
_FROM_QUANTILES = "the model gives quantiles alone, which its paths follow as a random walk"
_REPEATED = "the model gives fewer draws than there are paths, so paths repeat"


@dataclass(frozen=True)
class Paths:
    """How one model's paths are drawn for one population.

    Attributes:
        simulation: Returns that of one window of a forecast, or None if it can have no paths.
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
        given = _given(forecast, grid.measures)
        measures = [grid.measures[column] for column in given]
        values.fill(np.nan)
        if forecast.has_rates:
            table_ages = AgeGroups(grid.table_ages[grid.table_ages >= ages.starts[0]], ages.sex)
            read = read_over_years(closed_and_kept(years), table_ages, measures, values.shape[::2])
            values[:, given] = _within_limits(read, measures).swapaxes(0, 1)
        else:
            mx.fill(np.nan)
            e0 = np.array([*islice(years, grid.horizon)])[None, :, 0, :size]
            values[:, given] = _within_limits(e0[: len(given)], measures).swapaxes(0, 1)
        values[np.isnan(forecast.measures[0])] = np.nan
        return stored

    def with_cohorts(
        self,
        of_periods: Callable[[AnchoredForecast], Mapping[str, Floats]],
        forecast: AnchoredForecast,
    ) -> dict[str, Floats]:
        """Return all quantiles: those of cohorts from paths, and the rest from `of_periods`."""
        grid, is_cohort = forecast.grid, np.array([m.is_cohort for m in forecast.grid.measures])
        if not is_cohort.any() or forecast.parts[0].forecast.measures:
            return {**of_periods(forecast)}
        values = np.full((*forecast.measures.shape, len(grid.quantiles)), np.nan)
        if not is_cohort.all():
            periods = replace(forecast, grid=grid.projecting(grid.horizon))
            values[:, :, ~is_cohort] = of_periods(periods)["forecast_quantile"]
        given = [column for column in _given(forecast, grid.measures) if is_cohort[column]]
        for window in np.flatnonzero(forecast.is_ok).tolist() if given else ():
            if simulation := self._simulation_of(forecast, window):
                drawn = self._of_cohorts(
                    forecast, window, simulation, [grid.measures[c] for c in given]
                )
                drawn.sort()  # which is several times as fast as the selection that follows
                quantiles = np.quantile(
                    drawn, grid.quantiles, -1, overwrite_input=True, method="hazen"
                )
                values[window][:, given] = quantiles.T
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
        try:
            return self.simulation(forecast, window)
        except (ValueError, IndexError) as error:  # the point forecast stands
            forecast.note([window], f"no sample paths: {error}"[:200])
            return None

    def _numbers(self, forecast: AnchoredForecast, window: int, batch: int) -> RandomNumbers:
        last_year = int(forecast.jump_off_years[window]) + forecast.grid.years_projected
        return replace(self.numbers, last_year=last_year, batch=batch)


def own_simulation(forecast: AnchoredForecast, window: int) -> Simulation | None:
    """Return the simulation of a model's own uncertainty, around its anchored path."""
    part, row = forecast.part_of(window)
    centre = (part.path + part.shifts[forecast.position[1]])[row]
    sources, row = _sources(forecast, window, part, row)
    if not sources:
        forecast.note([window], _NO_PATHS)
        return None
    name, ages = forecast.series.indicator, forecast.series.population.schedules.ages

    def simulate(numbers: RandomNumbers, first_row: int) -> Iterator[Floats]:
        # Under lx and dx a rate depends on the other ages, so all of them are needed.
        start = first_row if name in BY_AGE else 0
        its_ages = AgeGroups(ages.starts[start:], ages.sex)
        for z, deviations in zip(centre, summed_paths(sources, row, numbers), strict=True):
            deviations = on_all_ages(deviations, z.size)[start:]
            # Paths are stored in single precision, whose exponential is several times as fast.
            values = np.add(deviations, z[start:, None], dtype="f4" if name == "mx" else "f8")
            if name != "e0":
                np.exp(values.clip(-FARTHEST, FARTHEST, out=values), out=values)
                values, _ = SCHEDULE_INDICATORS[name].invert(values, its_ages)
            yield values[first_row - start :]

    return simulate


def _sources(
    anchored: AnchoredForecast, window: int, part: Part, row: int
) -> tuple[Sequence[Source], int]:
    """Return the sources of a part's row, by what its model gave, and its window in them."""
    forecast, grid = part.forecast, anchored.grid
    point = forecast.values[row, 1:]
    if forecast.draws is not None:
        if np.ndim(forecast.draws) != 4:
            raise ValueError("give the draws as (window, draw, horizon, age)")
        draws = np.asarray(forecast.draws)[row, :, -len(point) :]
        if len(draws) < grid.paths:
            anchored.note([window], _REPEATED)
        return [Drawn.among(draws - point)], 0
    if levels := {q: np.asarray(z)[row] - point for q, z in forecast.quantiles.items() if q != 0.5}:
        if anchored.series.indicator not in (*BY_AGE, "e0"):
            raise ValueError(f"quantiles of {anchored.series.indicator} imply none of the rates")
        anchored.note([window], _FROM_QUANTILES)
        return [_along_quantiles({0.5: np.zeros_like(point), **levels})], 0
    return forecast.uncertainty(grid.rules[anchored.position[1]]), row


def _along_quantiles(deviations: Mapping[float, Floats]) -> Source:
    """Return paths on which all ages keep one level of their quantiles (horizon, age).

    The level wanders as that of a random walk does. Quantiles are linear in its normal score.
    """
    from scipy.interpolate import make_interp_spline
    from scipy.special import ndtri

    levels = sorted(deviations)
    by_year = np.stack([deviations[level] for level in levels], axis=-1)

    def paths(window: int, numbers: RandomNumbers) -> Deviations:
        walks = numbers.by_year(len(by_year))[:, 0].cumsum(axis=0)
        for h, (quantiles, walk) in enumerate(zip(by_year, walks, strict=True), 1):
            line = make_interp_spline(ndtri(levels), quantiles, k=1, axis=1, check_finite=False)
            yield line(walk / np.sqrt(h))

    return Drawn(lambda window, random: iter(()), paths)


def _given(forecast: AnchoredForecast, measures: Sequence[Measure]) -> list[int]:
    indicator, first_age = forecast.series.indicator, forecast.first_age
    return [column for column, m in enumerate(measures) if gives(m, indicator, first_age)]


def _within_limits(values: Floats, measures: Sequence[Measure]) -> Floats:
    """Clip `values` (measure, ...). To leave the extremes out would move every quantile."""
    for of_measure, measure in zip(values, measures, strict=True):
        of_measure.clip(measure.lowest, measure.highest, out=of_measure)
    return values
