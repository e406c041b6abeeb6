"""What the Poisson models of the age-period-cohort family share (Villegas et al. 2018).

    log m(x, t) = a(x) + sum over components of b(x) k(t) + b0(x) g(t - x)

A model says which of these it has. Each k follows a random walk with drift.
"""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from mortgrid.lifetable.kernel import Flags, Floats, Integers
from mortgrid.models.cohorts.cohorts import Cohorts
from mortgrid.models.cohorts.future_cohorts import FutureCohorts, cohort_errors, with_future
from mortgrid.models.intervals.uncertainty import Drawn, Draws
from mortgrid.models.lee_carter import extrapolate
from mortgrid.models.numerics.adjustment import adjusted_index
from mortgrid.models.numerics.poisson import Counts, Surface, Term
from mortgrid.models.numerics.svd import usual_scale
from mortgrid.models.numerics.trend import Line
from mortgrid.models.protocol import (
    Forecast,
    History,
    Model,
    Needs,
    Notes,
    Parameters,
    evaluated,
)
from mortgrid.settings import option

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
    return Term(loading, index, np.full((1, index.size), index.size**-0.5), is_free)


def periods_alone(loadings: Floats, counts: Counts) -> list[Term]:
    """Return the period terms of a model without a(x), starting from least squares."""
    indexes = np.linalg.lstsq(loadings.T, counts.log_rates)[0]
    free = np.empty((0, indexes.shape[1]))
    return [Term(b, k, free) for b, k in zip(loadings, indexes, strict=True)]


class CohortModel(Model):
    """A Poisson model with a cohort effect. A subclass says which terms it has, in `estimate`."""

    fewest_cohort_years: int = option(
        1,
        "Cohorts that are seen in fewer years are left out of the fit. Stoeldraijer et al. (2013) "
        "have 4.",
        example="fewest_cohort_years = 4",
        ge=1,
        le=10,
    )
    future_cohorts: FutureCohorts = option(
        "ar1",
        'The effects of cohorts that have no estimate yet: "zero"; "last", the youngest estimate; '
        '"ar1", which returns to 0; or "arima", an ARIMA(1,1,0) with drift, which is the default '
        "with a `cohort_trend`. Both processes have Yule-Walker coefficients.",
        example='future_cohorts = "last"',
    )
    age_width: int | None = option(
        None,
        "Fit age groups of so many years; by default the data's own. Ages that are joined keep "
        "their own level a(x). The base period then needs `age_width` times "
        "(`fewest_cohort_years` + 2) years, and the ages must make `fewest_cohort_years` + 6 "
        "groups.",
        example="age_width = 5",
        ge=1,
        le=10,
    )
    adjust: Literal["none", "e0"] = option(
        "none",
        'With "e0", each year\'s first k is solved again to match life expectancy at the first age '
        "(Lee and Miller 2001).",
        example='adjust = "e0"',
    )

    @abstractmethod
    def estimate(self, counts: Counts, cohorts: Cohorts) -> Surface:
        """Fit one window, in which only the cohorts that are used have any exposure."""

    def forecast(self, history: History, horizon: int) -> Forecast:
        years = history.years.shape[1]
        cohorts = Cohorts.of(history.ages, years, self.age_width)
        self._check_size(cohorts, years)
        cells, surfaces, used = cohorts.of_cells(years).T, [], []
        for counts in counts_of(history):
            deaths, exposure, log_rates = cohorts.joined(counts)
            seen = cohorts.seen_in(deaths, self.fewest_cohort_years)
            kept = np.ascontiguousarray(seen.used[cells])
            surface = self.estimate(Counts(deaths * kept, exposure * kept, log_rates), seen)
            surfaces.append(_at_data_ages(surface, counts, log_rates, cohorts.rows))
            used.append(seen.used)
        born = history.years[:, 0] - cohorts.ages[-1]
        rest = np.array(used), born, self.future_cohorts, horizon
        forecast = _cohort_forecast(surfaces, *rest)
        if self.adjust != "none":
            surfaces, notes = _adjusted(surfaces, forecast.fitted_values(), history)
            forecast = _cohort_forecast(surfaces, *rest)
            forecast = replace(forecast, notes={**forecast.notes, **notes})
        n_in_joined = history.ages.size - cohorts.ages.size
        n_parameters = _n_parameters(surface) + n_in_joined - (~np.array(used)).sum(axis=1)
        return replace(forecast, n_parameters=n_parameters)

    def needs(self) -> Needs:
        fewest, width = self.fewest_cohort_years + 4, self.age_width or 1
        years = max(fewest, self._fewest_years(width))
        return Needs(("mx",), True, years=years, age_groups=fewest + 2, equal_age_groups=True)

    def _fewest_years(self, width: int) -> int:
        """Return the shortest base period in which most cohorts are seen often enough."""
        return width * (self.fewest_cohort_years + 2)

    def _check_size(self, cohorts: Cohorts, years: int) -> None:
        """Refuse a window that is too small for its age groups, which `needs` may not know."""
        if years < (fewest := self._fewest_years(cohorts.width)):
            raise ValueError(
                f"in age groups of {cohorts.width} years, the base period needs {fewest} years"
            )
        if cohorts.ages.size < (fewest := self.needs().age_groups):
            raise ValueError(
                f"the model needs {fewest} age groups of {cohorts.width} years; give it more `ages`"
            )


