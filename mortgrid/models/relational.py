"""A small population, tied to a reference one by a ratio that is smooth in age.

    m(x, t) = reference m(x, t) exp(f(x))

The deaths at each age are Poisson, with a mean of exp(f) times those expected at the reference's
observed rates. f has a normal prior round 0, and its most probable value is taken. Half of the
prior's variance is a level for all ages, and half a smooth curve whose correlation falls to 0.6
over 20 years of age. So few deaths leave the ratio near 1, and many give it full credibility.

- The base period and the jump-off rule apply to the reference, whose data may end up to ten years
  sooner. The population itself needs only its jump-off year, and may have gaps.
- Only counted deaths enter the ratio. Beyond a closed last age, the prior carries it on.
- Where the reference's noise would make the rates rise by under 1% a year of age from 40 on, they
  are replaced by the nearest that do not.
- The intervals add the ratio's uncertainty to the reference's. They leave out the chance in the
  population's own future deaths. If the reference's model is calibrated, as `auto` is, there are
  none unless this model has `calibrate` too.

`fit` gives `actual_over_expected`, and by age the `actual_deaths`, `expected_deaths`, `ratio` and
`credibility`, which is the share of the prior's variance that the deaths removed.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from mortgrid.lifetable.kernel import Flags, Floats, Integers
from mortgrid.models.intervals.random_numbers import DRAWS, RandomNumbers
from mortgrid.models.intervals.uncertainty import Drawn, ErrorSource, normals, summed, summed_paths
from mortgrid.models.numerics.graduation import fit_ratio
from mortgrid.models.protocol import Forecast, History, Needs, Parameters
from mortgrid.models.shared.following import Follower, Reference
from mortgrid.models.shared.jump_off import JumpOffRule
from mortgrid.settings import option

_AGES_ALIKE = 20  # the distance in years over which the ratio's curve keeps its direction
_RISING_FROM, _LEAST_RISE = 40, 0.01  # an age, and the rise in log rates for each year of age


@dataclass(frozen=True)
class _Ratio:
    """One window's estimate. Each array is by age, unless said."""

    cells: Flags  # (year, age): those that it rests on
    actual: Floats
    expected: Floats
    log_ratio: Floats
    errors: Floats  # (age, factor): times standard normal factors, the errors of `log_ratio`
    n_parameters: float


