"""Figures of prediction intervals: fan charts, and how often the intervals held."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from mortgrid.analysis.interval_scores import QUANTILES, central, most_given_interval, per_cent
from mortgrid.analysis.words import ahead, is_rate, measure_name
from mortgrid.report.canvas import Canvas, Figure, entitle, grid_for, who, whole_numbers
from mortgrid.report.series_figures import label_series

_YEARS_BEFORE = 25
_USUAL_BANDS = (0.5, 0.8, 0.9, 0.95)  # of more, the nearest to these are drawn


def fans(canvas: Canvas, methods: Sequence[xr.Dataset], names: Sequence[str]) -> Figure:
    """Draw a fan chart for each method, of one population, measure and jump-off year."""
    first, shape = methods[0], grid_for(len(methods))
    measure = str(first.measure.item())
    title = f"Forecasts of {measure_name(measure)} from {first.jump_off_year.item()}"
    size = (9.5, 1.6 + 3 * shape[0])
    axes = canvas.panels(
        first, title, who(first), size, shape, len(methods), sharex=True, sharey=True
    )
    is_shown = (first.data_year >= first.jump_off_year - _YEARS_BEFORE) & (
        first.data_year <= first.year.max()
    )
    observed, handles = first.trajectory.where(is_shown), dict[str, Any]()
    for index, (panel, method, name) in enumerate(zip(axes, methods, names, strict=False)):
        marker, colour = "." if method.year.size == 1 else "", canvas.colour(0, name)
        (handles["observed"],) = panel.plot(first.data_year, observed, color="black", zorder=4)
        (handles["forecast"],) = panel.plot(
            method.year, method.forecast, color=colour, marker=marker
        )
        handles |= draw_bands(panel, method[QUANTILES], colour)
        entitle(panel, name)
        label_series(panel, measure, is_first=index % shape[1] == 0)
    if not is_rate(measure):
        axes[0].set_ylim(*_limits(methods, observed))
    canvas.legend([*handles.values()], [*handles])
    return canvas.figure


def draw_bands(panel: Axes, quantiles: xr.DataArray, colour: str) -> dict[str, Any]:
    """Shade the central intervals, or else draw the quantiles. Return the legend's entries."""
    years, values = quantiles.year.values, quantiles.transpose("quantile", "year").values
    bands = [*central(quantiles["quantile"].values).items()][::-1]
    if len(bands) > len(_USUAL_BANDS):
        bands = sorted({min(bands, key=lambda band: abs(band[0] - p)) for p in _USUAL_BANDS})[::-1]
    is_given, handles = np.isfinite(values).any(axis=1), dict[str, Any]()
    for depth, (level, ends) in enumerate(bands, start=1):
        if is_given[[*ends]].all():
            shade = 1 - (1 - np.array(to_rgb(colour))) * 0.5 * depth / len(bands)
            band = panel.fill_between(years, *values[[*ends]], color=shade, linewidth=1)
            handles[f"{per_cent(level)}% interval"] = band
    if not handles:
        marker = "." if years.size == 1 else ""
        handles["quantiles"] = panel.plot(years, values.T, "--", color=colour, marker=marker)[0]
    return handles


def _limits(methods: Sequence[xr.Dataset], observed: xr.DataArray) -> tuple[float, float]:
    """Return limits for the y-axis, so that a fan which runs away does not flatten the others."""
    ends = np.array([[method[QUANTILES].min(), method[QUANTILES].max()] for method in methods])
    seen = [*observed.dropna("data_year").values, *np.median(ends, axis=0)]
    low, high, span = min(seen), max(seen), np.ptp(seen) or 1
    low, high = np.clip(
        [min(low, ends.min()), max(high, ends.max())], low - span / 2, high + span / 2
    )
    return low - span / 20, high + span / 20


def calibration(canvas: Canvas, listed: xr.Dataset, horizon: int, details: str) -> Figure:
    """Draw how often the observed values fell below each quantile, and within the interval.

    `listed` has the scores of one measure by method and horizon, best first.
    """
    measure, has_intervals = str(listed.measure.item()), "interval" in listed.dims
    title = f"How well the quantiles of {measure_name(measure)} held"
    details += ". A method that is calibrated follows the dashes."
    axes = canvas.panels(listed, title, details, (9.5, 5.2), (1, 2 if has_intervals else 1))
    curves = [(100 * listed["quantile"], 100 * listed.share_below.sel(horizon=horizon))]
    axes[0].plot([0, 100], [0, 100], "--", color="black", linewidth=1)
    axes[0].set(xlabel="quantile (%)", ylabel="observed values at or below it (%)")
    entitle(axes[0], ahead(horizon))
    if has_intervals:
        level = most_given_interval(listed.coverage.sel(horizon=horizon))
        curves.append((listed.horizon, 100 * listed.coverage.sel(interval=level)))
        axes[1].axhline(100 * level, linestyle="--", color="black", linewidth=1)
        axes[1].set(xlabel="horizon (years)", ylabel="observed values within it (%)")
        entitle(axes[1], f"{per_cent(level)}% interval")
        whole_numbers(axes[1])
    named = canvas.to_name(listed)
    for panel, (along, values) in zip(axes, curves, strict=True):
        lines = canvas.method_lines(panel, along, values, named)
        panel.set_ylim(-2, 102)
    canvas.legend(*zip(*lines, strict=True))
    return canvas.figure
