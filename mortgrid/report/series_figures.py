"""Observed values and forecasts, year by year."""

import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from mortgrid.analysis.words import SEXES, is_rate, measure_name, spelt_out, unit
from mortgrid.report.canvas import (
    COLOURS,
    DARK_GREY,
    GREY,
    Canvas,
    Figure,
    entitle,
    grid_for,
    who,
    whole_numbers,
)

_MOST_JUMP_OFFS, _YEARS_BEFORE, _YEARS_IN_A_MEAN = 25, 15, 9


def trajectories(canvas: Canvas, cube: xr.Dataset, highlighted: Sequence[int]) -> Figure:
    """Draw one measure's observed values. Many countries are grey, under their regions' medians."""
    values, measure = cube.trajectory, str(cube.measure.item())
    rows = highlighted or (
        range(values.country.size) if values.country.size <= len(COLOURS) else []
    )
    names = cube.get("country_name", cube.country).values
    lines, details = [(names[row], values.isel(country=row)) for row in rows], who(cube)
    if not lines:
        regions: list[str] = (
            np.unique(cube.region.values).tolist() if "region" in cube.coords else []
        )
        groups = {name: cube.region.values == name for name in regions}
        if not 1 < len(groups) <= len(COLOURS):
            groups = {"all": np.ones(len(names), bool)}
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a year of none
            lines = [(name, values[members].median("country")) for name, members in groups.items()]
        details += ". Colours are medians of the countries that have the year."
    shape = (1, cube.sizes["sex"])
    title = f"Observed {measure_name(measure)}"
    axes = canvas.panels(cube, title, details, (9.5, 4.8), shape, sharex=True, sharey=True)
    for panel, sex in zip(axes, cube.sex.values, strict=True):
        if len(rows) < len(names):
            panel.plot(cube.data_year, values.sel(sex=sex).T, color=GREY, linewidth=0.5, alpha=0.8)
        handles = [
            canvas.line(panel, cube.data_year, line.sel(sex=sex), index, name)
            for index, (name, line) in enumerate(lines)
        ]
        entitle(panel, SEXES.get(sex, sex))
        label_series(panel, measure)
        if panel.get_subplotspec():
            panel.label_outer()
    canvas.legend(handles, [name for name, _ in lines])
    return canvas.figure


def successive(canvas: Canvas, methods: Sequence[xr.Dataset], names: Sequence[str]) -> Figure:
    """Draw one population's successive forecasts of one measure, in a panel for each method."""
    first, measure = methods[0], str(methods[0].measure.item())
    made = np.logical_or.reduce([method.forecast.notnull().any("horizon") for method in methods])
    years = np.sort(first.jump_off_year.values[made])
    step = -(-years.size // _MOST_JUMP_OFFS)
    years, shape = years[::-step], grid_for(len(methods))
    title = f"Successive forecasts of {measure_name(measure)}, and what happened (black)"
    details = who(first) + (f"; one jump-off year in {step}" if step > 1 else "")
    size = (9.5, 1.3 + 3.2 * shape[0])
    axes = canvas.panels(first, title, details, size, shape, len(methods), sharex=True, sharey=True)
    scale = canvas.year_colours(years)
    observed = first.trajectory.where(first.data_year >= years.min() - _YEARS_BEFORE)
    for index, (panel, method, name) in enumerate(zip(axes, methods, names, strict=False)):
        for year, colour in zip(years, scale.to_rgba(years), strict=True):
            path = method.forecast.sel(jump_off_year=year)
            marker = "." if path.size == 1 else ""
            panel.plot(year + method.horizon, path, color=colour, linewidth=1.1, marker=marker)
        panel.plot(first.data_year, observed, color="black", linewidth=1.5)
        entitle(panel, name)
        label_series(panel, measure, is_first=index % shape[1] == 0)
    return canvas.figure


def future_paths(canvas: Canvas, listed: xr.Dataset) -> Figure:
    """Draw a forecast cube's methods for one population and measure, the first few in colour."""
    measure, count = str(listed.measure.item()), listed.sizes["method_name"]
    details = who(listed) + (f"; {spelt_out(listed.isel(method_name=0))}" if count == 1 else "")
    (panel,) = canvas.panels(listed, f"Forecasts of {measure_name(measure)}", details, (8, 5))
    since = listed.year.min() - max(2 * _YEARS_BEFORE, listed.sizes["year"])
    observed = listed.trajectory.where(listed.data_year >= since)
    named, paths = min(count, len(COLOURS) - 1), listed.forecast.transpose("method_name", "year")
    others = (
        panel.plot(listed.year, paths[named:].T, color=GREY, linewidth=0.8) if count > named else []
    )
    handles = [
        *panel.plot(listed.data_year, observed, color="black", linewidth=1.5),
        *(
            canvas.line(panel, listed.year, paths[position], position, name)
            for position, name in enumerate(listed.method_name.values[:named])
        ),
        *others[:1],
    ]
    label_series(panel, measure)
    names = ["observed", *listed.method_name.values[:named], f"{count - named} more"]
    canvas.legend(handles, names[: len(handles)])
    return canvas.figure


def gains(canvas: Canvas, methods: Sequence[xr.Dataset], names: Sequence[str]) -> Figure:
    """Draw the yearly changes of one population's measure: as observed, and by each method.

    The methods' forecasts are from one jump-off year, along `year`. Their first change is from the
    observed value, so it shows any jump.
    """
    first, measure = methods[0], str(methods[0].measure.item())
    jump_off_year, years = int(first.jump_off_year), first.year.values
    observed = first.trajectory.to_series().dropna()
    observed = observed.reindex(range(jump_off_year - 4 * _YEARS_BEFORE, years.max() + 1))
    changes = observed.diff()
    title = f"Yearly change in {measure_name(measure)}: observed, and forecast from {jump_off_year}"
    (panel,) = canvas.panels(first, title, who(first), (8.5, 5))
    panel.axhline(0, color=DARK_GREY, linewidth=0.8)
    means = changes.rolling(_YEARS_IN_A_MEAN, center=True).mean()
    handles = {
        "observed": panel.plot(changes.index, changes, ".", color=DARK_GREY, markersize=4)[0],
        f"their mean over {_YEARS_IN_A_MEAN} years": panel.plot(means.index, means, "k")[0],
    }
    for position, (method, name) in enumerate(zip(methods, names, strict=True)):
        path = method.forecast.to_series().dropna().sort_index()
        values = np.append(observed[jump_off_year], path)
        yearly = np.diff(values) / np.diff(path.index, prepend=jump_off_year)
        handles[name] = canvas.line(panel, path.index, yearly, position, name)
    panel.set(xlabel="year", ylabel=f"change in {measure} ({unit(measure)} a year)")
    whole_numbers(panel)
    canvas.legend([*handles.values()], [*handles])
    return canvas.figure


def label_series(panel: Axes, measure: str, *, is_first: bool = True) -> None:
    panel.set(xlabel="year", ylabel=f"{measure} ({unit(measure)})" if is_first else "")
    if is_rate(measure):
        panel.set_yscale("log", nonpositive="mask")
    whole_numbers(panel)
