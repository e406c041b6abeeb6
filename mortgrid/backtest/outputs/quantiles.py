"""Quantiles of period measures: from a model's uncertainty, draws or quantiles, by life tables."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from mortgrid.backtest.anchoring import AnchoredForecast, ModelCall, Output, on_all_ages
from mortgrid.backtest.grid import gives
from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.indicators import BY_AGE, FARTHEST, SCHEDULE_INDICATORS
from mortgrid.lifetable.kernel import Flags, Floats
from mortgrid.lifetable.measures import Measure, read_measures
from mortgrid.models.intervals.even_draws import FEW_DRAWS, FEW_FACTORS, MANY_DRAWS, EvenDraws
from mortgrid.models.intervals.random_numbers import DRAWS
from mortgrid.models.intervals.uncertainty import Draws, ErrorSource, Innovations
from mortgrid.models.protocol import History

NO_INTERVALS = "the model gives no intervals"
_NOT_ALL = "no quantiles where the model gives none, or they are not finite"
_TOGETHER = "the model gives quantiles by age, and all ages were taken to move together"
# The levels of an index at which a measure must keep its direction for the closed form to hold.
_PROBES = np.array([0.001, 0.02, 0.15, 0.5, 0.85, 0.98, 0.999])
_HORIZONS_AT_ONCE = 4  # more would fall out of the processor's cache


def quantiles(forecast: AnchoredForecast) -> dict[str, Floats]:
    """Return the model's own quantiles. Where they fail, the point forecast is kept."""
    grid, has_point = forecast.grid, np.isfinite(forecast.measures)
    if forecast.calls[0].forecast.measures:
        values = forecast.given(grid.measures)[..., 1:]
    else:
        values = np.full((*has_point.shape, len(grid.quantiles)), np.nan)
        indicator, ages = forecast.series.indicator, forecast.series.population.schedules.ages
        is_given = [gives(measure, indicator, forecast.first_age) for measure in grid.measures]
        measures = [measure for measure, flag in zip(grid.measures, is_given, strict=True) if flag]
        reader = QuantileReader(np.array(grid.quantiles), indicator, ages, measures)
        for call in forecast.calls if measures else ():
            rows = np.isin(forecast.jump_off_years, call.jump_off_years)
            try:
                values[np.ix_(rows, grid.horizons - 1, np.array(is_given))] = _quantiles_of_call(
                    forecast, call, rows, reader
                )
            except MemoryError:
                raise
            except Exception as error:
                forecast.note(rows, f"no intervals: {error}"[:200])
                has_point[rows] = False
    values = np.where(has_point[..., None] & np.isfinite(values), values, np.nan)
    is_lacking = (has_point[..., None] & np.isnan(values)).any(axis=(1, 2, 3))
    has_any = np.isfinite(values).any(axis=(1, 2, 3))
    forecast.note(is_lacking & ~has_any, NO_INTERVALS)
    forecast.note(is_lacking & has_any, _NOT_ALL)
    return {"forecast_quantile": values}


def _quantiles_of_call(
    anchored: AnchoredForecast, call: ModelCall, rows: Flags, reader: "QuantileReader"
) -> Floats:
    """Return the quantiles (window, horizon, measure, level) of one model call.

    They come from the model's draws, its quantiles or its formula for the errors, in that order.
    """
    forecast, rule = call.forecast, anchored.position[1]
    years = slice(anchored.grid.horizon)  # the later ones were projected for cohorts
    centre, point = (call.path + call.shifts[rule])[:, years], forecast.values[:, 1:]
    if forecast.draws is not None:
        if np.ndim(forecast.draws) != 4:
            raise ValueError("give the draws as (window, draw, horizon, age)")
        deviations = np.asarray(forecast.draws)[:, :, -point.shape[1] :] - point[:, None]
        values = reader.of_draws(centre, deviations[:, :, years])
    elif forecast.quantiles:
        if reader.indicator not in (*BY_AGE, "e0"):  # rates are ratios across the ages there
            raise ValueError(f"quantiles of {reader.indicator} imply none of the rates; give draws")
        if anchored.has_rates and not all(measure.is_rate for measure in reader.measures):
            anchored.note(rows, _TOGETHER)
        values = reader.of_levels(
            centre, {q: (z - point)[:, years] for q, z in forecast.quantiles.items()}
        )
    elif sources := forecast.uncertainty(anchored.grid.rules[rule]):
        values = np.sort(reader.of_sources(centre, sources, anchored.is_ok[rows], call.history))
    else:
        return np.array(np.nan)
    return values.clip(*np.transpose([[[m.lowest, m.highest]] for m in reader.measures], (2, 0, 1)))


