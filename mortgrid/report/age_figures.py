"""Figures over age and time: death rates, their improvement and errors, and a fit's parameters."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import LogNorm
from scipy.ndimage import uniform_filter

from mortgrid.analysis.scores import LONG_NAMES, Floats
from mortgrid.analysis.words import spelt_out
from mortgrid.errors import InputError
from mortgrid.report.canvas import (
    DARK_GREY,
    Canvas,
    Figure,
    entitle,
    grid_for,
    who,
    whole_numbers,
)

_OLDEST = 99  # above it, rates are mostly noise
_MOST_COMPONENTS = 3
_STATISTICS = ("mae", "mape", "recent_error")
_LINES = ("age", "year", "cohort")
_SYMBOLS = {"ax": "a(x)", "bx": "b(x)", "kt": "k(t)", "b0x": "b0(x)", "gc": "g(c)"}


def observed_lexis(canvas: Canvas, population: xr.Dataset, smooth: int) -> Figure:
    """Draw the improvement of a population's observed death rates, smoothed by a running mean."""
    mx = population.mx.compute().transpose("age", "year").sortby(["age", "year"])
    held = mx.year.values[mx.notnull().any("age").values]
    if held.size < 2:
        raise InputError("improvement rates need two years of data")
    mx = mx.sel(year=slice(held[0], held[-1]), age=slice(max(_OLDEST, mx.age.values[0])))
    years, ages = mx.year.values, mx.age.values
    changes = np.diff(np.log(mx.where(mx > 0).values)) / np.diff(years)
    # Wide age groups and periods are smooth already.
    spans = [
        smooth if np.median(np.diff(axis, prepend=axis[0] - 1)) == 1 else 1
        for axis in (ages, years)
    ]
    known = np.isfinite(changes)
    sums, counts = (
        uniform_filter(np.where(known, v, 0.0), spans, mode="constant") for v in (changes, 1)
    )
    means = np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0.4)
    over = [
        f"{span} {what}" for span, what in zip(spans, ("ages", "years"), strict=True) if span > 1
    ]
    details = who(population) + (f"; running means over {' and '.join(over)}" if over else "")
    return _lexis(canvas, population, details, ages, years[1:], -np.expm1(means))


def forecast_lexis(canvas: Canvas, forecast: xr.Dataset) -> Figure:
    """Draw the improvement that one method forecasts for one population."""
    rates = (
        forecast.improvement.dropna("year", how="all")
        .dropna("age", how="all")
        .transpose("age", "year")
    )
    details = f"{who(forecast)}; forecast by {spelt_out(forecast)}"
    return _lexis(canvas, forecast, details, rates.age.values, rates.year.values, rates.values)


def _lexis(
    canvas: Canvas, about: xr.Dataset, details: str, ages: Floats, years: Floats, rates: Floats
) -> Figure:
    (panel,) = canvas.panels(about, "Improvement in death rates", details, (8.5, 5.2))
    _signed_surface(canvas, panel, ages, years, 100 * rates, "fall in the death rate (% a year)")
    return canvas.figure


def _signed_surface(
    canvas: Canvas, panel: Axes, ages: Floats, years: Floats, values: Floats, label: str
) -> None:
    limit = _limit(values, 92)
    mesh = _mesh(canvas, panel, ages, years, values, "RdBu", vmin=-limit, vmax=limit)
    canvas.colour_bar(mesh, panel, label=label, extend="both")


def _limit(values: Floats, percentile: float) -> float:
    """Return the end of a colour scale, which a few extreme values do not set."""
    sizes = abs(values[np.isfinite(values)])
    return (float(np.percentile(sizes, percentile)) if sizes.size else 0) or 1


def _mesh(
    canvas: Canvas, panel: Axes, ages: Any, years: Any, values: Floats, cmap: str, **scale: Any
) -> QuadMesh:
    colours = canvas.colour_map(cmap).with_extremes(bad="#d9d9d9")
    edges = [
        np.append(axis, axis[-1] + np.diff(axis, prepend=axis[0] - 1)[-1]) for axis in (years, ages)
    ]
    mesh = panel.pcolormesh(*edges, values, cmap=colours, rasterized=True, **scale)
    panel.set(xlabel="year", ylabel="age (years)")
    panel.grid(False)
    whole_numbers(panel)
    return mesh


def surface(canvas: Canvas, rates: xr.Dataset, details: str) -> Figure:
    """Draw `mx` (age, year), with a line where the years that are `is_forecast` begin."""
    (panel,) = canvas.panels(rates, "Death rates by age and year", details, (8.5, 5.2))
    values = rates.mx.where(rates.mx > 0).values
    limits = LogNorm(np.nanmin(values), min(np.nanmax(values), 1))
    mesh = _mesh(canvas, panel, rates.age.values, rates.year.values, values, "magma_r", norm=limits)
    canvas.colour_bar(mesh, panel, label="deaths per person-year")
    if rates.is_forecast.any() and not rates.is_forecast.all():
        start = rates.year[rates.is_forecast].min().item()
        panel.axvline(start, color="black", linestyle="--", linewidth=1)
        where = panel.get_xaxis_transform()
        panel.text(start, 1, " forecast", size=9, color=DARK_GREY, va="bottom", transform=where)
    return canvas.figure


