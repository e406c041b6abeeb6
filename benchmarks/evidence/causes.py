"""The models of causes and of smoking against Lee-Carter, and smoking's share of US deaths.

    python -m benchmarks.evidence causes

runs configs/causes.toml, and rewrites the tables in docs/evidence/causes.md.
"""

from pathlib import Path

import pandas as pd
import xarray as xr

import mortgrid
from benchmarks.pages import EVIDENCE, SHARED, Pages, markdown, run_config

PAGE = EVIDENCE / "causes.md"
HORIZONS = [5, 10, 20]
CPS_II = {"female": [80.4, 195, 310, 339, 429], "male": [135.8, 375, 599, 899, 1168]}
SETTINGS = {
    "Ours, by default": {},
    "Ours, with CPS-II's `smoker_rates`": {"smoker_rates": CPS_II},
    "Ours, with `confounding` 0.3": {"confounding": 0.3},
}
# As Table 4 of Demography 49(3), doi 10.1007/s13524-012-0108-x, sets them side by side.
PUBLISHED = {
    "Peto and Lopez, by cause": {"female": 0.21, "male": 0.24},
    "Preston, Glei and Wilmoth, ages 50 to 84": {"female": 0.19, "male": 0.23},
    "CDC, 2000 to 2004": {"female": 0.15, "male": 0.23},
}
_SEXES = {"male": "men", "female": "women"}


def errors(cube: xr.Dataset) -> str:
    by = ["country", "sex", "horizon", "model"]
    scores = cube.sel(measure="e0", horizon=HORIZONS).mortgrid.summary(by)
    table = scores.mae.to_series().unstack(sort=False).rename(columns="`{}`".format)
    cells = table.map("{:.2f}".format)
    cells = cells.mask(table.eq(table.min(axis=1), axis=0), "**" + cells + "**")
    cells.insert(0, "windows", scores["count"].min("model").to_series())
    return markdown(cells.rename(index=_SEXES))


def fractions_of_usa(**settings: object) -> xr.DataArray:
    """(sex, year): the share of all deaths from age 35 on."""
    files = [SHARED / "data/causes" / name for name in ("USA_d_interm_idr.csv", "USA_e.csv")]
    data, found = mortgrid.read(files).sel(country=["USA"]), []
    for sex in _SEXES:
        fraction = mortgrid.fit(data, "smoking", sex=sex, **settings).fraction
        deaths = data.deaths.sel(sex=sex, age=slice(35, None)).squeeze("country")
        found.append((fraction * deaths).sum("age") / deaths.sum("age"))
    return xr.concat(found, "sex")


def fractions() -> str:
    rows = {}
    for name, settings in SETTINGS.items():
        own = fractions_of_usa(**settings)
        rows[name] = {
            **{f"{_SEXES[s]}, 2000": f"{own.sel(sex=s, year=2000):.2f}" for s in _SEXES},
            **{f"{_SEXES[s]}'s peak": f"{own.sel(sex=s).idxmax():.0f}" for s in _SEXES},
        }
    for name, figures in PUBLISHED.items():
        rows[name] = {f"{_SEXES[sex]}, 2000": f"{figures[sex]:.2f}" for sex in _SEXES}
    return markdown(pd.DataFrame(rows).T.fillna("").rename_axis("estimate"))


def doc_tables(folder: Path) -> Pages:
    return {PAGE: {"errors": errors(run_config("causes", folder)), "usa": fractions()}}
