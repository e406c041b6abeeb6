"""What the Poisson models of the age-period-cohort family share (Villegas et al. 2018).

    log m(x, t) = a(x) + sum over components of b(x) k(t) + b0(x) g(t - x)

A model says which of these it has. Each k follows a random walk with drift.
"""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from pydantic import Field

from mortgrid.lifetable.kernel import Flags, Floats, Integers
from mortgrid.models.cohorts.future_cohorts import FutureCohorts, cohort_errors, with_future
from mortgrid.models.intervals.uncertainty import Drawn, Source
from mortgrid.models.lee_carter import LeeCarterFit
from mortgrid.models.numerics.poisson import Counts, Surface, Term
from mortgrid.models.numerics.svd import usual_scale
from mortgrid.models.numerics.trend import Line
from mortgrid.models.protocol import Fit, Model, Needs, Notes, Parameters, Windows
from mortgrid.models.shared.jump_off import JumpOffRule

_HELD = "the likelihood drives a rate without deaths towards 0, and it was held"


def counts_of(windows: Windows) -> Iterator[Counts]:
    """Where nobody was alive, one person-year at the repaired rate steadies the oldest ages."""
    for deaths, exposure, z in zip(windows.deaths, windows.exposure, windows.values, strict=True):
        if not exposure.all():
            deaths = np.where(exposure > 0, deaths, np.exp(z))
            exposure = np.where(exposure > 0, exposure, 1)
        yield Counts(deaths.T.copy(), exposure.T.copy(), z.T.copy())


def age_pattern(counts: Counts, rest: Floats | float = 0) -> Floats:
    """The best a(x), given the `rest` of the log rates."""
    expected = (counts.exposure * np.exp(rest)).sum(axis=1)
    return np.log(np.maximum(counts.deaths.sum(axis=1), 0.5) / expected)


def period(loading: Floats, index: Floats, *, is_free: bool = False) -> Term:
    """Beside a(x), a period index sums to 0."""
    return Term(loading, index, _polynomials((True,) * index.size, 0), is_free)


def periods_alone(loadings: Floats, counts: Counts) -> list[Term]:
    """For a model with no a(x). They start from least squares."""
    indexes = np.linalg.lstsq(loadings.T, counts.log_rates)[0]
    free = np.empty((0, indexes.shape[1]))
    return [Term(b, k, free) for b, k in zip(loadings, indexes, strict=True)]


def cohort(used: Flags, ages: int, degree: int) -> Term:
    """With loading 1, and no polynomial trend of this degree over the cohorts that are used."""
    zero_sums = _polynomials(tuple(used.tolist()), degree)
    return Term(np.ones(ages), np.zeros(used.size), zero_sums, by_cohort=True)


@cache
def _polynomials(used: tuple[bool, ...], degree: int) -> Floats:
    powers = np.vander(np.linspace(-1, 1, len(used)), degree + 1, increasing=True)
    return np.linalg.qr(powers * np.array(used)[:, None]).Q.T


def _cohorts(years: int, ages: int) -> Integers:
    """(year, age): the position of each cell's cohort."""
    return np.arange(years)[:, None] + np.arange(ages)[::-1]


class CohortModel(Model):
    fewest_cohort_years: int = Field(default=1, ge=1, le=10)
    future_cohorts: FutureCohorts = "ar1"

    @abstractmethod
    def estimate(self, counts: Counts, used: Flags) -> Surface:
        """One window, in which only the cohorts that are `used` have any exposure."""

    def fit(self, windows: Windows) -> Fit:
        cohorts = _cohorts(*windows.values.shape[1:]).T
        is_thick = np.bincount(cohorts.ravel()) >= self.fewest_cohort_years
        surfaces, all_used = [], []
        for deaths, exposure, z in counts_of(windows):
            # A cohort with no deaths at all has no estimate either.
            used = is_thick & (np.bincount(cohorts.ravel(), deaths.ravel()) > 0)
            kept = np.ascontiguousarray(used[cohorts])
            surfaces.append(self.estimate(Counts(deaths * kept, exposure * kept, z), used))
            all_used.append(used)
        return CohortFit(surfaces, np.array(all_used), self.future_cohorts)

    def needs(self) -> Needs:
        fewest = self.fewest_cohort_years + 4
        return Needs(("mx",), exposure=True, single_ages=True, years=fewest, age_groups=fewest + 2)


