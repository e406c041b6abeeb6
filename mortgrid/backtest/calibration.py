"""Calibrated intervals: as wide as the peers' errors that were known at the jump-off.

Each error counts in units of its own population's scale at the time,

    scale(h) = sqrt(noise^2 + (h - 1) typical noise^2)

since the first year's error is mostly the population's own noise, and later years add much the same
for all. The sign of an error seldom lasts, so only its size is used. Rates are in logarithms.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mortgrid.backtest.anchoring import AnchoredForecast
from mortgrid.backtest.grid import Grid
from mortgrid.backtest.population import Population
from mortgrid.lifetable.kernel import Flags, Floats, Integers
from mortgrid.lifetable.measures import Measure, read_measures
from mortgrid.models.shared.peers import PEERS, first_peer
from mortgrid.status import PAST_FAILURES

_MEMORY = 30  # errors count if they came to light in this many years up to the jump-off
_NOISE_YEARS = 15
_FEWEST_YEARS = 10  # of jump-off, for a horizon; the errors from one year move together
_UNKNOWN = "no intervals, as too few errors were known at the jump-off"
_EXTENDED = "too few errors were known at the longest horizons, so those intervals are extrapolated"
_ALONE = "the intervals rest on the errors of one population"


@dataclass(frozen=True)
class PastErrors:
    """One model's errors in one population, from each jump-off year of the `past_grid`."""

    sizes: NDArray[np.float32]  # (indicator, rule, base period, jump-off year, horizon, measure)
    noise: Floats  # (jump-off year, measure)
    level: Floats  # (jump-off year)
    has_failed: Flags  # (jump-off year): whether a fit failed that may succeed another time


@dataclass(frozen=True)
class PeerErrors:
    """The errors of one group of peers that were known at one jump-off year."""

    typical_noise: Floats  # (measure)
    half_widths: Floats  # (indicator, rule, base period, horizon, measure, level), in scales
    populations: Integers  # as that without levels: how many lent errors; 0 if too few are known


# For each jump-off year: all populations' rising levels, each group by its first rank, and
# whether any errors are missing because a fit failed.
PooledErrors = dict[int, tuple[Floats, dict[int, PeerErrors], bool]]


def with_delays(grid: Grid, longest_delay: int) -> Grid:
    """Add the years and horizons of the forecasts that go on from a calm year before a shock."""
    years = np.arange(grid.jump_off_years[0] - longest_delay, grid.jump_off_years[-1] + 1)
    return replace(grid, jump_off_years=years, horizon=grid.horizon + longest_delay)


def past_grid(grid: Grid, first_year: int) -> Grid:
    """Add the earlier jump-off years to a grid. Near `first_year`, base periods are shorter."""
    first, last = grid.jump_off_years[[0, -1]]
    years = np.arange(min(first, max(first_year, first - _MEMORY - grid.horizon + 1)), last + 1)
    periods = [period.cut_at(first_year) for period in grid.base_periods]
    return replace(grid, base_periods=periods, jump_off_years=years)


def past_errors(
    population: Population, grid: Grid, forecasts: Floats, has_failed: Flags
) -> PastErrors:
    """Compare the `forecasts` of a `past_grid` with what happened, in the years that are held."""
    years, observed = grid.jump_off_years, _observed(population, grid.measures)
    with np.errstate(all="ignore"):
        forecasts = np.where([not m.is_rate for m in grid.measures], forecasts, np.log(forecasts))
        sizes = abs(forecasts - population.in_years(observed, grid.target_years)).astype(np.float32)
    sizes[np.isinf(sizes)] = np.nan
    sizes[:, :, :, ~np.isin(years, population.years[population.complete])] = np.nan
    for r, b in np.ndindex(sizes.shape[1:3]):
        sizes[:, r, b, grid.base_periods[b].lengths(years) < grid.rules[r].years] = np.nan
    return PastErrors(sizes, *_noise_and_level(population, grid.measures, years), has_failed)


def pool_errors(grid: Grid, errors: Sequence[PastErrors]) -> PooledErrors:
    """Summarise, for each of the grid's jump-off years, what every group of peers knew by then."""
    sizes, noise, levels = (
        np.array([getattr(each, name) for each in errors]) for name in ("sizes", "noise", "level")
    )
    pooled: PooledErrors = {}
    first = levels.shape[1] - grid.jump_off_years.size  # the past years come before these
    for now, year in enumerate(grid.jump_off_years.tolist(), first):
        known = np.flatnonzero(np.isfinite(levels[:, now]))
        order = known[np.argsort(levels[known, now], stable=True)]
        ranked, groups = levels[order, now], {}
        starts = first_peer(ranked, np.append(ranked, np.inf))  # for a population of any level
        for start in set(starts.tolist()) if known.size else ():
            groups[start] = _peer_errors(sizes, noise, order[start : start + PEERS], now, grid)
        used = slice(max(now - _MEMORY - grid.horizon + 1, 0), now)
        pooled[year] = ranked, groups, any(each.has_failed[used].any() for each in errors)
    return pooled


def _peer_errors(sizes: Floats, noise: Floats, peers: Integers, now: int, grid: Grid) -> PeerErrors:
    typical = np.array([np.median(n[n > 0]) if any(n > 0) else 1 for n in noise[peers, now].T])
    scaled = _known_errors(sizes, noise, peers, now, typical)
    is_known = np.isfinite(scaled)
    is_enough = is_known.any(axis=-2).sum(axis=-1) >= _FEWEST_YEARS
    count = is_known.any(axis=-1).sum(axis=-1) * np.logical_and.accumulate(is_enough, axis=-2)
    widths = _half_widths(scaled.reshape(*scaled.shape[:-2], -1), grid.quantiles)
    return PeerErrors(typical, widths, count)


