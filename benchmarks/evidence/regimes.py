"""Lee-Carter's errors by the direction of the trend, and how much of them is arithmetic.

    python -m benchmarks.evidence regimes

runs configs/hmd.toml, and rewrites the figures in docs/analysis.md and the example in
docs/recommend.md.
"""

import textwrap
from pathlib import Path

import pandas as pd
import xarray as xr

from benchmarks.pages import ROOT, Pages, markdown, run_config
from mortgrid.analysis.methods import STANDARD
from mortgrid.analysis.trend_arithmetic import explained_share, remainder


def by_direction(errors: xr.Dataset) -> pd.DataFrame:
    """Score one method's errors, the part of them that is arithmetic, and the remainder."""
    parts = {
        "Lee-Carter": errors.error,
        "continued trend": errors.error - remainder(errors),
        "remainder": remainder(errors),
    }
    columns = {}
    for name, part in parts.items():
        scores = errors.assign(error=part).mortgrid.summary("trend_direction").to_dataframe()
        columns["windows"] = scores["count"].map("{:,}".format)
        columns[f"{name}: MAE"] = scores.mae.map("{:.2f}".format)
        columns[f"{name}: bias"] = scores.me.map("{:.2f}".format)
    return pd.DataFrame(columns).rename_axis("improvement")


def directions(cube: xr.Dataset) -> str:
    errors = cube.sel({**STANDARD, "measure": "e0", "horizon": 20})
    errors = errors[["error", "observed", "status", "trend_change"]].load()
    shares = [explained_share(errors.sel(jump_off_year=slice(year, None))) for year in (None, 1950)]
    return (
        f"{markdown(by_direction(errors))}\n\n"
        f"The identity alone explains **{shares[0]:.0%}** of the variance of Lee-Carter's errors, "
        f"and {shares[1]:.0%} for jump-off\nyears from 1950."
    )


def example_of_advice(cube: xr.Dataset) -> str:
    paragraphs = cube.mortgrid.recommend("SWE", "male", 10).advice.splitlines()
    text = "\n\n".join(textwrap.fill(text, 96, break_on_hyphens=False) for text in paragraphs)
    return f"```text\n{text}\n```"


def doc_tables(folder: Path) -> Pages:
    cube = run_config("hmd", folder)
    return {
        ROOT / "docs" / "analysis.md": {"directions": directions(cube)},
        ROOT / "docs" / "recommend.md": {"advice": example_of_advice(cube)},
    }
