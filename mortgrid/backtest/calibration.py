"""Calibrated intervals: as wide as the peers' errors that were known at the jump-off.

Each error counts in units of its own population's scale at the time,

    scale(h) = sqrt(noise^2 + (h - 1) typical noise^2)

since the first year's error is mostly the population's own noise, and later years add much the same
for all. A bias seldom lasts, so it counts as much for one side as for the other. But the skew of
the errors is kept, since crises only ever raise mortality. Rates are in logarithms.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mortgrid.backtest.anchoring import AnchoredForecast
from mortgrid.backtest.grid import Grid, gives
from mortgrid.backtest.population import Population
from mortgrid.errors import some
from mortgrid.lifetable.kernel import Flags, Floats, Integers
from mortgrid.lifetable.measures import Measure
from mortgrid.models.shared.peers import PEERS, first_peer
from mortgrid.status import BEYOND_EVIDENCE, PAST_FAILURES

_MEMORY = 30  # errors count if they came to light in this many years up to the jump-off
_NOISE_YEARS = 15
_FEWEST_YEARS = 10  # of jump-off, for a horizon; the errors from one year move together
_MOST_FROM_ONE_YEAR = 5  # so a year's errors, however many, are worth no more than so many
_FARTHEST = 50  # years ahead; longer errors come from forecasts of a much higher mortality
_UNKNOWN = "no intervals, as too few errors were known at the jump-off"
_EXTENDED = "too few errors were known at the longest horizons, so those intervals are extrapolated"
_ALONE = "the intervals rest on the errors of one population"


@dataclass(frozen=True)
class PastErrors:
    """One model's errors in one population, from each jump-off year of the `past_grid`."""

    # Observed minus forecast: (indicator, rule, base period, jump-off year, horizon, measure).
    errors: NDArray[np.float32]
    noise: Floats  # (jump-off year, measure)
    level: Floats  # (jump-off year)
    has_failed: Flags  # (jump-off year): whether a fit failed that may succeed another time


@dataclass(frozen=True)
class PeerErrors:
    """The errors of one group of peers that were known at one jump-off year."""

    typical_noise: Floats  # (measure)
    widths: Floats  # (indicator, rule, base period, horizon, measure, level), in scales
    populations: Integers  # as that without levels: how many lent errors; 0 if too few are known
    evidence: Integers  # the same: the number of independent errors that theirs are worth


@dataclass(frozen=True)
class PooledErrors:
    """What every group of peers knew at each jump-off year of a grid."""

    grid: Grid
    # All populations' rising levels, each group by its first rank, and whether any errors are
    # missing because a fit failed.
    by_year: dict[int, tuple[Floats, dict[int, PeerErrors], bool]]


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
        forecasts = np.where([m.is_rate for m in grid.measures], np.log(forecasts), forecasts)
        sizes = (population.in_years(observed, grid.target_years) - forecasts).astype(np.float32)
    sizes[np.isinf(sizes)] = np.nan
    sizes[:, :, :, ~np.isin(years, population.years[population.complete])] = np.nan
    for r, b in np.ndindex(sizes.shape[1:3]):
        sizes[:, r, b, grid.base_periods[b].lengths(years) < grid.rules[r].years] = np.nan
    return PastErrors(sizes, *_noise_and_level(population, grid.measures, years), has_failed)


def pool_errors(grid: Grid, errors: Sequence[PastErrors]) -> PooledErrors:
    """Summarise, for each of the grid's jump-off years, what every group of peers knew by then."""
    sizes, noise, levels = (
        np.array([getattr(each, name) for each in errors]) for name in ("errors", "noise", "level")
    )
    pooled = PooledErrors(grid, {})
    first = levels.shape[1] - grid.jump_off_years.size  # the past years come before these
    for now, year in enumerate(grid.jump_off_years.tolist(), first):
        known = np.flatnonzero(np.isfinite(levels[:, now]))
        order = known[np.argsort(levels[known, now], stable=True)]
        ranked, groups = levels[order, now], {}
        starts = first_peer(ranked, np.append(ranked, np.inf))  # for a population of any level
        for start in set(starts.tolist()) if known.size else ():
            groups[start] = _peer_errors(sizes, noise, order[start : start + PEERS], now, grid)
        used = slice(max(now - _MEMORY - grid.horizon + 1, 0), now)
        pooled.by_year[year] = ranked, groups, any(each.has_failed[used].any() for each in errors)
    return pooled


