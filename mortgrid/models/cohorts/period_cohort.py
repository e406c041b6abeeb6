"""What the Poisson models of the age-period-cohort family share (Villegas et al. 2018).

    log m(x, t) = a(x) + sum over components of b(x) k(t) + b0(x) g(t - x)

A model says which of these it has. Each k follows a random walk with drift.
"""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from pydantic import Field

from mortgrid.lifetable.kernel import Flags, Floats, Integers
from mortgrid.models.cohorts.future_cohorts import FutureCohorts, cohort_errors, with_future
from mortgrid.models.intervals.uncertainty import Drawn, Draws
from mortgrid.models.lee_carter import extrapolate
from mortgrid.models.numerics.poisson import Counts, Surface, Term
from mortgrid.models.numerics.svd import usual_scale
from mortgrid.models.numerics.trend import Line
from mortgrid.models.protocol import (
    Forecast,
    History,
    Model,
    Needs,
    Parameters,
    evaluated,
)

_HELD = "the likelihood drives a rate without deaths towards 0, and it was held"


def counts_of(history: History) -> Iterator[Counts]:
    """Yield each window's deaths, exposures and log rates, as (age, year).

    Where nobody was alive, one person-year at the repaired rate steadies the oldest ages.
    """
    for deaths, exposure, z in zip(history.deaths, history.exposure, history.values, strict=True):
        if not exposure.all():
            deaths = np.where(exposure > 0, deaths, np.exp(z))
            exposure = np.where(exposure > 0, exposure, 1)
        yield Counts(deaths.T.copy(), exposure.T.copy(), z.T.copy())


def age_pattern(counts: Counts, rest: Floats | float = 0) -> Floats:
    """Return the best a(x), given the `rest` of the log rates."""
    expected = (counts.exposure * np.exp(rest)).sum(axis=1)
    return np.log(np.maximum(counts.deaths.sum(axis=1), 0.5) / expected)


def period(loading: Floats, index: Floats, *, is_free: bool = False) -> Term:
    """Return a period term for a model that has a(x). Its index sums to 0."""
    return Term(loading, index, _polynomials((True,) * index.size, 0), is_free)


def periods_alone(loadings: Floats, counts: Counts) -> list[Term]:
    """Return the period terms of a model without a(x), starting from least squares."""
    indexes = np.linalg.lstsq(loadings.T, counts.log_rates)[0]
    free = np.empty((0, indexes.shape[1]))
    return [Term(b, k, free) for b, k in zip(loadings, indexes, strict=True)]


def cohort(used: Flags, ages: int, degree: int) -> Term:
    """Return a cohort term with loading 1, and no trend of this degree in the `used` cohorts."""
    zero_sums = _polynomials(tuple(used.tolist()), degree)
    return Term(np.ones(ages), np.zeros(used.size), zero_sums, by_cohort=True)


@cache
def _polynomials(used: tuple[bool, ...], degree: int) -> Floats:
    powers = np.vander(np.linspace(-1, 1, len(used)), degree + 1, increasing=True)
    return np.linalg.qr(powers * np.array(used)[:, None]).Q.T


def _cohorts(years: int, ages: int) -> Integers:
    """Return the position of each cell's cohort, as (year, age)."""
    return np.arange(years)[:, None] + np.arange(ages)[::-1]


class CohortModel(Model):
    fewest_cohort_years: int = Field(default=1, ge=1, le=10)
    future_cohorts: FutureCohorts = "ar1"

    @abstractmethod
    def estimate(self, counts: Counts, used: Flags) -> Surface:
        """Fit one window, in which only the cohorts that are `used` have any exposure."""

    def forecast(self, history: History, horizon: int) -> Forecast:
        cohorts = _cohorts(*history.values.shape[1:]).T
        is_thick = np.bincount(cohorts.ravel()) >= self.fewest_cohort_years
        surfaces, all_used = [], []
        for deaths, exposure, z in counts_of(history):
            # A cohort with no deaths at all has no estimate either.
            used = is_thick & (np.bincount(cohorts.ravel(), deaths.ravel()) > 0)
            kept = np.ascontiguousarray(used[cohorts])
            surfaces.append(self.estimate(Counts(deaths * kept, exposure * kept, z), used))
            all_used.append(used)
        return _cohort_forecast(surfaces, np.array(all_used), self.future_cohorts, horizon)

    def needs(self) -> Needs:
        fewest = self.fewest_cohort_years + 4
        return Needs(("mx",), exposure=True, single_ages=True, years=fewest, age_groups=fewest + 2)


