"""The plain sentences with which the page of a forecast begins."""

import math
from collections.abc import Iterator, Sequence

from mortgrid.analysis.cautions import describe_flags
from mortgrid.analysis.forecast_list import ListedForecast, settings_of
from mortgrid.analysis.interval_scores import per_cent
from mortgrid.analysis.words import kind_of, measure_name, parsed, unit
from mortgrid.report.forecast_study import ForecastStudy, Projection
from mortgrid.report.parts import Part

LEAST_STRESS = 0.9  # the lowest level that is called a stress
_MOST_OF_A_KIND = 2


def written(value: float, measure: str) -> str:
    """Write a value with as many digits as a reader can use."""
    if math.isnan(value):
        return "-"
    if unit(measure) == "years":
        return f"{value:z.1f}"
    return f"{value:.2f}" if kind_of(measure) == "annuity" else f"{value:.3g}"


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def stress_of(projection: Projection, year: int) -> tuple[float, float, float] | None:
    """Return the highest level, its quantile, and how many per cent that is above the estimate."""
    quantiles = projection.quantiles(year)
    if not quantiles or (level := max(quantiles)) < LEAST_STRESS:
        return None
    return level, quantiles[level], 100 * (quantiles[level] / projection.at(year) - 1)


def population_summary(study: ForecastStudy, main: ListedForecast) -> Iterator[Part]:
    """Describe one population's life expectancies and annuities, or else its first measures."""
    measures = [
        measure
        for kind in ("e", "cohort_e", "annuity")
        for measure in study.measures_of(kind)[:_MOST_OF_A_KIND]
    ]
    sentences = [
        " ".join(_sentences(study, projections, main))
        for measure in measures or [*study.projections][:_MOST_OF_A_KIND]
        for projections in study.projections[measure]
        if (projections[0].labels.country, projections[0].labels.sex) == (main.country, main.sex)
    ]
    yield f"{main.population}, forecast by {main.method}." + _flagged(main)
    yield sentences or "It has no value of any measure in this selection."


def _flagged(forecast: ListedForecast) -> str:
    return f" It is flagged as implausible: {describe_flags(forecast.flags)}." * bool(
        forecast.flags
    )


def _sentences(
    study: ForecastStudy, projections: Sequence[Projection], main: ListedForecast
) -> Iterator[str]:
    first, measure = projections[0], projections[0].measure
    is_cohort = parsed(measure).is_cohort
    year = first.years[0] if is_cohort else study.middle_year(first)
    yield _of_cohort(study, first, year) if is_cohort else _of_period(first, year)
    if first.labels != main:
        yield f"This is by {first.labels.method}, as {main.method} does not give it."
        yield _flagged(first.labels).strip()
    values = [projection.at(year) for projection in projections[1:]]
    if values := [value for value in values if not math.isnan(value)]:
        low, high = (written(value, measure) for value in (min(values), max(values)))
        subject = "The other methods here give" if values[1:] else "The other method here gives"
        yield f"{subject} {low}{f' to {high}' * (low != high)}."
    for other in study.others_for(first):
        theirs = dict(zip(other["years"], other["values"], strict=True))
        if theirs.get(year) is not None:
            yield f"The projection {other['name']} has {written(theirs[year], measure)}."


def _of_period(projection: Projection, year: int) -> str:
    measure, observed = projection.measure, projection.last_observed()
    name = measure if kind_of(measure) == "own" else capitalised(measure_name(measure))
    past = f"was {written(observed, measure)} in {projection.labels.jump_off_year}, and "
    in_units = f" {unit(measure)}" * (kind_of(measure) != "own")
    return (
        f"{name} {past * (not math.isnan(observed))}is forecast to be "
        f"{written(projection.at(year), measure)}{in_units} in {year}{_range(projection, year)}."
    )


def _of_cohort(study: ForecastStudy, projection: Projection, year: int) -> str:
    measure, value = parsed(projection.measure), written(projection.at(year), projection.measure)
    who = f"aged {measure.age}" if measure.age else "born"
    people = f"those {who} at the start of {year}"
    if measure.kind == "cohort_e":
        limit = f" before they turn {measure.end}" if measure.end else ""
        return (
            f"With the improvements still to come, {people} can expect to live another {value} "
            f"years{limit}{_range(projection, year)}. This is their cohort life expectancy."
        )
    term = f"until age {measure.end}" if measure.end else "for life"
    interest = per_cent(settings_of(study.cube, "grid")["interest"])
    text = f"A pension of 1 a year {term}, to {people}, is worth {value} at {interest}% interest."
    if stress := stress_of(projection, year):
        level, quantile, excess = stress
        text += (
            f" Under the {per_cent(level)}% stress it is worth "
            f"{written(quantile, projection.measure)}, which is {excess:.1f}% more."
        )
    return text


def _range(projection: Projection, year: int) -> str:
    if not (interval := projection.interval(year)):
        return ""
    low, high = (written(end, projection.measure) for end in interval[1:])
    return f" ({per_cent(interval[0])}% interval: {low} to {high})"
