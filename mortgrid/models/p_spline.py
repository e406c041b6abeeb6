"""Currie, Durban and Eilers (2004): a smooth Poisson surface over age and year.

    log m(x, t) = sum over i and j of c(i, j) B_i(x) B_j(t)

The B are cubic B-splines, with a penalty on the second differences of c in each direction. The next
20 years are cells without data, so the penalty alone carries the surface into them. Beyond those,
the coefficients go on in straight lines.

In a large population, yearly swings are far above Poisson noise, so the BIC smooths little, and the
penalty continues the slope of the last few years, however unusual. On the HMD that forecasts worse
than `naive`, which is why the forecast is `constrained`. The intervals keep the width that the
penalty gives them, which can be vast.

Source: Smoothing and forecasting mortality rates. *Statistical Modelling* 4.
"""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import product
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.models.cohorts.period_cohort import counts_of
from mortgrid.models.intervals.line_errors import noise_innovations
from mortgrid.models.intervals.uncertainty import Drawn, ErrorSource, normals
from mortgrid.models.numerics.spline_surface import Smooth, SplineSurface
from mortgrid.models.numerics.splines import basis
from mortgrid.models.protocol import (
    Forecast,
    History,
    Model,
    Needs,
)
from mortgrid.models.shared.jump_off import JumpOffRule
from mortgrid.settings import as_list, option

_T = TypeVar("_T")
_AgeAndYear = Annotated[list[_T], BeforeValidator(as_list), Field(min_length=2, max_length=2)]
# The splines reach this far, whatever the horizon, so that no forecast depends on the horizon.
_YEARS_AHEAD = 20
_YEARS_PER_SEGMENT = 5
_MOST_GROWTH = 4  # of the variance of noise, since a path may run away
# The search for the smoothing, in powers of ten.
_START, _LOWEST, _HIGHEST, _STEPS = (0.0, 3.0), -4, 8, (1, 0.5)