def period_forecast(surfaces: Sequence[Surface], horizon: int) -> Forecast:
    """Return the forecast of the age and period terms of each window's fitted surface."""
    like = surfaces[0]
    ages = like.terms[0].loading.size
    years = like.terms[0].index.size - (ages - 1) * like.terms[0].by_cohort
    periods = [[term for term in surface.terms if not term.by_cohort] for surface in surfaces]
    a = np.array([np.zeros(ages) if surface.a is None else surface.a for surface in surfaces])
    b = np.reshape([[term.loading for term in terms] for terms in periods], (len(a), -1, ages))
    k = np.reshape([[term.index for term in terms] for terms in periods], (len(a), -1, years)).mT

    def parameters() -> Parameters:
        estimates: dict[str, Any] = {} if like.a is None else {"ax": (("age",), a)}
        if is_free := [term.is_free for term in periods[0]]:
            scale = np.where(is_free, usual_scale(b, k), 1)
            scaled_k = k * scale[:, None]
            estimates["bx"] = ("component", "age"), b / scale[:, :, None]
            estimates["kt"] = ("year", "component"), scaled_k
            estimates["slope"] = ("component",), Line.through(scaled_k, "drift").slope
        return estimates

    n_in_terms = sum(
        term.index.size - len(term.zero_sums) + term.is_free * (term.loading.size - 1)
        for term in like.terms
    )
    forecast = extrapolate(a[:, None], b, k, "drift", horizon)
    return replace(
        forecast,
        parameters=parameters,
        n_parameters=n_in_terms + (0 if like.a is None else ages),
        uncertainty=forecast.uncertainty if k.size else lambda rule: [],
        converged=np.array([surface.converged for surface in surfaces]),
        notes={_HELD: np.array([surface.is_held for surface in surfaces])},
    )


def _cohort_forecast(
    surfaces: Sequence[Surface], used: Flags, future: FutureCohorts, horizon: int
) -> Forecast:
    """Add each surface's last term, which is its cohorts', to the forecast of the other terms.

    `used` (window, cohort) flags the cohorts that have an estimate.
    """
    periods, terms = period_forecast(surfaces, horizon), [surface.terms[-1] for surface in surfaces]
    ages = terms[0].loading.size
    years = terms[0].index.size - ages + 1

    def effects(first: int, end: int) -> Floats:
        """Return the cohort effects (window, year, age) in the years at these positions."""
        cohorts = _cohorts(end, ages)[first:]
        return np.array(
            [
                term.loading * with_future(term.index, flags, future, cohorts.max() + 1)[cohorts]
                for term, flags in zip(terms, used, strict=True)
            ]
        )

    def draws(window: int, random: Draws) -> Iterator[Floats]:
        term, known = terms[window], np.flatnonzero(used[window])
        ahead = (_cohorts(years + horizon, ages)[years:] - known[-1]).clip(0)
        g = with_future(term.index, used[window], future, known[-1] + 1)[known[0] :]
        errors = cohort_errors(g, future, ahead.max(), random)
        loading, singles = term.loading[:, None].astype(np.float32), errors.astype(np.float32)
        by_age = (singles.take(cohorts, axis=0) for cohorts in ahead)
        return by_age if (loading == 1).all() else (loading * of_year for of_year in by_age)

    def parameters() -> Parameters:
        b0, g = np.array([t.loading for t in terms]), np.array([t.index for t in terms])
        scale = usual_scale(b0[:, None], g[..., None]) if terms[0].is_free else 1
        return {
            **evaluated(periods.parameters),
            "b0x": (("age",), b0 / scale),
            "gc": (("cohort",), np.where(used, g * scale, np.nan)),
        }

    return replace(
        periods,
        values=periods.values + effects(years - 1, years + horizon),
        fitted=lambda: periods.fitted_values() + effects(0, years),
        parameters=parameters,
        n_parameters=periods.n_parameters - (~used).sum(axis=1),
        included=lambda: used[:, _cohorts(years, ages)],
        uncertainty=lambda rule: [*periods.uncertainty(rule), Drawn(draws, is_normal=True)],
    )
