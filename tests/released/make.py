"""Keep a tiny store of each of today's formats, made from simulated data.

    python -m tests.released.make

Run it when a format's version is raised. An archive that exists is never made again.
"""

import hashlib
import json
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

import mortgrid
from mortgrid.store.addresses import locate
from mortgrid.store.folder import FORMAT_VERSIONS
from mortgrid.store.mortality import save_mortality
from tests.causes import with_causes

CONFIG = """\
[data]
source = "mortality.zarr"
open_age = 90

[grid]
countries = ["SIM_STEADY"]
models = ["lee_carter", "auto", "cause_of_death"]
indicators = ["mx", "e0"]
jump_off_rates = ["observed", "fitted"]
base_periods = [20]
horizon = 3
measures = ["e0", "mx80"]
quantiles = [0.1, 0.9]
schedule_errors = ["mx"]
"""


def digest(array):
    """Of the values and their axes, whichever type and order they are read in."""
    values = array.transpose(*sorted(array.dims)).values
    listed = (values.astype(float) if values.dtype.kind in "biuf" else values).tolist()
    return hashlib.sha256(json.dumps([sorted(array.dims), listed]).encode()).hexdigest()[:16]


def fill(folder):
    data = mortgrid.read("demo", countries=["SIM_CRISIS", "SIM_STEADY"])
    data = with_causes(data.sel(sex=["male"], year=slice(1995, None)))
    starts = data.cause_age.values
    counts = {
        name: (data[name].dims, np.add.reduceat(data[name].values, starts, axis=2))
        for name in ("deaths", "exposure")
    }
    abridged = data.drop_dims("age").assign(counts).assign_coords(age=starts)
    save_mortality(mortgrid.read(abridged, ungroup=True), locate(str(folder / "mortality.zarr")))
    (folder / "run.toml").write_text(CONFIG)
    for command in (
        "update run.toml --out updates",
        "run run.toml --out validation.zarr",
        "forecast run.toml --to 2022 --out forecast.zarr",
    ):
        subprocess.run([sys.executable, "-m", "mortgrid", *command.split()], cwd=folder, check=True)
    for report in folder.glob("updates/*.html"):
        report.unlink()
    contents = {}
    for store in [*(f"{kind}.zarr" for kind in FORMAT_VERSIONS), "updates/latest"]:
        cube = xr.open_zarr(folder / store, consolidated=False)
        contents[store] = {name: digest(own) for name, own in cube.variables.items()}
    (folder / "contents.json").write_text(json.dumps(contents, indent=1, sort_keys=True))


def archive_of_today():
    name = "-".join(f"{kind}{version}" for kind, version in FORMAT_VERSIONS.items())
    return Path(__file__).with_name(f"simulated-{name}.tar.xz")


def _of_nobody(member):
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as made:
        fill(Path(made))
        with tarfile.open(archive_of_today(), "x:xz") as archive:
            archive.add(made, ".", filter=_of_nobody)
