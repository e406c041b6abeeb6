"""A small `validate`, as in a notebook, with and without a cluster.

    python -m benchmarks.speed.small_call [--rounds N]

The two calls alternate in one process, after a first call that pays for the imports.
"""

import argparse
import time
from statistics import median

import xarray as xr

import mortgrid
from benchmarks.pages import SHARED


def seconds(data: xr.Dataset, workers: int | None = None) -> float:
    began = time.perf_counter()
    mortgrid.validate(data, models=["lee_carter"], workers=workers)
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=15)
    options = parser.parse_args()
    data = mortgrid.read(SHARED / "data/hmd", countries=["SWE"])
    print(f"the first call: {seconds(data):.2f} s")
    pairs = [(seconds(data), seconds(data, workers=2)) for _ in range(options.rounds)]
    alone, on_workers = map(median, zip(*pairs, strict=True))
    ratio = median(second / first for first, second in pairs)
    print(f"later calls: {alone:.3f} s, and {on_workers:.3f} s on two workers, ratio {ratio:.1f}")


if __name__ == "__main__":
    main()
