"""Four papers' tables, computed from the cubes of their configs and set beside the originals.

    python -m benchmarks.tables replication

rewrites the tables in docs/replication.md. The tests hold the same figures to their limits.
"""

from functools import partial
from itertools import product
from pathlib import Path

import pandas as pd
import xarray as xr

import mortgrid
from benchmarks import published
from benchmarks.pages import ROOT, SHARED, Pages, markdown, run_config

IN_SAMPLE = "stoeldraijer2018_fits"
PAGE = ROOT / "docs" / "replication.md"

_PAPERS_REGIONS = {"Australia/New Zealand": "Australia & New Zealand", "Eastern Asia": "Japan"}


def duerst2023(cube: xr.Dataset) -> pd.DataFrame:
    """The error in year 20: scored for each country, then averaged over a region."""
    scores = cube.sel(horizon=20).mortgrid.summary(by=["subregion", "sex"], mean_over="country")
    ours = scores[["mpe", "mape", "rmse"]].to_dataarray("statistic").rename(subregion="region")
    return _rows(ours).replace({"region": _PAPERS_REGIONS})


def stoeldraijer2018(cube: xr.Dataset) -> pd.DataFrame:
    """Accuracy in the first and fifth year, and robustness for 2020."""
    cube = cube.squeeze(["indicator", "base_period"])
    by = ["model", "country", "sex", "jump_off_rates", "horizon"]
    mae = cube.mortgrid.summary(by=by).mae
    statistics = {
        "mafe1": mae.sel(horizon=1),
        "mafe5": mae.sel(horizon=5),
        "sd": cube.mortgrid.robustness(2020),
    }
    ours = pd.concat(_rows(values, statistic=name) for name, values in statistics.items())
    table = ours.statistic.map({"mafe1": 1, "mafe5": 1, "sd": 3})
    return ours.assign(
        table=ours.model.map({"lee_carter_3": 4, "cbd": 6}).fillna(table).astype(int)
    )


def stoeldraijer2013(cube: xr.Dataset) -> pd.DataFrame:
    """Life expectancy in the Netherlands in 2030 and 2050."""
    forecast = cube.forecast.squeeze(drop=True).sel(horizon=[21, 41])
    return _rows(forecast.assign_coords(horizon=[2030, 2050]).rename(horizon="year"))


def bergeron_boucher2019_schedules(cube: xr.Dataset) -> pd.DataFrame:
    """As for Table 2, but over all ages, on each scale; then the mean over the countries."""
    rmse = cube.schedule_rmse.squeeze(drop=True).sel(jump_off_year=slice(2014 - 25, 2014 - 5))
    return _rows(((rmse**2).mean("horizon") ** 0.5).mean(["jump_off_year", "country"]))


def bergeron_boucher2019(cube: xr.Dataset) -> pd.DataFrame:
    """Gains in e0 forecast from 2014; and the RMSE of forecasts that end in 2014."""
    indicators = cube.indicator.reset_coords(drop=True)
    models = xr.where(indicators == "e0", "linear", "lee_carter_regression")
    cube = cube[["forecast", "error"]].sel(base_period="since1960", measure="e0").compute()
    cube = cube.sel(model=models, indicator=indicators)

    e0 = cube.forecast.sel(jump_off_rates="fitted", jump_off_year=2014)
    gains = [
        _rows(
            e0.sel(horizon=year + 10 - 2014) - e0.sel(horizon=year - 2014),
            table=1,
            statistic=f"gain_{year}_{year + 10}",
        )
        for year in (2015, 2025)
    ]
    # The data ends in 2014, so the errors from the jump-off year 2014 - h span h years.
    error = cube.error.sel(jump_off_rates="observed", jump_off_year=slice(2014 - 25, 2014 - 5))
    rmse = (error**2).mean("horizon") ** 0.5
    return pd.concat([*gains, _rows(rmse.mean("jump_off_year"), table=2, statistic="mean_rmse")])


