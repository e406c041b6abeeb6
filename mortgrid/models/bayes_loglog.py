"""Bohk and Rau's log-log model: each age's improvement rate is a power of time.

    rho(x, t) ~ N(exp(beta1(x) + beta2(x) log t), sigma^2),   beta_j(x) ~ N(theta_j(x), sigma_j^2)

theta is the least-squares line of log rho on log t, and on raw rates the betas stay near it. The
rest is as in `bayes_linear`.
"""

import numpy as np
from numpy.random import Generator

from mortgrid.lifetable.kernel import Floats
from mortgrid.models.mcmc import loglog
from mortgrid.models.mcmc.bohk_rau import CHAINS, LENGTH, BohkRau
from mortgrid.settings import option

_FLOOR = 0.005


class BayesLogLog(BohkRau):
    """Bohk and Rau: improvement rates as a power of time at each age, by MCMC"""

    floor: float = option(
        _FLOOR,
        "Many improvement rates are negative, and the paper does not say how it takes their "
        "logarithm. For theta alone, they are raised to this floor; 0 leaves them out. The "
        "forecast depends much on it.",
        example="floor = 0.01",
        ge=0,
        le=0.5,
    )

    def sample(self, rho: Floats, thinning: int, random: Generator) -> dict[str, Floats]:
        return loglog.sample(rho, self.theta(rho), CHAINS, LENGTH, thinning, random)

    def theta(self, rho: Floats) -> Floats:
        """Return the intercept and slope (2, age) of the least-squares line of log rho on log t.

        With a floor of 0, a rate with no logarithm counts only if no other does.
        """
        design = np.column_stack([np.ones(len(rho)), np.log(np.arange(1, len(rho) + 1))])
        floored = np.maximum(rho, self.floor)
        logs = np.log(np.where(floored > 0, floored, _FLOOR)).T[..., None]
        weighted = design.T * np.where(floored > 0, 1, 1e-6).T[:, None]
        return np.linalg.solve(weighted @ design, weighted @ logs)[..., 0].T

    def trend(self, beta1: Floats, beta2: Floats, t: int) -> Floats:
        return np.exp(beta1 + beta2 * float(np.log(t)))
