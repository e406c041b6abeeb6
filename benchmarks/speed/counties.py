"""Thousands of simulated counties, with `auto` and calibrated intervals, through to the report.

    python -m benchmarks.speed.counties [--counties N] [--keep FOLDER]

No county is real. They are sized like those of the United States, from a few hundred people to
millions, and their deaths are Poisson draws in the age groups 0, 1-4, 5-9, ..., 85+.
"""

import argparse
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

import mortgrid
from benchmarks.speed.main_job import MORTGRID
from benchmarks.speed.scaling import measured

AGES, YEARS = np.array([0, 1, *range(5, 90, 5)]), np.arange(1970, 2020)
_MEDIAN_PEOPLE, _SPREAD_OF_PEOPLE, _STATES = 26_000, 1.4, 50
CONFIG = """
[data]
source = "mortality.zarr"

[grid]
models = ["lee_carter", "auto"]
base_periods = [20]
jump_off_years = [1999, 2018]
horizon = 10
measures = ["e0", "e65"]
quantiles = [0.1, 0.9]
"""


def simulated_counties(count: int, seed: int = 1) -> xr.Dataset:
    """Return counties whose level and pace are partly their state's, with good and bad years."""
    random = np.random.default_rng(seed)
    widths = np.diff(AGES, append=95)
    middles, states = AGES + widths / 2, np.arange(count) % _STATES
    in_1970 = np.where(AGES == 0, 0.018, 4e-4) + 3e-5 * np.exp(0.098 * middles)
    pace_by_age = np.interp(middles, [0, 30, 70, 90], [0.028, 0.012, 0.016, 0.006])

    def by_county(deviation: float) -> np.ndarray:
        return random.normal(0, deviation, _STATES)[states] + random.normal(0, deviation, count)

    steps = 1 + by_county(0.15)[:, None] + random.normal(0, 0.8, (_STATES, YEARS.size))[states]
    log_ratios = by_county(0.08)[:, None, None] - pace_by_age[:, None] * steps.cumsum(1)[:, None]
    rates = in_1970[:, None] * np.exp(log_ratios)[:, None] * np.array([1, 1.6])[:, None, None]
    hazards = rates * widths[:, None]
    lived = widths[:, None] * np.exp(hazards / 2 - hazards.cumsum(axis=2))
    people = random.lognormal(np.log(_MEDIAN_PEOPLE), _SPREAD_OF_PEOPLE, count)
    exposure = people[:, None, None, None] / 2 * lived / lived.sum(axis=2, keepdims=True)
    labels = {
        "country": [f"SIM_{number:04}" for number in range(count)],
        "sex": ["female", "male"],
        "age": AGES,
        "year": YEARS,
    }
    counts = {"deaths": random.poisson(exposure * rates).astype(float), "exposure": exposure}
    about = {
        "is_simulated": ("country", [True] * count),
        "subregion": ("country", [f"simulated state {state}" for state in states]),
    }
    return xr.Dataset({n: (list(labels), values) for n, values in counts.items()}, labels | about)


def measure(folder: Path, count: int) -> None:
    simulated_counties(count).to_netcdf(folder / "counties.nc")
    (folder / "counties.toml").write_text(CONFIG, encoding="utf-8")
    subprocess.run([*MORTGRID, "demo"], check=True, capture_output=True)  # compiles
    for line in (
        "ingest counties.nc --out mortality.zarr",
        "run counties.toml --out run.zarr --workers 2",
        "report run.zarr --out report.html",
    ):
        figures = measured(folder, line.split())
        print(
            f"{line.split()[0]}: {figures['seconds']:.0f} s, {figures['driver'] / 1e6:.0f} MB, "
            f"and {figures['worker'] / 1e6:.0f} MB in the largest worker"
        )
    print(f"the report has {(folder / 'report.html').stat().st_size / 1e6:.1f} MB")
    cube = mortgrid.open(folder / "run.zarr").sel(measure="e0", horizon=[1, 5, 10])
    print(cube.mortgrid.summary(["model", "horizon"]).to_dataframe().round(2).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--counties", type=int, default=3000)
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="work in this new folder")
    options = parser.parse_args()
    if options.keep:
        options.keep.mkdir()
    with tempfile.TemporaryDirectory() as folder:
        measure(options.keep or Path(folder), options.counties)


if __name__ == "__main__":
    main()
