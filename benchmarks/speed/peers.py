"""Poisson Lee-Carter and Renshaw-Haberman, side by side with pystmomo on the same windows.

    python -m benchmarks.speed.peers

pystmomo needs an older pandas, so it is installed in a temporary environment, unless `--python`
names one that has it. The two sides take turns, by population, each on one thread. Both start
from the counts alone, and neither pays for imports or compilation.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import mortgrid
from benchmarks.pages import SHARED, markdown
from benchmarks.speed.windows import population_of, windows_of
from mortgrid.engine.threads import one_thread
from mortgrid.models.numerics.deviance import deviance
from mortgrid.models.poisson_lee_carter import PoissonLeeCarter
from mortgrid.models.protocol import History, Model
from mortgrid.models.renshaw_haberman import RenshawHaberman

# Large and small populations, none with a cell that lacks exposure.
POPULATIONS = [
    (country, sex)
    for country in ("FRATNP", "USA", "GBR_NP", "JPN", "SWE", "NLD")
    for sex in ("female", "male")
]
# pystmomo has no constraint on the cohorts' trend, so that is lifted for a like deviance.
RACES = {
    "lee_carter": {"`poisson_lee_carter`": PoissonLeeCarter()},
    "unit_loading": {
        "`renshaw_haberman`, `cohort_trend`": RenshawHaberman(cohort_trend=True),
        "`renshaw_haberman`, by default": RenshawHaberman(),
    },
    "free_loadings": {
        "`free_loadings`, `cohort_trend`": RenshawHaberman(form="free_loadings", cohort_trend=True),
        "`free_loadings`, by default": RenshawHaberman(form="free_loadings"),
    },
}


def ours(model: Model, windows: History) -> list[tuple[float, float, bool]]:
    start = time.perf_counter()
    fit = model.forecast(windows, 1)
    seconds = (time.perf_counter() - start) / len(windows.years)
    misfits = deviance(windows.deaths, windows.exposure * np.exp(fit.fitted_values()))
    return [(seconds, *own) for own in zip(misfits, fit.converged, strict=True)]


def theirs(peer: subprocess.Popen, name: str, windows: History, path: Path) -> Iterator[list]:
    for deaths, exposure, years in zip(
        windows.deaths, windows.exposure, windows.years, strict=True
    ):
        np.savez(path, deaths.T, exposure.T, windows.ages, years)
        print(json.dumps([name, str(path)]), file=peer.stdin, flush=True)
        yield json.loads(peer.stdout.readline())


def race(peer: subprocess.Popen, path: Path) -> pd.DataFrame:
    data, rows = mortgrid.read(SHARED / "data" / "hmd", countries=[*dict(POPULATIONS)]), []
    for name, models in RACES.items():
        like = next(iter(models.values()))
        for at, label in enumerate(POPULATIONS):
            # pystmomo takes five seconds for each window with cohorts.
            years = range(1990, 2020) if name == "lee_carter" else [1985 + 3 * at]
            windows = windows_of(population_of(data, label), like, years)
            others = list(theirs(peer, name, windows, path))
            for title, model in models.items():
                if at == 0:
                    ours(model, windows)  # to compile
                pairs = zip(ours(model, windows), others, strict=True)
                rows += [(title, *own, *other) for own, other in pairs]
    columns = ["seconds", "deviance", "converged"]
    return pd.DataFrame(rows, columns=["model", *columns, *(f"their_{c}" for c in columns)])


def table(rows: pd.DataFrame) -> str:
    lines = {}
    for title, own in rows.groupby("model", sort=False):
        excess = own.deviance / own.their_deviance - 1
        times = 1e3 * own[["seconds", "their_seconds"]].mean()
        lines[title] = {
            "windows": len(own),
            "ms: ours (theirs)": f"{times.seconds:.2f} ({times.their_seconds:.0f})",
            "times as fast": f"**{own.their_seconds.sum() / own.seconds.sum():.0f}**",
            "our deviance against theirs": f"{excess.min():+.2%} to {excess.max():+.2%}",
            "converged": f"{own.converged.sum()} ({own.their_converged.sum()})",
        }
    return markdown(pd.DataFrame(lines).T.rename_axis("model"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", help="an interpreter that has pystmomo")
    python = parser.parse_args().python
    with tempfile.TemporaryDirectory() as folder, one_thread(), np.errstate(all="ignore"):
        if not python:
            subprocess.run([sys.executable, "-m", "venv", f"{folder}/venv"], check=True)
            python = f"{folder}/venv/bin/python"
            subprocess.run([python, "-m", "pip", "install", "-q", "pystmomo==0.1.1"], check=True)
        command = [python, "-I", Path(__file__).with_name("pystmomo_side.py")]
        threads = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen(command, env=threads, **pipes) as peer:
            print(table(race(peer, Path(folder, "window.npz"))))


if __name__ == "__main__":
    main()