def _at_data_ages(surface: Surface, counts: Counts, joined: Floats, rows: Integers) -> Surface:
    """Return the surface at the data's ages. Those that were joined differ only in their a(x).

    `joined` has the log rates of the groups that were fitted, and `rows` each age's group.
    """
    if rows.size == len(joined):
        return surface
    terms = [
        replace(
            term, loading=term.loading[rows], lags=None if term.lags is None else term.lags[rows]
        )
        for term in surface.terms
    ]
    shares = age_pattern(counts, joined[rows])
    return replace(surface, a=shares + (0 if surface.a is None else surface.a[rows]), terms=terms)


def _adjusted(
    surfaces: Sequence[Surface], fitted: Floats, history: History
) -> tuple[list[Surface], Notes]:
    """Solve each surface's first k again, so that `fitted` has the observed life expectancies."""
    b = np.array([surface.terms[0].loading for surface in surfaces])[:, None]
    changes, notes = adjusted_index(history, fitted, b, np.zeros_like(fitted[..., :1]), "e0")
    adjusted = []
    for surface, change in zip(surfaces, changes[..., 0], strict=True):
        first, *others = surface.terms
        terms = [replace(first, index=first.index + change), *others]
        adjusted.append(replace(surface, terms=terms))
    return adjusted, notes


def _n_parameters(surface: Surface) -> int:
    in_terms = sum(
        term.index.size - len(term.zero_sums) + term.is_free * (term.loading.size - 1)
        for term in surface.terms
    )
    return in_terms + (0 if surface.a is None else surface.a.size)


def period_forecast(surfaces: Sequence[Surface], horizon: int) -> Forecast:
    """Return the forecast of the age and period terms of each window's fitted surface."""
    like = surfaces[0]
    ages, years = like.terms[0].loading.size, like.terms[0].years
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

    forecast = extrapolate(a[:, None], b, k, "drift", horizon)
    return replace(
        forecast,
        parameters=parameters,
        n_parameters=_n_parameters(like),
        uncertainty=forecast.uncertainty if k.size else lambda rule: [],
        converged=np.array([surface.converged for surface in surfaces]),
        notes={_HELD: np.array([surface.is_held for surface in surfaces])},
    )


def _cohort_forecast(
    surfaces: Sequence[Surface], used: Flags, oldest: Integers, future: FutureCohorts, horizon: int
) -> Forecast:
    """Add each surface's last term, which is its cohorts', to the forecast of the other terms.

    `used` (window, cohort) flags the cohorts that have an estimate. The first of them was born in
    the year `oldest` (window).
    """
    periods, terms = period_forecast(surfaces, horizon), [surface.terms[-1] for surface in surfaces]
    years, cohorts_in = terms[0].years, terms[0].positions

    def effects(first: int, end: int) -> Floats:
        """Return the cohort effects (window, year, age) in the years at these positions."""
        cohorts = cohorts_in(first, end)
        return np.array(
            [
                term.loading * with_future(term.index, flags, future, cohorts.max() + 1)[cohorts]
                for term, flags in zip(terms, used, strict=True)
            ]
        )

    def draws(window: int, random: Draws) -> Iterator[Floats]:
        term, known = terms[window], np.flatnonzero(used[window])
        ahead = (cohorts_in(years, years + horizon) - known[-1]).clip(0)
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
            "cohort": (("cohort",), oldest[:, None] + np.arange(used.shape[1])),
        }

    return replace(
        periods,
        values=periods.values + effects(years - 1, years + horizon),
        fitted=lambda: periods.fitted_values() + effects(0, years),
        parameters=parameters,
        included=lambda: used[:, cohorts_in(0, years)],
        uncertainty=lambda rule: [*periods.uncertainty(rule), Drawn(draws, is_normal=True)],
    )
