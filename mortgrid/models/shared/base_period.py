"""Base periods, rolling or expanding, and which of their windows the data can fill."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mortgrid.errors import spans
from mortgrid.lifetable.kernel import Flags, Integers
from mortgrid.status import AFTER_THE_DATA, BEFORE_THE_DATA, TOO_SHORT

_SHORTEST_ROLLING, _LONGEST_ROLLING = 2, 999
# An expanding base period counts as full from this length on. Trends through its first two or
# three years would swamp any average of errors.
_SHORTEST_EXPANDING = 10
TO_BRIDGE = 'To bridge a gap, give the model the option shocks: a list of those years, or "auto"'


@dataclass(frozen=True)
class BasePeriod:
    """The years to which a model is fitted: a fixed number, or all since some year."""

    shortest: int
    since: int | None = None
    longest: int | None = None  # the length at which an expanding period begins to roll

    @classmethod
    def parse(cls, label: str) -> "BasePeriod":
        if match := re.fullmatch(r"since([0-9]{4})", label):
            return cls(_SHORTEST_EXPANDING, int(match[1]))
        match = re.fullmatch(r"([0-9]+)y?", label)
        if match and _SHORTEST_ROLLING <= int(match[1]) <= _LONGEST_ROLLING:
            return cls(int(match[1]))
        raise ValueError(
            f"unknown base period {label!r}; write a number of years from {_SHORTEST_ROLLING} "
            f'to {_LONGEST_ROLLING}, or a first year as in "since1960"'
        )

    def __str__(self) -> str:
        return f"{self.shortest}y" if self.since is None else f"since{self.since}"

    def lengths(self, jump_off_years: Integers) -> Integers:
        if self.since is None:
            return np.full_like(jump_off_years, self.shortest)
        lengths = jump_off_years - self.since + 1
        return np.minimum(lengths, self.longest) if self.longest else lengths

    def cut_at(self, first_year: int) -> "BasePeriod":
        """Return a period that is cut short where it would start before `first_year`."""
        if self.since is not None:
            return self
        return BasePeriod(min(self.shortest, _SHORTEST_EXPANDING), first_year, self.shortest)

    def is_full(self, jump_off_years: Integers, known: Integers) -> Flags:
        """Flag the jump-off years whose base period is long enough and has only `known` years."""
        lengths = self.lengths(jump_off_years)
        ends = np.searchsorted(known, [jump_off_years - lengths, jump_off_years], "right")
        return np.asarray((ends[1] - ends[0] == lengths) & (lengths >= self.shortest))

    def obstacles(self, jump_off_years: Integers, known: Integers) -> NDArray[np.object_]:
        """Say why each window cannot be fitted on the `known` years, or ""."""
        if not known.size:
            return np.full(jump_off_years.size, "the population has no complete year", object)
        if (is_full := self.is_full(jump_off_years, known)).all():
            return np.full(jump_off_years.size, "", object)
        lengths = self.lengths(jump_off_years)
        first = jump_off_years - lengths + 1
        checks = {
            AFTER_THE_DATA: jump_off_years > known[-1],
            BEFORE_THE_DATA: first < known[0],
            f"{TOO_SHORT} {self.shortest} years": lengths < self.shortest,
        }
        reasons = np.select(list(checks.values()), list(checks), "").astype(object)
        for row in np.flatnonzero(~is_full & (reasons == "")):
            reasons[row] = _gaps(known, first[row], jump_off_years[row])
        return reasons


def _gaps(known: Integers, first: int, last: int) -> str:
    """Name the gaps in the `known` years that reach into a base period, each as a whole."""
    before = known[known <= first][-1]
    missing = np.setdiff1d(np.arange(before, known[known >= last][0]), known)
    return (
        f"the base period includes a year with missing rates: the data lacks {spans(missing)}. "
        + TO_BRIDGE
    )
