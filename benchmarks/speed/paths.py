"""Time 1,000 Lee-Carter paths with their annuities beside plain NumPy, and measure 10,000's memory.

    python -m benchmarks.speed.paths

Both sides start from the Dutch men's death rates in memory. Both return, for each path and each of
100 years, the rates at ages 0 to 100 and the whole-life annuity at 65. They take turns on one core.
mortgrid's step does that work, from preparing and fitting on. All of `forecast` also plans the run,
builds and judges life tables, and compresses, checks and reads back a cube.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import mortgrid
from benchmarks.pages import ROOT, SHARED
from benchmarks.speed.main_job import peak_bytes
from benchmarks.speed.windows import population_of
from mortgrid.config.schema import Config
from mortgrid.engine.plan import make_plan

LEVELS = [0.1, 0.5, 0.9]
PATHS, YEARS, BASE, AGE, OPEN_AGE, INTEREST, ROUNDS = 1000, 100, 30, 65, 100, 0.03, 15


def plain_paths(mx: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return rates (path, year, age) and annuities (path, year), from rates (year, age)."""
    log_rates = np.log(mx)
    u, s, vt = np.linalg.svd(log_rates - log_rates.mean(axis=0), full_matrices=False)
    steps, b = np.diff(u[:, 0] * s[0]), vt[0]
    random, n_ages = np.random.default_rng(0), OPEN_AGE - AGE
    sd = steps.std(ddof=1) / np.sqrt(random.chisquare(steps.size - 1, PATHS) / (steps.size - 1))
    drift = random.normal(steps.mean(), sd / np.sqrt(steps.size))
    k = random.normal(drift[:, None], sd[:, None], (PATHS, YEARS + n_ages)).cumsum(axis=1)
    rates = np.exp(log_rates[-1] + k[:, :, None] * b)

    later = np.arange(n_ages + 1)
    m = rates[:, np.arange(YEARS)[:, None] + later, AGE + later]  # (path, year, age of the cohort)
    payments = np.cumprod((1 - m[..., :-1] / (1 + m[..., :-1] / 2)) / (1 + INTEREST), axis=-1)
    in_open_group = payments[..., -1] / (1 - np.exp(-m[..., -1]) / (1 + INTEREST))
    return rates[:, :YEARS], 1 + payments[..., :-1].sum(axis=-1) + in_open_group


def seconds(function: Callable[[], object]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def speed() -> None:
    data = mortgrid.read(SHARED / "data" / "hmd", countries=["NLD"])
    data = data.sel(sex=["male"], year=slice(2020 - BASE, 2019))
    mx = mortgrid.life_table(data).mx.squeeze().transpose("year", "age").values

    grid = {"models": ["lee_carter"], "measures": [f"annuity{AGE}"], "paths": PATHS}
    plan = make_plan(data, Config(grid=grid), "forecast", 2019 + YEARS)
    (step,) = (step for block, step in plan.steps.items() if block.family == "paths")
    sides = {
        "plain NumPy": lambda: plain_paths(mx),
        "mortgrid's step": lambda: step.function(partial(population_of, data)),
        "all of mortgrid.forecast": lambda: mortgrid.forecast(
            data, 2019 + YEARS, workers=0, **grid
        ),
    }
    with threadpool_limits(1):
        (_, expected), of_step, cube = (side() for side in sides.values())
        assert of_step["mx_path"].size == cube.mx_path.size == PATHS * YEARS * (OPEN_AGE + 1)
        for annuities in (of_step["forecast_path"], cube.forecast_path.values):
            found = np.quantile(annuities.reshape(YEARS, PATHS), LEVELS, axis=1)
            if not abs(found / np.quantile(expected, LEVELS, axis=0) - 1).max() < 0.02:
                sys.exit("the two sides' annuities have different quantiles")
        rounds = np.array([[*map(seconds, sides.values())] for _ in range(ROUNDS)])
    for name, times in zip(sides, rounds.T, strict=True):
        low, middle, high = np.quantile(times / rounds[:, 0], [0.25, 0.5, 0.75])
        print(f"{name}: {np.median(times):.3f} s; ratio {middle:.2f} ({low:.2f} to {high:.2f})")


def memory() -> None:
    with tempfile.TemporaryDirectory() as folder:
        config, out = ROOT / "configs" / "valuation.toml", Path(folder, "nld")
        line = [sys.executable, "-m", "mortgrid", "forecast", config, "--to", "2120"]
        line += ["--paths", "10000", "--out", f"{out}.zarr", "--xlsx", f"{out}.xlsx"]
        peak = peak_bytes([*line, "--report", f"{out}.html"])
        paths = mortgrid.open(f"{out}.zarr").mx_path
        print(f"10,000 paths: {paths.nbytes / 1e9:.1f} GB; largest process: {peak / 1e6:.0f} MB")


if __name__ == "__main__":
    speed()
    memory()
