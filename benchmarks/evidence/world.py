"""Lee-Carter's errors over the world, from configs/wpp.toml.

    python -m benchmarks.evidence world

rewrites the tables in docs/evidence/world.md.
"""

from pathlib import Path

import pandas as pd
import xarray as xr

import mortgrid
from benchmarks.pages import EVIDENCE, SHARED, Pages, markdown, run_config
from mortgrid.analysis.regimes import MAIN_GROUPINGS

PAGE = EVIDENCE / "world.md"
WORLD_REGIONS = ["903", "935", "908", "904", "905", "909"]
DESCRIPTORS = ["level", "rate_of_change", "trend_change"]


def by_region(cube: xr.Dataset) -> pd.DataFrame:
    """Scored for each country, then averaged over a region, as in Table 1 of Duerst et al."""
    means = cube.mortgrid.summary(by=["region", "sex"], mean_over="country")
    columns = {"countries": cube.country.groupby("region").count().broadcast_like(cube.sex)}
    for measure, name in [
        ("e0", "mae"),
        *((m, n) for m in ("e0", "edag0") for n in ("mpe", "mape")),
    ]:
        columns[f"{measure} {name.upper()}"] = means[name].sel(measure=measure).round(1)
    return pd.DataFrame({k: v.transpose("region", "sex").to_series() for k, v in columns.items()})


def by_regime(cube: xr.Dataset) -> pd.DataFrame:
    def column(by: list[str]) -> dict[str, pd.Series]:
        columns = {}
        for grouping in MAIN_GROUPINGS:
            mae = cube.mortgrid.summary(by=[*by, grouping]).mae.sel(measure="e0")
            for label in mae[grouping].values:
                values = mae.sel({grouping: label})
                columns[label] = values.to_series() if by else pd.Series({"World": values.item()})
        return columns

    table = pd.concat([pd.DataFrame(column(["region"])), pd.DataFrame(column([]))])
    return table.map("{:.1f}".format, na_action="ignore").fillna("").rename_axis("region")


def correlations(cube: xr.Dataset) -> pd.DataFrame:
    """Of the percentage error with each descriptor, over all windows."""
    error = 100 * cube.error / cube.observed
    dims = [dim for dim in error.dims if dim != "measure"]
    table = {name: xr.corr(error, cube[name], dims).to_series() for name in DESCRIPTORS}
    return pd.DataFrame(table).map("{:.2f}".format)


def as_in_the_paper() -> pd.DataFrame:
    """The women of each world region as one population, in the paper's revision."""
    data = mortgrid.read(SHARED / "data/wpp/wpp2019", countries=WORLD_REGIONS, ungroup=True)
    cube = mortgrid.validate(data, sexes=["female"]).sel(horizon=20).squeeze()
    error = (100 * cube.error / cube.observed).dropna("jump_off_year")
    error = error.swap_dims(country="country_name").rename(country_name="world region")
    columns = {}
    for measure in ("e0", "edag0"):
        own = error.sel(measure=measure).drop_vars("region").to_pandas()
        columns[f"{measure}: range of the PE"] = own.apply(
            lambda row: f"{row.min():.1f} to {row.max():.1f}", axis=1
        )
        columns[f"{measure}: best jump-off year"] = own.abs().idxmin(axis=1)
    return pd.DataFrame(columns).sort_index()


def tables(cube: xr.Dataset) -> dict[str, str]:
    cube = cube.sel(horizon=20).load()
    return {
        "regions": markdown(by_region(cube)),
        "regimes": markdown(by_regime(cube)),
        "correlations": markdown(correlations(cube)),
    }


def doc_tables(folder: Path) -> Pages:
    return {
        PAGE: tables(run_config("wpp", folder)),
        EVIDENCE / "replication.md": {"world regions": markdown(as_in_the_paper())},
    }
