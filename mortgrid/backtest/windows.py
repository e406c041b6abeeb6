"""The years that a model fits for each jump-off year, or why the data does not allow a fit.

Usually they are the base period. From a shock year, they are the base period of the last calm year.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mortgrid.backtest.bridging import Bridging
from mortgrid.backtest.grid import Grid
from mortgrid.lifetable.kernel import Flags, Integers
from mortgrid.models.protocol import Model
from mortgrid.models.shared.base_period import BasePeriod
from mortgrid.models.shared.shock_years import (
    counting_as_held,
    listed_years,
    longest_delay,
    neighbours,
)
from mortgrid.status import NOT_IN_TABLE

WindowKey = tuple[str, int, int]  # an indicator, and a base period's first and last years
_TOO_FEW_CALM = "too few calm years are left once the shocks are left out"


@dataclass(frozen=True)
class Windows:
    """One base period of one population. Each array is by jump-off year."""

    period: BasePeriod
    jump_off_years: Integers
    first: Integers
    last: Integers
    obstacles: NDArray[np.object_]  # why the data is insufficient, or ""

    @classmethod
    def of(
        cls, bridging: Bridging, model: Model, period: BasePeriod, jump_off_years: Integers
    ) -> "Windows":
        """Find each jump-off year's window, and any reason why it cannot be fitted."""
        needs, years = model.needs(), jump_off_years
        if needs.jump_off_years is not None:
            has_forecast = np.isin(years, list(needs.jump_off_years))
            reasons = np.where(has_forecast, "", NOT_IN_TABLE).astype(object)
            return cls(period, years, years, years, reasons)

        bridged, required = bridging.bridged, _required(model, period)
        reasons = required.obstacles(years, _held(model, bridged.years, bridging.is_held))

        def refuse(is_refused: Flags, reason: str) -> None:
            reasons[is_refused & (reasons == "")] = reason

        refuse(period.lengths(years) < needs.years, f"the model needs {needs.years} years")
        having = {f"without {what}": flags for what, flags in bridged.inputs_of(model).items()}
        if needs.exposure:
            having["with rates alone"] = bridged.counted
        for what, flags in having.items():
            is_full = required.is_full(
                years, _held(model, bridged.years, flags | bridging.is_shock)
            )
            refuse(~is_full, f"the base period includes a year {what}")
        is_shock = np.isin(years, bridged.years[bridging.is_shock])
        last = bridging.last_calm_years(years)
        refuse((last < years) & ~is_shock, "the jump-off year has missing rates")
        if not (model.shocks and needs.whole_base_period):
            first = np.maximum(years - period.lengths(years) + 1, bridged.years[0])
            return cls(period, years, first, years, reasons)

        usable = bridged.usable_years(model)
        first = np.maximum(last - period.lengths(last) + 1, _run_starts(usable, last))
        calm = np.setdiff1d(usable, bridged.left_out)
        n_calm = np.searchsorted(calm, last, "right") - np.searchsorted(calm, first)
        refuse((n_calm < needs.years) | (years - last > longest_delay(model.shocks)), _TOO_FEW_CALM)
        return cls(period, years, first, last, reasons)

    def span(self, row: int) -> tuple[int, int, int]:
        """Return a window's first, last and jump-off year."""
        return int(self.first[row]), int(self.last[row]), int(self.jump_off_years[row])

    def key(self, indicator: str, row: int) -> WindowKey:
        """Return the key under which a group's lessons for a window are stored."""
        return indicator, int(self.first[row]), int(self.last[row])


def _required(model: Model, period: BasePeriod) -> BasePeriod:
    """Return the period whose years a population must have."""
    needs = model.needs()
    return period if needs.whole_base_period else BasePeriod(needs.years)


def _held(model: Model, years: Integers, is_held: Flags) -> Integers:
    """Return the years that are held. A listed year counts even if the data starts after it."""
    listed = np.array(listed_years(model.shocks), int)
    return np.append(listed[listed < years[0]], years[is_held]) if is_held.any() else years[:0]


def _run_starts(usable: Integers, years: Integers) -> Integers:
    """Return the start of the unbroken run of `usable` years that reaches each of `years`.

    For a year that is not usable, that is the year after it.
    """
    span = np.arange(min(usable.min(initial=9999), years.min()) - 1, years.max() + 1)
    last_unusable, _ = neighbours(~np.isin(span, usable))
    return np.asarray(span[last_unusable[years - span[0]]] + 1)


def planned_lengths(
    model: Model, period: BasePeriod, jump_off_years: Integers, years: Integers, complete: Flags
) -> Integers:
    """Return each base period's length, or 0 if the `complete` ones of `years` do not fill it.

    This is a planner's guess, for which no population needs to be prepared.
    """
    is_held = counting_as_held(model.shocks, years, complete)
    is_full = _required(model, period).is_full(jump_off_years, _held(model, years, is_held))
    return np.asarray(is_full * period.lengths(jump_off_years).clip(0))


def possible_windows(
    grid: Grid, model: Model, first_age: int, first_years: Collection[int]
) -> list[WindowKey]:
    """List the windows that the model could fit, if a population had their years.

    `first_years` are those in which some population's series starts, or starts again after a gap.
    They cut short the windows of `Windows.of`, by at most one delay for moving back to the last
    calm year, and one more for listed years at the start of a series.
    """
    delay = longest_delay(model.shocks)
    years = np.arange(grid.jump_off_years[0] - delay, grid.jump_off_years[-1] + 1)
    years = years[~np.isin(years, listed_years(model.shocks))]
    spans = [
        (start, last)
        for period in grid.base_periods
        for last, first in zip(years.tolist(), years - period.lengths(years) + 1, strict=True)
        for start in (int(first), *(y for y in first_years if first < y <= first + 2 * delay))
        if last - start + 1 >= model.needs().years
    ]
    indicators = [i for i in grid.indicators if not grid.why_not_applicable(model, i, first_age)]
    return [(indicator, *span) for indicator in indicators for span in dict.fromkeys(spans)]


def series_starts(model: Model, years: Integers, complete: Flags) -> list[int]:
    """Return the `first_years` for `possible_windows`, from the flags (..., year)."""
    starts: set[int] = set()
    group = model.learns_from()
    is_needed = model.shocks and group and group.in_base_period
    for flags in np.unique(complete.reshape(-1, years.size), axis=0) if is_needed else ():
        is_held = counting_as_held(model.shocks, years, flags)
        is_calm = flags & ~np.isin(years, listed_years(model.shocks))
        _, next_calm = neighbours(is_calm)
        rows = next_calm[is_held & ~np.append(False, is_held[:-1])]
        starts.update(years[rows[rows < years.size]].tolist())
    return sorted(starts)
