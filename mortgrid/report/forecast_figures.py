"""The figures of a forecast's page, each with a panel for every population."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mortgrid.analysis.forecast_list import ListedForecast, describe_measure
from mortgrid.analysis.interval_scores import QUANTILES
from mortgrid.analysis.words import is_rate
from mortgrid.report.age_figures import label_schedules
from mortgrid.report.canvas import (
    COLOURS,
    MARKERS,
    Canvas,
    Figure,
    entitle,
    grid_for,
    whole_numbers,
)
from mortgrid.report.forecast_study import ForecastStudy, Projection
from mortgrid.report.interval_figures import draw_bands

_YEARS_BEFORE = 40
_DASHES = ("--", ":", "-.")


def measure_fans(study: ForecastStudy, measure: str) -> Figure:
    """Draw the main method's fan, with the other methods and others' projections as lines."""
    populations = study.projections[measure]
    title = describe_measure(study.cube, measure, with_unit=True)
    canvas, axes = _panels(study, title, "", len(populations))
    methods = list(dict.fromkeys(p.labels.method for shown in populations for p in shown))
    handles: dict[str, Any] = {}
    for panel, (main, *rivals) in zip(axes, populations, strict=False):
        observed = main.values.trajectory.dropna("data_year")
        observed = observed[observed.data_year >= main.years[0] - _YEARS_BEFORE]
        if observed.size:
            (handles["observed"],) = panel.plot(observed.data_year, observed, color="black")
        for projection in (main, *rivals):
            colour = COLOURS[methods.index(projection.labels.method) % (len(COLOURS) - 1)]
            handles[projection.labels.method] = _line(panel, projection, colour, projection is main)
            if projection is main and main.quantiles(main.years[0]):
                bands = draw_bands(panel, main.values[QUANTILES], colour)
                handles |= {f"{name} of {main.labels.method}": band for name, band in bands.items()}
        for index, other in enumerate(study.others_for(main)):
            years, values = np.array(other["years"]), np.array(other["values"], float)
            is_shown = years <= study.cube.year.values[-1]
            (handles[f"{other['name']} (not ours)"],) = panel.plot(
                years[is_shown],
                values[is_shown],
                color="black",
                linestyle=_DASHES[index % len(_DASHES)],
                marker=MARKERS[index % len(MARKERS)],
                markersize=3.5,
                markevery=max(1, int(is_shown.sum()) // 8),
                zorder=5,
            )
        entitle(panel, main.labels.population)
        panel.set_xlabel("year")
        if is_rate(measure):
            panel.set_yscale("log", nonpositive="mask")
        whole_numbers(panel)
    canvas.legend([*handles.values()], [*handles])
    return canvas.figure


def age_schedules(
    study: ForecastStudy, forecasts: Sequence[ListedForecast], years: Sequence[int]
) -> Figure:
    """Draw these forecasts' death rates by age: as last observed, and in each of the years."""
    details = "Each step on the scale is ten times the one below."
    canvas, axes = _panels(study, "Deaths per person-year, by age", details, len(forecasts))
    handles: dict[str, Any] = {}
    for panel, forecast in zip(axes, forecasts, strict=False):
        tables = study.tables(forecast).sortby("age")
        if "observed_mx" in tables and forecast.jump_off_year in tables.data_year.values:
            observed = tables.observed_mx.sel(data_year=forecast.jump_off_year)
            (handles["observed in the jump-off year"],) = panel.plot(
                tables.age, observed, ".", color="black", markersize=3, zorder=4
            )
        for year, colour in zip(years, COLOURS, strict=False):
            (handles[f"forecast for {year}"],) = panel.plot(
                tables.age, tables.mx.sel(year=year), color=colour
            )
        entitle(panel, forecast.population)
        label_schedules(panel)
    canvas.legend([*handles.values()], [*handles])
    return canvas.figure


def _panels(
    study: ForecastStudy, title: str, details: str, count: int
) -> tuple[Canvas, list[Axes]]:
    canvas, shape = Canvas(), grid_for(count, 2)
    size = (7 if count == 1 else 9, 1.5 + 3 * shape[0])
    axes = canvas.panels(study.cube, title, details, size, shape, count, sharex=True, sharey=True)
    for panel in axes[:count]:
        panel.tick_params(labelleft=True)
    return canvas, axes


def _line(panel: Axes, projection: Projection, colour: str, is_main: bool) -> Any:
    values, marker = projection.values, "." if len(projection.years) == 1 else ""
    width, order = (2.2, 4) if is_main else (1.2, 3)
    style: dict[str, Any] = {"color": colour, "marker": marker, "linewidth": width, "zorder": order}
    return panel.plot(values.year, values.forecast, **style)[0]