@dataclass(frozen=True)
class QuantileReader:
    """Reads quantiles (window, horizon, measure, level) around `centre` (window, horizon, age)."""

    levels: Floats  # rising
    indicator: str
    ages: AgeGroups
    measures: list[Measure]

    def of_draws(self, centre: Floats, deviations: Floats) -> Floats:
        """Return quantiles from a model's draws, as `deviations` (window, draw, horizon, age)."""
        drawn = self._measured(centre.T[:, :, None] + on_all_ages(deviations.T, centre.shape[-1]))
        return _quantiles_of(drawn.transpose(3, 1, 0, 2), self.levels)

    def of_levels(self, centre: Floats, deviations: Mapping[float, Floats]) -> Floats:
        """Return quantiles from a model's quantiles by age. Levels that it lacks are NaN.

        A measure that falls as the values rise, as life expectancy does with death rates, has its
        quantile at p where they have theirs at 1 - p.
        """
        known = {0.5: np.zeros_like(next(iter(deviations.values())))}
        known |= {round(float(level), 10): deviation for level, deviation in deviations.items()}
        by_level = {
            level: self._measured(centre.T + on_all_ages(known[level].T, centre.shape[-1])).T
            for level in sorted(known)
        }
        steps = np.diff([*by_level.values()], axis=0)
        rises, falls = (steps >= 0).all(axis=0), (steps <= 0).all(axis=0)
        columns = [
            np.select(
                [rises, falls], [by_level.get(round(q, 10), np.nan) for q in (p, 1 - p)], np.nan
            )
            for p in self.levels.tolist()
        ]
        return np.stack(columns, axis=-1)

    def of_sources(
        self, centre: Floats, sources: Sequence[ErrorSource], wanted: Flags, history: History
    ) -> Floats:
        """Return quantiles from a formula for the errors, simulating only `wanted` windows."""
        if (
            isinstance(only := sources[0], Innovations)
            and len(sources) == only.loadings.shape[1] == 1
        ):
            return self._of_one_index(centre, only, wanted)
        values = np.full((*centre.shape[:2], len(self.measures), self.levels.size), np.nan)
        for window in np.flatnonzero(wanted).tolist():
            drawn = _drawn(centre[window], sources, window, history.random(window, "intervals"))
            values[window] = self._simulated(centre[window], drawn)
        return values

    def _of_one_index(self, centre: Floats, innovations: Innovations, wanted: Flags) -> Floats:
        """Return quantiles in closed form, for errors that come from a single index.

        A measure that moves one way with the index has its quantiles at those of the index.
        """
        # The step is (window, horizon, age).
        step = innovations.scale[:, : centre.shape[1]] * innovations.loadings
        nodes, order = np.unique(
            np.concatenate([_PROBES, self.levels, 1 - self.levels]).round(12), return_inverse=True
        )
        rows, steps = (
            np.ascontiguousarray(on_all_ages(z.T, centre.shape[-1])) for z in (centre, step)
        )
        at_nodes = np.array(
            [self._measured(rows + t * steps) for t in innovations.at_levels(nodes).T]
        ).T
        probes, as_index, mirrored = np.split(
            at_nodes[..., order], [_PROBES.size, -self.levels.size], axis=-1
        )
        rises, falls = (np.all(sign * np.diff(probes) >= 0, axis=-1) for sign in (1, -1))
        values = np.asarray(np.where(rises[..., None], as_index, mirrored), float)
        # Where b(x) has both signs, a measure may turn. Then all of the index's range is needed.
        if (turns := ~(rises | falls) & wanted[:, None, None]).any():
            evenly = innovations.at_levels((np.arange(DRAWS) + 0.5) / DRAWS)
            for w, h in np.argwhere(turns.any(axis=2)):
                drawn = self._measured(rows[:, h, w, None] + steps[:, h, w, None] * evenly[w])
                values[w, h, turns[w, h]] = _quantiles_of(drawn, self.levels)[turns[w, h]]
        return values

    def _simulated(self, centre: Floats, drawn: Iterable[Floats]) -> Floats:
        """Return one window's quantiles, moved so that their median is the point forecast.

        Rates are convex in their logarithms, so noise at many ages would lower every quantile of a
        life expectancy, and in a small population leave the point forecast outside them all.
        """
        measured = np.concatenate([*map(self._measured, drawn)], axis=1)[:, : len(centre)]
        with_median = _quantiles_of(measured, np.append(self.levels, 0.5)).swapaxes(0, 1)
        values, median = with_median[..., :-1], with_median[..., -1:]
        point = self._measured(centre.T).T[..., None]
        is_rate = np.array([[measure.is_rate] for measure in self.measures])
        return np.where(is_rate, values * (point / median), values + (point - median))

    def _measured(self, z: Floats) -> Floats:
        """Turn values (age, ...) on the indicator's scale into measures (measure, ...)."""
        if self.indicator == "e0":
            return z
        values = np.clip(z.reshape(len(z), -1), -FARTHEST, FARTHEST, order="C")
        values = np.exp(values, out=values)
        if self.indicator != "mx":  # rates are then differences, which need more digits
            values = values.astype(float, copy=False)
        mx, _ = SCHEDULE_INDICATORS[self.indicator].invert(values, self.ages)
        return read_measures(mx, self.ages, self.measures).reshape(-1, *z.shape[1:])


