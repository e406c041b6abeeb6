"""Bohk and Rau's linear model: each age's improvement rate follows a line in time.

    rho(x, t) = -log(m(x, t) / m(x, t - 1))
    rho(x, t) ~ N(beta1(x) + beta2(x) t, sigma^2),   beta(x) ~ N(mu, Omega)
    m(x, T + h) = m(x, T + h - 1) (1 - (1 - w) own(x, h) - w reference(x, h))

Each mu is uniform within 0.1 of 0, the correlation from -1 to 1, and every SD from 0 to 1. `own` is
the posterior median of the trend in rho, held within the `bounds`, and `reference` is the mean of
that over the reference countries. Their weight w rises from 0 in the first year to 1.

On raw rates, the noise of childhood and of the oldest ages sets the one sigma. So all ages get
nearly the same line, and intervals are very wide in a small population or with an open age below
95. There are four chains of 500 draws.

Source: Probabilistic mortality forecasting with varying age-specific survival improvements.
University of Rostock.
"""

from numpy.random import Generator

from mortgrid.lifetable.kernel import Floats
from mortgrid.models.mcmc import linear
from mortgrid.models.mcmc.bohk_rau import CHAINS, LENGTH, BohkRau


class BayesLinear(BohkRau):
    """Bohk and Rau: improvement rates on a line in time, pooled over ages, by MCMC"""

    def sample(self, rho: Floats, thinning: int, random: Generator) -> dict[str, Floats]:
        return linear.sample(rho, CHAINS, LENGTH, thinning, random)

    def trend(self, beta1: Floats, beta2: Floats, t: int) -> Floats:
        return beta1 + beta2 * t