def calibrated_quantiles(
    population: Population, pooled: PooledErrors, forecast: AnchoredForecast
) -> dict[str, Floats]:
    """Set the peers' errors, in the population's own scale, around its point forecasts."""
    grid, points = forecast.grid, forecast.measures.astype(np.float32)[..., None]
    calm_years = forecast.jump_off_years - forecast.delays
    noise, levels = _noise_and_level(population, grid.measures, calm_years)
    offsets = np.full((*points.shape[:-1], len(grid.quantiles)), np.nan, np.float32)
    lenders, is_partial = np.zeros(points.shape[:-1], int), np.zeros(len(points), bool)
    for window, (year, delay) in enumerate(zip(calm_years, forecast.delays, strict=True)):
        ranked, groups, is_partial[window] = pooled[int(year)]
        if peers := groups.get(int(first_peer(ranked, levels[window]))):
            horizons = np.arange(1, grid.horizon + delay + 1)
            counts = peers.populations[forecast.position][horizons - 1]
            scale = _scale(noise[window], peers.typical_noise, horizons[:, None])
            widths = peers.half_widths[forecast.position][horizons - 1] * scale[..., None]
            lenders[window], offsets[window] = counts[delay:], _widening(widths, counts > 0)[delay:]
    offsets *= np.sign(np.array(grid.quantiles) - 0.5)
    in_years = np.array([[[not m.is_rate] for m in grid.measures]])
    highest = [[m.highest] for m in grid.measures]
    values = np.where(in_years, points + offsets, points * np.exp(offsets)).clip(0, highest)
    has_intervals = np.isfinite(values).all(axis=-1)
    forecast.note((np.isfinite(points[..., 0]) & ~has_intervals).any(axis=(1, 2)), _UNKNOWN)
    forecast.note((has_intervals & (lenders == 0)).any(axis=(1, 2)), _EXTENDED)
    forecast.note((has_intervals & (lenders == 1)).any(axis=(1, 2)), _ALONE)
    forecast.note(is_partial, PAST_FAILURES)
    return {"forecast_quantile": values}


def _observed(population: Population, measures: list[Measure]) -> Floats:
    """Return the observed measures (year, measure), with rates in logarithms."""
    rates = read_measures(population.schedules.positive, population.schedules.ages, measures).T
    with np.errstate(all="ignore"):
        in_years = [not measure.is_rate for measure in measures]
        return np.where(in_years, population.observed(measures), np.log(rates))


def _noise_and_level(
    population: Population, measures: list[Measure], years: Integers
) -> tuple[Floats, Floats]:
    """Return how far recent yearly changes were from their mean, and the last life expectancy."""
    recent = years[:, None] + np.arange(1 - _NOISE_YEARS, 1)
    values = population.in_years(_observed(population, measures), recent)
    noise = abs(np.ma.masked_invalid(np.diff(values, axis=1)).anom(axis=1)).mean(axis=1)
    levels = population.life_expectancy
    known = np.isfinite(levels)
    count = np.searchsorted(population.years[known], years, "right")
    return noise.filled(np.nan), np.append(np.nan, levels[known])[count]


def _known_errors(
    sizes: Floats, noise: Floats, peers: Integers, now: int, typical: Floats
) -> Floats:
    """Return the errors that were known at the position `now`, in units of their scales.

    The result is (indicator, rule, base period, horizon, measure, peer, year).
    """
    horizons = np.arange(1, sizes.shape[-2] + 1)[:, None, None]
    then, peer = now - horizons - np.arange(_MEMORY), peers[:, None]
    scales = _scale(noise[peer, then.clip(0)], typical, horizons[..., None])
    weights = np.where(then[..., None] < 0, np.nan, 1 / scales)  # (horizon, peer, year, measure)
    errors = sizes[
        peer, :, :, :, then.clip(0), horizons - 1
    ]  # those, with the method's axes fourth
    return errors.transpose(3, 4, 5, 0, 6, 1, 2) * weights.transpose(0, 3, 1, 2)


def _scale(noise: Floats, typical: Floats, horizons: Integers) -> Floats:
    return np.sqrt(np.where(noise > 0, noise, typical) ** 2 + (horizons - 1) * typical**2)


def _half_widths(sizes: Floats, levels: Sequence[float]) -> Floats:
    """Return half the width of the interval that ends at each level, in place of the last axis.

    Of n errors, the kth smallest exceeds a new one with a chance of k / (n + 1).
    """
    ordered = np.sort(np.concatenate([np.zeros_like(sizes[..., :1]), sizes], axis=-1))
    count = np.isfinite(sizes).sum(axis=-1, keepdims=True)
    rank = np.minimum((count + 1) * abs(2 * np.array(levels) - 1), count)
    below, above = (
        np.take_along_axis(ordered, k.astype(int), -1) for k in (np.floor(rank), np.ceil(rank))
    )
    return below + rank % 1 * (above - below)


def _widening(widths: Floats, is_enough: Flags) -> Floats:
    """Make the widths (horizon, measure, level) non-decreasing in the horizon.

    Beyond the horizons that have enough errors, they grow in proportion to the horizon.
    """
    widths = np.fmax.accumulate(np.where(is_enough[..., None], widths, np.nan))
    reach = is_enough.sum(axis=0).clip(1)
    return widths * np.maximum(np.arange(1, len(widths) + 1)[:, None] / reach, 1)[..., None]
