"""A back-test of `recommend`: its choice in each past year, against always using Lee-Carter.

    python -m benchmarks.evidence recommendations

rewrites the table in docs/evidence/advice.md. It takes about seven minutes.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.pages import EVIDENCE, ROOT, Pages, markdown, run_file
from mortgrid.analysis.bootstrap import p_values
from mortgrid.analysis.evidence import Evidence
from mortgrid.analysis.methods import most_standard

CUBES = {
    "HMD from 1751": "configs/hmd.toml",
    "HMD from 1950": "configs/models.toml",
    "WPP": "benchmarks/speed/large_cube.toml",
}
HORIZONS = (5, 10, 20)


def choices(cube: xr.Dataset, horizon: int) -> pd.DataFrame:
    """For one measure: a row for each window in which `recommend` had any error to go by."""
    rows = []
    for sex in cube.sex.values:
        evidence = Evidence(cube.sel(sex=sex), horizon)
        standard = most_standard(evidence.methods)
        for row, at in np.argwhere(np.isfinite(evidence.errors[standard])):
            year = int(evidence.years[at])
            if found := evidence.precedents(row, year):
                best = found.losses("accuracy").mean(axis=1).argmin()
                method, past = found.methods[best], found.errors[best]
                error = evidence.errors[method, row, at]
                low, high = (end[best] for end in found.error_ranges())
                rows.append(
                    {
                        "country": cube.country.values[row],
                        "sex": sex,
                        "year": year,
                        "method": evidence.methods.index[method],
                        "recommended": abs(error),
                        "lee_carter": abs(evidence.errors[standard, row, at]),
                        "expected": abs(past).mean(),
                        "is_within": low <= error <= high,
                    }
                )
    return pd.DataFrame(rows)


def scored(rows: pd.DataFrame, horizon: int) -> dict[str, str]:
    means = rows.mean(numeric_only=True, skipna=False)
    years = rows.groupby("year")[["recommended", "lee_carter"]]
    losses, counts = years.mean(), years.size().to_numpy(float)
    p = p_values(losses.to_numpy(float), losses.index.to_numpy(), counts, horizon, 0.95)
    return {
        "jump-off years": f"{rows.year.min()} to {rows.year.max()}",
        "windows": f"{len(rows):,}",
        "MAE, recommended": f"{means.recommended:.2f}",
        "ratio to Lee-Carter's": f"{means.recommended / means.lee_carter:.2f}",
        "told apart": "yes" if p.min() < 0.05 else "no",
        "MAE that it expected": f"{means.expected:.2f}",
        "within its 80% range": f"{means.is_within:.0%}",
    }


def doc_tables(folder: Path) -> Pages:
    lines = {}
    for name, config in CUBES.items():
        cube = run_file(ROOT / config, folder / f"{Path(config).stem}.zarr").sel(measure="e0")
        errors = Evidence(cube.isel(sex=0), HORIZONS[0]).errors
        methods = np.isfinite(errors).any(axis=(1, 2)).sum()  # not every combination gives e0
        for horizon in HORIZONS:
            lines[f"{name}, {methods} methods", horizon] = scored(choices(cube, horizon), horizon)
    table = pd.DataFrame(lines).T.rename_axis(["cube", "horizon"])
    return {EVIDENCE / "advice.md": {"back-test": markdown(table)}}
