"""Poisson likelihood for the age-period-cohort family, by Newton's method.

    deaths(x, t) ~ Poisson(exposure m),   log m = a(x) + sum over terms of loading(x) index

where a term's index runs over years t or over cohorts t - x. The parameters of one age touch no
other age's, so they are eliminated age by age. That leaves a small system in the indexes alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.models.numerics import poisson_kernels as kernels

MOST_ITERATIONS = 300
# Newton's estimate of how far the deviance is above its minimum, before one last step. More is
# allowed where it has just fallen a thousandfold, since that step will then do so again.
_TOLERANCE, _NEAR = 1e-4, 0.1
_LEAST_DAMPING, _ROUNDING = 1e-6, 1e-13


@dataclass(frozen=True)
class Term:
    """One term of the log rates: loading(x) index(t), or loading(x) index(t - x)."""

    loading: Floats  # (age)
    index: Floats  # (year), or (cohort) from the oldest on
    zero_sums: Floats  # (constraint, index): orthonormal weights under which the index sums to 0
    is_free: bool = False  # whether the loading is estimated
    lags: Integers | None = None  # (age) in a cohort term: where the index stands in the first year

    @property
    def by_cohort(self) -> bool:
        return self.lags is not None

    def positions(self, first: int, end: int) -> Integers:
        """Return where each cell (year, age) reads the index, in the years at these positions."""
        lags = np.zeros(self.loading.size, int) if self.lags is None else self.lags
        return np.arange(first, end)[:, None] + lags

    @property
    def years(self) -> int:
        """The number of years in the window."""
        return self.index.size - int(self.positions(0, 1).max())


@dataclass(frozen=True)
class Surface:
    """Log rates in one window: a start, or an estimate."""

    a: Floats | None
    terms: Sequence[Term]
    converged: bool = False
    is_held: bool = False  # whether the penalty keeps some rate from 0
    holds_a: bool = False  # whether a(x) stays as it starts


class Counts(NamedTuple):
    """One window's data, each array (age, year). A cell with no exposure is ignored."""

    deaths: Floats
    exposure: Floats
    log_rates: Floats  # as prepared, with no zeros


class _Point(NamedTuple):
    """A value of all the parameters, and the likelihood's derivatives there."""

    by_age: Floats  # (1 + term, age): a, and the loadings
    indexes: Floats  # those of all terms, end to end
    residuals: Floats
    weights: Floats
    loss: float  # the deviance and the penalty, up to a constant
    penalty: float


def maximise(counts: Counts, start: Surface) -> Surface:
    """Return the surface that maximises the likelihood, by Newton's method from `start`.

    If a step overshoots, the ages are refitted; failing that it is halved, and then damped.
    """
    problem = _Problem(counts, start)
    here, damping, tolerance, is_far = problem.start, 0.0, _TOLERANCE, True
    for _ in range(MOST_ITERATIONS):
        step = problem.step(here, damping, exact=True)
        if not step and is_far:
            # Far from the maximum, only the expected information is positive definite. But it
            # would come to rest at a saddle point, from which more damping leads away.
            step = problem.step(here, damping, exact=False)
            is_far = not step or step[2] > _NEAR
            step = step if is_far else None
        is_sound = False
        if step:
            by_age, index, gain = step
            if gain < (_TOLERANCE if damping else tolerance) and damping <= _LEAST_DAMPING:
                last = here._replace(by_age=here.by_age + by_age, indexes=here.indexes + index)
                return problem.surface(last, converged=True)
            tolerance = min(max(gain / 1000, _TOLERANCE), _NEAR)
            there = problem.at(here.by_age + by_age, here.indexes + index)
            if here.loss < there.loss < np.inf:
                there = problem.with_better_ages(there)
            is_sound = there.loss <= here.loss + _ROUNDING * abs(here.loss)
            for share in (1 / 2, 1 / 4, 1 / 8):
                if not there.loss <= here.loss:
                    there = problem.at(here.by_age + share * by_age, here.indexes + share * index)
            here = there if there.loss <= here.loss else here
        damping = damping / 2 if is_sound else max(4 * damping, _LEAST_DAMPING)
    return problem.surface(here, converged=False)


class _Problem:
    """One window's likelihood, with the constraints that identify its parameters."""

    def __init__(self, counts: Counts, start: Surface) -> None:
        self.counts, self.initial, terms = counts, start, start.terms
        ends = [0, *accumulate(term.index.size for term in terms)]
        self.spans = [slice(*pair) for pair in pairwise(ends)]
        # Cell (x, t) reads a term's index at first[term, x] + t.
        self.first = np.array(ends[:-1])[:, None] + [term.positions(0, 1)[0] for term in terms]
        estimates_a = start.a is not None and not start.holds_a
        self.free = np.flatnonzero([estimates_a, *(term.is_free for term in terms)])
        self.scaled = [span for span, term in zip(self.spans, terms, strict=True) if term.is_free]

        # Steps keep the sums, and the length of each index whose loading is free (the first rows).
        rows = [np.zeros((len(self.scaled), ends[-1]))]
        for span, term in zip(self.spans, terms, strict=True):
            rows.append(np.zeros((len(term.zero_sums), ends[-1])))
            rows[-1][:, span] = term.zero_sums
        self.kept = np.concatenate(rows)
        index = np.concatenate([term.index for term in terms])
        a = np.zeros(len(counts.deaths)) if start.a is None else start.a
        by_age = np.array([a, *(term.loading for term in terms)])
        self.start = self.at(by_age, index - self.kept @ index @ self.kept)

    def at(self, by_age: Floats, index: Floats) -> _Point:
        """Evaluate the likelihood at these parameters."""
        log_rates = kernels.predict(by_age, index, self.first, self.counts.deaths.shape[1])
        values = kernels.evaluate(*self.counts, log_rates, np.exp(log_rates))  # NumPy's is faster
        return _Point(by_age, index, *values)

    def step(
        self, point: _Point, damping: float, exact: bool
    ) -> tuple[Floats, Floats, float] | None:
        """Return Newton's steps in `by_age` and the indexes, and the expected fall in deviance.

        The result is None if the system is not positive definite.
        """
        from scipy.linalg.lapack import dposv

        for row, span in zip(self.kept, self.scaled, strict=False):
            row[span] = point.indexes[span] / np.sqrt(point.indexes[span] @ point.indexes[span])
        matrix, links, factors = kernels.eliminate_ages(*point[:4], self.first, self.free, exact)
        system, gradient, gain = kernels.constrain(matrix, links, self.kept, damping)
        _, index, failed = dposv(system.T, gradient, lower=True, overwrite_a=True)
        if failed:
            return None
        by_age = kernels.step_of_ages(links, factors, index, self.free, len(point.by_age))
        return by_age, index, gain + index @ gradient

    def with_better_ages(self, point: _Point) -> _Point:
        """Return the point after one step in the ages' parameters alone."""
        _, links, factors = kernels.eliminate_ages(*point[:4], self.first, self.free, False)
        step = kernels.step_of_ages(links, factors, 0 * point.indexes, self.free, len(point.by_age))
        return self.at(point.by_age + step, point.indexes)

    def surface(self, point: _Point, converged: bool) -> Surface:
        terms = [
            replace(term, loading=loading, index=point.indexes[span])
            for term, loading, span in zip(
                self.initial.terms, point.by_age[1:], self.spans, strict=True
            )
        ]
        a = None if self.initial.a is None else point.by_age[0]
        return Surface(a, terms, converged, point.penalty > 0, self.initial.holds_a)
