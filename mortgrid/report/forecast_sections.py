"""The sections of a forecast's page that give its measures and death rates in detail."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from mortgrid.analysis.cautions import describe_flags
from mortgrid.analysis.derived_measures import PENSION_AGE, why_no_cohorts
from mortgrid.analysis.forecast_list import ListedForecast, describe_measure
from mortgrid.analysis.interval_scores import per_cent
from mortgrid.analysis.reading import open_age_of
from mortgrid.analysis.words import capitalised, parsed
from mortgrid.report import forecast_figures
from mortgrid.report.forecast_study import ForecastStudy, Projection
from mortgrid.report.forecast_summary import stress_of, written
from mortgrid.report.parts import PageTable, Part

_AGES_IN_THE_TABLE = (0, 45, 65, 75, 85, 95)
_MOST_IN_THE_OVERVIEW, _MEASURES_IN_THE_OVERVIEW = 2000, 4


def period_life_expectancy(study: ForecastStudy) -> Iterator[Part]:
    if measures := study.measures_of("e"):
        yield (
            "Period life expectancy sums up the death rates of one calendar year, as if they never "
            "changed again. It measures progress, but it understates how long people will live "
            "while death rates keep falling."
        )
    for measure in measures:
        yield from _figure_and_table(study, measure)


def cohort_life_expectancy(study: ForecastStudy) -> Iterator[Part]:
    yield (
        "Cohort life expectancy follows the people of a given age on 1 January of a year, through "
        "the death rates of each later year of their lives. It is the figure that a pension's cost "
        "depends on."
    )
    if not (measures := study.measures_of("cohort_e")):
        reason = why_no_cohorts(study.cube) or (
            f"those aged {PENSION_AGE} must be followed to age {open_age_of(study.cube)}, which "
            "these death rates do not allow"
        )
        yield (
            f"It is not among this forecast's measures, and cohort life tables cannot give it, as "
            f"{reason}. To have it, add cohort_e{PENSION_AGE} to the config's measures."
        )
    for measure in measures:
        yield from _figure_and_table(study, measure)


def annuities(study: ForecastStudy) -> Iterator[Part]:
    if measures := study.measures_of("annuity"):
        yield (
            "An annuity's present value is the money needed on 1 January of a year to pay 1 then, "
            "and at the start of each later year, to a person who is still alive. The stress is a "
            "high quantile of that value: by the method's own account, the cost exceeds the 99.5% "
            "quantile one time in 200."
        )
    for measure in measures:
        yield from _figure_and_table(study, measure)
        if len(table := _stresses(study.projections[measure])):
            name = describe_measure(study.cube, measure)
            yield f"The stress on {name}, in the first forecast year:"
            yield PageTable(table)
        else:
            yield "No stress is shown. For one, add a high level such as 0.995 to the quantiles."


def other_measures(study: ForecastStudy) -> Iterator[Part]:
    elsewhere = study.measures_of("e", "cohort_e", "annuity")
    for measure in study.projections:
        if measure not in elsewhere:
            yield from _figure_and_table(study, measure)


def age_schedules(study: ForecastStudy) -> Iterator[Part]:
    if not {"mx", "qx"} <= set(study.cube):
        return
    with_rates = (
        [forecast for forecast in forecasts if study.tables(forecast).mx.notnull().any()]
        for forecasts in study.shown
    )
    if not (mains := [forecasts[0] for forecasts in with_rates if forecasts]):
        yield "These methods give no death rates by age."
        return
    first = max(int(study.tables(main).mx.dropna("year", how="all").year[0]) for main in mains)
    years = study.key_years(first, int(study.cube.year[-1]))
    methods = " or ".join(dict.fromkeys(main.method for main in mains))
    yield f"The death rates behind these figures, as forecast by {methods}."
    yield forecast_figures.age_schedules(study, mains, years[-2:])
    rows = [
        _labels(main, {"age": age})
        | {str(year): 1000 * float(study.tables(main).qx.sel(age=age, year=year)) for year in years}
        for main in mains
        for age in _AGES_IN_THE_TABLE
        if {age, age + 1} <= set(study.cube.age.values)
    ]
    if rows:
        yield "The number forecast to die within the year, of 1,000 people who reach each age:"
        yield PageTable(pd.DataFrame(rows).dropna(subset=[str(year) for year in years], how="all"))


def other_projections(study: ForecastStudy) -> Iterator[Part]:
    rows = [
        row
        for populations in study.projections.values()
        for main, *_ in populations
        for other in study.others_for(main)
        for row in _compared(study, main, other)
    ]
    if rows:
        yield (
            "Projections that others have made, beside ours. One with an earlier jump-off year "
            "knew less, and its data may differ from ours."
        )
        yield PageTable(pd.DataFrame(rows))
    elif study.cube.attrs.get("other_projections", "[]") != "[]":
        yield "There are projections by others, but not of these populations, measures and years."


def all_forecasts(study: ForecastStudy) -> Iterator[Part]:
    """List every forecast, if the rest of the page leaves some out."""
    if len(study.forecasts) == sum(map(len, study.shown)):
        return
    year, listed = int(study.cube.year[-1]), study.forecasts[:_MOST_IN_THE_OVERVIEW]
    countries = list(dict.fromkeys(forecast.country for forecast in listed))
    values = study.cube.forecast.sel(year=year, country=countries)
    values = values.isel(measure=slice(_MEASURES_IN_THE_OVERVIEW))
    names = [describe_measure(study.cube, measure) for measure in values.measure.values]
    by_labels = values.to_series().unstack("measure")[values.measure.values]
    rows = [
        _labels(forecast, {"jump-off year": str(forecast.jump_off_year)})
        | dict(zip(names, by_labels.loc[_index_of(forecast)].to_numpy(float), strict=True))
        | {"implausible": describe_flags(forecast.flags) or "no"}
        for forecast in listed
    ]
    cut = ""
    if len(listed) < len(study.forecasts):
        cut = f", for the first {len(listed):,} of {len(study.forecasts):,} forecasts"
    yield f"The best estimates for {year}{cut}."
    table = pd.DataFrame(rows).assign(method=[forecast.method for forecast in listed])
    is_judged = "implausible" in study.cube
    yield PageTable(table if is_judged else table.drop(columns="implausible"), is_searchable=True)


def _index_of(forecast: ListedForecast) -> Any:
    return (forecast.country, forecast.sex, *forecast.choices.values())


def _labels(forecast: ListedForecast, more: dict[str, Any]) -> dict[str, Any]:
    method = f"{forecast.method} (implausible)" if forecast.flags else forecast.method
    return {"population": forecast.population, "method": method, **more}


def _figure_and_table(study: ForecastStudy, measure: str) -> Iterator[Part]:
    """Yield a measure's fan chart, and a table of its values in a few key years."""
    yield forecast_figures.measure_fans(study, measure)
    projections = [projection for shown in study.projections[measure] for projection in shown]
    last = max(projection.years[-1] for projection in projections)
    years = study.key_years(min(last, max(p.years[0] for p in projections)), last)
    intervals = [projection.interval(year) for projection in projections for year in years]
    levels = [interval[0] for interval in intervals if interval]
    level = max(levels, key=levels.count, default=None)
    rows = []
    for projection in projections:
        row = _labels(projection.labels, {})
        if not parsed(measure).is_cohort and not math.isnan(seen := projection.last_observed()):
            row["observed"] = f"{written(seen, measure)} in {projection.labels.jump_off_year}"
        rows.append(row | {str(year): _cell(projection, year, level) for year in years})
    text = capitalised(describe_measure(study.cube, measure, with_unit=True))
    if level:
        text += f", with {per_cent(level)}% intervals in brackets."
    elif measure in study.cube.measure.values:
        text += ". There are no intervals, so these are central values alone."
    else:
        text += (
            f". It is read from the life tables and has no intervals, as {measure} is not among "
            "the measures."
        )
    yield text
    yield PageTable(pd.DataFrame(rows))


