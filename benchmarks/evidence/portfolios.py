"""Forecasts of simulated portfolios, scored against the rates from which their deaths were drawn.

    python -m benchmarks.evidence portfolios

rewrites the table in docs/evidence/simulations.md.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import mortgrid
from benchmarks.pages import EVIDENCE, SHARED, Pages, markdown

AGES = np.arange(55, 101)
# Pensioners die at 65% of the nation's rates at age 55, and at the same rates at 100.
RATIO = xr.DataArray(np.linspace(0.65, 1, AGES.size), {"age": AGES})
_YEARS, _TO = (1970, 1999), 2019


def rates_from_55(data: xr.Dataset, country: str) -> xr.DataArray:
    """Return a country's men's rates (age, year), with the open group 100+."""
    men = data[["deaths", "exposure"]].sel(country=country, sex="male", drop=True)
    counts = men.sel(age=slice(55, None))
    counts = counts.groupby(counts.age.clip(max=100)).sum(min_count=1)
    return (counts.deaths / counts.exposure).dropna("year")


def simulated_portfolios(rates: xr.DataArray, lives: int, count: int, seed: int) -> xr.Dataset:
    """Return stationary portfolios of men, with Poisson deaths at `rates` (age, year)."""
    survivors = np.exp(rates / 2 - rates.cumsum("age"))
    codes = [f"SIM_{number}" for number in range(count)]
    exposure = (lives * survivors / survivors.sum("age")).expand_dims(country=codes, sex=["male"])
    deaths = exposure.copy(data=np.random.default_rng(seed).poisson(exposure * rates).astype(float))
    portfolios = xr.Dataset({"deaths": deaths, "exposure": exposure}).reset_coords(drop=True)
    return portfolios.assign_coords(is_simulated=("country", [True] * count))


def simulated_nation(seed: int) -> tuple[xr.Dataset, xr.DataArray]:
    """Return two million simulated men, and their true rates, which follow Lee-Carter's model."""
    years, random = np.arange(_YEARS[0] - 20, _TO + 1), np.random.default_rng(seed)
    k = xr.DataArray(random.normal(-0.015, 0.01, years.size).cumsum(), {"year": years})
    age = RATIO.age.astype(float)
    odds = 0.012 * np.exp(0.105 * (age - 55) + (110 - age) / 40 * k)
    rates = odds / (1 + odds)
    nation = simulated_portfolios(rates, 2_000_000, 1, seed)
    return nation.assign_coords(country=["SIM_NATION"]), rates


def scores(
    data: xr.Dataset, reference: str, rates: xr.DataArray, lives: int, count: int
) -> pd.DataFrame:
    """Forecast portfolios from 1999, and score 20 years. `rates` are those of the `reference`."""
    truth = RATIO * rates.sel(year=slice(_YEARS[0], _TO))
    portfolios = simulated_portfolios(truth, lives, count, seed=lives)
    models = {"poisson_lee_carter": {}, "relational": {"reference": reference}}
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of the flags below
        future = mortgrid.forecast(
            [data, portfolios],
            _TO,
            countries=portfolios.country.values,
            sexes="male",
            ages=[55, 100],
            years=[_YEARS[0] - 20, _YEARS[1]],
            models=models,
            jump_off_rates=["observed", "graduated"],
            workers=0,
        ).squeeze(["sex", "indicator", "base_period"], drop=True)
    squares = np.log(future.mx / truth) ** 2
    is_ok = (future.status == 1).all("model")
    columns = {
        "error": np.sqrt(squares.where(is_ok).mean(["country", "year", "age"])),
        "rising": (future.mx.diff("age") > 0).all("age").where(is_ok).mean(["country", "year"]),
        "implausible": (future.implausible > 0).where(is_ok).mean("country"),
    }
    table = xr.Dataset(columns).to_dataframe(["model", "jump_off_rates"])[list(columns)]
    return table.assign(portfolios=int(is_ok.sum()))


def doc_tables(folder: Path) -> Pages:
    dutch = mortgrid.read(SHARED / "data" / "hmd", countries="NLD")
    nation, rates = simulated_nation(1)
    cases = {
        "simulated": (nation, "SIM_NATION", rates),
        "Dutch men": (dutch, "NLD", rates_from_55(dutch, "NLD")),
    }
    table = pd.concat(
        {
            (name, f"{lives:,}"): scores(*case, lives, 20)
            for name, case in cases.items()
            for lives in (5_000, 50_000)
        }
    )
    table = table.rename(index="`{}`".format, level=2).rename(index="`{}`".format, level=3)
    table = table.rename_axis(["nation", "lives", "model", "jump-off rule"])
    table["error"] = table.error.map("{:.2f}".format)
    table[["rising", "implausible"]] = table[["rising", "implausible"]].map("{:.0%}".format)
    return {EVIDENCE / "simulations.md": {"scores": markdown(table)}}
