"""The UN's projections beside our models, each from one revision of WPP and scored on the newest.

    python -m benchmarks.evidence real_time

runs configs/real_time.toml, and rewrites the tables in docs/evidence/un.md.

    python -m benchmarks.evidence.real_time STORE

draws that page's figure from the run's store.
"""

import sys
from pathlib import Path

import pandas as pd
import xarray as xr

import mortgrid
from benchmarks.pages import EVIDENCE, SHARED, Pages, markdown, run_config
from mortgrid.analysis.error_parts import with_error_part
from mortgrid.analysis.real_time import usual_methods
from mortgrid.report.real_time import gains_by_horizon
from mortgrid.sources.tables.places import countries_of

PAGE = EVIDENCE / "un.md"
# The year in whose middle each revision's last period of estimates began.
LAST_PERIODS = {"wpp2012": 2005, "wpp2015": 2010, "wpp2017": 2010}
_OURS = ("auto", "boosted", "peer_trend", "lee_carter", "naive")
NAMES = {"published": "the UN", **{name: f"`{name}`" for name in _OURS}}
LAST_CALM_YEAR = 2019


def period_mean(by_year: xr.DataArray, first: int) -> xr.DataArray:
    """Return the mean over the five years from 1 July of `first`, as the UN's periods run."""
    weights = xr.DataArray([0.1, 0.2, 0.2, 0.2, 0.2, 0.1], {"year": range(first, first + 6)})
    return (by_year * weights).sum("year", skipna=False)


def estimates_of(vintage: str, first: int) -> xr.DataArray:
    """Read a revision's own e0 in the period that begins in `first`, by country and sex."""
    by_sex = {}
    for sex in ("female", "male"):
        file = SHARED / f"data/wpp/{vintage}/e0{sex[0].upper()}.txt"
        table = pd.read_csv(file, sep="\t", encoding_errors="replace").query("country_code < 900")
        places = countries_of([(str(number), "") for number in table.country_code], "wpp")
        codes = [places[str(number), ""].code for number in table.country_code]
        by_sex[sex] = table[f"{first}-{first + 5}"].set_axis(codes)
    return xr.DataArray(pd.DataFrame(by_sex), dims=["country", "sex"])


def errors_of_2015_to_2020(study: xr.Dataset, vintage: str) -> xr.Dataset:
    """Return the mean absolute error, revision of the last period, and error of the gain."""
    first = LAST_PERIODS[vintage]
    cube = study.sel(vintage=vintage, jump_off_year=first + 4).squeeze(drop=True)
    by_year = cube.error.rename(horizon="year").assign_coords(year=first + 4 + cube.horizon.values)
    error, truth = period_mean(by_year, 2015), cube.trajectory.rename(data_year="year")
    revision = estimates_of(vintage, first) - period_mean(truth, first)
    parts = xr.Dataset({"mae": error, "revision": revision, "gain": error - revision})
    return abs(parts).mean(["country", "sex"]).assign(countries=error.count("country").min())


def by_revision(study: xr.Dataset) -> str:
    rows = {}
    for vintage, first in LAST_PERIODS.items():
        scores = errors_of_2015_to_2020(study, vintage)
        rows[vintage[3:]] = {
            "last period": f"{first}-{first + 5}",
            "revised by": f"{scores.revision:.2f}",
        } | {
            name: f"{scores.mae.sel(model=model):.2f} ({scores.gain.sel(model=model):.2f})"
            for model, name in NAMES.items()
        }
    return markdown(pd.DataFrame(rows).T.rename_axis("revision"))


def ten_years_ahead(study: xr.Dataset, grouping: str, heading: str) -> str:
    """Score WPP 2012's gains up to 2019 in each group. The best is in bold."""
    cube = study.sel(vintage="wpp2012", horizon=10, measure="e0")
    gains = cube.mortgrid.summary([grouping, "model"], variable="gain_error")
    mae = gains.mae.transpose(grouping, "model").to_pandas()[[*NAMES]].rename(columns=NAMES)
    texts = mae.map("{:.2f}".format)
    texts = texts.mask(mae.round(2).eq(mae.round(2).min(axis=1), axis=0), "**" + texts + "**")
    revision = cube.mortgrid.summary([grouping, "model"], variable="revision").mae
    texts.insert(0, "populations", gains["count"].isel(model=0).values)
    texts.insert(1, "revised by", [f"{value:.2f}" for value in revision.isel(model=0).values])
    return markdown(texts.rename_axis(heading))


def coverage(study: xr.Dataset) -> str:
    """Give the shares within the 80% and 95% intervals, where all models have them."""
    cube, rows = usual_methods(study, "e0"), {}
    is_calm = cube.jump_off_year + cube.horizon <= LAST_CALM_YEAR
    for years, is_in in {"to 2019": is_calm, "2020 to 2023": ~is_calm}.items():
        own = cube.assign(observed=cube.observed.where(is_in), error=cube.error.where(is_in))
        level, gain = (
            with_error_part(own, part).mortgrid.summary(["vintage", "model"]).coverage
            for part in ("error", "gain_error")
        )
        for vintage in level.dropna("vintage", how="all").vintage.values:
            shares = {
                f"{NAMES[model]}: {what}": of.sel(vintage=vintage, model=model).values
                for model in ("published", "auto", "lee_carter")
                for what, of in (("level", level), ("gain", gain))
            }
            rows[vintage[3:], years] = {k: f"{v[0]:.0%}, {v[1]:.0%}" for k, v in shares.items()}
    return markdown(pd.DataFrame(rows).T.rename_axis(["revision", "years"]))


def tables(study: xr.Dataset) -> dict[str, str]:
    study = study.load()
    return {
        "revisions": by_revision(study),
        "regions": ten_years_ahead(study, "region", "region"),
        "regimes": ten_years_ahead(study, "trend_direction", "improvement"),
        "coverage": coverage(study),
    }


def doc_tables(folder: Path) -> Pages:
    return {PAGE: tables(run_config("real_time", folder))}


if __name__ == "__main__":
    figure = gains_by_horizon(usual_methods(mortgrid.open(sys.argv[1]), "e0"))
    figure.savefig(PAGE.with_suffix(".png"), dpi=90)
