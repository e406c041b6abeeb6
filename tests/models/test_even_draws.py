"""Quasi-random draws have the distributions that they stand for, with less sampling error."""

import numpy as np
import pytest
from scipy import stats

from mortgrid.models.intervals.even_draws import FEW_DRAWS, MANY_DRAWS, EvenDraws
from mortgrid.models.intervals.uncertainty import normals

LEVELS = [0.025, 0.1, 0.9, 0.975]


@pytest.mark.parametrize("count", [FEW_DRAWS, MANY_DRAWS])
def test_successive_requests_are_uncorrelated_standard_normals(count):
    draws = EvenDraws(np.random.default_rng(1), count)
    together = np.vstack([draws.normals(rows) for rows in (1, 6, 40)])
    np.testing.assert_allclose(together.mean(axis=1), 0, atol=1e-12)
    np.testing.assert_allclose(together @ together.T / count, np.eye(47), atol=1e-12)


def test_dimensions_beyond_the_design_are_random_normals():
    beyond = EvenDraws(np.random.default_rng(2), FEW_DRAWS).normals(300)[100:, : FEW_DRAWS // 2]
    assert stats.kstest(beyond.ravel(), "norm").pvalue > 0.01


def test_draws_over_their_standard_errors_are_students_t():
    found = []
    for seed in range(200):
        draws = EvenDraws(np.random.default_rng(seed), FEW_DRAWS)
        t = draws.normals(1) / draws.standard_errors(9)
        found.append(np.quantile(t, LEVELS, method="hazen"))
    np.testing.assert_allclose(np.mean(found, axis=0), stats.t(9).ppf(LEVELS), rtol=0.01)


@pytest.mark.parametrize(("count", "factors"), [(FEW_DRAWS, 2), (MANY_DRAWS, 6)])
def test_quantiles_are_closer_than_those_of_a_thousand_random_draws(count, factors):
    weights = 0.6 ** np.arange(factors)

    def error(make):
        sums = [weights @ normals(make(np.random.default_rng(s)), factors) for s in range(200)]
        found = np.quantile(sums, LEVELS, axis=1, method="hazen").T / np.linalg.norm(weights)
        return np.sqrt(((found - stats.norm.ppf(LEVELS)) ** 2).mean(axis=0))

    assert (error(lambda random: EvenDraws(random, count)) < error(lambda random: random)).all()
