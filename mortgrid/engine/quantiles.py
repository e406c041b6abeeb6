"""From a fit's uncertainty, through the life table, to quantiles of each measure."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.indicators import SCHEDULE_INDICATORS
from mortgrid.lifetable.kernel import Flags, Floats
from mortgrid.lifetable.measures import Measure, read_measures
from mortgrid.models.intervals.uncertainty import DRAWS, Shocks, Source, summed

# The levels of an index at which a measure must keep its direction for the closed form to hold.
_PROBES = np.array([0.001, 0.02, 0.15, 0.5, 0.85, 0.98, 0.999])
_FARTHEST = 50  # on a log scale, where the tails of a t with few degrees of freedom would overflow


@dataclass(frozen=True)
class Quantiles:
    levels: Floats  # rising
    indicator: str
    ages: AgeGroups
    measures: list[Measure]

    def round(
        self,
        centre: Floats,
        sources: Sequence[Source],
        wanted: Flags,
        random: Callable[[int], Generator],
    ) -> Floats:
        """(window, horizon, measure, level), for the point forecasts (window, horizon, age)."""
        if isinstance(only := sources[0], Shocks) and len(sources) == only.loadings.shape[1] == 1:
            found = self._of_one_index(centre, only, wanted)
        else:
            found = np.full((*centre.shape[:2], len(self.measures), self.levels.size), np.nan)
            for at in np.flatnonzero(wanted).tolist():
                found[at] = self._simulated(centre[at], summed(sources, at, random(at)))
        highest = np.array([[measure.highest] for measure in self.measures])
        return np.sort(found.clip(0, highest))

    def _of_one_index(self, centre: Floats, shocks: Shocks, wanted: Flags) -> Floats:
        """A measure that moves one way with the index has its quantiles at those of the index."""
        step = shocks.scale * shocks.loadings  # (window, horizon, age)
        nodes, order = np.unique(
            np.concatenate([_PROBES, self.levels, 1 - self.levels]).round(12), return_inverse=True
        )
        rows, steps = (np.ascontiguousarray(self._whole(own.T, centre)) for own in (centre, step))
        values = np.array([self._measured(rows + t * steps) for t in shocks.at_levels(nodes).T]).T
        probes, as_index, mirrored = np.split(
            values[..., order], [_PROBES.size, -self.levels.size], axis=-1
        )
        rises, falls = (np.all(sign * np.diff(probes) >= 0, axis=-1) for sign in (1, -1))
        found = np.asarray(np.where(rises[..., None], as_index, mirrored), float)
        # Where b(x) has both signs, a measure may turn. Then all of the index's range is needed.
        if (turns := ~(rises | falls) & wanted[:, None, None]).any():
            evenly = shocks.at_levels((np.arange(DRAWS) + 0.5) / DRAWS)
            for at, h in np.argwhere(turns.any(axis=2)):
                drawn = self._measured(rows[:, h, at, None] + steps[:, h, at, None] * evenly[at])
                found[at, h, turns[at, h]] = _among(drawn, self.levels)[turns[at, h]]
        return found

    def _simulated(self, centre: Floats, deviations: Iterable[Floats]) -> Floats:
        """(horizon, measure, level), moved so that the median is the point forecast.

        Rates are convex in their logarithms, so noise at many ages would lower every quantile of a
        life expectancy, and in a small population leave the point forecast outside them all.
        """
        pairs = zip(centre, deviations, strict=True)
        drawn = [self._measured(row[:, None] + self._whole(own, centre)) for row, own in pairs]
        found = _among(np.array(drawn), np.append(self.levels, 0.5))
        found, median, point = (
            found[..., :-1],
            found[..., -1:],
            self._measured(centre.T).T[..., None],
        )
        in_years = np.array([[measure.is_in_years] for measure in self.measures])
        return np.where(in_years, found + (point - median), found * (point / median))

    @staticmethod
    def _whole(by_age: Floats, centre: Floats) -> Floats:
        """The ages above a model's last move with it."""
        if len(by_age) == centre.shape[-1]:
            return by_age
        return by_age[np.minimum(np.arange(centre.shape[-1]), len(by_age) - 1)]

    def _measured(self, z: Floats) -> Floats:
        """From (age, ...) to (measure, ...)."""
        if self.indicator == "e0":
            return z
        values = np.clip(z.reshape(len(z), -1), -_FARTHEST, _FARTHEST, order="C")
        mx, _ = SCHEDULE_INDICATORS[self.indicator].invert(np.exp(values, out=values), self.ages)
        return read_measures(mx, self.ages, self.measures).reshape(-1, *z.shape[1:])


def _among(draws: Floats, levels: Floats) -> Floats:
    """The quantiles of the last axis, in its place."""
    return np.moveaxis(np.quantile(np.sort(draws), levels, axis=-1, method="hazen"), 0, -1)
