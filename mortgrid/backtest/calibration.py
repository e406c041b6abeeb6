"""Prediction intervals that are calibrated on the errors known at the jump-off.

1. The model is back-tested on every country of the data, in the same sex, indicator, jump-off rule
   and base period. Near the data's first year, base periods are cut short, down to 10 years.
2. At a jump-off, the errors that count are those that came to light in the last 30 years, in the 30
   populations nearest in life expectancy (the peers). None is from a later year.
3. Each error is divided by its own population's scale at the time, which `error_scales.py` defines.
4. Each error counts twice: as it was, and with the sign of the errors' median turned round. A bias
   seldom lasts, so it counts for both sides. The skew stays, as crises only ever raise mortality.
5. The 80% interval reaches as far up as 80% of the positive errors do, and as far down as 80% of
   the negative ones, in this population's scale. So the median is the point forecast. Rates are
   treated in logarithms.
6. Beyond five years, a width is also extrapolated from the fifth year's, as a power of the horizon.
   The power is that by which the width grew from the second year, kept between 0.6 and 1, and it is
   1 beyond 20 years. The two widths are averaged in logarithms. The weight of the horizon's own
   errors is the share of their 30 jump-off years that had 40 years of data behind them, because
   forecasts from the data's first decades had little to go on.

An interval never narrows with the horizon, and a horizon needs errors from 10 jump-off years.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mortgrid.backtest.anchoring import AnchoredForecast
from mortgrid.backtest.error_scales import Movement, observed_values, scales
from mortgrid.backtest.grid import Grid, gives
from mortgrid.backtest.population import Population
from mortgrid.backtest.situation import MEMORY, latest_levels
from mortgrid.errors import some
from mortgrid.lifetable.kernel import Flags, Floats, Integers
from mortgrid.lifetable.measures import Measure
from mortgrid.models.shared.peers import PEERS, first_peer
from mortgrid.status import BEYOND_EVIDENCE, PAST_FAILURES

_SEASONED = 40  # the years of data from which a forecast is like today's
# Widths that are extrapolated from the short horizon grow as a power of the horizon, which lies
# between the slowest growth and 1. Beyond the long horizon, they grow in proportion to it.
_SHORT, _LONG, _SLOWEST_GROWTH = 5, 20, 0.6
# A horizon needs errors from this many jump-off years, as the errors from one year move together.
_FEWEST_YEARS = 10
# For the same reason, one year's errors count as no more than this many independent ones.
_MOST_FROM_ONE_YEAR = 5
_FARTHEST = 50  # years ahead; longer errors come from forecasts of a much higher mortality
_UNKNOWN = "no intervals, as too few errors were known at the jump-off"
_EXTENDED = "too few errors were known at the longest horizons, so those intervals are extrapolated"
_ALONE = "the intervals rest on the errors of one population"


@dataclass(frozen=True)
class PastErrors:
    """One model's errors in one population, from each jump-off year of the `past_grid`."""

    # Observed minus forecast: (indicator, rule, base period, jump-off year, horizon, measure).
    errors: NDArray[np.float32]
    movement: Movement
    level: Floats  # (jump-off year): the latest known life expectancy
    has_failed: Flags  # (jump-off year): whether a fit failed that may succeed another time


@dataclass(frozen=True)
class PeerErrors:
    """The errors of one group of peers that were known at one jump-off year."""

    typical_noise: Floats  # (measure)
    usual_trend: Floats  # (measure)
    widths: Floats  # (indicator, rule, base period, horizon, measure, level), in scales
    # The next two are (indicator, rule, base period, horizon, measure). This is the number of
    # populations that contributed errors, or 0 if too few errors are known.
    populations: Integers
    evidence: Integers  # the number of independent errors that those are worth


@dataclass(frozen=True)
class PooledErrors:
    """What every group of peers knew at each jump-off year of a grid."""

    grid: Grid
    # For each year: the life expectancies of all populations in rising order, each group of peers
    # by the rank of its first member, and whether any errors are missing because a fit failed.
    by_year: dict[int, tuple[Floats, dict[int, PeerErrors], bool]]


def with_delays(grid: Grid, longest_delay: int) -> Grid:
    """Add the years and horizons of the forecasts that go on from a calm year before a shock."""
    years = np.arange(grid.jump_off_years[0] - longest_delay, grid.jump_off_years[-1] + 1)
    return replace(grid, jump_off_years=years, horizon=grid.horizon + longest_delay)


