"""One model on one window, with labels."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mortgrid.engine.config import IndicatorName, Preparation, Span, build_model
from mortgrid.engine.population import Population
from mortgrid.engine.selection import axes_of, preparation_for, select_years
from mortgrid.errors import InputError, some, unknown
from mortgrid.lifetable.indicators import SCHEDULE_INDICATORS
from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.models.base import Windows
from mortgrid.models.registry import MODELS
from mortgrid.sources.spec import Sex


class Window(Preparation):
    sex: Sex | None = None
    years: Span | None = None
    ages: Span | None = None
    indicator: IndicatorName = "mx"


def fit_window(
    data: xr.Dataset, kind: str, options: Mapping[str, Any], window: Window
) -> xr.Dataset:
    if str(kind) not in MODELS:
        raise InputError(unknown("model", kind, MODELS))
    model = build_model(kind, options)
    if window.indicator not in model.indicators:
        raise InputError(f"{kind} does not work on the indicator {window.indicator}")
    country = _only("country", data.country.values.tolist(), None)
    sex = _only("sex", data.sex.values.tolist(), window.sex)
    data = select_years(data, window.years, "years")
    population = _population(data, sex, window)
    if population.years.size < model.fewest_years():
        raise InputError(f"years: {kind} needs at least {model.fewest_years()}")
    ages, observed = _observed(population, window)

    fit = model.fit(Windows(observed[None]))
    fitted = fit.fitted()[0]
    result = xr.Dataset(
        {
            **{name: (dims, values[0]) for name, (dims, values) in fit.parameters().items()},
            "fitted": (("year", "age"), fitted),
            "residuals": (("year", "age"), observed - fitted),
            "converged": bool(np.all(fit.converged())),
        },
        coords={"age": ages, "year": population.years, "country": country, "sex": sex},
        attrs={"model": kind, **model.model_dump(), "indicator": window.indicator},
    )
    indicator = SCHEDULE_INDICATORS.get(window.indicator)
    result.attrs["scale"] = indicator.scale if indicator else "e0"
    if "title" in data.attrs:
        result.attrs["title"] = data.attrs["title"]
    if "component" in result.dims:
        result = result.assign_coords(component=np.arange(1, result.sizes["component"] + 1))
        if result.sizes["component"] == 1:
            result = result.squeeze("component", drop=True)
    return result.transpose(..., "age", "year")


def _only(what: str, held: list[str], asked: str | None) -> str:
    if asked is None and len(held) > 1:
        raise InputError(f"{what}: choose one of {some(held)}")
    if asked is not None and asked not in held:
        raise InputError(f"{what}: the data has {some(held)}, but not {asked}")
    return asked or held[0]


def _population(data: xr.Dataset, sex: str, window: Window) -> Population:
    axes = axes_of(data)
    country = {str(name): variable.values[0] for name, variable in data.data_vars.items()}
    population = Population.of(country, axes, sex, preparation_for(axes, window))
    first, last = window.years or population.years[[0, -1]]
    missing = np.setdiff1d(np.arange(first, last + 1), population.years[population.complete])
    if missing.size:
        raise InputError(f"years: {data.country.item()} has no complete rates in {some(missing)}")
    return population


def _observed(population: Population, window: Window) -> tuple[Integers, Floats]:
    """The labels of the rows that are fitted, and their values (year, age)."""
    starts = population.schedules.ages.starts
    first, last = window.ages or starts[[0, -1]]
    if first not in starts or last not in starts:
        raise InputError(
            f"ages: {first} and {last} must both start an age group, "
            f"from {starts[0]} to the open age, {starts[-1]}"
        )
    if window.indicator == "e0" and (first, last) != (0, starts[-1]):
        raise InputError("ages: the indicator e0 needs all ages from 0")
    values = population.from_age(first).transformed(window.indicator)
    # dx has a row beyond the open age, and e0 has one row in all.
    labels = np.append(starts[starts >= first], starts[-1] + 1)[: values.shape[1]]
    keep = (labels <= last) | (last == starts[-1])
    return labels[keep], values[:, keep]
