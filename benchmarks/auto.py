"""`auto` against Lee-Carter: on the HMD, and on the WPP countries that it was not designed on.

    python -m benchmarks.tables auto

runs configs/auto.toml and configs/auto_wpp.toml, and rewrites the tables in docs/auto.md.
"""

from pathlib import Path

import pandas as pd
import xarray as xr

from benchmarks.pages import ROOT, Pages, markdown, run_config

PAGE = ROOT / "docs" / "auto.md"
HORIZONS = [1, 5, 10, 20]
PERIODS = {
    "from 1950": (1950, 1999),
    "from 1980": (1980, 1999),
    **{f"{year}s": (year, year + 9) for year in range(1950, 2000, 10)},
}
_WINDOW = ["country", "sex", "jump_off_year"]


def loaded(cube: xr.Dataset) -> xr.Dataset:
    return cube.sel(horizon=HORIZONS).squeeze(["indicator", "jump_off_rates", "base_period"]).load()


def errors(cube: xr.Dataset) -> xr.DataArray:
    """(model, horizon, measure): mean absolute errors, on the windows that all models have."""
    rates = cube.schedule_rmse.rename(scale="measure").assign_coords(measure=["log rates"])
    sizes = xr.concat([abs(cube.error), rates], "measure")
    return sizes.where(sizes.notnull().all("model")).mean(_WINDOW)


def ratios(cube: xr.Dataset) -> xr.DataArray:
    found = errors(cube)
    return found.sel(model="auto") / found.sel(model="lee_carter")


def coverage(cube: xr.Dataset) -> xr.DataArray:
    return cube.mortgrid.summary(["model", "horizon"]).coverage


def _at_20_years(cube: xr.Dataset) -> dict[str, str]:
    last = {"horizon": 20, "measure": "e0"}
    mae = errors(cube).sel(last)
    return {
        "windows": f"{cube.error.sel(last).notnull().all('model').sum().item():,}",
        **{f"`{model}`": f"{mae.sel(model=model):.2f}" for model in ("lee_carter", "auto")},
        "ratio": f"{ratios(cube).sel(last):.2f}",
    }


def _table(rows: dict[str, dict[str, str]], heading: str) -> str:
    return markdown(pd.DataFrame(rows).T.rename_axis(heading))


def by_period(hmd: xr.Dataset) -> str:
    rows = {n: _at_20_years(hmd.sel(jump_off_year=slice(*own))) for n, own in PERIODS.items()}
    return _table(rows, "jump-off years")


def by_region(world: xr.Dataset) -> str:
    rows = {}
    for region, own in [*world.groupby("region"), ("All", world)]:
        held = coverage(own).sel(model="auto", measure="e0", interval=0.8)
        rows[region] = {
            "countries": str(own.sizes["country"]),
            **_at_20_years(own),
            "80% interval held": ", ".join(f"{share:.0%}" for share in held.values),
        }
    return _table(rows, "region")


def by_measure(hmd: xr.Dataset, world: xr.Dataset) -> str:
    both = {"HMD": ratios(hmd), "WPP": ratios(world)}
    table = pd.concat({n: own.transpose("measure", ...).to_pandas() for n, own in both.items()})
    return markdown(table.map("{:.2f}".format).rename(columns=str).rename_axis(["data", "measure"]))


def intervals(hmd: xr.Dataset) -> str:
    held, rows = coverage(hmd.sel(jump_off_year=slice(1980, None))), {}
    for model, measure in [
        *(("auto", measure) for measure in hmd.measure.values),
        ("lee_carter", "e0"),
        ("calibrated_lee_carter", "e0"),
    ]:
        own = held.sel(model=model, measure=measure).transpose("horizon", "interval").values
        cells = ("{:.0%}, {:.0%}".format(*shares) for shares in own)
        rows[f"`{model}`, {measure}"] = dict(zip(map(str, HORIZONS), cells, strict=True))
    return _table(rows, "forecast")


def held_out(world: xr.Dataset, hmd: xr.Dataset) -> xr.Dataset:
    """The HMD's codes begin with their country's, as in DEUTW."""
    return world.drop_sel(country=[code[:3] for code in hmd.country.values])


def tables(hmd: xr.Dataset, world: xr.Dataset) -> dict[str, str]:
    return {
        "periods": by_period(hmd),
        "regions": by_region(world),
        "measures": by_measure(hmd, world),
        "coverage": intervals(hmd),
    }


def doc_tables(folder: Path) -> Pages:
    hmd, world = (loaded(run_config(name, folder)) for name in ("auto", "auto_wpp"))
    return {PAGE: tables(hmd, held_out(world, hmd))}
