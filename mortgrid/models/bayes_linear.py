"""Bohk and Rau's linear model: each age's improvement rate follows a line in time.

    rho(x, t) ~ N(beta1(x) + beta2(x) t, sigma^2),   beta(x) ~ N(mu, Omega)

So the ages' lines are drawn towards a common one, as far as they look alike.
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
