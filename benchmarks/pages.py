"""Tables of results, written into the docs between marks."""

import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import xarray as xr

import mortgrid

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"


def run_config(name: str, folder: Path) -> xr.Dataset:
    return run_file(ROOT / "configs" / f"{name}.toml", folder / f"{name}.zarr")


def run_file(config: Path, store: Path) -> xr.Dataset:
    command = [sys.executable, "-m", "mortgrid", "run", str(config), "--out", str(store)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return mortgrid.open(store)


def markdown(table: pd.DataFrame) -> str:
    table = table.reset_index()
    header = [" ".join(map(str, c)).strip() if isinstance(c, tuple) else c for c in table.columns]
    rows = [header, ["---"] * len(header), *table.astype(str).values.tolist()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def rewrite(page: Path, parts: dict[str, str]) -> None:
    text = page.read_text(encoding="utf-8")
    for name, part in parts.items():
        start, end = f"<!-- {name} -->", "<!-- end -->"
        text = re.sub(f"{start}.*?{end}", f"{start}\n{part}\n{end}", text, flags=re.DOTALL)
    page.write_text(text, encoding="utf-8")
