"""How well expected deaths (..., year, age) fit those observed, if they are Poisson."""

import numpy as np

from mortgrid.lifetable.kernel import Floats


def deviance(deaths: Floats, expected: Floats) -> Floats:
    """Return the Poisson deviance, summed over the last two axes."""
    ratio = np.divide(deaths, expected, out=np.ones_like(expected), where=deaths > 0)
    cells = deaths * np.log(ratio) - deaths + expected
    return 2 * cells.reshape(*cells.shape[:-2], -1).sum(axis=-1)


def log_likelihood(deaths: Floats, expected: Floats) -> Floats:
    """Return the Poisson log-likelihood, summed over the last two axes."""
    from scipy.special import gammaln, xlogy

    return (xlogy(deaths, expected) - expected - gammaln(deaths + 1)).sum(axis=(-2, -1))
