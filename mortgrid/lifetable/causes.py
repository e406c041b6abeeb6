"""Deaths by cause, whose age groups may differ from those of the rates, and from year to year."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mortgrid.lifetable.kernel import Flags, Floats, Integers


@dataclass(frozen=True)
class Causes:
    """One population's deaths by cause.

    An age group that is NaN in a year is part of the group before it.
    """

    names: tuple[str, ...]
    starts: Integers  # of the age groups; the last is open
    years: Integers  # rising
    deaths: Floats  # (year, cause, group); NaN throughout in a year that is not known

    @property
    def has_group(self) -> Flags:
        """Flags (year, group) for the age groups that each year has."""
        return np.isfinite(self.deaths[:, 0])

    def in_years(self, years: Integers) -> "Causes":
        """Return the deaths in these years. Years that are not known are NaN."""
        rows = np.searchsorted(self.years, years).clip(max=self.years.size - 1)
        is_held = (self.years[rows] == years)[:, None, None]
        return replace(self, years=years, deaths=np.where(is_held, self.deaths[rows], np.nan))

    def on_ages(self, ages: Integers) -> "Causes":
        """Return the deaths in age groups that each start at one of `ages`.

        The first group starts at the first of them, and the last is open. Ages that come before the
        causes' first whole group have no deaths.
        """
        starts = np.union1d(ages[:1], np.intersect1d(self.starts, ages))
        kept = self.has_group & np.isin(self.starts, ages)
        deaths = np.full((*self.deaths.shape[:2], starts.size), np.nan)
        for year in np.flatnonzero(kept.any(axis=1)):
            columns = np.flatnonzero(kept[year])
            sums = np.add.reduceat(np.nan_to_num(self.deaths[year]), columns, axis=1)
            deaths[year, :, 0] = 0
            deaths[year][:, np.searchsorted(starts, self.starts[columns])] = sums
        return replace(self, starts=starts, deaths=deaths)

    def alike(self) -> "Causes":
        """Return the deaths in the age groups that all years have in common."""
        is_whole = self.has_group.all(axis=0)
        return self if is_whole.all() else self.on_ages(self.starts[is_whole])

    def group_of(self, ages: Integers) -> Integers:
        """Return the index of the group that contains each age."""
        return np.searchsorted(self.starts, ages, "right") - 1


def placed(parts: Sequence[Causes], names: Sequence[str], starts: Integers) -> list[Floats]:
    """Return each part's deaths (year, cause, group) on the causes `names` and groups `starts`.

    Causes and groups that a part lacks are NaN.
    """
    by_part = []
    for part in parts:
        deaths = np.full((part.years.size, len(names), starts.size), np.nan)
        rows = np.array([names.index(name) for name in part.names])
        deaths[:, rows[:, None], np.searchsorted(starts, part.starts)] = part.deaths
        by_part.append(deaths)
    return by_part


def held_in(
    names: Sequence[str], starts: Integers, years: Integers, deaths: Floats
) -> Causes | None:
    """Return one population's causes from a cube's `deaths` (cause, group, year), or None.

    Causes and age groups that only other populations have are dropped.
    """
    is_known = np.isfinite(deaths)
    causes, groups = is_known.any(axis=(1, 2)), is_known.any(axis=(0, 2))
    if not causes.any():
        return None
    by_year = deaths[causes][:, groups].transpose(2, 0, 1).astype(float, order="C")
    # A cause that a year does not list had no deaths in it.
    by_year = np.where(
        np.isfinite(by_year).any(axis=1, keepdims=True), np.nan_to_num(by_year), np.nan
    )
    return Causes(tuple(np.array(names, object)[causes]), starts[groups], years, by_year)
