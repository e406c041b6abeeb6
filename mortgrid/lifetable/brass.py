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
    standard: Floats  # rates by age
    widths: Floats
    labels: Integers  # of each age's group, rising

    @cached_property
    def groups(self) -> Integers:
        return np.unique(self.labels, return_inverse=True)[1]

    @cached_property
    def _firsts(self) -> Integers:
        return np.unique(self.labels, return_index=True)[1]

    def abridged(self, mx: Floats) -> Floats:
        """From (..., age) to (..., group): the hazard over each whole group."""
        return np.add.reduceat(mx * self.widths, self._firsts, axis=-1)

    def expanded(self, hazards: Floats) -> Floats:
        """The inverse. The first and the last group have no finite logit at one end, and keep the
        standard's shape.
        """
        groups, standard = self.groups, self.abridged(self.standard)
        mx = self.standard * (hazards / standard)[..., groups]
        inner = np.flatnonzero((groups > 0) & (groups < groups[-1]))
        own, ends = groups[inner], _logit(hazards.cumsum(axis=-1))
        low, high = (_logit(standard.cumsum())[at] for at in (own - 1, own))
        passed = (self.standard * self.widths).cumsum()
        start, end = (
            ends[..., own - 1] + (ends[..., own] - ends[..., own - 1]) * (at - low) / (high - low)
            for at in (_logit(passed[inner - 1]), _logit(passed[inner]))
        )
        mx[..., inner] = (np.logaddexp(0, end) - np.logaddexp(0, start)) / self.widths[inner]
        return mx


def _logit(hazard: Floats) -> Floats:
    """Of the share that has died, from the cumulative hazard."""
    return hazard + np.log(-np.expm1(-hazard))
