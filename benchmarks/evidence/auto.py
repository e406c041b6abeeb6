"""`auto` against the UN and Lee-Carter, in the countries of its design and in those set aside.

    python -m benchmarks.evidence auto

runs configs/auto.toml, auto_wpp.toml and real_time.toml, and rewrites auto.md and a table of un.md.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import mortgrid
from benchmarks.evidence import real_time
from benchmarks.evidence.held_out import is_held_out
from benchmarks.pages import EVIDENCE, SHARED, Pages, markdown, run_config

PAGE = EVIDENCE / "auto.md"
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


def thirds(cube: xr.Dataset) -> dict[str, xr.Dataset]:
    """Split a cube into the countries that shaped the design, and those that were set aside."""
    is_aside = np.array([*map(is_held_out, cube.country.values)])
    return {"design": cube.isel(country=~is_aside), "set aside": cube.isel(country=is_aside)}


def _at_20_years(cube: xr.Dataset) -> dict[str, str]:
    last = {"horizon": 20, "measure": "e0"}
    mae = errors(cube).sel(last)
    shares = {
        f"`{model}`": mae.sel(model=model) / mae.sel(model="lee_carter")
        for model in ("peer_trend", "auto")
    }
    for name, part in thirds(cube).items():
        shares[name] = ratios(part).sel(last) if part.country.size else np.nan
    return {
        "windows": f"{cube.error.sel(last).notnull().all('model').sum().item():,}",
        **{name: f"{share:.2f}".replace("nan", "") for name, share in shares.items()},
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


def by_first_year() -> str:
    """Give the 80% intervals' coverage on the same windows, for data that starts in each year."""
    hmd, rows = mortgrid.read(SHARED / "data/hmd"), {}
    keys = {"measures": ["e0", "e65"], "quantiles": [0.1, 0.9], "jump_off_years": [1980, 2018]}
    for year in (1900, 1930, 1950):
        cube = mortgrid.validate(hmd, years=[year, 2019], models="auto", **keys).sel(
            horizon=HORIZONS
        )
        for name, part in {"all": cube, **thirds(cube)}.items():
            e0 = part.trajectory.sel(measure="e0", drop=True).rename(data_year="jump_off_year")
            has_stalled = (e0 <= e0.shift(jump_off_year=10)).sel(jump_off_year=part.jump_off_year)
            stalled = part.assign(
                error=part.error.where(has_stalled), observed=part.observed.where(has_stalled)
            )
            held, of_stalled = (coverage(own).squeeze() for own in (part, stalled))
            columns = {measure: held.sel(measure=measure) for measure in keys["measures"]}
            columns["e0, if it had not risen in ten years"] = of_stalled.sel(measure="e0")
            rows[str(year), name] = {
                k: ", ".join(f"{s:.0%}" for s in v.values) for k, v in columns.items()
            }
    return markdown(pd.DataFrame(rows).T.rename_axis(["first year", "countries"]))


def against_the_un(study: xr.Dataset) -> str:
    rows = {}
    for vintage in real_time.LAST_PERIODS:
        for name, part in thirds(study).items():
            gains = real_time.errors_of_2015_to_2020(part, vintage).gain
            un, ours = (gains.sel(model=model).item() for model in ("published", "auto"))
            rows[vintage[3:], name] = {"the UN": un, "`auto`": ours, "ratio": ours / un}
    table = pd.DataFrame(rows).T.rename_axis(["revision", "countries"])
    return markdown(table.map("{:.2f}".format))


def doc_tables(folder: Path) -> Pages:
    hmd, world = (loaded(run_config(name, folder)) for name in ("auto", "auto_wpp"))
    # The HMD's codes begin with their country's, as in DEUTW.
    world = world.drop_sel(country=[code[:3] for code in hmd.country.values])
    return {
        real_time.PAGE: {"the-un": against_the_un(run_config("real_time", folder).load())},
        PAGE: {
            "periods": by_period(hmd),
            "regions": by_region(world),
            "measures": by_measure(hmd, world),
            "coverage": intervals(hmd),
            "first-year": by_first_year(),
        },
    }
