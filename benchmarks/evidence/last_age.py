"""How far life expectancy is off when the HMD's highest ages are cut off and extended again.

    python -m benchmarks.evidence last_age

rewrites the table in docs/evidence/data.md.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import mortgrid
from benchmarks.pages import EVIDENCE, SHARED, Pages, markdown
from mortgrid.lifetable.prepare import Mortality, prepare
from mortgrid.lifetable.table import life_table

SMALL = ["ISL", "LUX"]


def life_expectancies(data: xr.Dataset, age: int) -> xr.DataArray:
    """Return the life expectancy at `age` as a run observes it, by country, sex and year."""
    result = xr.full_like(data.mx.isel(age=0, drop=True), np.nan)
    arrays = [data.get(name, data.mx * np.nan).values for name in ("mx", "deaths", "exposure")]
    row = np.flatnonzero(data.age.values == age)
    for country, at in np.ndindex(result.shape[:2]):
        sex = data.sex.values[at]
        mortality = Mortality(*(values[country, at] for values in arrays))
        prepared = prepare({sex: mortality}, data.age.values, sex, 100, "repair")
        result.values[country, at] = life_table(prepared.observed, prepared.ages, row).e[0]
    return result


def misses(hmd: xr.Dataset) -> pd.DataFrame:
    """Return the mean and the worst absolute error for each last age."""
    whole = hmd.sel(sex=["female", "male"], year=slice(1950, None))
    truth = {age: life_expectancies(whole, age) for age in (0, 65)}
    rows = {}
    for last in (64, 80, 85, 89, 99):
        with warnings.catch_warnings(action="ignore"):
            cube = mortgrid.read(whole.sel(age=slice(0, last)))
        rows[last] = {}
        for age in truth:
            errors = abs(life_expectancies(cube, age) - truth[age])
            sizes = {"large": errors.drop_sel(country=SMALL), "small": errors.sel(country=SMALL)}
            for size, own in sizes.items():
                rows[last][f"e{age}, {size}"] = f"{own.mean():.2f} ({own.max():.2f})"
    return pd.DataFrame(rows).T.rename_axis("last age")


def doc_tables(folder: Path) -> Pages:
    table = misses(mortgrid.read(SHARED / "data/hmd"))
    return {EVIDENCE / "data.md": {"last-age": markdown(table)}}
