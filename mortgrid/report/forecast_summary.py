"""The plain sentences with which the page and the workbook of a forecast begin."""

import math
from collections.abc import Iterator, Sequence

from mortgrid.analysis.cautions import describe_flags
from mortgrid.analysis.forecast_list import ListedForecast, settings_of
from mortgrid.analysis.interval_scores import per_cent
from mortgrid.analysis.words import capitalised, kind_of, measure_name, parsed, unit
from mortgrid.report.forecast_study import ForecastStudy, Projection

LEAST_STRESS = 0.9  # the lowest level that is called a stress
_MOST_OF_A_KIND = 2


def written(value: float, measure: str) -> str:
    """Write a value with as many digits as a reader can use."""
    if math.isnan(value):
        return "-"
    if unit(measure) == "years":
        return f"{value:z.1f}"
    return f"{value:.2f}" if kind_of(measure) == "annuity" else f"{value:.3g}"


def stress_of(projection: Projection, year: int) -> tuple[float, float, float] | None:
    """Return the highest level, its quantile, and how many per cent that is above the estimate."""
    quantiles = projection.quantiles(year)
    if not quantiles or (level := max(quantiles)) < LEAST_STRESS:
        return None
    return level, quantiles[level], 100 * (quantiles[level] / projection.estimate(year) - 1)


def population_summary(study: ForecastStudy, main: ListedForecast) -> list[str]:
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
    return sentences or ["It has no value of any measure in this selection."]


def flag_sentence(forecast: ListedForecast) -> str:
    """Say why a forecast is implausible, or return nothing if it is sound."""
    reasons = describe_flags(forecast.flags)
    return f"It is flagged as implausible: {reasons}." if reasons else ""


def _sentences(
    study: ForecastStudy, projections: Sequence[Projection], main: ListedForecast
) -> Iterator[str]:
    """Describe one measure of one population: the main forecast, and then the others."""
    first, measure = projections[0], projections[0].measure
    is_cohort = parsed(measure).is_cohort
    year = first.years[0] if is_cohort else study.middle_year(first)
    yield _of_cohort(study, first, year) if is_cohort else _of_period(first, year)
    if first.labels != main:
        yield f"This is by {first.labels.method}, as {main.method} does not give it."
        if first.labels.flags:
            yield flag_sentence(first.labels)
    yield from _of_other_methods(projections[1:], year)
    for other in study.others_for(first):
        theirs = dict(zip(other["years"], other["values"], strict=True))
        if theirs.get(year) is not None:
            yield f"The projection {other['name']} has {written(theirs[year], measure)}."


def _of_other_methods(projections: Sequence[Projection], year: int) -> Iterator[str]:
    """Give the range of the sound methods' values, and then that of the implausible ones."""
    with_value = [other for other in projections if not math.isnan(other.estimate(year))]
    for is_flagged in (False, True):
        if not (group := [other for other in with_value if bool(other.labels.flags) == is_flagged]):
            continue
        values = [other.estimate(year) for other in group]
        low, high = (written(value, group[0].measure) for value in (min(values), max(values)))
        if len(group) == 1:
            subject, mark = f"The best estimate of {group[0].labels.method} is", "that forecast is"
        else:
            subject, mark = f"The best estimates of {len(group)} other methods are", "they are"
        flag = f", but {mark} flagged as implausible" if is_flagged else ""
        estimates = low if low == high else f"{low} to {high}"
        yield f"{subject} {estimates}{flag}."


def _of_period(projection: Projection, year: int) -> str:
    measure, observed = projection.measure, projection.last_observed()
    name = measure if kind_of(measure) == "own" else capitalised(measure_name(measure))
    past = ""
    if not math.isnan(observed):
        past = f"was {written(observed, measure)} in {projection.labels.jump_off_year}, and "
    in_units = "" if kind_of(measure) == "own" else f" {unit(measure)}"
    return (
        f"{name} {past}is forecast to be {written(projection.estimate(year), measure)}{in_units} "
        f"in {year}{_range(projection, year)}."
    )


def _of_cohort(study: ForecastStudy, projection: Projection, year: int) -> str:
    measure, value = (
        parsed(projection.measure),
        written(projection.estimate(year), projection.measure),
    )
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
    text = (
        f"A pension of 1 a year {term}, to {people}, has a present value of {value} at "
        f"{interest}% interest."
    )
    if stress := stress_of(projection, year):
        level, quantile, excess = stress
        text += (
            f" Under the {per_cent(level)}% stress it is "
            f"{written(quantile, projection.measure)}, which is {excess:.1f}% more."
        )
    return text


def _range(projection: Projection, year: int) -> str:
    if not (interval := projection.interval(year)):
        return ""
    low, high = (written(end, projection.measure) for end in interval[1:])
    return f" ({per_cent(interval[0])}% interval: {low} to {high})"
