"""The plausibility repairs of ungrouping (Duerst, Schöley and Bohk-Ewald 2023, appendix B).

The paper's conditions hold: no rate above 1, and from age 40 none below the one before it. But
only what ungrouping brought about is repaired, and the repaired group keeps its deaths. A fall
that the source has too, as in a war or the AIDS epidemic, stays.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mortgrid.lifetable.kernel import Flags, Floats, Integers, kernel

# A cell carries the bits of its repairs. They are part of the format of the mortality cube.
REPAIRS = {
    "infancy_split": 1,
    "rate_above_one": 2,
    "falling_group": 4,
    "falling_age": 8,
    "extended_age": 16,  # set by `extension.extended`
}
_ADULT = 40
_HAIR = 1e-9  # a smaller relative fall is only rounding


def count_repairs(repairs: NDArray[Any]) -> list[int]:
    """Count the cells that carry each of `REPAIRS`."""
    return [int(np.count_nonzero(repairs & bit)) for bit in REPAIRS.values()]


def repair_years(
    annual: Floats, weights: Floats, rates: Floats, starts: Integers, edges: Integers
) -> Integers:
    """Repair the rates `annual` (group, year) in place, and return each cell's `REPAIRS` bits.

    `rates` (group, period) are the source's. Period p holds the years `edges[p]` to `edges[p + 1]`.
    """
    repairs = np.zeros(annual.shape, np.int64)
    widths = np.diff(edges)
    ceiling = np.repeat(np.where(rates <= 1, 1.0, np.inf), widths, axis=1)
    rises = np.repeat(_rises(rates, starts), widths, axis=1)
    for g in range(starts.size):
        floor = np.where(rises[g], annual[g - 1], 0.0)
        repairs[g] += REPAIRS["falling_group"] * (annual[g] < floor * (1 - _HAIR))
        repairs[g] += REPAIRS["rate_above_one"] * (annual[g] > ceiling[g] * (1 + _HAIR))
        _confine(annual[g], weights[g], floor, ceiling[g], edges)
    return repairs


def repair_ages(
    single: Floats, shares: Floats, rates: Floats, starts: Integers, edges: Integers
) -> Integers:
    """Repair the rates `single` (age, year) in place, and return each cell's `REPAIRS` bits.

    `rates` (group, year) are the source's. Group g holds the rows `edges[g]` to `edges[g + 1]`.
    """
    widths = np.diff(edges)
    rises = _rises(rates, starts)
    climbs = rises & np.roll(rises, -1, axis=0)
    climbs[-1] = True  # nothing in the source is behind a fall within the open group
    # Two groups that both climb meet at a rate between their own two.
    meet = (single[edges[1:-1] - 1] + single[edges[1:-1]]) / 2
    meet, both = np.clip(meet, rates[:-1], rates[1:]), climbs[:-1] & climbs[1:]
    floor, ceiling = np.zeros_like(rates), np.where(rates <= 1, 1.0, np.inf)
    floor[1:] = np.where(both, meet, 0.0)
    ceiling[:-1] = np.where(both, np.minimum(meet, ceiling[:-1]), ceiling[:-1])

    repaired = single.copy()
    for g in np.flatnonzero(widths > 1):
        rows = repaired[edges[g] : edges[g + 1]]
        rows[:] = np.where(climbs[g], np.maximum.accumulate(rows), rows)
    with np.errstate(invalid="ignore"):
        excess = np.add.reduceat(repaired * shares, edges[:-1]) / rates
    repaired /= np.repeat(np.where(excess > 0, excess, 1.0), widths, axis=0)
    floor, ceiling = np.repeat([floor, ceiling], widths, axis=1)
    for t in range(single.shape[1]):
        _confine(repaired[:, t], shares[:, t], floor[:, t], ceiling[:, t], edges)

    falls = np.diff(single, axis=0, prepend=0) < -_HAIR * single
    mended = falls & (np.diff(repaired, axis=0, prepend=0) >= -_HAIR * single)
    capped = (single > 1 + _HAIR) & (repaired <= 1 + _HAIR)
    single[:] = repaired
    mended &= np.repeat(climbs, widths, axis=0)
    return mended * REPAIRS["falling_age"] + capped * REPAIRS["rate_above_one"]


def _rises(rates: Floats, starts: Integers) -> Flags:
    """Flag the adult groups (group, time) whose rate is no lower than the previous group's."""
    return (np.diff(rates, axis=0, prepend=np.nan) >= -_HAIR * rates) & (starts >= _ADULT)[:, None]


@kernel
def _confine(
    values: Floats, weights: Floats, floor: Floats, ceiling: Floats, edges: Integers
) -> None:
    """Clip `values`, and scale each run between `edges` so that its weighted sum stays."""
    for run in range(edges.size - 1):
        members = range(edges[run], edges[run + 1])
        total, is_out = 0.0, False
        for i in members:
            total += weights[i] * values[i]
            is_out |= values[i] < floor[i] or values[i] > ceiling[i]
        if not (is_out and total > 0):
            continue
        low, high, scale, clipped = -8.0, 8.0, 1.0, total
        for _ in range(50):
            scale, clipped = np.exp((low + high) / 2), 0.0
            for i in members:
                clipped += weights[i] * min(max(scale * values[i], floor[i]), ceiling[i])
            low, high = (low, (low + high) / 2) if clipped > total else ((low + high) / 2, high)
        for i in members:  # where the bounds leave no room, the sum comes first
            values[i] = min(max(scale * values[i], floor[i]), ceiling[i]) * total / clipped