def _drawn(
    centre: Floats, sources: Sequence[ErrorSource], window: int, random: Generator
) -> Iterator[Floats]:
    """Yield draws (age, horizon, draw) around `centre` (horizon, age), a few horizons at a time.

    They are in single precision, whose error is far below that of sampling. The last batch is
    filled up, so that no horizon's rounding depends on how many follow it.
    """
    (horizon, n_ages), streams = centre.shape, list[Draws]()
    linear = [source for source in sources if isinstance(source, Innovations)]
    others = [source for source in sources if not isinstance(source, Innovations)]
    if all(source.is_normal for source in sources) and not others[1:]:
        is_few = not others and sum(source.loadings.shape[1] for source in linear) <= FEW_FACTORS
        count = FEW_DRAWS if is_few else MANY_DRAWS
        streams += [EvenDraws(random, count)] * len(sources)
    else:  # each has a stream of its own, as it may draw more for more horizons
        count = DRAWS
        streams += random.spawn(len(sources))
    # The centre is one more factor, whose every draw is 1. So one product gives the whole sum.
    factors = [source.factors(window, streams.pop()) for source in linear]
    all_factors = np.vstack([np.ones(count), *factors], dtype=np.float32)
    by_source = [on_all_ages(source.weights(window)[:, :horizon], n_ages) for source in linear]
    weights = np.concatenate([centre.T[..., None], *by_source], axis=2, dtype=np.float32)
    deviations = [source.draws(window, streams.pop()) for source in others]
    for first in range(0, horizon, _HORIZONS_AT_ONCE):
        years = np.arange(first, first + _HORIZONS_AT_ONCE)
        batch_weights = weights[:, years.clip(max=horizon - 1)].reshape(-1, len(all_factors))
        values = np.dot(batch_weights, all_factors).reshape(n_ages, -1, count)
        for of_source in deviations:
            for step in range(min(_HORIZONS_AT_ONCE, horizon - first)):
                of_year = next(of_source)
                values[: len(of_year), step] += of_year
                values[len(of_year) :, step] += of_year[-1]  # older ages move with the model's last
        yield values


def _quantiles_of(draws: Floats, levels: Floats) -> Floats:
    """Return the quantiles (..., level) of `draws` (..., draw), by Hazen's rule."""
    ordered, count = np.sort(draws), draws.shape[-1]
    places = np.clip(levels * count - 0.5, 0, count - 1)
    below, above = (
        ordered[..., rounded(places).astype(int)].astype(float) for rounded in (np.floor, np.ceil)
    )
    return np.where(np.isnan(ordered[..., -1:]), np.nan, below + (above - below) * (places % 1))


QUANTILES = Output(
    quantiles, ("forecast_quantile",), ("measure", "quantile"), lambda grid: bool(grid.quantiles)
)