@dataclass(frozen=True)
class PeriodFit(Fit):
    surfaces: Sequence[Surface]

    @cached_property
    def _abk(self) -> tuple[Floats, Floats, Floats]:
        """As in `LeeCarterFit`."""
        like = self.surfaces[0].terms[0]
        ages = like.loading.size
        years = like.index.size - (ages - 1) * like.by_cohort
        terms = [[term for term in s.terms if not term.by_cohort] for s in self.surfaces]
        a = np.array([np.zeros(ages) if s.a is None else s.a for s in self.surfaces])
        b = np.reshape([[term.loading for term in own] for own in terms], (len(a), -1, ages))
        k = np.reshape([[term.index for term in own] for own in terms], (len(a), -1, years))
        return a[:, None], b, k.mT

    def project(self, horizon: int) -> Floats:
        return LeeCarterFit(*self._abk, "drift").project(horizon)

    def uncertainty(self, horizon: int, rule: JumpOffRule) -> list[Source]:
        periods = LeeCarterFit(*self._abk, "drift")
        return periods.uncertainty(horizon, rule) if periods.k.size else []

    def fitted(self) -> Floats:
        return LeeCarterFit(*self._abk, "drift").fitted()

    def parameters(self) -> Parameters:
        (a, b, k), like = self._abk, self.surfaces[0]
        found: Parameters = {} if like.a is None else {"ax": (("age",), a[:, 0])}
        if is_free := [term.is_free for term in like.terms if not term.by_cohort]:
            scale = np.where(is_free, usual_scale(b, k), 1)
            k = k * scale[:, None]
            found["bx"] = ("component", "age"), b / scale[:, :, None]
            found["kt"] = ("year", "component"), k
            found["slope"] = ("component",), Line.through(k, "drift").slope
        return found

    def n_parameters(self) -> Floats | float:
        like = self.surfaces[0]
        in_terms = (
            term.index.size - len(term.zero_sums) + term.is_free * (term.loading.size - 1)
            for term in like.terms
        )
        return sum(in_terms) + (0 if like.a is None else like.a.size)

    def converged(self) -> Flags:
        return np.array([surface.converged for surface in self.surfaces])

    def notes(self) -> Notes:
        return {_HELD: np.array([surface.is_held for surface in self.surfaces])}


@dataclass(frozen=True)
class CohortFit(PeriodFit):
    """The cohort's term is the last."""

    used: Flags  # (window, cohort)
    future: FutureCohorts

    def project(self, horizon: int) -> Floats:
        years = self._abk[2].shape[1]
        return super().project(horizon) + self._effects(years - 1, years + horizon)

    def fitted(self) -> Floats:
        return super().fitted() + self._effects(0, self._abk[2].shape[1])

    def uncertainty(self, horizon: int, rule: JumpOffRule) -> list[Source]:
        years = self._abk[2].shape[1]

        def draws(window: int, random: np.random.Generator) -> Iterator[Floats]:
            term, known = self.surfaces[window].terms[-1], np.flatnonzero(self.used[window])
            ahead = (_cohorts(years + horizon, term.loading.size)[years:] - known[-1]).clip(0)
            g = with_future(term.index, self.used[window], self.future, known[-1] + 1)[known[0] :]
            errors = cohort_errors(g, self.future, ahead.max(), random)
            for own in ahead:
                yield term.loading[:, None] * errors[own]

        return [*super().uncertainty(horizon, rule), Drawn(draws)]

    def _effects(self, first: int, end: int) -> Floats:
        """(window, year, age), for the years at these positions."""
        terms = [surface.terms[-1] for surface in self.surfaces]
        cohorts = _cohorts(end, terms[0].loading.size)[first:]
        return np.array(
            [
                t.loading * with_future(t.index, used, self.future, cohorts.max() + 1)[cohorts]
                for t, used in zip(terms, self.used, strict=True)
            ]
        )

    def parameters(self) -> Parameters:
        terms = [surface.terms[-1] for surface in self.surfaces]
        b0, g = np.array([t.loading for t in terms]), np.array([t.index for t in terms])
        scale = usual_scale(b0[:, None], g[..., None]) if terms[0].is_free else 1
        return {
            **super().parameters(),
            "b0x": (("age",), b0 / scale),
            "gc": (("cohort",), np.where(self.used, g * scale, np.nan)),
        }

    def n_parameters(self) -> Floats:
        return super().n_parameters() - (~self.used).sum(axis=1)

    def included(self) -> Flags:
        _, b, k = self._abk
        return self.used[:, _cohorts(k.shape[1], b.shape[2])]
