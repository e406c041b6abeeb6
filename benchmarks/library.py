"""How often each model completes a window of the HMD, and how far it misses.

    python -m benchmarks.library

runs configs/models.toml, and rewrites the table in docs/models.md.
"""

import tempfile
from pathlib import Path

import pandas as pd
import xarray as xr

from benchmarks.pages import ROOT, markdown, rewrite, run_config

PAGE = ROOT / "docs" / "models.md"


def shares_ok(cube: xr.Dataset) -> pd.Series:
    """Of the windows that the data has whole, which are those that `naive` completes."""
    counts = (cube.status == 1).sum([dim for dim in cube.status.dims if dim != "model"])
    return (counts / counts.sel(model="naive")).to_series()


def table(cube: xr.Dataset) -> str:
    scores = cube.sel(jump_off_rates="observed", horizon=20).mortgrid.summary(by="model")
    columns = {"`ok`": shares_ok(cube).map("{:.1%}".format)}
    for measure in ("e0", "e65"):
        errors = scores.mae.sel(measure=measure).to_series()
        columns[f"error of {measure}"] = errors.map("{:.2f}".format, "ignore").fillna("")
    return markdown(pd.DataFrame(columns).rename(index="`{}`".format))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        rewrite(PAGE, {"library": table(run_config("models", Path(folder)))})


if __name__ == "__main__":
    main()
