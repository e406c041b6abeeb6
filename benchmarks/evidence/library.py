"""How often each model completes a window of the HMD, how far it misses, and how its intervals do.

    python -m benchmarks.evidence library

runs configs/intervals.toml, and rewrites the tables of models in skill.md and coverage.md.
"""

from pathlib import Path

import pandas as pd
import xarray as xr

from benchmarks.pages import EVIDENCE, Pages, markdown, run_config

PAGE, INTERVALS = EVIDENCE / "skill.md", EVIDENCE / "coverage.md"
HORIZONS = [1, 5, 10, 20]


def _of_each_model(result: xr.Dataset | xr.DataArray) -> xr.Dataset | xr.DataArray:
    """On death rates, unless it cannot be."""
    return result.sel(indicator=xr.where(result.model == "un_double_logistic", "e0", "mx"))


def shares_ok(cube: xr.Dataset) -> pd.Series:
    """Of the windows that the data has whole, which are those that `naive` completes."""
    is_ok = _of_each_model(cube.status.compute()) == 1
    counts = is_ok.sum([dim for dim in is_ok.dims if dim != "model"])
    return (counts / counts.sel(model="naive")).to_series()


def _scores(cube: xr.Dataset) -> xr.Dataset:
    own = cube.sel(jump_off_rates="observed", horizon=HORIZONS)
    return _of_each_model(own.mortgrid.summary(by=["model", "indicator", "horizon"]))


def table(cube: xr.Dataset) -> str:
    errors = _scores(cube).mae.sel(horizon=20)
    columns = {"`ok`": shares_ok(cube).map("{:.1%}".format)}
    for measure in ("e0", "e65"):
        own = errors.sel(measure=measure).to_series()
        columns[f"error of {measure}"] = own.map("{:.2f}".format, "ignore").fillna("")
    return markdown(pd.DataFrame(columns).rename(index="`{}`".format))


def coverage(cube: xr.Dataset) -> str:
    rows = {}
    for model, both in _scores(cube).groupby("model"):
        measure = "e0" if both["count"].sel(measure="e0").any() else "e65"
        own = both.squeeze("model").sel(measure=measure, interval=[0.8, 0.95])
        if own.quantile_count.any():
            shares = own.coverage.transpose("horizon", "interval").values
            last = own.sel(horizon=20, interval=0.8)
            rows[model] = {
                "measure": measure,
                **{
                    f"{h}": "{:.0%}, {:.0%}".format(*s)
                    for h, s in zip(HORIZONS, shares, strict=True)
                },
                "80% width at 20": f"{last.width.item():.1f}",
                "quantile loss at 20": f"{last.quantile_loss.item():.2f}",
            }
    in_order = {f"`{model}`": rows[model] for model in cube.model.values if model in rows}
    return markdown(pd.DataFrame(in_order).T.rename_axis("model"))


def shared_windows(folder: Path) -> xr.Dataset:
    """Return the errors of e0 at 20 years, in the windows that the table of models rests on."""
    cube = run_config("intervals", folder).sel(measure="e0", horizon=20, jump_off_rates="observed")
    cube = cube.drop_vars(["forecast_quantile", "quantile"]).load()
    errors = _of_each_model(cube.error).dropna("model", how="all")
    is_shared = errors.notnull().all("model")
    return cube.assign(error=cube.error.where(is_shared)).sel(indicator="mx")


def doc_tables(folder: Path) -> Pages:
    cube = run_config("intervals", folder)
    return {PAGE: {"library": table(cube)}, INTERVALS: {"coverage": coverage(cube)}}
