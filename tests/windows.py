"""Histories for tests of models, made from plain arrays."""

import numpy as np

from mortgrid.lifetable.ages import AgeGroups
from mortgrid.models.protocol import History


def windows(values, deaths=None, exposure=None, first_age=0):
    """From log rates (window, year, age)."""
    count, years, ages = values.shape
    unknown = np.full(values.shape, np.nan)
    arrays = {
        "rates": np.exp(values),
        "deaths": unknown if deaths is None else deaths,
        "shared_deaths": unknown if deaths is None else deaths,
        "exposure": unknown if exposure is None else exposure,
    }
    return History(
        values,
        np.broadcast_to(1970 + np.arange(years), (count, years)),
        AgeGroups(first_age + np.arange(ages), "male"),
        "mx",
        [("SIM", "male")] * count,
        arrays.__getitem__,
    )


def counted(deaths, exposure, first_age=60):
    """One window, from counts (year, age)."""
    deaths, exposure = np.broadcast_arrays(deaths[None] * 1.0, np.asarray(exposure, float))
    return windows(np.log(np.maximum(deaths, 0.5) / exposure), deaths, exposure, first_age)


def simulated_counts(seed, years=12, ages=10, exposure=2e4):
    """Poisson deaths under a trend that differs by age, with period and cohort effects."""
    random = np.random.default_rng(seed)
    t, x = np.arange(years)[:, None], np.arange(ages)
    k = -0.03 * t + random.normal(0, 0.05, (years, 1))
    g = random.normal(0, 0.05, years + ages)[t - x + ages]
    rates = np.exp(-4 + 0.1 * x + (1.5 - x / ages) * k + g)
    return counted(random.poisson(exposure * rates), exposure)