# By the name of the config: our figures from its cube, and theirs.
PAPERS = {
    "duerst2023": (duerst2023, partial(published.reference, "duerst2023")),
    "stoeldraijer2018": (stoeldraijer2018, partial(published.reference, "stoeldraijer2018")),
    "stoeldraijer2018_cbd": (stoeldraijer2018, partial(published.reference, "stoeldraijer2018")),
    "stoeldraijer2013": (stoeldraijer2013, published.stoeldraijer2013),
    "bergeron_boucher2019": (
        bergeron_boucher2019,
        partial(published.reference, "bergeron_boucher2019"),
    ),
    "bergeron_boucher2019_schedules": (
        bergeron_boucher2019_schedules,
        published.bergeron_boucher2019_schedules,
    ),
}

PARTS = [*PAPERS, IN_SAMPLE]


def _rows(values: xr.DataArray, **labels: object) -> pd.DataFrame:
    return values.to_series().rename("ours").reset_index().assign(**labels)


def replicate(paper: str, folder: Path) -> pd.DataFrame:
    """Run the paper's config. Each row has its labels, `theirs`, `ours` and their `miss`."""
    if paper == IN_SAMPLE:
        both = published.in_sample_errors().merge(in_sample_errors())
    else:
        ours, theirs = PAPERS[paper]
        both = theirs().merge(ours(run_config(paper, folder)), validate="one_to_one")
    return both.assign(miss=(both.ours - both.theirs).abs())


def in_sample_errors() -> pd.DataFrame:
    """Stoeldraijer 2018, Tables 2 and 7, which come from `fit`."""
    data, parts = mortgrid.read(SHARED / "data" / "hmd", countries=published.COUNTRIES), []
    for country, (model, ages) in product(
        published.COUNTRIES, {"lee_carter": (0, 95), "cbd": (65, 95)}.items()
    ):
        window = {"sex": "total", "years": (1960, 2014), "ages": ages, "open_age": 95}
        fit = mortgrid.fit(data, model, country=country, zeros="half", **window)
        errors = fit[["mae", "mape", "recent_error"]].sel(age=slice(65, None)).mean()
        parts.append(_rows(errors.to_dataarray("statistic"), model=model, country=country))
    return pd.concat(parts)


def _misses(rows: pd.DataFrame, by: list[str], where: list[str]) -> str:
    lines = {}
    for key, group in rows.groupby(by, sort=False):
        worst = group.loc[group.miss.idxmax()]
        lines[key] = {
            "figures": str(len(group)),
            "mean miss": f"{group.miss.mean():.3f}",
            "largest miss: ours (theirs)": f"{worst.ours:.2f} ({worst.theirs:.2f}), "
            + " ".join(worst[where]),
        }
    return markdown(pd.DataFrame(lines).T.rename_axis(by))


def _beside(rows: pd.DataFrame, index: list[str], columns: list[str], digits: int) -> str:
    means = rows.groupby([*index, *columns], sort=False)[["ours", "theirs"]].mean()
    cells = means.apply(lambda r: f"{r.ours:.{digits}f} ({r.theirs:.{digits}f})", axis=1)
    return markdown(cells.reset_index().pivot_table(0, index, columns, "first", sort=False))


def tables(paper: str, rows: pd.DataFrame) -> str:
    """The paper's part of the docs page."""
    if paper == "duerst2023":
        beside = _beside(rows, ["region", "sex"], ["measure", "statistic"], 1)
        misses = _misses(rows, ["measure", "statistic"], ["region", "sex"])
    elif paper == IN_SAMPLE:
        return _beside(rows, ["model", "statistic"], ["country"], 3)
    elif paper == "stoeldraijer2013":
        return _beside(rows, ["year", "model"], ["sex", "measure"], 2)
    elif paper == "bergeron_boucher2019_schedules":
        return _beside(rows, ["sex", "scale"], ["indicator"], 3)
    elif paper.startswith("stoeldraijer2018"):
        beside = _beside(rows, ["model", "jump_off_rates"], ["statistic"], 2)
        misses = _misses(rows, ["table", "model", "statistic"], ["country", "jump_off_rates"])
    else:
        beside = _beside(rows, ["statistic", "sex"], ["indicator"], 2)
        misses = _misses(rows, ["table", "indicator"], ["country", "sex"])
    return f"{beside}\n\n{misses}"


def doc_tables(folder: Path) -> Pages:
    return {PAGE: {paper: tables(paper, replicate(paper, folder)) for paper in PARTS}}
