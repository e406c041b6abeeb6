"""How close ungrouping comes to single ages and years that are known.

    python -m benchmarks.evidence ungrouping

rewrites the tables in docs/evidence/data.md. The tests hold the same figures to their limits.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import mortgrid
from benchmarks.pages import EVIDENCE, SHARED, Pages, markdown
from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.prepare import Mortality, prepare
from mortgrid.lifetable.table import life_table
from mortgrid.sources.countries import iso_country

PAGE = EVIDENCE / "data.md"
ABRIDGED = [0, 1, *range(5, 96, 5)]
SAMPLE = {
    "country": ["FRATNP", "USA", "JPN"],
    "sex": ["female", "male"],
    "year": [1960, 1990, 2015],
}


def grouped(data: xr.Dataset, starts: list[int], years: int = 1) -> xr.Dataset:
    """Counts summed over age groups, and over periods of so many `years`."""
    counts = data[["deaths", "exposure"]].drop_vars(["age_width", "year_width"])
    ages = np.array(starts)[np.searchsorted(starts, data.age, "right") - 1]
    counts = counts.assign_coords(age=ages).groupby("age").sum(skipna=False)
    counts = counts.coarsen(year=years, coord_func="min").reduce(np.sum)
    return counts.assign_coords(
        age_width=("age", np.append(np.diff(starts), np.inf)),
        year_width=("year", np.full(counts.sizes["year"], years)),
    )


def e0(data: xr.Dataset) -> xr.DataArray:
    """As a run observes it, with ages from 100 on pooled."""
    result = xr.full_like(data.mx.isel(age=0, drop=True), np.nan)
    arrays = [data.get(name, data.mx * np.nan).values for name in ("mx", "deaths", "exposure")]
    for c, s in np.ndindex(result.shape[:2]):
        sex = data.sex.values[s]
        own = Mortality(*(values[c, s] for values in arrays))
        rates = prepare({sex: own}, data.age.values, sex, 100, "repair").observed
        result.values[c, s] = life_table(rates, AgeGroups(np.arange(101), sex), np.array([0])).e[0]
    return result


def round_trip(truth: xr.Dataset, starts: list[int], rates_alone: bool) -> dict[str, float]:
    groups = grouped(truth, starts)
    if rates_alone:
        groups = (groups.deaths / groups.exposure).to_dataset(name="mx")
    again = mortgrid.read(groups, ungroup=True).sel(country=truth.country, year=truth.year)
    ratio = (again.mx / truth.mx.where(truth.mx > 0)).sel(age=slice(0, 94))
    squares = np.log(ratio.where(ratio > 0)) ** 2
    return {"e0": abs(e0(again) - e0(truth)).mean().item(), "rmse": squares.mean().item() ** 0.5}


def by_age(hmd: xr.Dataset) -> pd.DataFrame:
    sample = hmd.sel(SAMPLE)
    cases = {
        "0, 1-4, ..., 95+, from counts": (ABRIDGED, False),
        "The same, from rates alone": (ABRIDGED, True),
        "0, 1-4, ..., 85+, from counts": (ABRIDGED[:-2], False),
        "0-4, 5-9, ..., 95+, from counts": ([0, *ABRIDGED[2:]], False),
    }
    rows = {name: round_trip(sample, *case) for name, case in cases.items()}
    return pd.DataFrame(rows).T.rename_axis("groups")


def misses_of_the_uns_e0(ungrouped: xr.Dataset) -> np.ndarray:
    """For each sex, country and year of WPP 2024."""
    ours, misses = e0(ungrouped.isel(country=~ungrouped.is_aggregate.values)), []
    for sex in ("female", "male"):
        path = SHARED / f"data/wpp/wpp2024/e0{sex[0].upper()}.txt"
        un = pd.read_csv(path, sep="\t").query("country_code < 900")
        un.index = [iso_country(str(number)).code for number in un.country_code]
        theirs = un.loc[ours.country.values, list(map(str, ours.year.values))]
        misses.append(abs(ours.sel(sex=sex).values - theirs.values))
    return np.array(misses)


def look_ahead(hmd: xr.Dataset, **cluster: object) -> pd.DataFrame:
    """Lee-Carter's error on annual data, and on the same data from five-year periods.

    All forecasts start where a period ends.
    """
    annual = hmd.sel(sex=["female", "male"], year=slice(1950, 2019)).drop_vars("mx")
    annual = annual.isel(country=annual.deaths.notnull().all(["sex", "age", "year"]).values)
    errors = {"annual data": _errors(annual, None, **cluster)}
    errors |= _with_and_without_later_years(grouped(annual, ABRIDGED, 5), annual, **cluster)
    return pd.DataFrame(errors).T.rename_axis(f"{annual.sizes['country']} populations; years ahead")


def look_ahead_in_wpp(**cluster: object) -> pd.DataFrame:
    """The same for WPP 2024, whose annual data is the UN's own e0."""
    folder = SHARED / "data/wpp/wpp2024"
    annual = [folder / "e0F.txt", folder / "e0M.txt"]
    errors = _with_and_without_later_years(folder, annual, **cluster)
    return pd.DataFrame(errors).T.rename_axis("WPP 2024; years ahead")


def _with_and_without_later_years(
    periods: object, annual: object, **cluster: object
) -> dict[str, pd.Series]:
    cubes = {"`true`": True, '`"real_time"`': "real_time"}
    cubes = {name: mortgrid.read(periods, ungroup=how) for name, how in cubes.items()}
    return {
        f"{name}, scored on {scored_on}": _errors(data, truth, **cluster)
        for scored_on, truth in (("itself", None), ("annual data", annual))
        for name, data in cubes.items()
    }


def _errors(data: xr.Dataset, truth: object, **cluster: object) -> pd.Series:
    cube = mortgrid.validate(data, truth=truth, years=[1950, 2019], measures=["e0"], **cluster)
    cube = cube.sel(jump_off_year=range(1979, 2019, 5), horizon=[1, 2, 5, 10, 20], measure="e0")
    return cube.mortgrid.summary(by=["horizon"]).mae.to_series()


def tables(ages: pd.DataFrame, misses: np.ndarray, errors: list[pd.DataFrame]) -> dict[str, str]:
    ages = ages.rename(columns={"e0": "mean miss of e0", "rmse": "RMSE of log rates"})
    spread = {
        "median": np.median(misses),
        "mean": misses.mean(),
        "99th percentile": np.quantile(misses, 0.99),
    }
    years = pd.DataFrame(spread, [f"{misses.size:,}"]).rename_axis("schedules")
    return {
        "ages": markdown(ages.map("{:.3f}".format)),
        "years": markdown(years.map("{:.2f}".format)),
        "look-ahead": "\n\n".join(
            markdown(table.drop(columns=20).map("{:.2f}".format).rename(columns=str))
            for table in errors
        ),
    }


def doc_tables(folder: Path) -> Pages:
    hmd = mortgrid.read(SHARED / "data/hmd")
    world = mortgrid.read(SHARED / "data/wpp/wpp2024", ungroup=True)
    errors = [look_ahead(hmd), look_ahead_in_wpp()]
    return {PAGE: tables(by_age(hmd), misses_of_the_uns_e0(world), errors)}
