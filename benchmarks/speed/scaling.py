"""How a run scales: with workers, with the grid and with the data.

    python -m benchmarks.speed.scaling [workers] [grid]

All run on WPP 2024, ungrouped beforehand, so that no fixed cost of reading hides the growth. Times
are of whole commands, and the two sides of each ratio alternate.
"""

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from statistics import median

import psutil
import xarray as xr

import mortgrid
from benchmarks.pages import ROOT, SHARED
from benchmarks.speed.main_job import MORTGRID
from mortgrid.store.addresses import locate
from mortgrid.store.mortality import save_mortality

WPP = (ROOT / "configs/wpp.toml").read_text(encoding="utf-8").replace('ungroup = "real_time"', "")
# Ten times the cells, blocks and tasks: ten models that each cost the same as the one.
TENFOLD = WPP.replace('models = ["lee_carter"]', f"models = {[f'lc{n}' for n in range(10)]}")
TENFOLD += "".join(f'[models.lc{n}]\nkind = "lee_carter"\n' for n in range(10))
GROUPED = WPP.replace('models = ["lee_carter"]', 'models = ["li_lee"]')
_LARGEST_FAMILY = 4  # two workers, and two helpers of Python's
MINUTE = """
[grid]
models = ["lee_carter", "lc3"]
indicators = ["mx", "qx", "lx", "dx"]
jump_off_rates = ["fitted", "observed", "mean3", "blend"]
base_periods = [15, 20, 25, 30]
[models.lc3]
kind = "lee_carter"
components = 3
"""


def run(folder: Path, config: str, workers: int, data: str = "wpp") -> dict[str, float]:
    """Run a config into a new store, and add the seconds of its forecasts to what is `measured`."""
    (folder / "run.toml").write_text(config, encoding="utf-8")
    shutil.rmtree(folder / "run.zarr", ignore_errors=True)
    line = ["run", "run.toml", "--source", data, "--out", "run.zarr", "--workers", str(workers)]
    figures, said = measured(folder, line), (folder / "log").read_text(encoding="utf-8")
    return figures | {"forecasts": float(re.findall(r"forecasts ([\d.]+)", said)[-1])}


def measured(folder: Path, arguments: list[str]) -> dict[str, float]:
    """Return a command's seconds, and the peak bytes of the driver and of the largest worker."""
    figures, began = {"driver": 0.0, "worker": 0.0}, time.perf_counter()
    with (folder / "log").open("w") as log:
        driver = psutil.Popen([*MORTGRID, *arguments], cwd=folder, stdout=log, stderr=log)
        family: list[psutil.Process] = []
        while driver.poll() is None:
            with suppress(psutil.Error, OSError, TypeError):
                if len(family) < _LARGEST_FAMILY:  # the search takes time
                    family = driver.children(recursive=True)
                for process in (driver, *family):
                    role = "driver" if process is driver else "worker"
                    figures[role] = max(figures[role], peak_bytes(process.pid))
            time.sleep(0.05)
    if driver.returncode:
        sys.exit((folder / "log").read_text(encoding="utf-8"))
    return figures | {"seconds": time.perf_counter() - began}


def peak_bytes(pid: int) -> int:
    """Linux keeps the peak itself, so none falls between two looks."""
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1])


def compare(title: str, pairs: list[tuple[dict[str, float], dict[str, float]]]) -> None:
    print(title)
    for key, unit in {"seconds": 1, "forecasts": 1, "driver": 1e6, "worker": 1e6}.items():
        first, second = (median(pair[side][key] for pair in pairs) / unit for side in (0, 1))
        ratios = sorted(b[key] / a[key] for a, b in pairs)
        print(
            f"  {key}: {first:.1f} and {second:.1f} {'s' if unit == 1 else 'MB'}, "
            f"ratio {median(ratios):.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f})"
        )


def workers(folder: Path, rounds: int) -> None:
    pairs = [(run(folder, MINUTE, 2), run(folder, MINUTE, 1)) for _ in range(rounds)]
    compare("two workers, and one", pairs)


def grid(folder: Path, rounds: int) -> None:
    pairs = [(run(folder, WPP, 2), run(folder, TENFOLD, 2)) for _ in range(rounds)]
    compare("the WPP grid, and ten times the models", pairs)
    world = mortgrid.read(folder / "wpp")
    copies = [world.assign_coords(country=world.country + f"_{n}") for n in range(10)]
    save_mortality(xr.concat(copies, "country", coords="minimal"), locate(folder / "joined"))
    subprocess.run([*MORTGRID, "ingest", "joined", "--out", "copies"], cwd=folder, check=True)
    for name, config in {"the WPP grid": WPP, "a group model": GROUPED}.items():
        pairs = [(run(folder, config, 2), run(folder, config, 2, "copies")) for _ in range(rounds)]
        compare(f"{name}, and ten times the data", pairs)


def main() -> None:
    parts = {part.__name__: part for part in (workers, grid)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=parts, metavar="|".join(parts))
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        ingest = ["ingest", SHARED / "data/wpp/wpp2024", "--ungroup", "--out", folder / "wpp"]
        subprocess.run([*MORTGRID, *ingest], check=True)
        subprocess.run([*MORTGRID, "demo"], check=True, capture_output=True)  # compiles
        for part in options.parts:
            parts[part](folder, options.rounds)


if __name__ == "__main__":
    main()
