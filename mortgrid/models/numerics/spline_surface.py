"""Penalised Poisson regression on a surface of B-splines (Currie, Durban and Eilers 2006).

The design matrix, a Kronecker product of the two bases, is never formed. The normal equations
come from the bases' row tensors. Only splines within three of each other overlap, so those
equations are banded, and only the band is computed.
"""

from dataclasses import dataclass

import numpy as np

from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.models.numerics.deviance import deviance
from mortgrid.models.numerics.splines import roughness

_MOST_ITERATIONS = 50


@dataclass(frozen=True)
class Smooth:
    """A fitted surface of log rates."""

    coefficients: Floats  # (age spline, year spline)
    log_rates: Floats  # (age, year)
    smoothing: tuple[float, float]
    freedom: float  # the trace of the hat matrix
    deviance: float
    converged: bool
    factor: Floats  # Cholesky's, of information plus penalty, as a lower band

    def errors(self, normals: Floats) -> Floats:
        """Turn normal draws into errors (age spline, year spline, draw) of the coefficients.

        The penalty is read as a prior.
        """
        from scipy.linalg.lapack import dtbtrs

        errors, _ = dtbtrs(self.factor, normals, uplo="L", trans="T")
        return np.ascontiguousarray(errors).reshape(*self.coefficients.shape, -1)


class SplineSurface:
    """Fits surfaces on the bases `by_age` (age, spline) and `by_year` (year, spline).

    Years beyond the data only add splines.
    """

    def __init__(self, by_age: Floats, by_year: Floats) -> None:
        self.by_age, self.by_year = by_age, by_year
        self.shape = rows, columns = by_age.shape[1], by_year.shape[1]
        (i, k), (j, m) = _neighbours(rows), _neighbours(columns)
        i, k = i[k >= i], k[k >= i]
        self.age_pairs, self.year_pairs = by_age[:, i] * by_age[:, k], by_year[:, j] * by_year[:, m]
        # The entry of two pairs lies in the row of splines (k, m) and the column of (i, j).
        row, column = k[:, None] * columns + m, i[:, None] * columns + j
        self.entries = np.flatnonzero(row >= column)
        self.width = 3 * columns + 4
        self.places = (column * self.width + row - column).ravel()[self.entries]
        self.penalties = [
            self._band(np.outer(roughness(rows)[i, k], j == m)),
            self._band(np.outer(i == k, roughness(columns)[j, m])),
        ]

    def _band(self, pairs: Floats) -> Floats:
        """Return the lower band of the matrix with these entries, as LAPACK stores it."""
        band = np.zeros((self.shape[0] * self.shape[1], self.width))
        band.ravel()[self.places] = pairs.ravel()[self.entries]
        return band.T

    def fit(
        self,
        deaths: Floats,
        exposure: Floats,
        log_rates: Floats,
        smoothing: tuple[float, float],
        tolerance: float,
    ) -> Smooth:
        """Fit by iteratively reweighted least squares, starting from `log_rates` (age, year)."""
        from scipy.linalg.lapack import dpbsv, dpbtrf

        penalty = smoothing[0] * self.penalties[0] + smoothing[1] * self.penalties[1]
        for _ in range(_MOST_ITERATIONS):
            expected = exposure * np.exp(log_rates)
            information = self._band(self.age_pairs.T @ (expected @ self.year_pairs))
            right = self.by_age.T @ (expected * log_rates + deaths - expected) @ self.by_year
            factor, solution, failed = dpbsv(information + penalty, right.ravel(), lower=1)
            coefficients, before = solution.reshape(self.shape), log_rates
            log_rates = self.by_age @ coefficients @ self.by_year.T
            if not (change := abs(log_rates - before).max()) >= tolerance or failed:
                break
            log_rates = np.minimum(log_rates, before + 1)  # upwards, Newton's steps overshoot
        # The trace is the derivative of log det(s information + penalty) at s = 1.
        nudged, _ = dpbtrf((1 + 1e-4) * information + penalty, lower=1)
        freedom = 2 * np.log(nudged[0] / factor[0]).sum() / np.log1p(1e-4)
        misfit = float(deviance(deaths, exposure * np.exp(log_rates)))
        converged = bool(change < tolerance and not failed)
        return Smooth(coefficients, log_rates, smoothing, freedom, misfit, converged, factor)


def _neighbours(size: int) -> tuple[Integers, Integers]:
    """Return the indices of all pairs of splines that overlap."""
    first, second = np.nonzero(abs(np.arange(size)[:, None] - np.arange(size)) <= 3)
    return first, second