def past_grid(grid: Grid, first_year: int) -> Grid:
    """Add the earlier jump-off years to a grid. Near `first_year`, base periods are shorter."""
    first, last = grid.jump_off_years[[0, -1]]
    years = np.arange(min(first, max(first_year, first - MEMORY - grid.horizon + 1)), last + 1)
    periods = [period.cut_at(first_year) for period in grid.base_periods]
    return replace(grid, base_periods=periods, jump_off_years=years)


def past_errors(
    population: Population, grid: Grid, forecasts: Floats, has_failed: Flags
) -> PastErrors:
    """Return the errors of `forecasts` on a `past_grid`, from the jump-off years with data."""
    years, observed = grid.jump_off_years, observed_values(population, grid.measures)
    with np.errstate(all="ignore"):
        forecasts = np.where([m.is_rate for m in grid.measures], np.log(forecasts), forecasts)
        sizes = (population.in_years(observed, grid.target_years) - forecasts).astype(np.float32)
    sizes[np.isinf(sizes)] = np.nan
    sizes[:, :, :, ~np.isin(years, population.years[population.complete])] = np.nan
    for r, b in np.ndindex(sizes.shape[1:3]):
        sizes[:, r, b, grid.base_periods[b].lengths(years) < grid.rules[r].years] = np.nan
    movement = Movement.of(population, grid.measures, years)
    return PastErrors(sizes, movement, latest_levels(population, years), has_failed)


def pool_errors(grid: Grid, errors: Sequence[PastErrors], first_year: int) -> PooledErrors:
    """Summarise, for each of the grid's jump-off years, what every group of peers knew by then."""
    levels, pooled = np.array([each.level for each in errors]), PooledErrors(grid, {})
    first = levels.shape[1] - grid.jump_off_years.size  # the past years come before these
    for now, year in enumerate(grid.jump_off_years.tolist(), first):
        known = np.flatnonzero(np.isfinite(levels[:, now]))
        order = known[np.argsort(levels[known, now], stable=True)]
        ranked, groups = levels[order, now], {}
        starts = first_peer(ranked, np.append(ranked, np.inf))  # for a population of any level
        for start in set(starts.tolist()) if known.size else ():
            peers = [errors[row] for row in order[start : start + PEERS]]
            groups[start] = _peer_errors(peers, now, year - first_year + 1, grid)
        used = slice(max(now - MEMORY - grid.horizon + 1, 0), now)
        pooled.by_year[year] = ranked, groups, any(each.has_failed[used].any() for each in errors)
    return pooled


def _peer_errors(peers: Sequence[PastErrors], now: int, years_held: int, grid: Grid) -> PeerErrors:
    """Summarise the peers' errors that were known at the jump-off year with the index `now`.

    `years_held` is the number of years of data up to that year.
    """
    used = slice(max(now - MEMORY - grid.horizon + 1, 0), now + 1)
    noise, recent, usual = np.array(
        [[a[used] for a in vars(p.movement).values()] for p in peers]
    ).swapaxes(0, 1)
    usual = np.nanmedian(np.where(np.isnan(usual).all(axis=0), 0, usual), axis=0)
    typical = np.array([np.median(n[n > 0]) if any(n > 0) else 1 for n in noise[:, -1].T])
    errors: NDArray[Any] = np.array([peer.errors[:, :, :, used] for peer in peers])
    scaled = _known_errors(errors, noise, recent - usual, now - used.start, typical)
    is_known = np.isfinite(scaled)
    has_year = is_known.any(axis=-2)
    is_enough = np.logical_and.accumulate(has_year.sum(axis=-1) >= _FEWEST_YEARS, axis=-2)
    widths = _widths(scaled.reshape(*scaled.shape[:-2], -1), [*grid.quantiles, 0.1, 0.9])
    widths[~is_enough] = np.nan
    is_seasoned = years_held - grid.horizons[:, None, None] - np.arange(MEMORY) >= _SEASONED
    widths = _leaning_on_short_horizons(widths, (has_year & is_seasoned).mean(axis=-1) * is_enough)
    count = is_known.any(axis=-1).sum(axis=-1) * is_enough
    evidence = is_known.sum(axis=-2).clip(max=_MOST_FROM_ONE_YEAR).sum(axis=-1)
    return PeerErrors(typical, usual[-1], widths[..., :-2], count, evidence)


