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
EVIDENCE = ROOT / "docs" / "evidence"
# The text of generated tables, by their page and then by their mark on it.
Pages = dict[Path, dict[str, str]]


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


def split_at_table(page: Path, mark: str) -> tuple[str, str, str]:
    """Return the text of a page before the marked table, the table, and the text after it."""
    text = page.read_text(encoding="utf-8")
    match = re.fullmatch(f"(.*?<!-- {re.escape(mark)} -->)(.*?)(<!-- end -->.*)", text, re.DOTALL)
    if not match:
        raise ValueError(f"{page} has no <!-- {mark} --> followed by <!-- end -->")
    return match[1], match[2].strip(), match[3]


def rewrite(page: Path, tables: dict[str, str]) -> None:
    """Replace the tables at these marks of a page."""
    for mark, table in tables.items():
        before, _, after = split_at_table(page, mark)
        page.write_text(f"{before}\n{table}\n{after}", encoding="utf-8")
