"""Single ages from age groups, by Brass's (1971) logit model and a standard schedule.

    logit l(x) = alpha + beta logit standard(x)

Each group has its own alpha and beta, which give the survivors at both of its ends.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mortgrid.lifetable.kernel import Floats, Integers


@dataclass(frozen=True)
class Brass:
    """Converts between single ages and age groups, along a standard schedule."""

    standard: Floats  # rates by age
    widths: Floats
    labels: Integers  # the label of each age's group, in rising order

    @cached_property
    def groups(self) -> Integers:
        """The index of each age's group."""
        return np.unique(self.labels, return_inverse=True)[1]

    @cached_property
    def _firsts(self) -> Integers:
        return np.unique(self.labels, return_index=True)[1]

    def abridged(self, mx: Floats) -> Floats:
        """Return the cumulative hazard of each group (..., group), from rates (..., age)."""
        return np.add.reduceat(mx * self.widths, self._firsts, axis=-1)

    def expanded(self, hazards: Floats) -> Floats:
        """Return rates (..., age) from the groups' cumulative `hazards` (..., group).

        This inverts `abridged`. The first and the last group have no finite logit at one end, so
        they keep the standard's shape.
        """
        groups, standard = self.groups, self.abridged(self.standard)
        mx = self.standard * (hazards / standard)[..., groups]
        inner = np.flatnonzero((groups > 0) & (groups < groups[-1]))
        group, ends = groups[inner], _logit(hazards.cumsum(axis=-1))
        low, high = (_logit(standard.cumsum())[index] for index in (group - 1, group))
        passed = (self.standard * self.widths).cumsum()
        start, end = (
            ends[..., group - 1]
            + (ends[..., group] - ends[..., group - 1]) * (logit - low) / (high - low)
            for logit in (_logit(passed[inner - 1]), _logit(passed[inner]))
        )
        mx[..., inner] = (np.logaddexp(0, end) - np.logaddexp(0, start)) / self.widths[inner]
        return mx


def _logit(hazard: Floats) -> Floats:
    """Return the logit of the share that has died, from the cumulative hazard."""
    return hazard + np.log(-np.expm1(-hazard))
