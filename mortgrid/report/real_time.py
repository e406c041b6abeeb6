"""What a report says of forecasts that were scored on later data, and the page of a study."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from mortgrid.analysis import real_time
from mortgrid.analysis.reading import main_measure, position
from mortgrid.analysis.words import measure_name, unit
from mortgrid.report import background
from mortgrid.report.canvas import (
    COLOURS,
    MARKERS,
    Canvas,
    Figure,
    entitle,
    grid_for,
    plain,
    who,
    whole_numbers,
)
from mortgrid.report.parts import Folded, PageTable, Part
from mortgrid.report.template import html_page

_MOST_VINTAGES, _MOST_METHODS = 12, 7  # in the figure
_SPLIT = (
    "An error has two parts. The revision is how far the value of the jump-off year was later "
    "changed, which no method could know. The rest is the error of the forecast gain since that "
    "year. Both are given as mean absolute values, so they do not add up to the MAE."
)


def render_study(cube: xr.Dataset, measure: str | None) -> str:
    """Return the page of a cube with several vintages."""
    position(cube, "measure", measure := measure or main_measure(cube))
    sections: dict[str, list[Part]] = {
        "Track record": list(track_record(cube, measure)),
        "Provenance": [*background.origin(cube), *background.inputs(cube)],
    }
    title = f"Forecasts of {measure_name(measure)} in real time"
    warnings = [f"{cube.attrs['title']}."] if "title" in cube.attrs else []
    if "title" in cube.attrs:
        title += " (simulated data)"
    if not cube.attrs.get("complete", 1):
        warnings.append("The run is unfinished.")
    return html_page(title, who(cube), warnings, sections)


def track_record(cube: xr.Dataset, measure: str) -> Iterator[Part]:
    """Describe each vintage's errors on later data."""
    usual = real_time.usual_methods(cube, measure)
    if not len(table := real_time.record(usual)):
        yield real_time.NOTHING_YET
        return
    yield (
        "Each forecast was made from one vintage of the data alone, and is scored on the newest. "
        "Within a vintage, methods are compared on the same populations and years."
    )
    yield list(real_time.verdicts(table))
    yield f"{real_time.heading(usual)}:"
    yield PageTable(table)
    yield _SPLIT
    yield gains_by_horizon(usual)
    if len(np.unique(cube.region)) > 1:
        yield Folded("By region", PageTable(real_time.record(usual, ["vintage", "region"])))
    if remarks := real_time.remarks(cube, table):
        yield remarks


def revision_and_gain(cube: xr.Dataset, measure: str, horizon: int) -> Iterator[Part]:
    """Split the errors of one run that has a truth."""
    if "revision" not in cube:
        return
    usual = real_time.usual_methods(cube, measure)
    usual = usual.sel(horizon=[horizon]) if "horizon" in usual.dims else usual
    if len(table := real_time.record(usual, [])):
        yield from (_SPLIT, f"{real_time.heading(usual)}:", PageTable(table))


def gains_by_horizon(usual: xr.Dataset) -> Figure:
    """Draw each method's error of the gain by horizon, in a panel for each vintage."""
    by, measure = ["vintage", "horizon"], str(usual.measure.item())
    gains, revisions = (real_time.scores_of(usual, by, p).mae for p in ("gain_error", "revision"))
    gains = gains.dropna("vintage", how="all").dropna("horizon", how="all")
    gains = gains.isel(vintage=slice(-_MOST_VINTAGES, None))
    # Each model is drawn on its first indicator.
    gains = gains.isel(indicator=gains.notnull().any(by).argmax("indicator"))
    models = gains.dropna("model", how="all").model.values[:_MOST_METHODS]
    shape = grid_for(count := gains.sizes["vintage"], 4 if count == 4 else 3)
    title = f"Mean absolute error of the gain in {measure_name(measure)} ({unit(measure)})"
    size = (max(7, 3 * shape[1]), 1.5 + 2.8 * shape[0])
    canvas = Canvas()
    axes = canvas.panels(usual, title, "", size, shape, count, sharex=True, sharey=True)
    handles = {}
    for panel, vintage in zip(axes, gains.vintage.values, strict=False):
        for model, colour, marker in zip(models, COLOURS, MARKERS, strict=False):
            errors = gains.sel(vintage=vintage, model=model)
            (handles[plain(model)],) = panel.plot(
                errors.horizon, errors, color=colour, marker=marker, markersize=3
            )
        if not math.isnan(revision := float(revisions.sel(vintage=vintage).mean())):
            line = panel.axhline(revision, color="grey", linestyle="--")
            handles["revision of the starting level"] = line
        entitle(panel, str(vintage))
        panel.set_xlabel("years ahead")
        whole_numbers(panel)
    axes[0].set_ylim(bottom=0)
    canvas.legend([*handles.values()], [*handles])
    return canvas.figure
