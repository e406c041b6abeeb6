"""The widths of one population's calibrated intervals, and how they are set round its forecasts."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mortgrid.engine.grid import Grid
from mortgrid.lifetable.kernel import Flags, Integers
from mortgrid.status import Status
from mortgrid.store.blocks import BlockData

_UNKNOWN = "no intervals, as too few errors were known at the jump-off"
_EXTENDED = "too few errors were known at the longest horizons, so those intervals are extrapolated"
_ALONE = "the intervals rest on the errors of one population"


@dataclass(frozen=True)
class Widths:
    """The first axes are the indicator, rule, base period and jump-off year."""

    years: Integers
    offsets: NDArray[np.float32]  # (..., horizon, measure, quantile) from the forecast
    are_extended: Flags  # (..., horizon, measure)
    is_alone: Flags  # as `are_extended`: whether the errors are of one population


def add_intervals(block: BlockData, widths: Widths, grid: Grid, is_new: Flags) -> None:
    """To the windows (indicator, base period, jump-off year) that have just been fitted."""
    at, measures = grid.jump_off_years - widths.years[0], grid.measures[: grid.with_quantiles]
    offsets = widths.offsets[:, :, :, at, : grid.horizon]
    points = block["forecast"][..., : len(measures), None]
    in_years = np.array([[measure.is_in_years] for measure in measures])
    with np.errstate(all="ignore"):
        found = np.where(in_years, points + offsets, points * np.exp(offsets))
    found = found.clip(0, np.array([[measure.highest] for measure in measures]))
    is_new = is_new & (block["status"] == Status.ok)
    np.copyto(block["forecast_quantile"], found, where=is_new[:, None, ..., None, None, None])

    is_given, has_intervals = np.isfinite(points[..., 0]), np.isfinite(found).all(axis=-1)
    notes = {
        _UNKNOWN: is_given & ~has_intervals,
        _EXTENDED: has_intervals & widths.are_extended[:, :, :, at, : grid.horizon],
        _ALONE: has_intervals & widths.is_alone[:, :, :, at, : grid.horizon],
    }
    for text, cells in notes.items():
        noted = is_new & cells.any(axis=(1, 4, 5))
        block["reason"][noted] = [f"{r}; {text}" if r else text for r in block["reason"][noted]]
