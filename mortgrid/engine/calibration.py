"""Calibrated intervals: as wide as the peers' errors that were known at the jump-off.

Each error counts in units of its own population's scale at the time,

    scale(h) = sqrt(noise^2 + (h - 1) typical noise^2)

since the first year's error is mostly the population's own noise, and later years add much the same
for all. The sign of an error seldom lasts, so only its size is used.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from mortgrid.engine.grid import Grid
from mortgrid.engine.past_errors import MEMORY, PastErrors
from mortgrid.engine.population import Label
from mortgrid.engine.widths import Widths
from mortgrid.lifetable.kernel import Flags, Floats, Integers
from mortgrid.models.shared.peers import peer_groups

_FEWEST_YEARS = 10  # of jump-off, for a horizon; the errors from one year move together


def calibrate(
    errors: Mapping[Label, PastErrors], pool: Sequence[Label], wanted: Sequence[Label], grid: Grid
) -> dict[Label, Widths]:
    """For the `wanted` populations, from the errors of those in the `pool`."""
    sizes, noise, levels = (
        np.array([getattr(errors[label], name) for label in pool])
        for name in ("sizes", "noise", "level")
    )
    years = grid.jump_off_years
    shape = len(wanted), *sizes.shape[1:4], years.size, *sizes.shape[5:]
    offsets = np.full((*shape, len(grid.quantiles)), np.nan, np.float32)
    are_extended, is_alone = np.zeros((2, *shape), bool)
    for at, now in enumerate(range(levels.shape[1] - years.size, levels.shape[1])):
        if not (known := np.flatnonzero(np.isfinite(levels[:, now]))).size:
            continue
        own_levels = np.array([errors[label].level[now] for label in wanted])
        for ranks, followers in peer_groups(levels[known, now], own_levels):
            peers = known[ranks]
            typical = _typical(noise[peers, now])
            scaled = _known_errors(sizes, noise, peers, now, typical)
            is_known = np.isfinite(scaled)
            is_enough = is_known.any(axis=-2).sum(axis=-1) >= _FEWEST_YEARS
            is_enough = np.logical_and.accumulate(is_enough, axis=-2)
            is_of_one = is_enough & (is_known.any(axis=-1).sum(axis=-1) == 1)
            units = _central(scaled.reshape(*scaled.shape[:-2], -1), grid.quantiles)
            for row in followers:
                scale = _scale(errors[wanted[row]].noise[now], typical, grid.horizons[:, None])
                offsets[row, :, :, :, at] = _widening(units * scale[..., None], is_enough)
                are_extended[row, :, :, :, at], is_alone[row, :, :, :, at] = ~is_enough, is_of_one
    offsets *= np.sign(np.array(grid.quantiles) - 0.5)
    parts = zip(wanted, offsets, are_extended, is_alone, strict=True)
    return {label: Widths(years, *own) for label, *own in parts}


def _known_errors(
    sizes: Floats, noise: Floats, peers: Integers, now: int, typical: Floats
) -> Floats:
    """(*method, horizon, measure, peer, year) in units of their scales. None ends after `now`."""
    horizons = np.arange(1, sizes.shape[-2] + 1)[:, None, None]
    then, peer = now - horizons - np.arange(MEMORY), peers[:, None]
    scales = _scale(noise[peer, then.clip(0)], typical, horizons[..., None])
    weights = np.where(then[..., None] < 0, np.nan, 1 / scales)
    found = sizes[peer, :, :, :, then.clip(0), horizons - 1]
    return np.asarray(np.einsum("hpyirbm,hpym->irbhmpy", found, weights))


def _typical(noise: Floats) -> Floats:
    """The median of (peer, measure), where it is known."""
    known = (own[own > 0] for own in noise.T)
    return np.array([np.median(own) if own.size else 1 for own in known])


def _scale(noise: Floats, typical: Floats, horizons: Integers) -> Floats:
    return np.sqrt(np.where(noise > 0, noise, typical) ** 2 + (horizons - 1) * typical**2)


def _central(sizes: Floats, levels: Sequence[float]) -> Floats:
    """Half the width of the interval that ends at each level, in place of the last axis.

    Of n errors, the kth smallest exceeds a new one with a chance of k / (n + 1).
    """
    ordered = np.sort(np.concatenate([np.zeros_like(sizes[..., :1]), sizes], axis=-1))
    count = np.isfinite(sizes).sum(axis=-1, keepdims=True)
    rank = np.minimum((count + 1) * abs(2 * np.array(levels) - 1), count)
    below, above = (
        np.take_along_axis(ordered, at.astype(int), -1) for at in (np.floor(rank), np.ceil(rank))
    )
    return below + rank % 1 * (above - below)


def _widening(widths: Floats, is_enough: Flags) -> Floats:
    """They never narrow along (..., horizon, measure, level), and go on in proportion to it."""
    widths = np.fmax.accumulate(np.where(is_enough[..., None], widths, np.nan), axis=-3)
    reach = is_enough.sum(axis=-2, keepdims=True).clip(1)
    return widths * np.maximum(np.arange(1, widths.shape[-3] + 1)[:, None] / reach, 1)[..., None]
