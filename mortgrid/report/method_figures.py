"""Methods against each other: by horizon, by robustness, and by how far they differ."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.lines import Line2D

from mortgrid.analysis.scores import LONG_NAMES
from mortgrid.analysis.words import CHOICE_NAMES, ahead, measure_name, number, score_unit, unit
from mortgrid.errors import InputError
from mortgrid.report.canvas import (
    DARK_GREY,
    MARKERS,
    Canvas,
    Figure,
    entitle,
    grid_for,
    whole_numbers,
)


def horizons(canvas: Canvas, ranked: xr.Dataset, score: str, details: str) -> Figure:
    """Draw each method's score by horizon. `ranked` is a ranking by horizon, for one measure."""
    measure, ranked = str(ranked.measure.item()), ranked.sortby("horizon")
    ranked = ranked.dropna("horizon", how="all", subset=[score]).transpose("method_name", "horizon")
    ranked = ranked.isel(method_name=np.argsort(ranked[score].values[:, -1], stable=True))
    values, named = ranked[score].values, canvas.to_name(ranked)
    title = f"{LONG_NAMES[score]} of {measure_name(measure)}, by horizon"
    (panel,) = canvas.panels(ranked, title, details, (8.5, 5.2))
    lines = canvas.method_lines(panel, ranked.horizon, ranked[score], named)
    no_change = (ranked[score] / (1 - ranked.skill_naive))[0]
    (line,) = panel.plot(ranked.horizon, no_change, "--", color="black", linewidth=1)
    lines.append((line, "no change"))
    # A method that runs away must not flatten the others.
    top = np.nanmax([*no_change.values, min(np.nanmax(values), 3 * np.nanmax(values[0]))])
    panel.set(xlabel="horizon (years)", ylabel=f"{score.upper()} ({score_unit(score, measure)})")
    panel.set_ylim(0, 1.05 * top or 1)
    whole_numbers(panel)
    canvas.legend(*zip(*lines, strict=True))
    return canvas.figure


def frontier(canvas: Canvas, results: Sequence[xr.Dataset], details: str) -> Figure:
    """Draw accuracy against robustness, in a panel for each method's jump-off rules."""
    first, shape = results[0], grid_for(len(results))
    measure, rules = str(first.measure.item()), first.jump_off_rates.values
    title = f"Accuracy and robustness of the jump-off rules, for {measure_name(measure)}"
    details += ". Lower is better on both; a hollow mark is beaten on both."
    axes = canvas.panels(
        first, title, details, (max(7, 3.2 * shape[1]), 2 + 3 * shape[0]), shape, len(results)
    )
    styles: list[dict[str, Any]] = [
        {
            "color": canvas.colour(index, rule),
            "marker": MARKERS[(index + index // 7) % len(MARKERS)],
        }
        for index, rule in enumerate(rules)
    ]
    for panel, result in zip(axes, results, strict=False):
        efficient = result.isel(jump_off_rates=result.is_efficient.values).sortby("mae")
        panel.plot(efficient.mae, efficient.robustness, color=DARK_GREY, linewidth=1)
        for index, style in enumerate(styles):
            fill = None if result.is_efficient[index] else "white"
            panel.plot(
                result.mae[index], result.robustness[index], ms=9, mfc=fill, mew=1.5, **style
            )
        name = " ".join(str(result[dim].item()) for dim in ("model", "indicator", "base_period"))
        entitle(panel, name)
        panel.set_xlabel(f"MAE {ahead(int(result.horizon))} ({unit(measure)})")
        panel.set_ylabel(f"SD of revisions ({unit(measure)})")
        panel.margins(0.12)
        panel.locator_params(nbins=5)
    canvas.legend([Line2D([], [], linestyle="", ms=8, **style) for style in styles], rules.tolist())
    return canvas.figure


def spread(canvas: Canvas, result: xr.Dataset, horizon: int, details: str) -> Figure:
    """Draw each choice's share of the variance between forecasts, and the range it causes."""
    measure, result = str(result.measure.item()), result.dropna("choice").sortby("share")
    if not result.sizes["choice"]:
        raise InputError("there is no spread: that needs two methods whose forecasts differ")
    title = f"What makes forecasts of {measure_name(measure)} differ, {ahead(horizon)}"
    size = (8.5, 1.7 + 0.4 * result.sizes["choice"])
    axes = canvas.panels(result, title, details, size, (1, 2), sharey=True)
    names = [CHOICE_NAMES[choice] for choice in result.choice.values]
    columns = {
        "share of the variance (%)": (100 * result.share.values, "{:.0f}".format),
        f"range when it alone varies ({unit(measure)})": (result["range"].values, number),
    }
    for panel, (label, (values, written)) in zip(axes, columns.items(), strict=True):
        bars = panel.barh(names, values, height=0.6, color=canvas.colour(0))
        panel.bar_label(bars, list(map(written, values)), padding=3, size=9)
        panel.set_xlabel(label)
        panel.margins(x=0.15)
        panel.grid(False, axis="y")
    return canvas.figure
