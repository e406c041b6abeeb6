"""Bohk and Rau's comparison of British and Danish women, and what the open choices do to it.

    python -m benchmarks.tables bohk_rau

rewrites two tables in docs/replication.md.
"""

from pathlib import Path

import pandas as pd
import xarray as xr

import mortgrid
from benchmarks.pages import ROOT, SHARED, Pages, markdown, run_config

PAGE = ROOT / "docs" / "replication.md"
_NAMES = {"GBR_NP": "Britain", "DNK": "Denmark"}
_ALIKE = ("lee_carter", "h0", "h1", "h2")
# What the text of their section 3.2 gives.
_THEIRS = {
    ("Britain: mean", "bayes_loglog"): "0.16",
    ("Britain: mean", "p_spline"): "0.17",
    **{("Britain: mean", model): "0.43 to 0.57" for model in _ALIKE},
    **{("Denmark: mean", model): "0.62 to 0.72" for model in _ALIKE},
    ("Denmark: mean", "h1"): "0.89",
    ("Denmark: largest", "with_sweden"): "0.81",
    ("Denmark: largest", "li_lee"): "1.02",
}
CHOICES = {
    "the defaults": {},
    "`floor` 0.001": {"floor": 0.001},
    "`floor` 0.01": {"floor": 0.01},
    "`floor` 0: negative rates left out": {"floor": 0},
    "`bounds` 0 to 0.05": {"bounds": [0, 0.05]},
    "no `bounds`": {"bounds": [-0.5, 0.5]},
    "`transition_years` 10": {"transition_years": 10},
    "`transition_years` 40": {"transition_years": 40},
    "`smooth`": {"smooth": True},
    '`intervals` "chained"': {"intervals": "chained"},
    "`thinning` 5": {"thinning": 5},
    "`open_age` 100": {"open_age": 100},
    "`bayes_linear`": {"kind": "bayes_linear"},
}


def errors(cube: xr.Dataset) -> pd.DataFrame:
    """By model, the mean and the largest absolute error of e0 over the 21 years."""
    sizes = abs(cube.error.compute()).max(set(cube.error.dims) - {"country", "model", "horizon"})
    return pd.DataFrame(
        {
            f"{name}: {label}": getattr(sizes.sel(country=code), kind)("horizon").to_series()
            for code, name in _NAMES.items()
            for label, kind in {"mean": "mean", "largest": "max"}.items()
        }
    )


def comparison(cube: xr.Dataset) -> str:
    table = errors(cube).map("{:.2f}".format, "ignore").fillna("not converged")
    for (column, model), figure in _THEIRS.items():
        table.loc[model, column] += f" ({figure})"
    return markdown(table.rename(index="`{}`".format))


def sensitivity(**keys: object) -> str:
    data = mortgrid.read(SHARED / "data" / "hmd", countries=[*_NAMES, "SWE"])
    keys |= {"sexes": "female", "base_periods": "since1965", "jump_off_years": [1990, 1990]}
    keys |= {"horizon": 21, "measures": "e0", "quantiles": [0.1, 0.9], "countries": [*_NAMES]}
    rows = {}
    for name, choice in CHOICES.items():
        options = {"kind": "bayes_loglog", **choice}
        open_age = options.pop("open_age", 110)
        models = {"alone": options, "both": {**options, "reference": "SWE"}}
        cube = mortgrid.validate(data, models=models, open_age=open_age, zeros="half", **keys)
        found = errors(cube)
        ends = cube.forecast_quantile.sel(country="GBR_NP", model="alone", horizon=21)
        figures = {
            "Britain: mean": f"{found.loc['alone', 'Britain: mean']:.2f}",
            "Denmark: largest": f"{found.loc['both', 'Denmark: largest']:.2f}",
            "Britain: 80% interval in 2011": "{:.1f} to {:.1f}".format(*ends.values.ravel()),
        }
        rows[name] = {key: "not converged" if "nan" in own else own for key, own in figures.items()}
    return markdown(pd.DataFrame(rows).T.rename_axis("choice"))


def doc_tables(folder: Path) -> Pages:
    cube = run_config("bohk_rau", folder)
    return {PAGE: {"bohk_rau": comparison(cube), "bohk_rau_choices": sensitivity()}}
