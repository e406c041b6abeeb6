"""What a report says of regions and countries, which it compares on the same jump-off years."""

from collections.abc import Iterator

import pandas as pd
import xarray as xr

from mortgrid.analysis.words import SEXES, ahead, counted, number, unit, years_in_words
from mortgrid.report import series_figures
from mortgrid.report.canvas import Canvas
from mortgrid.report.parts import PageTable, Part
from mortgrid.report.sections import errors_by_group
from mortgrid.report.study import Study


def finding(study: Study) -> Iterator[str]:
    """Say in which regions the best method did best and worst."""
    if not study.shared["country"]:
        return
    name = study.best.method_name.item()
    by_region = study.by_region.mae.sel(method_name=name).dropna("region")
    by_region = by_region.drop_sel(region="unknown", errors="ignore")
    if by_region.size > 1:
        ordered = by_region.sortby(by_region)
        low, high = (_region_and_error(ordered[end]) for end in (0, -1))
        yield (
            f"On the {_years(study)}, the error of {name} was lowest in {low} "
            f"and highest in {high}."
        )


def regions(study: Study) -> Iterator[Part]:
    """Give a table of the regions, if there are several."""
    if study.shared["country"] and study.by_region.sizes["region"] > 1:
        yield _introduction(study)
        table = errors_by_group(study, study.by_region, ["region"])
        table.insert(1, "countries", table.region.map(study.by_region.countries.to_series()))
        yield PageTable(table)


def _introduction(study: Study) -> str:
    text = f"Errors of {study.measure}, {ahead(study.horizon)}, in {unit(study.measure)}."
    if not study.shared["country"]:
        return text
    return (
        f"{text} Errors differ much between periods, so places are compared on the same "
        f"{_years(study)}, however long their series. The best method of each is picked "
        "afterwards, so it is not a recommendation."
    )


def countries(study: Study) -> Iterator[Part]:
    """Give the observed series, each population's errors and advice, and two examples."""
    yield series_figures.trajectories(Canvas(), study.of_measure[["trajectory"]].compute(), [])
    if not study.field.common:
        return
    yield _introduction(study)
    yield (
        "The regime now is judged from a population's last 30 years: whether mortality improvement "
        "has slowed, held or sped up, and the level and rate of change. The MAE to expect is the "
        "best method's mean absolute error in similar past situations, in any country. Later "
        "errors have tended to be larger. The evidence is often thin, and the command mortgrid "
        "recommend says how much there is."
    )
    if study.shared["country"]:
        table = errors_by_group(study, study.by_population, ["country", "sex"])
        yield PageTable(_with_advice(study, table), is_searchable=True)
    if len(table := _other_populations(study)):
        yield (
            "In these countries, not every method was scored in all of those jump-off years. Each "
            "population is scored on its own years, so their errors cannot be compared."
        )
        yield PageTable(_with_advice(study, table), is_searchable=True)
    if study.shared["country"]:
        yield from _examples(study)


def _other_populations(study: Study) -> pd.DataFrame:
    """Tabulate the countries that are not compared. Those with no errors may still have advice."""
    codes = [code for code in study.cube.country.values if code not in study.shared["country"]]
    rows = pd.MultiIndex.from_product([codes, study.cube.sex.values], names=["country", "sex"])
    if study.other_populations is None:
        return pd.DataFrame({"forecasts": 0}, rows).reset_index()
    table = errors_by_group(study, study.other_populations, ["country", "sex"])
    table = table.set_index(["country", "sex"]).reindex(rows)
    return table.assign(forecasts=table.forecasts.fillna(0).astype(int)).reset_index()


def _with_advice(study: Study, table: pd.DataFrame) -> pd.DataFrame:
    """Add names and recommendations to a table that starts with `country` and `sex`."""
    advice = study.advice.reindex(list(zip(table.country, table.sex, strict=True)))
    about = study.cube.country.to_dataframe()
    failed = 100 * study.failures.share.reindex(advice.method_name, fill_value=0.0)
    marked = advice.method_name + " (implausible forecast)"
    recommended = advice.method_name.mask(advice.is_implausible.eq(True), marked)
    columns = {
        "country": table.country.map(about.get("country_name", about.country)),
        "sex": table.sex.map(SEXES),
        **({"recommended": recommended.to_numpy()} if study.has_rivals else {}),
        **({"its failed %": failed.to_numpy(float)} if failed.any() else {}),
        "MAE to expect": advice.mae.to_numpy(float),
        "regime now": advice.regime.to_numpy(),
        **table.iloc[:, 2:],
        "code": table.country,
        "region": table.country.map(about.region),
    }
    return pd.DataFrame(columns).dropna(axis=1, how="all").sort_values("country", kind="stable")


def _examples(study: Study) -> Iterator[Part]:
    """Draw the forecasts of two populations: one with a typical error, and the worst."""
    name = study.best.method_name.item()
    errors = study.by_population.mae.sel(method_name=name).to_series().dropna().sort_values()
    methods = {
        method.method_name.item(): study.choices(method) for method in (study.best, study.standard)
    }
    places = {len(errors) - 1: "its largest error", (len(errors) - 1) // 2: "a typical error"}
    cube = study.of_measure[["forecast", "trajectory"]]
    cube = cube.sel(jump_off_year=study.shared["jump_off_year"])
    for place, why in sorted(places.items()):
        country, sex = errors.index[place]
        if len(errors) > 1:
            yield f"The population in which {name} had {why}, from the {_years(study)}:"
        population = cube.sel(country=country, sex=sex)
        paths = [population.sel(choices).compute() for choices in methods.values()]
        yield series_figures.successive(Canvas(), paths, list(methods))


def _years(study: Study) -> str:
    return years_in_words(study.shared["jump_off_year"])


def _region_and_error(error: xr.DataArray) -> str:
    members = counted(error.countries.item(), "country", "countries")
    return f"{error.region.item()} ({number(error.item())}, in {members})"
