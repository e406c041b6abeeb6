"""The page of a forecast cube, for readers such as a pension fund's board."""

from collections.abc import Iterable, Iterator

import xarray as xr

from mortgrid.analysis.assumptions import assumptions, forecast_notes, forecast_warnings
from mortgrid.analysis.words import counted, span
from mortgrid.errors import InputError, some
from mortgrid.report import background, forecast_sections, record_section
from mortgrid.report.canvas import who
from mortgrid.report.forecast_study import MOST_METHODS, ForecastStudy
from mortgrid.report.forecast_summary import flag_sentence, population_summary
from mortgrid.report.parts import Part
from mortgrid.report.template import html_page

_NOTES_AT_THE_TOP, _MOST_NOTES = 3, 100


def render_forecast(cube: xr.Dataset, back_test: xr.Dataset | None = None) -> str:
    """Return the page as HTML. With a validation cube, it has the methods' track record."""
    study = ForecastStudy(cube, back_test)
    if not study.projections:
        raise InputError("the selection has no forecast; `.mortgrid.reasons()` says why")
    simulated = " (simulated data)" if "title" in cube.attrs else ""
    return html_page(
        f"Mortality forecast to {int(study.cube.year[-1])}{simulated}",
        f"{who(study.cube)}; forecast years {span(study.cube.year.values.tolist())}",
        _warnings(study),
        {title: list(parts) for title, parts in _sections(study)},
    )


def _warnings(study: ForecastStudy) -> Iterator[str]:
    if "title" in study.cube.attrs:
        yield f"{study.cube.attrs['title']}."
    yield from (warnings := list(forecast_warnings(study.cube)))
    notes = list(forecast_notes(study.cube, kept=True, said=warnings))
    if rest := len(notes[_NOTES_AT_THE_TOP:]):
        notes[_NOTES_AT_THE_TOP - 1] += f" See Notes for {rest:,} more."
    yield from notes[:_NOTES_AT_THE_TOP]
    yield from study.record.differences if study.record else ()


def _sections(study: ForecastStudy) -> Iterator[tuple[str, Iterable[Part]]]:
    shown = [forecast for forecasts in study.shown for forecast in forecasts]
    yield "Summary", _summary(study)
    yield "Assumptions", [assumptions(study.cube, shown)]
    yield "Period life expectancy", forecast_sections.period_life_expectancy(study)
    yield "Cohort life expectancy", forecast_sections.cohort_life_expectancy(study)
    yield "Annuities", forecast_sections.annuities(study)
    yield "Other measures", forecast_sections.other_measures(study)
    yield "Age schedules", forecast_sections.age_schedules(study)
    yield "Other projections", forecast_sections.other_projections(study)
    yield "Track record", record_section.section(study)
    yield "All forecasts", forecast_sections.all_forecasts(study)
    yield "Notes", _notes(study)
    yield "Provenance", [*background.origin(study.cube), *background.inputs(study.cube)]


def _summary(study: ForecastStudy) -> Iterator[Part]:
    if limits := list(_limits(study)):
        yield " ".join(limits)
    for main, *_ in study.shown:
        yield f"{main.population}, forecast by {main.method}. {flag_sentence(main)}".strip()
        yield population_summary(study, main)
    yield record_section.headline(study)
    if any(len(forecasts) > 1 for forecasts in study.shown):
        yield (
            "The summary and the fan charts use the first model of the run, which was not chosen "
            "for its track record. The other methods are shown beside it."
        )


def _limits(study: ForecastStudy) -> Iterator[str]:
    """Say what the page leaves out."""
    if study.n_populations > len(study.shown):
        yield f"This page describes {len(study.shown)} of the {study.n_populations:,} populations."
    n_methods = len({forecast.method for forecast in study.forecasts})
    if n_methods > MOST_METHODS:
        yield f"Up to {MOST_METHODS} of the {counted(n_methods, 'method')} are shown in detail."
    if study.omitted_measures:
        yield f"The measures {some(study.omitted_measures, 12)} are left out."
    if len(study.forecasts) > sum(map(len, study.shown)):
        yield (
            "The other forecasts are listed under All forecasts. For a page on any of them, "
            "select it from the cube."
        )


def _notes(study: ForecastStudy) -> Iterator[Part]:
    notes = [*forecast_notes(study.cube, kept=True), *forecast_notes(study.cube, kept=False)]
    if notes:
        yield notes[:_MOST_NOTES]
    if rest := len(notes[_MOST_NOTES:]):
        yield f"There are {rest:,} more, which cube.mortgrid.reasons() lists."
