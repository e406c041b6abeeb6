"""Model confidence sets: against those of Bergeron-Boucher et al., and on simulated errors.

    python -m benchmarks.evidence confidence_sets

rewrites a table in replication.md and one in simulations.md. It takes about three minutes.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.evidence.papers import published
from benchmarks.pages import EVIDENCE, Pages, markdown, run_config
from mortgrid.analysis.bootstrap import p_values

BLOCKS = {"default": None, "`block=3`": 3}
DESIGNS = [(45, 1), (40, 5), (35, 10), (26, 20), (60, 20), (200, 20)]  # jump-off years, horizon
RUNS, METHODS = 400, 5


def beside_the_paper(cube: xr.Dataset, block: int | None) -> pd.DataFrame:
    """By country, sex and indicator: whether `ours` and `theirs` have it in the set."""
    cube = cube.sel(jump_off_rates="observed", measure="e0", jump_off_year=slice(1989, 2009))
    is_theirs = (cube.model == "linear") == (cube.indicator == "e0")
    sets = cube.assign(error=cube.error.where(is_theirs)).mortgrid.confidence_set(
        ["country", "sex"], score="rmse", mean_over="jump_off_year", block=block
    )
    ours = sets.in_set.swap_dims(method_name="indicator").to_series().rename("ours").reset_index()
    return published.preferred_sets().merge(ours, validate="one_to_one")


def agreement(rows: pd.DataFrame) -> dict[str, str]:
    def count(flags: pd.Series) -> str:
        whole = flags.groupby([rows.country, rows.sex]).all()
        return f"{whole.sum()} of {whole.size}"

    same = rows.ours == rows.theirs
    return {
        "the same set": count(same),
        "ours contains theirs": count(rows.ours | ~rows.theirs),
        "the same verdict on a method": f"{same.sum()} of {same.size}",
        "mean size: ours (theirs)": f"{5 * rows.ours.mean():.1f} ({5 * rows.theirs.mean():.1f})",
    }


def share_kept(years: int, horizon: int, block: int | None, runs: int = RUNS) -> float:
    """Of simulated runs in which no method is ruled out, when all are equally good."""
    random, kept = np.random.default_rng(1), 0
    for _ in range(runs):
        shocks = random.normal(size=(years + horizon - 1, METHODS))
        errors = sliding_window_view(shocks, horizon, axis=0).sum(axis=-1)
        losses = abs(errors + np.sqrt(horizon))  # with a bias, as forecasts of mortality have had
        kept += (
            p_values(losses, np.arange(years), np.ones(years), horizon, 0.95, block).min() >= 0.05
        )
    return kept / runs


def doc_tables(folder: Path) -> Pages:
    cube = run_config("bergeron_boucher2019", folder)
    paper = {name: agreement(beside_the_paper(cube, block)) for name, block in BLOCKS.items()}
    simulated = {
        design: {
            name: f"{share_kept(*design, block):.0%}"
            for name, block in {**BLOCKS, "`block=horizon`": design[1]}.items()
        }
        for design in DESIGNS
    }
    of_paper = pd.DataFrame(paper).T.rename_axis("bootstrap")
    of_runs = pd.DataFrame(simulated).T.rename_axis(["jump-off years", "horizon"])
    return {
        EVIDENCE / "replication.md": {"confidence sets": markdown(of_paper)},
        EVIDENCE / "simulations.md": {"simulated": markdown(of_runs)},
    }