def _cell(projection: Projection, year: int, level: float | None) -> str:
    text, interval = (
        written(projection.estimate(year), projection.measure),
        projection.interval(year),
    )
    if not interval or interval[0] != level:
        return text
    low, high = (written(end, projection.measure) for end in interval[1:])
    return f"{text} ({low} to {high})"


def _stresses(populations: Sequence[Sequence[Projection]]) -> pd.DataFrame:
    rows = []
    for projection in (projection for shown in populations for projection in shown):
        if stress := stress_of(projection, year := projection.years[0]):
            level, quantile, excess = stress
            values = {"year": str(year), "best estimate": projection.estimate(year)}
            values |= {f"{per_cent(level)}% quantile": quantile, "% over best estimate": excess}
            rows.append(_labels(projection.labels, values))
    return pd.DataFrame(rows)


def _compared(
    study: ForecastStudy, ours: Projection, other: dict[str, Any]
) -> Iterator[dict[str, Any]]:
    """Yield a row for each key year that compares another's projection with ours."""
    theirs = dict(zip(other["years"], other["values"], strict=True))
    if not (shared := [year for year in ours.years if theirs.get(year) is not None]):
        return
    wanted = study.key_years(shared[0], shared[-1])
    for year in sorted({min(shared, key=lambda year: abs(year - key)) for key in wanted}):
        row = {
            "population": ours.labels.population,
            "measure": describe_measure(study.cube, ours.measure),
            "projection": f"{other['name']}, from {other['jump_off_year']}",
            "year": str(year),
            "theirs": float(theirs[year]),
            "ours": ours.estimate(year),
            "ours minus theirs": ours.estimate(year) - theirs[year],
            "our method": _labels(ours.labels, {})["method"],
        }
        if interval := ours.interval(year):
            is_within = interval[1] <= theirs[year] <= interval[2]
            row[f"within our {per_cent(interval[0])}% interval"] = "yes" if is_within else "no"
        yield row
