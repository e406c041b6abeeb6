"""How wrong annuity values and cohort life expectancies have been, by model and regime.

    python -m benchmarks.evidence annuities

runs configs/annuities.toml, and rewrites the tables in docs/evidence/annuities.md.
"""

from pathlib import Path

import pandas as pd
import xarray as xr

from benchmarks.pages import EVIDENCE, Pages, markdown, run_config

HORIZONS, STRESS = [1, 10], 0.995


def by_model(cube: xr.Dataset) -> pd.DataFrame:
    """Score one measure, on the windows that all models completed."""
    scores = cube.mortgrid.summary(["model", "horizon"]).squeeze()
    below = cube.mortgrid.calibration(["model", "horizon"]).share_below.squeeze()
    rows = {}
    for horizon in HORIZONS:
        for model in cube.model.values:
            own = scores.sel(model=model, horizon=horizon)
            above = 1 - below.sel(model=model, horizon=horizon, quantile=STRESS)
            rows[horizon, f"`{model}`"] = {
                "windows": f"{own['count'].item():,}",
                "MAE": f"{own.mae:.2f}",
                "bias": f"{own.me:z.2f}",
                "80% interval held": f"{own.coverage:.0%}",
                "above the 99.5% quantile": f"{above:.1%}",
            }
    return pd.DataFrame(rows).T.rename_axis(["years ahead", "model"])


def by_regime(cube: xr.Dataset) -> pd.DataFrame:
    """Give the MAE and the bias of one measure at the longest horizon, in each class of regime."""
    columns = {}
    for grouping in ("trend_direction", "level"):
        scores = cube.sel(horizon=HORIZONS[-1]).mortgrid.summary(["model", grouping]).squeeze()
        for name in scores[grouping].values:
            own = scores.sel({grouping: name}).to_dataframe()
            heading = f"{name}{' mortality' * (grouping == 'level')} ({own['count'].iloc[0]:,})"
            columns[heading] = own.mae.map("{:.2f}".format) + own.me.map(" ({:+z.2f})".format)
    return pd.DataFrame(columns).rename("`{}`".format)


def doc_tables(folder: Path) -> Pages:
    cube, tables = run_config("annuities", folder).sel(horizon=HORIZONS), {}
    for measure in cube.measure.values:
        own = cube.sel(measure=measure).load()
        tables[measure] = f"{markdown(by_model(own))}\n\n{markdown(by_regime(own))}"
    return {EVIDENCE / "annuities.md": tables}