def _peer_errors(sizes: Floats, noise: Floats, peers: Integers, now: int, grid: Grid) -> PeerErrors:
    typical = np.array([np.median(n[n > 0]) if any(n > 0) else 1 for n in noise[peers, now].T])
    scaled = _known_errors(sizes, noise, peers, now, typical)
    is_known = np.isfinite(scaled)
    is_enough = is_known.any(axis=-2).sum(axis=-1) >= _FEWEST_YEARS
    count = is_known.any(axis=-1).sum(axis=-1) * np.logical_and.accumulate(is_enough, axis=-2)
    widths = _widths(scaled.reshape(*scaled.shape[:-2], -1), grid.quantiles)
    evidence = is_known.sum(axis=-2).clip(max=_MOST_FROM_ONE_YEAR).sum(axis=-1)
    return PeerErrors(typical, widths, count, evidence)


@dataclass(frozen=True)
class Calibration:
    """The peers' errors, to be set in one population's scale around its forecasts."""

    population: Population  # in its calm years alone
    pooled: PooledErrors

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

        The window's reason is told of whatever weakens them.
        """
        year, delay = int(forecast.jump_off_years[window]), int(forecast.delays[window])
        columns = [self.pooled.grid.measures.index(measure) for measure in measures]
        noise, level = (
            array[year - delay - self.pooled.grid.jump_off_years[0]] for array in self._own
        )
        ranked, groups, is_partial = self.pooled.by_year[year - delay]
        offsets = np.full((horizon, len(measures), len(levels)), np.nan, np.float32)
        lenders, evidence = np.zeros((2, horizon, len(measures)), int)
        if peers := groups.get(int(first_peer(ranked, level))):
            horizons, method = np.arange(1, horizon + delay + 1), self._position_of(forecast)
            widths, counts, evidence = (
                array[method][horizons - 1][:, columns]
                for array in (peers.widths, peers.populations, peers.evidence)
            )
            scale = _scale(noise, peers.typical_noise, horizons[:, None])[:, columns, None]
            widths = widths[..., [*map(self.pooled.grid.quantiles.index, levels)]] * scale
            offsets[:] = _widening(widths, counts > 0)[delay:] * np.sign(np.array(levels) - 0.5)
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
    def _own(self) -> tuple[Floats, Floats]:
        return _noise_and_level(
            self.population, self.pooled.grid.measures, self.pooled.grid.jump_off_years
        )

    def _position_of(self, forecast: AnchoredForecast) -> tuple[int, int, int]:
        """Return the position of a forecast's method, whose own grid may have fewer."""
        (i, r, b), grid = forecast.position, forecast.grid
        return (
            self.pooled.grid.indicators.index(grid.indicators[i]),
            self.pooled.grid.rules.index(grid.rules[r]),
            self.pooled.grid.base_periods.index(grid.base_periods[b]),
        )


def _beyond_evidence(grid: Grid, n_errors: int) -> str:
    """Name the quantiles that so many independent errors cannot support, if there are any."""
    levels = [f"{q:g}" for q in grid.quantiles if min(q, 1 - q) * (n_errors + 1) < 1]
    named = [f"the quantiles at {some(levels)}"] if levels else []
    if grid.quantiles and grid.horizon > _FARTHEST:
        named.append(f"all quantiles more than {_FARTHEST} years ahead")
    return " and ".join(named)


def _observed(population: Population, measures: list[Measure]) -> Floats:
    """Return the observed measures (year, measure), with rates in logarithms."""
    schedules = population.schedules
    rates = replace(population, schedules=replace(schedules, observed=schedules.positive)).measured(
        measures
    )
    with np.errstate(all="ignore"):
        is_rate = [measure.is_rate for measure in measures]
        return np.where(is_rate, np.log(rates), population.observed(measures))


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
    """Return the sizes that a new one stays below with these chances, in place of the last axis.

    For the kth smallest of n, that chance is k / (n + 1). Beyond the largest, they go on as the
    sizes of normal errors would.
    """
    from scipy.special import erfinv

    ordered = np.sort(np.concatenate([np.zeros_like(sizes[..., :1]), sizes], axis=-1))
    count = np.isfinite(sizes).sum(axis=-1, keepdims=True)
    beyond = erfinv(shares) / erfinv(count.clip(1) / (count.clip(1) + 1))
    return _at_ranks(ordered, np.minimum((count + 1) * shares, count)) * np.maximum(beyond, 1)


def _at_ranks(ordered: Floats, ranks: Floats) -> Floats:
    """Interpolate along the last axis."""
    below, above = (
        np.take_along_axis(ordered, k.astype(int), -1) for k in (np.floor(ranks), np.ceil(ranks))
    )
    return below + ranks % 1 * (above - below)


def _widening(widths: Floats, is_enough: Flags) -> Floats:
    """Make the widths (horizon, measure, level) non-decreasing in the horizon.

    Beyond the horizons that have enough errors, they grow in proportion to the horizon.
    """
    widths = np.fmax.accumulate(np.where(is_enough[..., None], widths, np.nan))
    reach = is_enough.sum(axis=0).clip(1)
    return widths * np.maximum(np.arange(1, len(widths) + 1)[:, None] / reach, 1)[..., None]
