"""The parts of a report that say how far to trust it: skipped cells, caveats and provenance."""

import json
from collections.abc import Iterator

import pandas as pd
import xarray as xr

from mortgrid._version import __version__
from mortgrid.analysis.assumptions import config_lines, credits_of, source_table
from mortgrid.analysis.failures import describe_failures
from mortgrid.analysis.reasons import news, what_was_done
from mortgrid.analysis.words import (
    UNFINISHED,
    ahead,
    conditions,
    describe_changes,
    hindsight,
    smoothing,
)
from mortgrid.errors import some
from mortgrid.report.parts import Folded, PageTable, Part
from mortgrid.report.study import Study

_MOST_REASONS, _MOST_FILES, _LONGEST_CONFIG = 200, 2000, 200_000


def failures(study: Study) -> Iterator[Part]:
    """List every method that failed, whether it is ranked or not."""
    if not len(table := study.failures):
        return
    yield (
        f"This table counts the windows in which a method failed to forecast {study.measure} "
        f"{ahead(study.horizon)}, out of those that it attempted and that can be checked. A "
        "failure means that the fit raised an error or did not converge, or that its value was "
        "impossible. The reasons are under Skipped."
    )
    columns = {name: table[name] for name in ("failed", "attempted")}
    columns["failed %"] = 100 * table.share
    yield PageTable(pd.DataFrame(columns).reset_index(names="method"))


def skipped(study: Study) -> Iterator[Part]:
    """Say how many fits were made, and list those that were skipped or kept with a note."""
    if "reason" not in study.cube:
        return
    table = news(study.cube)
    lost = table.fits[table.status != "ok"].sum()
    text = (
        f"{what_was_done(study.cube)} A fit is one population, model, indicator, base period and "
        "jump-off year."
    )
    if lost:
        text += f" Another {lost:,} gave no forecast, for the reasons below."
    if (table.status == "ok").any():
        text += " Those with the status ok were kept, with a note."
    yield text
    rows = [
        {
            "status": status,
            "fits": group.fits.sum(),
            "reason": reason,
            "models": some(group.model, 4),
            "countries": some(sorted({code for codes in group.countries for code in codes}), 4),
        }
        for (status, reason), group in table.groupby(["status", "reason"], sort=False)
    ]
    if rows:
        yield PageTable(pd.DataFrame(rows), most=_MOST_REASONS)


def warnings_of(study: Study) -> Iterator[str]:
    """Yield the warnings that a reader must see before the findings."""
    cube = study.cube
    if "title" in cube.attrs:
        yield f"{cube.attrs['title']}."
    if len(study.failures):
        yield f"For {study.measure}, {ahead(study.horizon)}: {describe_failures(study.failures)}"
    yield from conditions(cube)
    if not cube.attrs.get("complete", 1):
        yield UNFINISHED
    yield from smoothing(cube)


def caveats(study: Study) -> Iterator[str]:
    """Yield the limits of what the report's errors can show."""
    field, user_cube = study.field, study.user_cube
    yield (
        "These are the errors of the past. The best of many methods looks better in hindsight than "
        "it will be, and these errors cannot show a turn in mortality unlike any in the data."
    )
    yield (
        "Each forecast counts the same, whatever the population's size. Small populations have "
        "noisy rates, and countries with long series have more forecasts."
    )
    yield from hindsight(user_cube, study.cube.model.values)
    if field.sparse:
        sparse = some(field.sparse, 10)
        yield f"These methods are left out, as they have too few of the windows: {sparse}."
    if field.common < field.windows:
        yield (
            f"For {study.measure}, {ahead(study.horizon)}, methods are compared on "
            f"{field.common:,} of {field.windows:,} windows, as some method lacks each of the "
            "others. Failed fits do not count against a method's score."
        )
    has_errors = study.errors.error.notnull().any(set(study.errors.error.dims) - {"model"})
    if field.common and not has_errors.all():
        models = some(has_errors.model.values[~has_errors.values], 10)
        yield f"These models have no error of {study.measure} {ahead(study.horizon)}: {models}."
    for measure, reason in json.loads(user_cube.attrs.get("unavailable_measures", "{}")).items():
        yield f"The measure {measure} is unavailable: {reason}."
    if years := json.loads(user_cube.attrs.get("impossible_years", "[]")):
        yield f"Impossible years count as missing, so are not scored: {some(years, 20)}."
    if "wpp_revision" in user_cube.attrs:
        yield (
            "Where deaths are not well registered, the UN's rates come partly from models, so an "
            "error there measures the distance from another model, not from observed deaths."
        )
    if "changed_cells" in user_cube and user_cube.changed_cells.ndim <= 3:
        counts = user_cube.changed_cells.sum(
            set(user_cube.changed_cells.dims) - {"change"}
        ).to_series()
        config = user_cube.attrs.get("config", "{}")
        if changes := describe_changes(counts.astype(int).to_dict(), config):
            yield f"These changes were made to the data before fitting: {changes}."


def provenance(study: Study) -> Iterator[Part]:
    """Say what the report was made from: the data, releases, dimensions and settings."""
    yield from origin(study.user_cube)
    if study.field.common:
        yield (
            "The charts are drawn by plotly.js (MIT licence). Any map has its outlines from "
            "Natural Earth, through the package countryinfo, and implies no view on borders."
        )
    axes = {str(dim): study.cube[dim].values for dim in study.cube.error.dims}
    listed = [
        f"{labels.min()} to {labels.max()} ({labels.size})"
        if labels.dtype.kind == "i"
        else some(labels, 20)
        for labels in axes.values()
    ]
    yield PageTable(pd.DataFrame({"dimension": list(axes), "in this report": listed}))
    yield from inputs(study.user_cube)


def origin(cube: xr.Dataset) -> Iterator[Part]:
    """Credit the data, and name the releases that made the cube and the page."""
    attrs = cube.attrs
    if credits := credits_of(attrs):
        yield f"Data: {'; '.join(credits)}."
    yield (
        f"The cube was made by mortgrid {attrs.get('mortgrid_version', 'of an unknown version')}, "
        f"and this report by mortgrid {__version__}."
        + (
            f" The cube's fingerprint is {attrs['fingerprint'][:16]}."
            if "fingerprint" in attrs
            else ""
        )
    )


def inputs(cube: xr.Dataset) -> Iterator[Part]:
    """List the files and the settings that the cube was made from."""
    if len(files := source_table(cube.attrs)):
        yield Folded(f"Sources ({len(files):,})", PageTable(files, most=_MOST_FILES))
    if lines := [f"{key} = {value}" for key, value in config_lines(cube.attrs).items()]:
        yield Folded("Settings of the run", "\n".join(lines)[:_LONGEST_CONFIG])