@dataclass(frozen=True)
class Calibration:
    """Turns the peers' pooled errors into quantiles around one population's forecasts."""

    population: Population  # without any years that are listed as shocks
    pooled: PooledErrors
    starts_from_shock: bool  # whether a forecast from a shock year has that year's excess

    def quantiles(self, forecast: AnchoredForecast) -> dict[str, Floats]:
        """Return the quantiles of a forecast's measures, which must be period measures."""
        grid, points = forecast.grid, forecast.measures.astype(np.float32)[..., None]
        offsets = np.array(
            [
                self.offsets(forecast, window, grid.measures, grid.quantiles, grid.horizon)
                for window in range(len(points))
            ]
        )
        is_rate, lowest, highest = np.transpose(
            [[[m.is_rate, m.lowest, m.highest]] for m in grid.measures], (2, 0, 1)
        )
        values = np.where(is_rate, points * np.exp(offsets), points + offsets)
        return {"forecast_quantile": values.clip(lowest, highest)}

    def offsets(
        self,
        forecast: AnchoredForecast,
        window: int,
        measures: Sequence[Measure],
        levels: Sequence[float],
        horizon: int,
    ) -> Floats:
        """Return how far a window's quantiles (horizon, measure, level) lie from its forecast.

        Anything that makes them less reliable is noted in the window's reason.
        """
        year, delay = int(forecast.jump_off_years[window]), int(forecast.delays[window])
        columns = [self.pooled.grid.measures.index(measure) for measure in measures]
        if year not in self.population.years[self.population.complete]:
            year -= delay
        elif self.starts_from_shock:
            delay = 0
        row = year - self.pooled.grid.jump_off_years[0]
        movement, life_expectancies = self._movement_and_levels
        ranked, groups, is_partial = self.pooled.by_year[year]
        offsets = np.full((horizon, len(measures), len(levels)), np.nan, np.float32)
        lenders, evidence = np.zeros((2, horizon, len(measures)), int)
        if peers := groups.get(int(first_peer(ranked, life_expectancies[row]))):
            horizons, method = np.arange(1, horizon + delay + 1), self._position_of(forecast)
            widths, counts, evidence = (
                array[method][horizons - 1][:, columns]
                for array in (peers.widths, peers.populations, peers.evidence)
            )
            departure = movement.recent_trend[row] - peers.usual_trend
            sides = np.sign(np.array(levels) - 0.5)
            both = scales(movement.noise[row], peers.typical_noise, departure, horizons[:, None])
            below, above = both[:, :, columns, None]
            widths = widths[..., [*map(self.pooled.grid.quantiles.index, levels)]]
            offsets[:] = _widening(widths * np.where(sides < 0, below, above))[delay:] * sides
            lenders, evidence = counts[delay:], evidence[delay:]

        is_given = np.array(
            [gives(m, forecast.series.indicator, forecast.first_age) for m in measures]
        )
        has_intervals = np.isfinite(offsets).all(axis=-1) & is_given
        fewest = evidence[has_intervals & (lenders > 0)].min(initial=10**6)
        beyond = _beyond_evidence(forecast.grid, fewest) if has_intervals.any() else ""
        for text, applies in {
            _UNKNOWN: is_given & ~has_intervals,
            _EXTENDED: has_intervals & (lenders == 0),
            _ALONE: has_intervals & (lenders == 1),
            f"{beyond} {BEYOND_EVIDENCE}": bool(beyond),
            PAST_FAILURES: is_partial,
        }.items():
            if np.any(applies):
                forecast.note([window], text)
        return offsets  # type: ignore[return-value]

    @cached_property
    def _movement_and_levels(self) -> tuple[Movement, Floats]:
        """The population's movement and its life expectancy, by jump-off year."""
        measures, years = self.pooled.grid.measures, self.pooled.grid.jump_off_years
        return Movement.of(self.population, measures, years), latest_levels(self.population, years)

    def _position_of(self, forecast: AnchoredForecast) -> tuple[int, int, int]:
        """Return where a forecast's indicator, rule and base period lie in the pooled grid."""
        (i, r, b), grid = forecast.position, forecast.grid
        return (
            self.pooled.grid.indicators.index(grid.indicators[i]),
            self.pooled.grid.rules.index(grid.rules[r]),
            self.pooled.grid.base_periods.index(grid.base_periods[b]),
        )


def _beyond_evidence(grid: Grid, n_errors: int) -> str:
    """Name the quantiles that `n_errors` independent errors cannot support, or return ""."""
    levels = [f"{q:g}" for q in grid.quantiles if min(q, 1 - q) * (n_errors + 1) < 1]
    named = [f"the quantiles at {some(levels)}"] if levels else []
    if grid.quantiles and grid.horizon > _FARTHEST:
        named.append(f"all quantiles more than {_FARTHEST} years ahead")
    return " and ".join(named)