def schedules(canvas: Canvas, rates: xr.Dataset, details: str) -> Figure:
    """Draw `mx` by age, with a line for each year. Those that are forecast are dashed."""
    (panel,) = canvas.panels(rates, "Death rates by age", details, (8, 5.2))
    handles = {}
    for position, year in enumerate(rates.year.values.tolist()):
        of_year = rates.sel(year=year)
        style: dict[str, Any] = {"linestyle": "--" if of_year.is_forecast else "-"}
        (handles[f"{year}, forecast" if of_year.is_forecast else year],) = panel.plot(
            rates.age, of_year.mx, color=canvas.colour(position, year), **style
        )
    label_schedules(panel)
    panel.set_ylabel("deaths per person-year")
    canvas.legend([*handles.values()], [*handles])
    return canvas.figure


def label_schedules(panel: Axes) -> None:
    panel.set_xlabel("age")
    panel.set_yscale("log", nonpositive="mask")
    panel.yaxis.set_major_formatter(lambda value, _: np.format_float_positional(value, 9, trim="-"))
    whole_numbers(panel)


def errors_by_age(canvas: Canvas, listed: xr.Dataset, score: str, details: str) -> Figure:
    """Draw each listed method's score of log rates by age and horizon, on one colour scale."""
    names: Sequence[str] = listed.method_name.values.tolist()
    shape = grid_for(len(names))
    size = (max(6.5, 1.2 + 3 * shape[1]), 1.3 + 3.4 * shape[0])
    title = f"{LONG_NAMES[score]} of log death rates, by age and horizon"
    axes = canvas.panels(listed, title, details, size, shape, len(names), sharex=True, sharey=True)
    scores = listed[score].sortby(["age", "horizon"]).transpose("method_name", "age", "horizon")
    limit, is_signed = _limit(scores.values, 98), score == "me"
    scale = {"vmin": -limit if is_signed else 0, "vmax": limit}
    ages, horizons = scores.age.values, scores.horizon.values - 0.5
    for position, (panel, name, values) in enumerate(zip(axes, names, scores.values, strict=True)):
        mesh = _mesh(
            canvas, panel, ages, horizons, values, "RdBu_r" if is_signed else "Blues", **scale
        )
        panel.set(xlabel="horizon (years)", ylabel="" if position % shape[1] else "age (years)")
        entitle(panel, name)
    label = "forecast minus observed" if is_signed else score.upper()
    extend = "both" if is_signed else "max"
    canvas.colour_bar(mesh, axes, label=f"{label} (0.1 is about 10%)", extend=extend, aspect=30)
    return canvas.figure


def parameters(canvas: Canvas, fit: xr.Dataset, horizon: int) -> Figure:
    curves = list(_curves(fit))
    shape, years = grid_for(len(curves) + 1, 2 if len(curves) < 4 else 3), fit.year.values
    title = f"Parameters of {fit.attrs.get('model', 'the model')}, fitted to {years[0]}-{years[-1]}"
    details = f"{who(fit)}; on the scale of {fit.attrs.get('scale', 'its indicator')}"
    size = (max(8, 3.4 * shape[1]), 1 + 2.7 * shape[0])
    axes = canvas.panels(fit, title, details, size, shape, len(curves) + 1)
    for panel, (name, curve, slope) in zip(axes, curves, strict=False):
        (dim,) = curve.dims
        panel.plot(
            curve[dim],
            curve,
            color=canvas.colour(0),
            marker="." if curve.size == 1 else "",
            label="fitted",
        )
        if np.isfinite(slope) and horizon:
            steps = np.arange(horizon + 1)
            path = _last_on_trend(curve, slope, fit.attrs.get("trend")) + slope * steps
            panel.plot(years[-1] + steps, path, "--", color=canvas.colour(1), label="forecast")
            panel.legend(frameon=False, fontsize=9)
        entitle(panel, name)
        panel.set_xlabel({"age": "age (years)", "cohort": "year of birth"}.get(str(dim), "year"))
        whole_numbers(panel)
    residuals, panel = fit.residuals.transpose("age", "year").values, axes[len(curves)]
    _signed_surface(canvas, panel, fit.age.values, years, residuals, "observed minus fitted")
    entitle(panel, "residuals")
    return canvas.figure


def _curves(fit: xr.Dataset) -> Iterator[tuple[str, xr.DataArray, float]]:
    """Yield each parameter that is a line, and its slope into the future if it has one."""
    if "draw" in fit.dims:
        drawn = [name for name, values in fit.items() if {"draw", "age"} <= set(values.dims)]
        medians = fit[drawn].median({"chain", "draw"} & set(fit[drawn].dims))
        fit = medians.rename({name: f"median {name}" for name in drawn})
    if "risk_ratio" in fit:  # TOPALS has rates and ratios, which are drawn as logarithms
        logs = {"log_target": fit.target, "log_risk_ratio": fit.risk_ratio.rename(knot="component")}
        fit = xr.Dataset({name: np.log(values) for name, values in logs.items()})
    for key, values in fit.drop_vars(_STATISTICS, errors="ignore").data_vars.items():
        *prefix, stem = str(key).split("_")
        name = " ".join([*prefix, _SYMBOLS.get(stem, stem)])
        slopes = fit.get("_".join([*prefix, "slope"])) if stem == "kt" else None
        components = values.sizes.get("component", 1)
        for index in range(min(components, _MOST_COMPONENTS)):
            curve = values.isel(component=index, missing_dims="ignore")
            if curve.ndim == 1 and curve.dims[0] in _LINES and not (curve == 1).all():
                slope = np.nan if slopes is None else np.atleast_1d(slopes.values)[index]
                title = f"{name}, {index + 1} of {components}" if components > 1 else name
                yield title, curve, float(slope)


def _last_on_trend(k: xr.DataArray, slope: float, trend: str | None) -> float:
    if trend == "regression":
        return float((k + slope * (k.year[-1] - k.year)).mean())
    return float(k[-1])
