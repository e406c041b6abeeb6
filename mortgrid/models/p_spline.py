"""Currie, Durban and Eilers (2004): a smooth Poisson surface over age and year.

    log m(x, t) = sum over i and j of c(i, j) B_i(x) B_j(t)

with cubic B-splines, and a penalty on the second differences of c in each direction. The years
to come are cells without data, so the penalty alone carries the surface into them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Annotated, ClassVar, TypeVar

import numpy as np
from pydantic import BeforeValidator, Field

from mortgrid.lifetable.kernel import Flags, Floats, Integers
from mortgrid.models.cohorts.period_cohort import counts_of
from mortgrid.models.intervals.line_errors import noise_shocks
from mortgrid.models.intervals.uncertainty import Drawn, Source, normals
from mortgrid.models.numerics.spline_surface import Smooth, SplineSurface
from mortgrid.models.numerics.splines import basis
from mortgrid.models.protocol import Fit, Model, Needs, Parameters, Windows
from mortgrid.models.shared.jump_off import JumpOffRule
from mortgrid.settings import as_list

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

    seconds: ClassVar[float] = 1.5e-2

    segments: _AgeAndYear[Annotated[int, Field(ge=1, le=100)]] | None = None
    smoothing: _AgeAndYear[Annotated[float, Field(ge=1e-6, le=1e10)]] | None = None

    def fit(self, windows: Windows) -> Fit:
        starts, n_years = windows.ages.starts, windows.values.shape[1]
        x = starts + np.append(np.diff(starts), starts[-1] - starts[-2]) / 2
        spans = int(starts[-1] - starts[0]) + 1, n_years + _YEARS_AHEAD
        segments = self.segments or [max(span // _YEARS_PER_SEGMENT, 1) for span in spans]
        by_age = basis(x, x[0], x[-1], segments[0])
        surface = SplineSurface(by_age, _by_year(np.arange(n_years), n_years, segments[1]))
        found, exposures = [], []
        for deaths, exposure, log_rates in counts_of(windows):
            exposures.append(exposure.T)
            if self.smoothing:
                smoothing = self.smoothing[0], self.smoothing[1]
            else:
                best = _by_bic(surface, deaths, exposure, log_rates)
                log_rates, smoothing = best.log_rates, best.smoothing
            found.append(surface.fit(deaths, exposure, log_rates, smoothing, tolerance=1e-4))
        return PSplineFit(found, by_age, windows.values, np.array(exposures), segments[1])

    def needs(self) -> Needs:
        return Needs(("mx",), exposure=True, years=3, age_groups=3)

    def seconds_per_window(self, years: Integers) -> Floats:
        growth = (years + _YEARS_AHEAD) ** 2 / 50**2  # the band widens as it lengthens
        return self.seconds * growth / (10 if self.smoothing else 1)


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
        min(max(p + step * (at == axis), _LOWEST), _HIGHEST) for at, p in enumerate(powers)
    )


@dataclass(frozen=True)
class PSplineFit(Fit):
    found: Sequence[Smooth]
    by_age: Floats
    values: Floats
    exposure: Floats
    year_segments: int

    def project(self, horizon: int) -> Floats:
        curves = np.array([(self.by_age @ fit.coefficients).T for fit in self.found])
        path = np.zeros((len(curves), horizon + 1, len(self.by_age)))
        for weights, curve in zip(self._ahead(horizon).T, curves.swapaxes(0, 1), strict=True):
            path += weights[:, None] * curve[:, None]
        return path

    def _ahead(self, horizon: int) -> Floats:
        """(step, year spline). Beyond the last spline, the coefficients go on in straight lines."""
        n_years, size = self.values.shape[1], self.found[0].coefficients.shape[1]
        by_year = _by_year(n_years - 1 + np.arange(horizon + 1), n_years, self.year_segments)
        for j in range(size, by_year.shape[1]):
            by_year[:, size - 2 : size] += np.outer(by_year[:, j], [size - j - 1, j - size + 2])
        return by_year[:, :size]

    def uncertainty(self, horizon: int, rule: JumpOffRule) -> list[Source]:
        def draws(window: int, random: np.random.Generator) -> Iterator[Floats]:
            fit = self.found[window]
            errors = fit.errors(normals(random, fit.coefficients.size))
            for weights in self._ahead(horizon)[1:]:
                yield self.by_age @ (weights @ errors)

        return [Drawn(draws), self._noise(horizon, rule)]

    def _noise(self, horizon: int, rule: JumpOffRule) -> Source:
        """Poisson noise grows as the deaths fall. Exposures are taken to stay as they last were."""
        fitted, path = self.fitted(), self.project(horizon)
        deaths = self.exposure * np.exp(fitted)
        shocks = noise_shocks(
            (self.values - fitted) * np.sqrt(deaths / deaths[:, -1:]), horizon, rule
        )
        growth = np.minimum(np.exp(path[:, :1] - path[:, 1:]), _MOST_GROWTH)
        factors = np.sqrt(1 + (growth - 1) / shocks.scale**2)

        def draws(window: int, random: np.random.Generator) -> Iterator[Floats]:
            return map(np.multiply, shocks.draws(window, random), factors[window, :, :, None])

        return Drawn(draws)

    def fitted(self) -> Floats:
        return np.array([fit.log_rates.T for fit in self.found])

    def parameters(self) -> Parameters:
        smoothing = np.array([fit.smoothing for fit in self.found])
        coefficients = np.array([fit.coefficients for fit in self.found])
        return {
            "coefficients": (("age_spline", "year_spline"), coefficients),
            "age_smoothing": ((), smoothing[:, 0]),
            "year_smoothing": ((), smoothing[:, 1]),
        }

    def n_parameters(self) -> Floats:
        return np.array([fit.freedom for fit in self.found])

    def converged(self) -> Flags:
        return np.array([fit.converged for fit in self.found])
