"""`summary` and `report` on a cube of over 4 GB, against reading that cube once; and the page.

    python -m benchmarks.speed.large_cube [STORE]

Without a store, it runs large_cube.toml first, which takes a minute and 2 GB of disk. Every line is
a process of its own, and they take turns, with the files in the system's cache.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import pandas as pd

import mortgrid
from benchmarks.pages import markdown, run_file
from benchmarks.speed.browser import chromium, milliseconds_to_answer

ROUNDS = 3
# Each chunk is decoded, on all cores, and thrown away.
READERS = {
    "read once, with xarray and Dask": """
import sys, dask, xarray
cube = xarray.open_zarr(sys.argv[1], consolidated=False)
dask.compute([v.data.map_blocks(lambda x: x[(slice(1),) * x.ndim].copy(), chunks=(1,) * v.ndim)
              for v in cube.data_vars.values()])
""",
    "read once, with mortgrid's reader in threads": """
import os, sys
from concurrent.futures import ThreadPoolExecutor
from mortgrid.store.addresses import locate
from mortgrid.store.opening import open_cube
cube = open_cube(locate(sys.argv[1]), use_dask=False)
with ThreadPoolExecutor(os.cpu_count()) as pool:
    sum(pool.map(lambda at: cube.isel(country=at).load().nbytes, range(cube.country.size)))
""",
}


def measure(*arguments: object) -> tuple[float, float]:
    """Seconds, and the peak memory in MB."""
    started = time.perf_counter()
    line = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = status
    if status:
        raise subprocess.CalledProcessError(status, line)
    return time.perf_counter() - started, usage.ru_maxrss / 1000


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        store = Path(sys.argv[1] if sys.argv[1:] else f"{folder}/large_cube.zarr")
        if not sys.argv[1:]:
            run_file(Path(__file__).with_suffix(".toml"), store)
        summary = ["-m", "mortgrid", "summary", store]
        python = "import sys, mortgrid; mortgrid.open(sys.argv[1]).mortgrid.summary()"
        lines = {
            **{name: ["-c", code, store] for name, code in READERS.items()},
            "`summary`": summary,
            "`summary --by model,horizon,regime`": [*summary, "--by", "model,horizon,regime"],
            "`summary()` in Python, over Dask": ["-c", python, store],
            "`report`": ["-m", "mortgrid", "report", store, "--out", f"{folder}/report.html"],
        }
        runs = [{name: measure(*line) for name, line in lines.items()} for _ in range(ROUNDS)]
        seconds = pd.Series({name: median(run[name][0] for run in runs) for name in lines})
        table = {
            "seconds": seconds.round(1),
            "ratio to the faster reading": (seconds / seconds[list(READERS)].min()).round(2),
            "peak MB": {name: round(max(run[name][1] for run in runs)) for name in lines},
        }
        size = Path(folder, "report.html").stat().st_size
        print(
            f"The cube has {mortgrid.open(store).nbytes / 1e9:.1f} GB; the report, {size:,} bytes"
        )
        print(markdown(pd.DataFrame(table).rename_axis("")))
        with chromium() as browser:
            times = milliseconds_to_answer(browser, Path(folder, "report.html").as_uri())
        print(markdown(times.agg(["median", "max"]).round().T.rename_axis("ms after a control")))


if __name__ == "__main__":
    main()