def _known_errors(
    errors: Floats, noise: Floats, departures: Floats, now: int, typical: Floats
) -> Floats:
    """Return the peers' errors that were known at the position `now`, in units of their scales.

    The result is (indicator, rule, base period, horizon, measure, peer, year).
    """
    horizons = np.arange(1, errors.shape[-2] + 1)[:, None, None]
    then, peer = now - horizons - np.arange(MEMORY), np.arange(len(errors))[:, None]
    rows = peer, then.clip(0)
    sides = scales(noise[rows], typical, departures[rows], horizons[..., None])
    # From (side, horizon, peer, year, measure), to the order of the result.
    below, above = np.where(then[..., None] < 0, np.nan, sides).transpose(0, 1, 4, 2, 3)
    known = errors[peer, :, :, :, then.clip(0), horizons - 1].transpose(3, 4, 5, 0, 6, 1, 2)
    return np.asarray(known / np.where(known < 0, below, above))


def _leaning_on_short_horizons(widths: Floats, trust: Floats) -> Floats:
    """Blend the widths (..., horizon, measure, level) beyond five years with extrapolated ones.

    The extrapolation goes on from the fifth year, as fast as the widths grew until then. The last
    two levels are those of the 80% interval. `trust` (..., horizon, measure) is the weight of a
    horizon's own errors.
    """
    if widths.shape[-3] <= _SHORT:
        return widths
    second, fifth = (widths[..., h - 1 : h, :, :] for h in (2, _SHORT))
    horizons = np.arange(_SHORT + 1, widths.shape[-3] + 1)[:, None, None]
    with np.errstate(all="ignore"):
        growth = fifth[..., -2:].sum(axis=-1) / second[..., -2:].sum(axis=-1)
        # The scale itself grows with the root of the horizon.
        power = np.nan_to_num(0.5 + np.log(growth) / np.log(_SHORT / 2)).clip(_SLOWEST_GROWTH, 1)
    factors = (horizons.clip(max=_LONG) / _SHORT) ** (power[..., None] - 0.5)
    extrapolated = fifth * factors * np.sqrt((horizons / _LONG).clip(1))
    later, trust = widths[..., _SHORT:, :, :], trust[..., _SHORT:, :, None]
    return np.concatenate(
        [widths[..., :_SHORT, :, :], later**trust * extrapolated ** (1 - trust)], axis=-3
    )


def _widths(errors: Floats, levels: Sequence[float]) -> Floats:
    """Return how far each level's quantile lies from the forecast, in place of the last axis.

    Each error counts twice: as it was, and with the sign of the errors' median turned round. Those
    on one side of zero give that side's quantiles.
    """
    ordered, count = np.sort(errors), np.isfinite(errors).sum(axis=-1, keepdims=True)
    median = _at_ranks(ordered, (count - 1).clip(0) / 2)
    both = np.concatenate([ordered, ordered - 2 * median], axis=-1)
    widths, coverages = np.zeros((*errors.shape[:-1], len(levels))), 2 * np.array(levels) - 1
    for side in (-1, 1):
        if (is_on_side := side * coverages > 0).any():
            sizes = np.where(side * both >= 0, side * both, np.nan)
            widths[..., is_on_side] = _sizes_at(sizes, side * coverages[is_on_side])
    return widths


def _sizes_at(sizes: Floats, shares: Floats) -> Floats:
    """Return the quantiles (..., share) of the absolute errors `sizes` (..., error).

    A new error stays below the kth smallest of n with the probability k / (n + 1). Beyond the
    largest, the quantiles go on as those of normal errors would.
    """
    from scipy.special import erfinv

    ordered = np.sort(np.concatenate([np.zeros_like(sizes[..., :1]), sizes], axis=-1))
    count = np.isfinite(sizes).sum(axis=-1, keepdims=True)
    beyond = erfinv(shares) / erfinv(count.clip(1) / (count.clip(1) + 1))
    return _at_ranks(ordered, np.minimum((count + 1) * shares, count)) * np.maximum(beyond, 1)


def _at_ranks(ordered: Floats, ranks: Floats) -> Floats:
    """Interpolate the sorted values (..., value) at the fractional `ranks` (..., rank)."""
    below, above = (
        np.take_along_axis(ordered, k.astype(int), -1) for k in (np.floor(ranks), np.ceil(ranks))
    )
    return below + ranks % 1 * (above - below)


def _widening(widths: Floats) -> Floats:
    """Make the widths (horizon, measure, level) non-decreasing in the horizon.

    Beyond the last horizon that has a width, they grow in proportion to the horizon.
    """
    reach = np.isfinite(widths).any(axis=-1).sum(axis=0).clip(1)
    widths = np.fmax.accumulate(widths)
    return widths * np.maximum(np.arange(1, len(widths) + 1)[:, None] / reach, 1)[..., None]
