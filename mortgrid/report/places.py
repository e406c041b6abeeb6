"""What a report says of regions and countries, which it compares on the same jump-off years."""

from collections.abc import Iterator

import pandas as pd
import xarray as xr

from mortgrid.analysis.words import SEXES, ahead, counted, number, span, unit
from mortgrid.errors import some
from mortgrid.report import series_figures
from mortgrid.report.parts import Part, Table
from mortgrid.report.sections import errors_by_group
from mortgrid.report.study import Study


def finding(study: Study) -> Iterator[str]:
    """Say where the best method did best and worst."""
    if not study.shared["country"] or not (sentences := list(_contrasts(study))):
        return
    yield f"Places are compared on the same {_years(study)}; other years may give another order."
    yield from sentences
    if names := _left_out(study):
        yield f"Left out, for lacking some of those years: {some(names)}."


def _contrasts(study: Study) -> Iterator[str]:
    name = study.best.method_name.item()
    regions = study.by_region.mae.sel(method_name=name).dropna("region")
    regions = regions.drop_sel(region="unknown", errors="ignore")
    if regions.size > 1:
        ordered = regions.sortby(regions)
        low, high = (_region_and_error(ordered[at]) for at in (0, -1))
        yield f"The error of {name} was lowest in {low} and highest in {high}."
    populations = study.by_population.sel(method_name=name)
    countries = populations.mae.mean("sex")
    if countries.size > 3:
        worst = countries.sortby(-countries)[:3]
        names = worst.coords.get("country_name", worst.country).values
        first, second, third = map("{} ({})".format, names, map(number, worst.values))
        yield f"The hardest countries for {name} were {first}, {second} and {third}."
    if study.has_rivals and (total := int(populations.mae.count())) > 1:
        wins = int((populations["rank"] == 1).sum())
        yield f"{name} was then the best method for {wins or 'none'} of {total:,} populations."


def section(study: Study) -> Iterator[Part]:
    """Give the observed series, tables of regions and populations, and two examples."""
    yield series_figures.trajectories(study.of_measure[["trajectory"]].compute(), [])
    if not study.field.common:
        return
    errors = f"Errors of {study.measure}, {ahead(study.horizon)}, in {unit(study.measure)}"
    advice = (
        "The regime now is judged from a population's last 30 years: whether mortality improvement "
        "has slowed, held or sped up, and the level and rate of change. The MAE to expect is the "
        "lowest that a method had in similar past situations, in any country, and real errors have "
        "tended to be larger. The evidence for it is often thin, and the command mortgrid "
        "recommend says how thin."
    )
    if study.shared["country"]:
        yield (
            f"{errors}. Errors differ much between periods, so every place is scored on the same "
            f"{_years(study)}, however long its series."
        )
        if study.by_region.sizes["region"] > 1:
            table = errors_by_group(study, study.by_region, ["region"])
            table.insert(1, "countries", table.region.map(study.by_region.countries.to_series()))
            yield Table(table)
        yield (
            f"{advice} The other columns are the population's own errors in those years. Its best "
            "method is picked afterwards, so it is no advice."
        )
        table = errors_by_group(study, study.by_population, ["country", "sex"])
        yield Table(_with_advice(study, table), is_searchable=True)
    if len(table := _other_populations(study)):
        yield (
            "These populations lack some of the years on which places are compared. Each is "
            "scored on its own years, so compare them neither with each other nor with the rest."
        ) + ("" if study.shared["country"] else f" {errors}. {advice}")
        yield Table(_with_advice(study, table), is_searchable=True)
    if study.shared["country"]:
        yield from _examples(study)


def _other_populations(study: Study) -> pd.DataFrame:
    """Tabulate the countries that are not compared. Those with no errors may still have advice."""
    countries = [code for code in study.cube.country.values if code not in study.shared["country"]]
    rows = pd.MultiIndex.from_product([countries, study.cube.sex.values], names=["country", "sex"])
    if study.other_populations is None:
        return pd.DataFrame({"forecasts": 0}, rows).reset_index()
    table = errors_by_group(study, study.other_populations, ["country", "sex"])
    table = table.set_index(["country", "sex"]).reindex(rows)
    return table.assign(forecasts=table.forecasts.fillna(0).astype(int)).reset_index()


def _with_advice(study: Study, table: pd.DataFrame) -> pd.DataFrame:
    """Add names and recommendations to a table that starts with `country` and `sex`."""
    advice = study.advice.reindex(list(zip(table.country, table.sex, strict=True)))
    about = study.cube.country.to_dataframe()
    columns = {
        "country": table.country.map(about.get("country_name", about.country)),
        "sex": table.sex.map(SEXES),
        **({"recommended": advice.method_name.to_numpy()} if study.has_rivals else {}),
        "MAE to expect": advice.mae.to_numpy(float),
        "regime now": advice.regime.to_numpy(),
        **table.iloc[:, 2:],
        "code": table.country,
        "region": table.country.map(about.region),
    }
    return pd.DataFrame(columns).dropna(axis=1, how="all").sort_values("country", kind="stable")


def _examples(study: Study) -> Iterator[Part]:
    name = study.best.method_name.item()
    errors = study.by_population.mae.sel(method_name=name).to_series().dropna().sort_values()
    methods = {own.method_name.item(): study.choices(own) for own in (study.best, study.standard)}
    places = {len(errors) - 1: "its largest error", (len(errors) - 1) // 2: "a typical error"}
    cube = study.of_measure[["forecast", "trajectory"]]
    cube = cube.sel(jump_off_year=study.shared["jump_off_year"])
    for at, why in sorted(places.items()):
        country, sex = errors.index[at]
        if len(errors) > 1:
            yield f"The population in which {name} had {why}, from the {_years(study)}:"
        population = cube.sel(country=country, sex=sex)
        paths = [population.sel(choices).compute() for choices in methods.values()]
        yield series_figures.successive(paths, list(methods))


def _years(study: Study) -> str:
    years = study.shared["jump_off_year"]
    return f"jump-off year{'s' if len(years) > 1 else ''} {span(years)}"


def _region_and_error(error: xr.DataArray) -> str:
    countries = counted(error.countries.item(), "country", "countries")
    return f"{error.region.item()} ({number(error.item())}, in {countries})"


def _left_out(study: Study) -> list[str]:
    """Name the countries that have errors, but not in all of the shared years."""
    others: xr.DataArray = study.scored.country.drop_sel(country=study.shared["country"])
    return others.coords.get("country_name", others).values.tolist()
