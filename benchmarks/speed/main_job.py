"""Time `mortgrid run` on main_job.toml, side by side with a plain NumPy loop.

    python -m benchmarks.speed.main_job

Rounds of the whole command alternate with rounds of the baseline, so that both meet the same
machine. The baseline runs a random sample of the grid's forecasts on one core, from rates that
are already prepared and transformed. It is scaled to the whole grid and divided by the number of
workers, and its results are checked against the cube.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from statistics import median

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

import mortgrid
from benchmarks import plain
from benchmarks.speed.windows import population_of
from mortgrid.status import Status

MORTGRID = [sys.executable, "-m", "mortgrid"]


class Command:
    """The job, from text files to a new store, with a compile cache that starts empty."""

    def __init__(self, folder: Path, workers: int) -> None:
        self.store = folder / "run.zarr"
        config = Path(__file__).with_suffix(".toml")
        self.line = [*MORTGRID, "run", config, "--out", self.store, "--workers", str(workers)]
        self.environment = {**os.environ, "NUMBA_CACHE_DIR": str(folder / "cache")}
        self.environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has it

    def seconds(self, *arguments: str) -> dict[str, float]:
        """For the whole command, and for each stage that it reports."""
        shutil.rmtree(self.store, ignore_errors=True)
        start = time.perf_counter()
        done = subprocess.run(
            [*self.line, *arguments], env=self.environment, capture_output=True, text=True
        )
        whole = time.perf_counter() - start
        if done.returncode:
            sys.exit(done.stderr)
        last_line = done.stderr.splitlines()[-1].rpartition("(")[2]
        stages = {name: float(value) for name, value in re.findall(r"(\w+) ([\d.]+)", last_line)}
        return {"whole": whole, **stages, "python start and exit": whole - sum(stages.values())}

    def peak_bytes(self) -> int:
        """Of the largest process. This run is not timed, since watching it takes a core's time."""
        shutil.rmtree(self.store, ignore_errors=True)
        return peak_bytes(self.line, self.environment)


def peak_bytes(line: list, environment: dict[str, str] | None = None) -> int:
    """Run a command, and return the most memory that it or any of its children held."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    driver, peak = psutil.Popen(line, env=environment, **quiet), 0
    while driver.poll() is None:
        with suppress(psutil.Error):
            family = [driver, *driver.children(recursive=True)]
            peak = max(peak, *(process.memory_info().rss for process in family))
        time.sleep(0.005)
    if driver.returncode:
        raise subprocess.CalledProcessError(driver.returncode, line)
    return peak


class Baseline:
    def __init__(self, store: Path, size: int) -> None:
        cube, data = (
            mortgrid.open(store).squeeze("model").load(),
            mortgrid.read(store / "mortality"),
        )
        fits = np.argwhere(cube.status.values == Status.ok)
        self.forecasts = len(fits) * cube.sizes["jump_off_rates"]
        random, series = np.random.default_rng(0), {}
        self.calls, self.expected, self.unmended = [], [], []
        forecast, reason = cube.forecast.values, cube.reason.values
        labels = {dim: cube[dim].values.tolist() for dim in cube.dims}
        for c, s, i, b, t in fits[random.integers(len(fits), size=size)].tolist():
            sex, indicator = labels["sex"][s], labels["indicator"][i]
            if (c, s, i) not in series:
                population = population_of(data, (data.country.values[c], sex))
                z = plain.transform(population.schedules.positive.T, indicator, sex)
                series[c, s, i] = population.years[0], np.ascontiguousarray(z)
            first_year, z = series[c, s, i]
            end = labels["jump_off_year"][t] - first_year + 1
            window = z[end - int(labels["base_period"][b].rstrip("y")) : end]
            r = random.integers(cube.sizes["jump_off_rates"])
            self.calls.append((window, indicator, sex, labels["jump_off_rates"][r], 20))
            self.expected.append(forecast[c, s, i, r, b, t])
            self.unmended.append(not reason[c, s, i, b, t])

    def seconds_per_forecast(self) -> float:
        with threadpool_limits(1), np.errstate(all="ignore"):
            start = time.perf_counter()
            results = [plain.lee_carter_forecast(*call) for call in self.calls]
            seconds = time.perf_counter() - start
        difference = np.abs(np.array(results) - self.expected)[self.unmended].max()
        if not difference < 1e-4:
            sys.exit(f"the baseline and the cube differ by {difference} years")
        return seconds / len(results)


def help_seconds() -> float:
    start = time.perf_counter()
    subprocess.run([*MORTGRID, "--help"], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--sample", type=int, default=10_000, help="baseline forecasts a round")
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()

    with tempfile.TemporaryDirectory() as folder:
        command = Command(Path(folder), options.workers)
        # The same kernels on little data, so that the rest of the run adds little noise.
        cold, warm = (command.seconds("--source", "demo")["whole"] for _ in range(2))
        command.seconds()
        baseline = Baseline(command.store, options.sample)
        rounds = [
            (command.seconds(), baseline.seconds_per_forecast()) for _ in range(options.rounds)
        ]
        peak = command.peak_bytes()

    to_grid = baseline.forecasts / options.workers
    each = median(seconds for _, seconds in rounds)
    ratios = sorted(seconds * to_grid / stages["whole"] for stages, seconds in rounds)
    print(f"{baseline.forecasts:,} forecasts; medians of {options.rounds} rounds")
    print(f"baseline: {each * to_grid:.1f} s ({each * 1000:.3f} ms a forecast)")
    medians = {name: median(stages[name] for stages, _ in rounds) for name in rounds[0][0]}
    whole = medians.pop("whole")
    print(f"mortgrid: {whole:.2f} s")
    for name, seconds in medians.items():
        print(f"  {name}: {seconds:.2f} s")
    print(f"ratio: {median(ratios):.1f} (from {ratios[0]:.1f} to {ratios[-1]:.1f})")
    print(f"first run's compilation: {cold - warm:.1f} s")
    print(f"largest process: {peak / 1e6:.0f} MB")
    print(f"--help: {median(help_seconds() for _ in range(5)):.2f} s")


if __name__ == "__main__":
    main()
