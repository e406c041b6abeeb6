"""Sample paths from a model's own uncertainty: its sources, its draws or its quantiles."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mortgrid.backtest.anchoring import AnchoredForecast, ModelCall, on_all_ages
from mortgrid.backtest.paths import PENSION_AGE, Simulation
from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.indicators import BY_AGE, FARTHEST, SCHEDULE_INDICATORS
from mortgrid.lifetable.kernel import Floats
from mortgrid.models.intervals.random_numbers import DRAWS, RandomNumbers
from mortgrid.models.intervals.uncertainty import Deviations, Drawn, ErrorSource, summed_paths

_NO_PATHS = "no sample paths, as the model gives no intervals"
_FROM_QUANTILES = "the model gives quantiles alone, which its paths follow as a random walk"
_REPEATED = "the model gives fewer draws than there are paths, so paths repeat"
# By chance, the median lies beyond these two ranks in one batch of about 16,000.
_MIDDLE_RANKS = np.rint(DRAWS / 2 + np.array([-2, 2]) * np.sqrt(DRAWS)).astype(int)


def own_simulation(forecast: AnchoredForecast, window: int) -> Simulation | None:
    """Return the simulation of a model's own uncertainty, around its anchored path."""
    call, row = forecast.call_of(window)
    centre = (call.path + call.shifts[forecast.position[1]])[row]
    sources, row = _sources(forecast, window, call, row)
    if not sources:
        forecast.note([window], _NO_PATHS)
        return None
    name, ages = forecast.series.indicator, forecast.series.population.schedules.ages
    if name == "e0":
        return lambda numbers, _: (
            z[:, None] + deviations
            for z, deviations in zip(centre, summed_paths(sources, row, numbers), strict=True)
        )
    point, old = forecast.rates[..., window], int(np.searchsorted(ages.starts, PENSION_AGE))
    weights = _sensitivities(point, ages)
    has_formula = call.forecast.draws is None and not call.forecast.quantiles

    def simulate(numbers: RandomNumbers, first_row: int) -> Iterator[Floats]:
        # Under lx and dx a rate depends on the other ages, so all of them are needed.
        start = old if name in BY_AGE and first_row >= old else 0
        its_ages = AgeGroups(ages.starts[start:], ages.sex)
        bands = [(low, high) for low, high in [(start, old), (old, len(point))] if low < high]
        for year, deviations in enumerate(summed_paths(sources, row, numbers)):
            deviations = on_all_ages(deviations, centre.shape[1])[start:]
            # Paths are stored in single precision, whose exponential is several times as fast.
            dtype = "f4" if name == "mx" else "f8"
            values = np.add(deviations, centre[year, start:, None], dtype=dtype)
            np.exp(values.clip(-FARTHEST, FARTHEST, out=values), out=values)
            rates, _ = SCHEDULE_INDICATORS[name].invert(values, its_ages)
            for low, high in bands if has_formula else ():
                band = rates[low - start : high - start]
                _recentre(band, point[low:high, year], weights[low:high, year])
            yield rates[first_row - start :]

    return simulate


def _sources(
    anchored: AnchoredForecast, window: int, call: ModelCall, row: int
) -> tuple[Sequence[ErrorSource], int]:
    """Return the sources of uncertainty of one row of a model call, and the row's index in them."""
    forecast, grid = call.forecast, anchored.grid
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
            raise ValueError(
                f"quantiles of {anchored.series.indicator} imply none of the rates; give draws"
            )
        anchored.note([window], _FROM_QUANTILES)
        return [_along_quantiles({0.5: np.zeros_like(point), **levels})], 0
    return forecast.uncertainty(grid.rules[anchored.position[1]]), row


def _along_quantiles(deviations: Mapping[float, Floats]) -> ErrorSource:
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


def _sensitivities(mx: Floats, ages: AgeGroups) -> Floats:
    """Return roughly how much life expectancy falls for a unit rise in each rate (age, year)."""
    widths = np.vstack([np.broadcast_to(ages.widths[:-1, None], mx[:-1].shape), 1 / mx[-1:]])
    hazards = widths * mx
    lived = widths * np.exp(hazards - hazards.cumsum(axis=0))
    return widths * lived[::-1].cumsum(axis=0)[::-1]


def _recentre(rates: Floats, point: Floats, weights: Floats) -> None:
    """Rescale `rates` (age, path) in place if their median level is plainly off the `point`'s.

    Rates are convex in their logarithms, so noise at many ages shortens life on nearly every path.
    """
    levels = np.dot(weights.astype(rates.dtype), rates) / np.dot(weights, point)
    lower, upper = np.sort(levels)[_MIDDLE_RANKS]
    if lower > 1 or upper < 1:
        rates /= lower if lower > 1 else upper
