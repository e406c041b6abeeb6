"""Jump-off rules (Stoeldraijer et al. 2018): where a projected path is anchored.

A rule gives a shift (window, horizon or 1, age) to add to the path on the indicator's scale.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mortgrid.lifetable.kernel import Floats

_BLEND_YEARS = 5


@dataclass(frozen=True)
class ProjectedPath:
    """A model's path and its base period: all that a jump-off rule may look at."""

    observed: Floats  # (window, year, age)
    path: Floats  # (window, step, age), from the jump-off year on
    fitted: Callable[[], Floats]  # as `observed`
    graduated: Callable[[], Floats] | None = None  # (window, age), of the jump-off year

    @cached_property
    def residuals(self) -> Floats:
        return self.observed - self.fitted()


def _fitted(projected: ProjectedPath, years: int) -> Floats:
    return np.zeros_like(projected.path[:, :1])


def _mean(projected: ProjectedPath, years: int) -> Floats:
    """Start from the mean of the last years, carried from their midpoint to the jump-off year."""
    start, first_step = projected.path[:, :1], projected.path[:, 1:2]
    recent = projected.observed[:, -years:]
    mean: Floats = recent.mean(axis=1, keepdims=True)
    return mean + (recent.shape[1] - 1) / 2 * (first_step - start) - start


def _graduated(projected: ProjectedPath, years: int) -> Floats:
    """Start from the jump-off year's rates, smoothed over age. An index has no ages to smooth."""
    if projected.graduated is None:
        return _mean(projected, 1)
    return projected.graduated()[:, None] - projected.path[:, :1]


def _residual(projected: ProjectedPath, years: int) -> Floats:
    return projected.residuals[:, -years:].mean(axis=1, keepdims=True)


def _blend(projected: ProjectedPath, years: int) -> Floats:
    """Move from the last observation at horizon 1 to the mean of `years` at horizon `years`."""
    steps_taken = np.arange(projected.path.shape[1] - 1)[:, None]
    weight = np.minimum(steps_taken / (years - 1), 1)
    return (1 - weight) * _mean(projected, 1) + weight * _mean(projected, years)


_Shift = Callable[[ProjectedPath, int], Floats]
_NAMED: dict[str, tuple[_Shift, int]] = {
    "fitted": (_fitted, 1),
    "observed": (_mean, 1),
    "graduated": (_graduated, 1),
    "blend": (_blend, _BLEND_YEARS),
}
_NUMBERED: dict[str, _Shift] = {"mean": _mean, "residual": _residual}


@dataclass(frozen=True)
class JumpOffRule:
    function: _Shift
    years: int  # how many years it reads, up to the jump-off year

    @classmethod
    def parse(cls, label: str) -> "JumpOffRule":
        if label in _NAMED:
            return cls(*_NAMED[label])
        if match := re.fullmatch(rf"({'|'.join(_NUMBERED)})([1-9][0-9]{{0,2}})", label):
            return cls(_NUMBERED[match[1]], int(match[2]))
        raise ValueError(
            f"unknown jump-off rule {label!r}; choose {', '.join(_NAMED)}, or "
            f"{' or '.join(_NUMBERED)} with a number of years, as in mean3"
        )

    def shift(self, projected: ProjectedPath) -> Floats:
        return self.function(projected, self.years)
