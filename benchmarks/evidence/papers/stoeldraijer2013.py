"""Stoeldraijer et al. (2013): life expectancy in the Netherlands up to 2050, by several methods."""

from typing import Any

import pandas as pd
import xarray as xr

import mortgrid
from benchmarks.evidence.papers import published
from benchmarks.evidence.papers.comparison import as_rows, config_of, quoted, side_by_side
from benchmarks.pages import SHARED, markdown

ITERATIONS = [100, 300, 1000, 3000, 10_000, 30_000]
# De Beer's group is 15 countries of Northern, Western and Southern Europe; this is our guess at it.
_EUROPE = "AUT BEL CHE DEUTW DNK ESP FIN FRATNP GBR_NP IRL ITA NLD NOR PRT SWE"
_TOPALS = {"kind": "topals", "reference": "JPN", "group": _EUROPE.split()}
_SCENARIOS = {
    "TOPALS 1": _TOPALS,
    "TOPALS 2": _TOPALS | {"pace": "group"},
    "TOPALS 3": _TOPALS | {"pace": "group", "acceleration": 2},
}


def figures() -> pd.DataFrame:
    cube = mortgrid.validate(**config_of("stoeldraijer2013"))
    forecasts = as_rows(_by_year(cube), item="Table 3")
    table = published.stoeldraijer2013().merge(forecasts, validate="one_to_one")
    e0 = cube.trajectory.sel(measure="e0").squeeze()
    e65 = cube.trajectory.sel(measure="e65", data_year=2009).squeeze()
    in_figure_1 = {
        f"{who} in {year}": (e0.sel(sex=sex, data_year=year), theirs)
        for who, sex, both in (("women", "female", (76.5, 82.65)), ("men", "male", (70.8, 78.53)))
        for year, theirs in zip((1970, 2009), both, strict=True)
    }
    in_figure_2 = {
        "women in 2009": (e65.sel(sex="female"), 20.77),
        "men": (e65.sel(sex="male"), 17.41),
    }
    return pd.concat(
        [
            table.assign(part="`" + table.model + "`"),
            _topals(),
            quoted("Figure 1", in_figure_1),
            quoted("Figure 2", in_figure_2),
        ]
    )


def _by_year(cube: xr.Dataset) -> xr.DataArray:
    forecast = cube.forecast.squeeze(
        ["country", "indicator", "jump_off_rates", "base_period", "jump_off_year"]
    )
    return forecast.sel(horizon=[21, 41]).assign_coords(horizon=[2030, 2050]).rename(horizon="year")


def _topals() -> pd.DataFrame:
    """Return the three scenarios of de Beer that Table 2 quotes."""
    data = mortgrid.read(SHARED / "data" / "hmd", countries=[*_EUROPE.split(), "JPN"])
    window: dict[str, Any] = {"years": [1976, 2006], "base_periods": "since1976"}
    future = mortgrid.forecast(data, 2050, countries=["NLD"], models=_SCENARIOS, **window)
    ours = as_rows(future.ex.sel(age=0, year=2050).squeeze(drop=True), item="Table 2")
    return (
        published.topals().merge(ours, validate="one_to_one").assign(part=lambda rows: rows.model)
    )


def _variants(
    config: dict[str, Any], models: dict[str, Any], name: str, **more: Any
) -> pd.DataFrame:
    """Return e0 in 2030 and 2050 as text, with a row for each model."""
    cube = mortgrid.validate(**config | {"models": models} | more)
    e0 = _by_year(cube).sel(measure="e0")
    table = e0.to_series().unstack(["sex", "year"]).loc[list(models)]
    return table.map("{:.2f}".format).rename_axis(name).sort_index(axis=1)


def details(rows: pd.DataFrame) -> dict[str, str]:
    config = config_of("stoeldraijer2013")
    cohort = config["models"].pop("cohort")
    stopped = {f"{n:,}": cohort | {"iterations": n} for n in ITERATIONS}
    grouped = _variants(config, config["models"], "model", age_groups=5).rename(index="`{}`".format)
    table = rows[rows["item"] == "Table 3"].astype({"year": int}).assign(model=lambda r: r.part)
    return {
        "Table 3": side_by_side(table, ["year", "model"], ["sex", "measure"], 2),
        "iterations": markdown(_variants(config, stopped, "iterations")),
        "age groups": markdown(grouped),
    }
