"""The report of a validation cube: one HTML file that needs nothing from outside."""

import warnings
from collections.abc import Iterable, Iterator, Sequence

import pandas as pd
import xarray as xr

from mortgrid.analysis.error_parts import PARTS, with_error_part
from mortgrid.analysis.failures import FailureWarning
from mortgrid.analysis.reading import main_measure
from mortgrid.analysis.words import ahead
from mortgrid.errors import InputError, unknown
from mortgrid.report import background, intervals, places, real_time, sections
from mortgrid.report.explorer import Explorer
from mortgrid.report.findings import findings
from mortgrid.report.parts import PageTable, Part
from mortgrid.report.selection_texts import Writer
from mortgrid.report.study import Study
from mortgrid.report.template import Exploring, html_page

_FOR_ALL_SELECTIONS = ("Track record", "Skipped", "Caveats", "Provenance")


def render(
    cube: xr.Dataset,
    measure: str | None = None,
    horizon: int | None = None,
    changes: Sequence[str | pd.DataFrame] = (),
    *,
    variable: str | None = None,
    earlier: xr.Dataset | None = None,
) -> str:
    """Return the page as HTML.

    Args:
        cube: A validation cube. One with several vintages gets a page of its own kind.
        measure: The measure that the page shows first. The default is e0, if the data gives it.
        horizon: The horizon that it shows first. The default is the longest that is well checked.
        changes: Paragraphs and tables that compare the cube with an earlier one.
        variable: "gain_error" or "revision", to score that in the place of the error.
        earlier: Earlier vintages' forecasts, scored on this one. Their record leads the page.
    """
    if variable not in (None, "error", *PARTS):
        raise InputError(f"variable: {unknown('variable', variable, ['error', *PARTS])}")
    if "vintage" in cube.dims and cube.sizes["vintage"] == 1:
        cube = cube.isel(vintage=0, drop=True)
    elif "vintage" in cube.dims:
        if horizon is not None or variable is not None:
            raise InputError(
                "the page of several vintages shows all horizons and both parts of the error; "
                "select horizons from the cube, or one vintage for its full report"
            )
        return real_time.render_study(cube, measure)
    cube = with_error_part(cube, variable)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "only .* errors count|where there are fewer")  # caveats
        warnings.filterwarnings("ignore", "Some forecasts lack quantile")  # said under Intervals
        warnings.simplefilter("ignore", FailureWarning)  # said once, at the top of the page
        study = Study(cube, measure, horizon)
        explorer = Explorer(study) if study.field.common else None
        parts = {title: list(section) for title, section in _sections(study, explorer, changes)}
        if earlier is not None:
            of_earlier = (
                study.measure if study.measure in earlier.measure else main_measure(earlier)
            )
            parts = {"Track record": list(real_time.track_record(earlier, of_earlier))} | parts
    cautions = background.warnings_of(study)
    if explorer is None:
        title = Writer(study.cube).title(study.measure, study.horizon)
        return html_page(title, study.scope, cautions, parts)
    live = Exploring(
        explorer.controls, explorer.live("opening"), explorer.data(), _FOR_ALL_SELECTIONS
    )
    return html_page(explorer.title, explorer.live("scope"), cautions, parts, live)


def _sections(
    study: Study, explorer: Explorer | None, changes: Sequence[str | pd.DataFrame]
) -> Iterator[tuple[str, Iterable[Part]]]:
    if explorer:
        yield "Findings", [explorer.live("findings"), *filter(None, [findings(study)])]
    elif len(study.failures):
        yield (
            "Findings",
            [
                f"Every forecast of {study.measure} {ahead(study.horizon)} that could have been "
                "checked has failed, so there is nothing to rank."
            ],
        )
    else:
        yield (
            "Findings",
            [
                f"No forecast of {study.measure} {ahead(study.horizon)} can be checked against "
                "an observed year, so there is nothing to rank. Another measure or a shorter "
                "horizon may have some."
            ],
        )
    yield "What changed", [part if isinstance(part, str) else PageTable(part) for part in changes]
    if explorer:
        yield "Places", explorer.places()
        yield "Regimes", sections.regimes(study, explorer)
        yield "Rankings", sections.rankings(study, explorer)
        split = real_time.revision_and_gain(study.user_cube, study.measure, study.horizon)
        yield "Revision and gain", split
        yield "Intervals", intervals.section(study)
        yield "Regions", places.regions(study)
    yield "Countries", places.countries(study)
    yield "Failures", background.failures(study)
    yield "Skipped", background.skipped(study)
    yield "Caveats", [list(background.caveats(study))]
    yield "Provenance", background.provenance(study)
