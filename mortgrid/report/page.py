"""The report of a validation cube: one HTML file that needs nothing from outside."""

import warnings
from collections.abc import Iterable, Iterator, Sequence

import pandas as pd
import xarray as xr

from mortgrid.analysis.failures import FailureWarning
from mortgrid.analysis.words import ahead, measure_name
from mortgrid.report import background, intervals, places, sections
from mortgrid.report.findings import findings
from mortgrid.report.parts import Part, Table
from mortgrid.report.study import Study
from mortgrid.report.template import html_page


def render(
    cube: xr.Dataset,
    measure: str | None = None,
    horizon: int | None = None,
    changes: Sequence[str | pd.DataFrame] = (),
) -> str:
    """`changes` are paragraphs and tables that compare the cube with an earlier one."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "only .* errors count|where there are fewer")  # caveats
        warnings.filterwarnings("ignore", "Some forecasts lack quantile")  # said under Intervals
        warnings.simplefilter("ignore", FailureWarning)  # said once, at the top of the page
        study = Study(cube, measure, horizon)
        parts = {title: list(own) for title, own in _sections(study, changes)}
    what = f"{measure_name(study.measure)}, {ahead(study.horizon)}"
    title = f"Forecasts of {what}" + " (simulated data)" * ("title" in cube.attrs)
    return html_page(title, study.scope, background.warnings_of(study), parts)


def _sections(
    study: Study, changes: Sequence[str | pd.DataFrame]
) -> Iterator[tuple[str, Iterable[Part]]]:
    nothing = (
        f"No forecast of {study.measure} {ahead(study.horizon)} can be checked against an observed "
        "year, so there is nothing to rank. Another measure or a shorter horizon may have some."
    )
    if len(study.failures):
        nothing = (
            f"Every forecast of {study.measure} {ahead(study.horizon)} that could have been "
            "checked has failed, so there is nothing to rank."
        )
    yield "Findings", [findings(study) if study.field.common else nothing]
    yield "What changed", [own if isinstance(own, str) else Table(own) for own in changes]
    if study.field.common:
        yield "Regimes", sections.regimes(study)
        yield "Rankings", sections.rankings(study)
        yield "Intervals", intervals.section(study)
        yield "Regions", places.regions(study)
    yield "Countries", places.countries(study)
    yield "Failures", background.failures(study)
    yield "Skipped", background.skipped(study)
    yield "Caveats", [list(background.caveats(study))]
    yield "Provenance", background.provenance(study)
