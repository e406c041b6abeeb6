"""The HMD's records, beside the limits beyond which a forecast is flagged as implausible.

    python -m benchmarks.evidence plausibility

rewrites the tables in docs/evidence/data.md.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import mortgrid
from benchmarks.pages import EVIDENCE, SHARED, Pages, markdown
from mortgrid.lifetable import precedent
from mortgrid.lifetable.kernel import Floats
from mortgrid.lifetable.prepare import Mortality, prepare
from mortgrid.lifetable.shocks import detect_shocks
from mortgrid.lifetable.table import life_table
from mortgrid.status import Implausible

FIRST_YEAR = 1950
MANY_DEATHS = 100  # chance then moves a rate by about 10%
SEXES = ["female", "male"]
AGES = np.arange(101)


@dataclass(frozen=True)
class CalmYears:
    """One population from `FIRST_YEAR` on. Both arrays are (age, year), and NaN in a shock."""

    name: str
    ex: Floats
    mx: Floats  # also NaN where deaths are few


def calm_years(hmd: xr.Dataset) -> list[CalmYears]:
    """Prepare each sex of each country as a run does, and blank its shocks."""
    populations, is_recent = [], hmd.year.values >= FIRST_YEAR
    for country in hmd.country.values:
        for sex in SEXES:
            data = hmd.sel(country=country, sex=sex)
            mortality = Mortality(data.mx.values, data.deaths.values, data.exposure.values)
            prepared = prepare({sex: mortality}, hmd.age.values, sex, int(AGES[-1]), "repair")
            ex = life_table(prepared.observed, prepared.ages, AGES).e
            is_calm = ~detect_shocks(ex[0]).in_hindsight
            mx = np.where(is_calm & (prepared.deaths >= MANY_DEATHS), prepared.observed, np.nan)
            ex = np.where(is_calm, ex, np.nan)
            populations.append(CalmYears(f"{country} {sex}", ex[:, is_recent], mx[:, is_recent]))
    return populations


def records(populations: list[CalmYears]) -> pd.DataFrame:
    """Return each record, the population that holds it, and the limit that rests on it."""
    rows = {}
    for what, limit, values in _candidates(populations):
        holder = np.nanargmin(values) if what.startswith("lowest") else np.nanargmax(values)
        rows[what] = {"record": values[holder], "held by": populations[holder].name, "limit": limit}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("quantity")


def _candidates(populations: list[CalmYears]) -> Iterator[tuple[str, float, list[float]]]:
    """Yield the name of each quantity, its limit, and its extreme in each population."""
    for limits in precedent.CHANGE_LIMITS:
        changes = [precedent.largest_changes(each.ex[limits.age], limits) for each in populations]
        name = f"e{limits.age}" + (f" from {limits.level} or more" if limits.level else "")
        yield f"fall of {name}", limits.fall, [fall for fall, _ in changes]
        rises = [rise for _, rise in changes]
        yield f"rise of {name}, beyond {limits.yearly_rise:.2f} a year", limits.rise, rises
    shapes = [precedent.shape_of_rates(each.mx, AGES) for each in populations]
    for what, field, limit in (
        ("fall of rates with age, below 90", "adult_fall", precedent.LARGEST_FALL),
        ("fall of rates with age, from 90", "old_age_fall", precedent.LARGEST_FALL),
        ("spike", "spike", precedent.LARGEST_SPIKE),
        ("mean spike", "mean_spike", precedent.LARGEST_MEAN_SPIKE),
    ):
        yield f"{what} (ratio)", limit, [getattr(shape, field) for shape in shapes]
    for word, extreme, rates in (
        ("lowest", np.fmin, precedent.LOWEST_RATES),
        ("highest", np.fmax, precedent.HIGHEST_RATES),
    ):
        for age, limit in rates.items():
            label = f"{age}+" if age == AGES[-1] else age
            yield f"{word} rate at {label}", limit, [extreme.reduce(p.mx[age]) for p in populations]


def forecast_and_judge(
    data: xr.Dataset, model: str, last_year: int, to: int, **options: object
) -> dict[tuple[str, str], Implausible]:
    """Forecast both sexes from `last_year` to the year `to`, and return their flags."""
    with warnings.catch_warnings(action="ignore"):
        future = mortgrid.forecast(
            data,
            to,
            models=[model],
            sexes=SEXES,
            years=[FIRST_YEAR, last_year],
            measures=["e0", "e65"],
            workers=0,
            **options,
        )
    flags = future.implausible.squeeze(["model", "indicator", "jump_off_rates", "base_period"])
    return {population: Implausible(value) for population, value in flags.to_series().items()}


def flagged_forecasts(hmd: xr.Dataset) -> pd.DataFrame:
    """Count and name each model's flagged forecasts from 2019 to 2060."""
    rows = {}
    for model in ("auto", "lee_carter"):
        flags = forecast_and_judge(hmd, model, 2019, 2060, quantiles=[0.1, 0.9])
        names = [" ".join(population) for population, flagged in flags.items() if flagged]
        rows[f"`{model}`"] = {"flagged": f"{len(names)} of {len(flags)}", "which": ", ".join(names)}
    return pd.DataFrame(rows).T.rename_axis("model")


def doc_tables(folder: Path) -> Pages:
    hmd = mortgrid.read(SHARED / "data/hmd")
    table = records(calm_years(hmd))
    table = table.assign(**{name: table[name].map("{:.2f}".format) for name in ("record", "limit")})
    tables = {"records": markdown(table), "flagged": markdown(flagged_forecasts(hmd))}
    return {EVIDENCE / "data.md": tables}
