"""Time `mortgrid ingest` on the world: reading the UN's files, and ungrouping.

    python -m benchmarks.speed.ingest

The UN's single-age files are stood in for by a simulated pair of their size and layout. Rounds
of the whole command alternate with rounds of `pandas.read_csv` on the same files, whose time
leaves out Python's start and its imports. Ungrouping is timed on the real WPP 2024.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np

import mortgrid
from benchmarks import un_files
from benchmarks.pages import SHARED

WPP = SHARED / "data/wpp/wpp2024"
R_UNGROUP_SECONDS = 0.16  # for one schedule; not measured here
PANDAS = """
import sys, time, pandas
start = time.perf_counter()
frames = [pandas.read_csv(path) for path in sys.argv[1:]]
print(time.perf_counter() - start)
"""


def ingest(store: Path, *arguments: object) -> tuple[float, float]:
    """Seconds, and peak memory in bytes."""
    line = [sys.executable, "-m", "mortgrid", "ingest", *map(str, arguments), "--out", store]
    start = time.perf_counter()
    process = subprocess.Popen(line, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"failed: {line}")
    return time.perf_counter() - start, usage.ru_maxrss * 1024


def reading(folder: Path, rounds: int) -> None:
    locations, store = un_files.all_locations(), folder / "un.zarr"
    paths = un_files.write_pair(folder, locations)
    sizes = " and ".join(f"{path.stat().st_size / 1e6:.0f}" for path in paths)
    print(f"{len(locations)} locations, {len(locations) * 74 * 101:,} rows a file, {sizes} MB")
    pandas = [sys.executable, "-W", "ignore", "-c", PANDAS, *paths]
    times = [
        (*ingest(store, *paths), float(subprocess.check_output(pandas))) for _ in range(rounds)
    ]
    read = mortgrid.open(store).deaths.sel(country="NAM", sex=["male", "female"]).values.T
    np.testing.assert_allclose(read, un_files.counts(516, range(1950, 2024))["deaths"])
    ratios = sorted(ours / theirs for ours, _, theirs in times)
    print(f"pandas.read_csv: {median(t[2] for t in times):.1f} s")
    print(f"mortgrid ingest: {median(t[0] for t in times):.1f} s")
    print(f"ratio: {median(ratios):.2f} (from {ratios[0]:.2f} to {ratios[-1]:.2f})")
    print(f"peak memory: {max(t[1] for t in times) / 1e6:.0f} MB")


def ungrouping(folder: Path, rounds: int) -> None:
    store = folder / "wpp.zarr"
    os.environ["NUMBA_CACHE_DIR"] = str(folder / "cache")
    cold = ingest(store, WPP, "--ungroup")[0]
    times = [(ingest(store, WPP)[0], *ingest(store, WPP, "--ungroup")) for _ in range(rounds)]
    schedules = int(mortgrid.open(store).mx.isel(age=0).count())
    whole, extra = median(t[1] for t in times), median(t[1] - t[0] for t in times)
    print(f"\nWPP 2024, {schedules:,} schedules")
    print(f"mortgrid ingest --ungroup: {whole:.1f} s ({cold:.1f} s with compilation)")
    print(f"more than without: {extra:.1f} s, or {extra / schedules * 1000:.2f} ms a schedule")
    print(f"R's ungroup at its quoted speed: {schedules * R_UNGROUP_SECONDS / 60:.0f} minutes")
    print(f"peak memory: {max(t[2] for t in times) / 1e6:.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        reading(Path(folder), options.rounds)
        ungrouping(Path(folder), options.rounds)


if __name__ == "__main__":
    main()
