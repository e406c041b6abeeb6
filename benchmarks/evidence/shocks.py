"""What leaving out shock years does to errors, and to forecasts made around COVID-19.

    python -m benchmarks.evidence shocks

rewrites the tables in docs/evidence/shocks.md.
"""

from pathlib import Path

import pandas as pd
import xarray as xr

import mortgrid
from benchmarks.pages import EVIDENCE, SHARED, Pages, markdown

KINDS = {"plain": None, "calm": "auto"}
_PANDEMIC_JUMP_OFFS, _TARGET = range(2018, 2024), 2038


def back_test(hmd: xr.Dataset, model: str, first_year: int) -> xr.Dataset:
    """Return the cube of e0 under a model as it is, "plain", and with shocks left out, "calm"."""
    models = {name: {"kind": model, "shocks": shocks} for name, shocks in KINDS.items()}
    years = [first_year, int(hmd.year[-1])]
    cube = mortgrid.validate(hmd, models=models, measures="e0", jump_off_years=years, workers=0)
    return cube.sel(measure="e0")


def errors(cube: xr.Dataset, horizon: int, first: int, last: int | None = None) -> pd.Series:
    """Return both mean absolute errors, on the windows that both models completed."""
    windows = cube.sel(horizon=horizon, jump_off_year=slice(first, last))
    return windows.mortgrid.summary("model").mae.to_series()


def ranges(cube: xr.Dataset) -> pd.Series:
    """Return the mean range of the forecasts for 2038, over the populations with data to 2023."""
    forecasts = xr.concat(
        [cube.forecast.sel(jump_off_year=y, horizon=_TARGET - y) for y in _PANDEMIC_JUMP_OFFS],
        "jump_off_year",
        coords="different",
        compat="equals",
    )
    highest, lowest = (f("jump_off_year", skipna=False) for f in (forecasts.max, forecasts.min))
    spread = highest - lowest
    return spread.mean([dim for dim in spread.dims if dim != "model"]).to_series()


def doc_tables(folder: Path) -> Pages:
    hmd = mortgrid.read(SHARED / "data" / "hmd")
    lee_carter, auto = back_test(hmd, "lee_carter", 1900), back_test(hmd, "auto", 1950)
    rows = {
        "`lee_carter`, error at 20 years, from 1900 on": errors(lee_carter, 20, 1900),
        "`lee_carter`, error at 20 years, from 1950 on": errors(lee_carter, 20, 1950),
        "`lee_carter`, error at 10 years, from 1918": errors(lee_carter, 10, 1918, 1918),
        "`lee_carter`, error at 2 years, from 2021": errors(lee_carter, 2, 2021, 2021),
        "`lee_carter`, range for 2038, from 2018 to 2023": ranges(lee_carter),
        "`auto`, error at 20 years, from 1950 on": errors(auto, 20, 1950),
        "`auto`, error at 2 years, from 2021": errors(auto, 2, 2021, 2021),
        "`auto`, range for 2038, from 2018 to 2023": ranges(auto),
    }
    table = pd.DataFrame(rows).T.rename_axis("e0, in years")
    table = table.assign(ratio=table.calm / table.plain).map("{:.2f}".format)
    # Long-term errors stand on the page on skill, whose windows differ from these.
    table.loc[table.index.str.contains("at 20 years"), list(KINDS)] = ""
    table = table.rename(columns={"plain": "all years", "calm": '`shocks = "auto"`'})

    is_shocked = lee_carter.shocked.where(lee_carter.trajectory.notnull())
    spans = [(1900, 1949), (1950, 2019), *((year, year) for year in range(2020, 2025))]
    shares = {
        " to ".join(map(str, dict.fromkeys(span))): is_shocked.sel(data_year=slice(*span)).mean()
        for span in spans
    }
    flagged = pd.DataFrame({years: f"{share:.0%}" for years, share in shares.items()}, ["flagged"])
    tables = {"errors": markdown(table), "flagged": markdown(flagged.rename_axis("years"))}
    return {EVIDENCE / "shocks.md": tables}