class PSpline(Model):
    """Currie et al. (2004): a smooth surface over age and year, carried on by its penalty"""

    version = 2

    segments: _AgeAndYear[Annotated[int, Field(ge=1, le=100)]] | None = option(
        None,
        "The numbers of spline segments over age and over year; by default one for every five "
        "years.",
        example="segments = [10, 5]",
    )
    smoothing: _AgeAndYear[Annotated[float, Field(ge=1e-6, le=1e10)]] | None = option(
        None,
        "The weights of the penalty over age and over year. By default, a search in half powers "
        "of ten finds a local minimum of the BIC.",
        example="smoothing = [0.1, 1000]",
    )
    constrained: bool = option(
        True,
        "Keep each age's yearly change within the quartiles of its fitted changes in the base "
        "period (Camarda 2019). He makes this a penalty in the fit, and also constrains the slope "
        "over age; here it acts on the forecast. It is off by default if `smoothing` is given.",
        example="constrained = false",
    )

    @model_validator(mode="before")
    @classmethod
    def _defaults(cls, options: Mapping[str, Any]) -> Mapping[str, Any]:
        return {"constrained": options.get("smoothing") is None, **options}

    def forecast(self, history: History, horizon: int) -> Forecast:
        starts, n_years = history.ages, history.values.shape[1]
        x = starts + np.append(np.diff(starts), starts[-1] - starts[-2]) / 2
        spans = int(starts[-1] - starts[0]) + 1, n_years + _YEARS_AHEAD
        segments = self.segments or [max(span // _YEARS_PER_SEGMENT, 1) for span in spans]
        by_age = basis(x, x[0], x[-1], segments[0])
        surface = SplineSurface(by_age, _by_year(np.arange(n_years), n_years, segments[1]))
        fits, exposures = [], []
        for deaths, exposure, log_rates in counts_of(history):
            exposures.append(exposure.T)
            if self.smoothing:
                smoothing = self.smoothing[0], self.smoothing[1]
            else:
                best = _by_bic(surface, deaths, exposure, log_rates)
                log_rates, smoothing = best.log_rates, best.smoothing
            fits.append(surface.fit(deaths, exposure, log_rates, smoothing, tolerance=1e-4))

        ahead = _year_splines_ahead(n_years, segments[1], fits[0].coefficients.shape[1], horizon)
        curves = np.array([(by_age @ fit.coefficients).T for fit in fits])
        path = np.zeros((len(fits), horizon + 1, len(by_age)))
        for weights, curve in zip(ahead.T, curves.swapaxes(0, 1), strict=True):
            path += weights[:, None] * curve[:, None]
        fitted = np.array([fit.log_rates.T for fit in fits])
        if self.constrained:
            path = _within_past_changes(path, fitted)

        def draws(window: int, random: np.random.Generator) -> Iterator[Floats]:
            errors = fits[window].errors(normals(random, fits[window].coefficients.size))
            return (by_age @ (weights @ errors) for weights in ahead[1:])

        noise = partial(_noise, history.values, fitted, np.array(exposures), path)
        smoothings = np.array([fit.smoothing for fit in fits])
        coefficients = np.array([fit.coefficients for fit in fits])
        return Forecast(
            path,
            fitted=fitted,
            parameters={
                "coefficients": (("age_spline", "year_spline"), coefficients),
                "age_smoothing": ((), smoothings[:, 0]),
                "year_smoothing": ((), smoothings[:, 1]),
            },
            n_parameters=np.array([fit.freedom for fit in fits]),
            converged=np.array([fit.converged for fit in fits]),
            uncertainty=lambda rule: [Drawn(draws), noise(rule)],
        )

    def needs(self) -> Needs:
        return Needs(("mx",), exposure=True, years=3, age_groups=3)


def _within_past_changes(path: Floats, fitted: Floats) -> Floats:
    """Return the path (window, step, age) with its yearly changes within those `fitted` has."""
    lowest, highest = np.quantile(np.diff(fitted, axis=1), [0.25, 0.75], axis=1, keepdims=True)
    changes = np.diff(path, axis=1).clip(lowest, highest)
    return np.concatenate([path[:, :1], changes], axis=1).cumsum(axis=1)


def _by_year(years: Integers, n_years: int, segments: int) -> Floats:
    return basis(years.astype(float), 0, n_years + _YEARS_AHEAD - 1, segments)


def _by_bic(surface: SplineSurface, deaths: Floats, exposure: Floats, log_rates: Floats) -> Smooth:
    """Walk over a grid of both smoothings for as long as a neighbour has a lower BIC."""
    fits: dict[tuple[float, ...], Smooth] = {}
    log_cells = np.log(exposure.size)

    def bic(powers: tuple[float, ...]) -> float:
        if powers not in fits:
            start = fits[best].log_rates if fits and fits[best].converged else log_rates
            fits[powers] = surface.fit(
                deaths, exposure, start, (10 ** powers[0], 10 ** powers[1]), 0.03
            )
        fit = fits[powers]
        return fit.deviance + log_cells * fit.freedom if fit.converged else np.inf

    best: tuple[float, ...] = _START
    for step in _STEPS:
        before = None
        while best != before:
            before = best
            for move in product((0, 1), (step, -step)):
                while bic(best) > bic(neighbour := _moved(best, *move)):
                    best = neighbour
    return fits[best]


def _moved(powers: tuple[float, ...], axis: int, step: float) -> tuple[float, ...]:
    return tuple(
        min(max(p + step * (position == axis), _LOWEST), _HIGHEST)
        for position, p in enumerate(powers)
    )


def _year_splines_ahead(n_years: int, segments: int, size: int, horizon: int) -> Floats:
    """Return the weights (step, year spline) of the `size` fitted splines, from the jump-off on.

    Beyond the last spline, the coefficients go on in straight lines.
    """
    by_year = _by_year(n_years - 1 + np.arange(horizon + 1), n_years, segments)
    for j in range(size, by_year.shape[1]):
        by_year[:, size - 2 : size] += np.outer(by_year[:, j], [size - j - 1, j - size + 2])
    return by_year[:, :size]


def _noise(
    observed: Floats, fitted: Floats, exposure: Floats, path: Floats, rule: JumpOffRule
) -> ErrorSource:
    """Return the Poisson noise, which grows as deaths fall. Exposures stay as they last were."""
    deaths = exposure * np.exp(fitted)
    residuals = (observed - fitted) * np.sqrt(deaths / deaths[:, -1:])
    innovations = noise_innovations(residuals, path.shape[1] - 1, rule)
    growth = np.minimum(np.exp(path[:, :1] - path[:, 1:]), _MOST_GROWTH)
    factors = np.sqrt(1 + (growth - 1) / innovations.scale**2)
    return innovations.changed(
        lambda window, deviations: map(np.multiply, deviations, factors[window, :, :, None])
    )
