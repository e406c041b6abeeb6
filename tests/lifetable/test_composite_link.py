import numpy as np
from scipy.optimize import minimize

from mortgrid.lifetable.composite_link import curvature_penalty, fit_composite_link

EDGES = np.array([0, 1, 5, 10, 15, 20])
WIDTHS, AGES = np.diff(EDGES), np.arange(20.0)


def test_the_penalty_is_the_sum_of_squared_second_differences():
    values = np.random.default_rng(0).normal(size=20)
    penalty = curvature_penalty(AGES, skip=1)
    np.testing.assert_allclose(values @ penalty @ values, (np.diff(values[1:], 2) ** 2).sum())


def test_the_fit_maximises_the_penalised_likelihood():
    counts, sizes = np.array([90.0, 30, 0, 14, 55]), 1000.0 * WIDTHS
    shares, penalty = np.repeat(1 / WIDTHS, WIDTHS), 50 * curvature_penalty(AGES, skip=1)

    def loss(log_rates):
        means = sizes * np.add.reduceat(shares * np.exp(log_rates), EDGES[:-1])
        return (means - counts * np.log(means)).sum() + log_rates @ penalty @ log_rates / 2

    best = minimize(loss, np.full(20, -5.0), jac="3-point", tol=1e-10).x
    columns = [values[:, None] for values in (counts / sizes, sizes, shares)]
    rates, _ = fit_composite_link(*columns[:2], EDGES, columns[2], penalty, WIDTHS.size)
    np.testing.assert_allclose(np.log(rates[:, 0]), best, atol=1e-4)


def test_a_gompertz_curve_comes_back_from_the_groups_of_its_stable_population():
    rates, growth = 0.02 * np.exp(0.15 * AGES), 0.02
    alive = np.exp(rates - rates.cumsum() - growth * AGES)
    lived = alive * np.append(-np.expm1(-rates[:-1]), 1) / rates
    deaths, sizes = (np.add.reduceat(1e5 * x, EDGES[:-1])[:, None] for x in (lived * rates, lived))
    fitted, _ = fit_composite_link(
        deaths / sizes, sizes, EDGES, np.empty((20, 1)), curvature_penalty(AGES), 0, growth
    )
    np.testing.assert_allclose(fitted[:, 0], rates, rtol=1e-4)
