"""Time back-tests with simulated intervals, and measure their sampling error, against a release.

    python -m benchmarks.speed.intervals [--against COMMIT]

The release's code comes from git. Each side runs in a process of its own, on one thread, and the
two alternate. The sampling error is the standard deviation of a quantile over other random numbers,
which other names for the same population give, as a share of the 80% interval's width.
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.pages import ROOT, SHARED

MODELS = ("li_lee", "apc", "hyndman_ullah")
# This runs on both sides, so it uses only what the first release had.
SIDE = """
import json, sys, time, warnings
import numpy as np, xarray as xr, mortgrid
from distributed import Client
warnings.simplefilter("ignore")
task, model, hmd = sys.argv[1:]
client = Client(processes=False, n_workers=1, threads_per_worker=1, protocol="tcp",
                host="127.0.0.1", dashboard_address="127.0.0.1:0")
data = mortgrid.read(hmd, countries=["DNK", "FRATNP", "ISL", "SWE"])
grid = dict(models=[model], client=client, jump_off_rates=["fitted", "observed"], horizon=20,
            measures=["e0", "e65", "edag0", "mx80"], quantiles=[0.025, 0.1, 0.9, 0.975])
if task == "time":
    mortgrid.validate(data, jump_off_years=[2000, 2000], **grid)
    start = time.process_time()
    mortgrid.validate(data, jump_off_years=[1990, 2019], **grid)
    print(time.process_time() - start)
else:
    copies = [data.assign_coords(country=data.country + f"_{n}") for n in range(40)]
    cube = mortgrid.validate(xr.concat(copies, "country"), jump_off_years=[2000, 2000], **grid)
    values = cube.forecast_quantile
    width = values.sel(quantile=0.9) - values.sel(quantile=0.1)
    names = xr.DataArray([code.rpartition("_")[0] for code in cube.country.values], dims="country")
    errors = values.groupby(names.rename("copy")).std() / width.groupby(names.rename("copy")).mean()
    others = set(errors.dims) - {"measure", "quantile"}
    print(json.dumps(np.sqrt((errors**2).mean(others)).to_pandas().to_dict("index")))
"""


def side(code: Path, task: str, model: str) -> object:
    line = [sys.executable, "-c", SIDE, task, model, SHARED / "data/hmd"]
    environment = os.environ | {"PYTHONPATH": str(code), "OMP_NUM_THREADS": "1"}
    return json.loads(subprocess.check_output(line, cwd=code, env=environment).splitlines()[-1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*", default=MODELS)
    parser.add_argument("--against", default="437d7dd")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", options.against, "mortgrid"], cwd=ROOT)
        tarfile.open(fileobj=io.BytesIO(archive)).extractall(folder, filter="data")  # noqa: SIM115
        sides = Path(folder), ROOT
        for model in options.models:
            pairs = [[side(code, "time", model) for code in sides] for _ in range(options.rounds)]
            then, now = map(median, zip(*pairs, strict=True))
            ratio = median(old / new for old, new in pairs)
            print(f"{model}: {then:.2f} s and {now:.2f} s, {ratio:.1f} times as fast")
            then, now = (side(code, "error", model) for code in sides)
            for measure, by_level in then.items():
                errors = (
                    f"{100 * e:.1f}% and {100 * now[measure][q]:.1f}%" for q, e in by_level.items()
                )
                print(f"  {measure} at {', '.join(by_level)}: {'; '.join(errors)}", flush=True)


if __name__ == "__main__":
    main()
