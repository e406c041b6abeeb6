"""The bias of forecasts in small populations, under each rule for zero deaths.

    python -m benchmarks.evidence small_populations

rewrites the table in docs/evidence/simulations.md.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import mortgrid
from benchmarks.pages import EVIDENCE, SHARED, Pages, markdown

MODELS = ["naive", "lee_carter", "poisson_lee_carter", "li_lee", "auto"]
_AGES, _YEARS = np.arange(101), np.arange(1960, 2020)
# Simulated rates that never change. They give a life expectancy of about 83 years.
RATES = np.where(_AGES == 0, 3e-3, 1e-4) + 9e-6 * np.exp(0.106 * _AGES)


def simulated_women(people: int, populations: int, seed: int) -> xr.Dataset:
    """Return stationary populations of this size, whose deaths are Poisson draws at `RATES`."""
    survivors = np.exp(RATES / 2 - RATES.cumsum())
    shape = populations, 1, _AGES.size, _YEARS.size
    exposure = np.broadcast_to((people * survivors / survivors.sum())[:, None], shape).copy()
    deaths = np.random.default_rng(seed).poisson(exposure * RATES[:, None]).astype(float)
    labels = {
        "country": [f"SIM_{number}" for number in range(populations)],
        "sex": ["female"],
        "age": _AGES,
        "year": _YEARS,
    }
    counts = {"deaths": (list(labels), deaths), "exposure": (list(labels), exposure)}
    return xr.Dataset(counts, {**labels, "is_simulated": ("country", [True] * populations)})


def one_year_errors(data: xr.Dataset, **keys: Any) -> xr.Dataset:
    """Score women's e0 one year ahead, on every window that each model completed."""
    keys = {"models": MODELS, "sexes": "female", "measures": "e0", "horizon": 1} | keys
    return mortgrid.validate(data, **keys).sel(measure="e0").mortgrid.summary("model", common=())


def doc_tables(folder: Path) -> Pages:
    hmd = mortgrid.read(SHARED / "data" / "hmd").sel(year=slice(1950, 2019))
    cases = {
        "10,000, simulated": (simulated_women(10_000, 20, 1), None),
        "50,000, simulated": (simulated_women(50_000, 20, 1), None),
        "Iceland": (hmd, "ISL"),
    }
    rows = {}
    for name, (data, countries) in cases.items():
        for zeros in ("share", "half"):
            errors = one_year_errors(data, countries=countries, zeros=zeros)
            cells = errors.me.to_series().map("{:z.2f}".format)
            counts = errors["count"].to_series()
            cells += [f" ({share:.0%})" * (share < 1) for share in (counts / counts.max()).tolist()]
            rows[name, f"`{zeros}`"] = cells.rename("`{}`".format)
    table = pd.DataFrame(rows).T.rename_axis(["women", "`zeros`"])
    return {EVIDENCE / "simulations.md": {"zeros": markdown(table)}}
