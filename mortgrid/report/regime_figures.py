"""Errors against the mortality regime."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from matplotlib.ticker import FuncFormatter

from mortgrid.analysis.methods import shortlist
from mortgrid.analysis.regimes import CLASSES, thresholds_of
from mortgrid.analysis.scores import LONG_NAMES, Floats
from mortgrid.analysis.words import (
    ahead,
    counted,
    measure_name,
    number,
    score_unit,
    spelt_out,
    unit,
)
from mortgrid.report.canvas import DARK_GREY, MARKERS, Canvas, Figure, entitle, plain, who

_AXES = {
    "level": "level ({})",
    "rate_of_change": "rate of change ({} a year)",
    "trend_change": "trend change ({} a year)",
}
_TAIL = 0.25  # per cent of the points at each end, which do not set the axes
_FEWEST_IN_A_BIN, _MOST_BINS = 30, 20
_MOST_METHODS, _DARKEST = 24, 2


def regimes(canvas: Canvas, cube: xr.Dataset) -> Figure:
    """Draw one method's errors at one horizon against the descriptors of the regime.

    This is Figure 2 of Duerst et al. (2023).
    """
    cube = cube.isel(measure=cube.error.notnull().any(set(cube.error.dims) - {"measure"}).values)
    measures = cube.measure.values.tolist()
    names = cube.get("country_name", cube.country).values.ravel()
    are_named = 1 < names.size <= len(MARKERS)
    details = f"{spelt_out(cube)}; {who(cube)}. A dot is one forecast"
    if not are_named:
        details += ", and the black line their median"
    details += ". Dotted lines split the regimes."
    title = f"Percentage errors {ahead(int(cube.horizon))}, by the regime of the forecast years"
    size, shape = (max(6.5, 1 + 4 * len(measures)), 9.5), (len(CLASSES), len(measures))
    axes = canvas.panels(cube, title, details, size, shape, sharey="col")
    percentages = 100 * cube.error / cube.observed.where(cube.observed > 0)
    years = cube.jump_off_year.broadcast_like(percentages).transpose(*percentages.dims)
    scale = canvas.year_colours(years.values[cube.error.notnull().values])
    for index, panel in enumerate(axes):
        descriptor, measure = list(CLASSES)[index // len(measures)], measures[index % len(measures)]
        x, y, year = (v.sel(measure=measure).values for v in (cube[descriptor], percentages, years))
        # Shuffled, so that no year or country covers the others.
        shown = np.random.default_rng(0).permutation(np.flatnonzero(np.isfinite(x + y)))
        countries = np.unravel_index(shown, y.shape)[0] if are_named else None
        _scatter(panel, x.flat[shown], y.flat[shown], scale.to_rgba(year.flat[shown]), countries)
        ((cut,),) = thresholds_of(cube.sel(measure=[measure]), descriptor, {})
        for side in [cut] if descriptor == "level" else [-cut, cut]:
            panel.axvline(side, color=DARK_GREY, linestyle=":", linewidth=1)
        panel.set(xlabel=_AXES[descriptor].format(unit(measure)), ylabel="percentage error (%)")
        if index < len(measures):
            entitle(panel, measure_name(measure))
    if are_named:
        markers = [Line2D([], [], linestyle="", color=DARK_GREY, marker=m) for m in MARKERS]
        canvas.legend(markers[: names.size], names.tolist())
    return canvas.figure


def _scatter(panel: Axes, x: Floats, y: Floats, colours: Any, countries: Any) -> None:
    """Draw the dots: each of a few `countries` with its own marker, or else all with a median."""
    panel.axhline(0, color=DARK_GREY, linewidth=0.8)
    if not x.size:
        return
    area = float(np.clip(1500 / np.sqrt(x.size) / 4, 3, 30))
    dots = panel.scatter(x, y, area, colours, alpha=0.6, linewidths=0, rasterized=True)
    if countries is not None:
        styles = [MarkerStyle(marker) for marker in MARKERS]
        shapes = [style.get_path().transformed(style.get_transform()) for style in styles]
        dots.set(paths=[shapes[country] for country in countries], alpha=0.85)
    elif (bins := min(_MOST_BINS, x.size // _FEWEST_IN_A_BIN)) > 2:
        parts = np.array_split(np.argsort(x), bins)
        medians = [[np.median(values[part]) for part in parts] for values in (x, y)]
        panel.plot(*medians, color="white", linewidth=3.5)
        panel.plot(*medians, color="black", linewidth=1.5)
    (left, right), (bottom, top) = _limits(x), _limits(np.append(y, 0))
    panel.set(xlim=(left, right), ylim=(min(bottom, 0), max(top, 0)))
    if beyond := int(((x < left) | (x > right) | (y < bottom) | (y > top)).sum()):
        text = f"{counted(beyond, 'dot')} beyond the axes"
        panel.text(1, 1, text, size=8, c=DARK_GREY, ha="right", va="top", transform=panel.transAxes)


def _limits(values: Floats) -> tuple[float, float]:
    low, high = (
        np.percentile(values, _TAIL, method="lower"),
        np.percentile(values, 100 - _TAIL, method="higher"),
    )
    margin = 0.06 * (high - low) or 0.5
    return float(low - margin), float(high + margin)


def heat_map(canvas: Canvas, ranked: xr.Dataset, score: str, horizon: int, details: str) -> Figure:
    """Draw each method's score in each regime. `ranked` is a ranking by regime, for one measure."""
    measure, counts = str(ranked.measure.item()), ranked["count"].max("method_name")
    ranked, counts = ranked.isel(regime=counts.values > 0), counts[counts.values > 0]
    ranked = ranked.isel(
        method_name=np.argsort(ranked[score].weighted(counts).mean("regime").values)
    )
    least, total = ranked[score].min("method_name").values, ranked.sizes["method_name"]
    winners = ranked[score].fillna(np.inf).argmin("method_name")
    ranked = ranked.isel(method_name=shortlist(ranked, _MOST_METHODS, np.asarray(winners).tolist()))
    values = ranked[score].transpose("method_name", "regime").values
    title = (
        f"{LONG_NAMES[score]} (numbers) and its ratio to the best (colours): "
        f"{measure_name(measure)}, {ahead(horizon)}"
    )
    details += (
        f"; in {score_unit(score, measure)}. A regime's best is in bold. Colours compare the "
        "methods within a regime, not the regimes."
    )
    if len(values) < total:
        details += f" {len(values)} of {total} methods are shown."
    (panel,) = canvas.panels(ranked, title, details, (10, 2.4 + 0.27 * max(4, len(values))))
    ratios = np.divide(values, least, out=np.where(values > 0, _DARKEST, 1.0), where=least > 0)
    colours = LinearSegmentedColormap.from_list("ratio", ["#f7fbff", "#6baed6", "#08306b"])
    image = panel.imshow(ratios, canvas.colour_map(colours), vmin=1, vmax=_DARKEST, aspect="auto")
    darkness = 1 - image.to_rgba(np.nan_to_num(ratios))[..., :3] @ [0.3, 0.59, 0.11]
    for (row, column), value in np.ndenumerate(values):
        style: dict[str, Any] = {
            "color": "white" if darkness[row, column] > 0.55 else "black",
            "weight": "bold" if value == least[column] else "normal",
        }
        panel.text(column, row, number(value), ha="center", va="center", size=9, **style)
    headings = [
        regime.replace(" ", " mortality\n", 1).replace("c ", "c\n") + f"\n{count:,} errors"
        for regime, count in zip(ranked.regime.values, counts.values, strict=True)
    ]
    panel.set_xticks(range(len(headings)), headings, size=8)
    panel.set_yticks(range(len(values)), map(plain, ranked.method_name.values))
    panel.tick_params(length=0, top=True, labeltop=True, labelbottom=False)
    panel.spines[:].set_visible(False)
    panel.grid(False)
    times = FuncFormatter(lambda ratio, _: f"{ratio:.1f}")
    canvas.colour_bar(
        image,
        panel,
        label="ratio to the best in the regime",
        format=times,
        extend="max",
        aspect=30,
    )
    return canvas.figure