class Relational(Follower):
    """A small population follows a reference one, by a smooth ratio shrunk by credibility"""

    ratio_years: int = option(
        10,
        "The ratio rests on this many of the latest years that both populations have, and that "
        "neither leaves out.",
        example="ratio_years = 3",
        ge=1,
        le=200,
    )
    prior_sd: float = option(
        0.3,
        "The prior's standard deviation of f. The smaller it is, the more deaths full credibility "
        "takes.",
        example="prior_sd = 0.02",
        gt=0,
        le=5,
    )

    def needs(self) -> Needs:
        return Needs(("mx",), exposure=True, years=1, whole_base_period=False)

    def forecast(self, history: History, horizon: int) -> Forecast:
        references: list[Reference] = list(history.learned)
        ratios = [self._ratio(history, *pair) for pair in enumerate(references)]
        log_ratio = np.array([ratio.log_ratio for ratio in ratios])[:, None]
        path = np.array([reference.path for reference in references]) + log_ratio

        def shift(rule: JumpOffRule) -> Floats:
            shifts = np.array([reference.shifts[rule] for reference in references])
            return _rising(path + shifts, history.ages) - path

        def uncertainty(rule: JumpOffRule) -> list[ErrorSource]:
            sources = [reference.uncertainty[rule] for reference in references]
            draws, paths = (partial(function, sources, ratios) for function in (_draws, _paths))
            return [Drawn(draws, paths)] if all(sources) else []

        def fitted() -> Floats:
            observed = np.concatenate([reference.history.values for reference in references])
            return np.where(np.isnan(observed), path[:, :1], observed + log_ratio)

        return Forecast(
            path,
            fitted=fitted,
            parameters=partial(self._parameters, ratios),
            notes={f"it follows {self.reference}": np.array(self._is_reference_a_guess)},
            n_parameters=np.array([ratio.n_parameters for ratio in ratios]),
            included=np.array([ratio.cells for ratio in ratios]),
            uncertainty=uncertainty,
            shift=shift,
        )

    def _ratio(self, history: History, window: int, reference: Reference) -> _Ratio:
        theirs = reference.history
        years = np.isfinite(theirs.rates[0, :, 0] + history.exposure[window, :, 0])
        years &= ~theirs.left_out[0] & ~history.left_out[window]
        years &= np.cumsum(years[::-1])[::-1] <= self.ratio_years
        if not years.any():
            raise ValueError(f"the population and {self.reference} have no calm year in common")
        cells = years[:, None] & reference.is_counted
        actual = history.deaths[window].sum(axis=0, where=cells)
        expected = (history.exposure[window] * theirs.rates[0]).sum(axis=0, where=cells)
        design = self.prior_sd * _prior_factors(history.ages)
        fit = fit_ratio(actual, expected, design, np.eye(design.shape[1]))
        covariance = np.linalg.inv(fit.precision)
        errors, freedom = design @ np.linalg.cholesky(covariance), (1 - covariance.diagonal()).sum()
        return _Ratio(cells, actual, expected, design @ fit.coefficients, errors, freedom)

    def _parameters(self, ratios: list[_Ratio]) -> Parameters:
        actual, expected, log_ratio, errors = (
            np.array([getattr(ratio, name) for ratio in ratios])
            for name in ("actual", "expected", "log_ratio", "errors")
        )
        return {
            "actual_over_expected": ((), actual.sum(axis=1) / expected.sum(axis=1)),
            "actual_deaths": (("age",), actual),
            "expected_deaths": (("age",), expected),
            "ratio": (("age",), np.exp(log_ratio)),
            # The share of the prior's variance that the deaths have taken away.
            "credibility": (("age",), 1 - (errors**2).sum(axis=2) / self.prior_sd**2),
        }


def _prior_factors(ages: Integers) -> Floats:
    """Return loadings (age, factor) on independent factors that give each age a variance of 1.

    Half of it is a level. The other half lies in overlapping bell curves along the ages.
    """
    centres = np.arange(ages[0] - 2 * _AGES_ALIKE, ages[-1] + 2.5 * _AGES_ALIKE, _AGES_ALIKE / 2)
    bells = np.exp(-(((ages[:, None] - centres) / _AGES_ALIKE) ** 2))
    bells /= np.linalg.norm(bells, axis=1, keepdims=True)
    return np.column_stack([np.ones(ages.size), bells]) / np.sqrt(2)


def _rising(log_rates: Floats, ages: Integers) -> Floats:
    """Return the nearest log rates (..., age) that rise with adult age, as the true ones do.

    The reference's own noise can make them dip. Schedules without a dip stay as they are.
    """
    from scipy.optimize import isotonic_regression

    adult, rising = ages >= _RISING_FROM, log_rates.copy()
    least = _LEAST_RISE * ages[adult]
    above_least = log_rates[..., adult] - least
    for index in map(tuple, np.argwhere((np.diff(above_least) < 0).any(axis=-1))):
        rising[index][adult] = isotonic_regression(above_least[index]).x + least
    return rising


def _draws(
    sources: list[list[ErrorSource]], ratios: list[_Ratio], window: int, random: np.random.Generator
) -> Iterator[Floats]:
    """Yield the reference's deviations (age, draw), plus errors of the ratio that last."""
    errors = ratios[window].errors
    of_ratio = errors @ normals(random, errors.shape[1])
    return (of_reference + of_ratio for of_reference in summed(sources[window], 0, random))


def _paths(
    sources: list[list[ErrorSource]], ratios: list[_Ratio], window: int, numbers: RandomNumbers
) -> Iterator[Floats]:
    """Yield the same along the reference's own paths."""
    errors = ratios[window].errors
    of_ratio = errors @ numbers.generator().standard_normal((errors.shape[1], DRAWS))
    return (z + of_ratio for z in summed_paths(sources[window], 0, numbers.of_reference()))
