"""Simulated deaths by cause."""

import numpy as np
import xarray as xr

STARTS = np.array([0, 1, *range(5, 100, 5)])


def with_causes(data, shares=None):
    """The cube's deaths, split by `shares` (cause: a function of age and year), and a rest."""
    if shares is None:
        shares = {
            "lung cancer": lambda x, t: 0.1 * (x >= 30) * np.exp(-(((t - x - 1925) / 30) ** 2)),
            "heart": lambda x, t: 0.005 * x * 0.98 ** (t - 1930),
            "new": lambda x, t: 0.002 * (t - 1980).clip(0) * (x < 50),
        }
    ages = xr.DataArray(STARTS, {"cause_age": STARTS})
    totals = xr.DataArray(
        np.add.reduceat(data.deaths.values, STARTS, axis=2),
        {"country": data.country, "sex": data.sex, "cause_age": STARTS, "year": data.year},
    )
    parts = {name: totals * share(ages, data.year) for name, share in shares.items()}
    parts["rest"] = totals - sum(parts.values())
    return data.assign(deaths_by_cause=xr.Dataset(parts).to_dataarray("cause"))
