"""Lee-Carter's errors by the direction of the trend, and how much of them is arithmetic.

    python -m benchmarks.evidence regimes

runs configs/intervals.toml, and rewrites a table in docs/evidence/skill.md.
"""

from pathlib import Path

import pandas as pd
import xarray as xr

from benchmarks.evidence.library import shared_windows
from benchmarks.pages import EVIDENCE, Pages, markdown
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


def doc_tables(folder: Path) -> Pages:
    errors = shared_windows(folder).sel(model="lee_carter", base_period="30y")
    errors = errors[["error", "observed", "status", "trend_change"]]
    text = (
        f"{markdown(by_direction(errors))}\n\nThe continued trend alone explains "
        f"{explained_share(errors):.0%} of the variance of Lee-Carter's errors."
    )
    return {EVIDENCE / "skill.md": {"directions": text}}
