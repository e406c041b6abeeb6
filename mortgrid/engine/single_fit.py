"""One model on one window, with labels."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mortgrid.config.models import Table, build_model, installed, is_known
from mortgrid.config.schema import Preparation
from mortgrid.engine.chain_statistics import with_diagnostics
from mortgrid.engine.fit_statistics import statistics
from mortgrid.engine.grid import NO_COUNTS, why_unsuited
from mortgrid.engine.groups import ALONE, LEFT_OUT, Membership, fit_groups, is_alone
from mortgrid.engine.model_tables import made_ready
from mortgrid.engine.population import Label, Population
from mortgrid.engine.selection import axes_of, preparation_for, select_years, variables_of
from mortgrid.engine.threads import one_thread
from mortgrid.engine.windows import Series
from mortgrid.errors import InputError, some, unknown
from mortgrid.lifetable.indicators import SCHEDULE_INDICATORS
from mortgrid.lifetable.kernel import Integers
from mortgrid.models.own.packing import name_of
from mortgrid.models.protocol import Fit, IndicatorName, Model, Windows, has_group
from mortgrid.models.registry import MODELS
from mortgrid.settings import Span
from mortgrid.sources.spec import Sex


class Request(Preparation):
    country: str | None = None
    sex: Sex | None = None
    years: Span | None = None
    ages: Span | None = None
    indicator: IndicatorName = "mx"  # or else, if it is not given, the model's first


def fit_window(
    read: Callable[[str | None], xr.Dataset], kind: Any, options: Mapping[str, Any], asked: Request
) -> xr.Dataset:
    """`read` gives the data of one country, or of all."""
    name, model = _model(kind, options, asked.ages)
    if "indicator" not in asked.model_fields_set and "mx" not in model.needs().indicators:
        asked = asked.model_copy(update={"indicator": model.needs().indicators[0]})
    data = read(None if has_group(model) else asked.country)
    country = _only("country", data.country.values.tolist(), asked.country)
    label = country, _only("sex", data.sex.values.tolist(), asked.sex)
    span = asked.years
    if span and has_group(model) and model.history:  # it reads the years before its base period
        span = [min(span[0], int(data.year[0])), span[1]]
    data = select_years(data, span, "years")
    model = made_ready(name, model, axes_of(data), Path())
    population = _population(data, label, asked)
    if lack := population.lack(model):
        raise InputError(f"{name}: {lack}")
    years = _years(population, model, asked)
    series = Series(population, asked.indicator, _ages(population, model, name, asked))
    if years.size < model.needs().years:
        raise InputError(f"years: {name} needs at least {model.needs().years}")
    if model.needs().exposure and not population.counted[years - population.years[0]].all():
        raise InputError(f"{name}: {NO_COUNTS}")

    with one_thread(), np.errstate(all="ignore"):
        group, notes = _group(data, model, series, years, asked)
        windows = series.windows(years[None], group)
        fit = model.fit(windows)
        result = _labelled(fit, windows, statistics(fit, windows))
    notes += [text for text, applies in fit.notes().items() if applies.any()]
    indicator = SCHEDULE_INDICATORS.get(asked.indicator)
    result.attrs = {
        "model": name,
        **{k: _saveable(v) for k, v in model.model_dump().items() if v not in (None, [])},
        "indicator": asked.indicator,
        "scale": indicator.scale if indicator else "e0",
        **({"notes": "; ".join(notes)} if notes else {}),
        **({"title": data.attrs["title"]} if "title" in data.attrs else {}),
    }
    return result


def _model(kind: Any, options: Mapping[str, Any], ages: list[int] | None) -> tuple[str, Model]:
    if isinstance(kind, str) and not is_known(kind):
        raise InputError(unknown("model", kind, [*MODELS, *installed()]))
    name = kind if isinstance(kind, str) else name_of(kind)
    label = name if isinstance(kind, str) or name not in MODELS else "own"
    model = build_model(label, {**options, "kind": kind, **({"ages": ages} if ages else {})})
    assert not isinstance(model, Table)
    return name, model


def _saveable(option: Any) -> Any:
    """As an attribute in netCDF."""
    return str(option) if isinstance(option, bool | dict) else option


def _only(what: str, held: list[str], asked: str | None) -> str:
    if asked is None and len(held) > 1:
        raise InputError(f"{what}: choose one of {some(held)}")
    if asked is not None and asked not in held:
        raise InputError(f"{what}: the data has {some(held)}, but not {asked}")
    return asked or held[0]


def _population(data: xr.Dataset, label: Label, asked: Request) -> Population:
    axes, row = axes_of(data), data.country.values.tolist().index(label[0])
    return Population.of(variables_of(data, row), axes, label, preparation_for(axes, asked))


def _years(population: Population, model: Model, asked: Request) -> Integers:
    inputs = population.inputs_of(model)
    held = population.years[np.all([population.years > 0, *inputs.values()], axis=0)]
    first, last = asked.years or (held if held.size else population.years)[[0, -1]]
    years = np.arange(first, last + 1)
    for what, flags in {"complete rates": population.complete, **inputs}.items():
        if (missing := np.setdiff1d(years, population.years[flags])).size:
            raise InputError(f"years: {population.label[0]} lacks {what} in {some(missing)}")
    return years


def _ages(population: Population, model: Model, name: str, asked: Request) -> Integers:
    starts = population.schedules.ages.starts
    first, last = asked.ages or starts[[0, -1]]
    if first not in starts or last not in starts:
        raise InputError(
            f"ages: {first} and {last} must both start an age group, "
            f"from {starts[0]} to the open age, {starts[-1]}"
        )
    if why_not := why_unsuited(model, asked.indicator, starts):
        raise InputError(f"{name}: {why_not}")
    return model.ages_among(starts)


def _group(
    data: xr.Dataset, model: Model, series: Series, years: Integers, asked: Request
) -> tuple[list[Any], list[str]]:
    """The group's fit to the window, and any note."""
    if not has_group(model):
        return [], []
    label, key = series.population.label, (series.indicator, int(years[0]), int(years[-1]))
    members = Membership(data, model, model.group_option).members(*label)
    group = fit_groups(
        [_population(data, m, asked) for m in members], model, series.ages.starts, [key]
    )
    if problem := ALONE if is_alone(model, label, members) else group.obstacle(label, key):
        raise InputError(problem)
    try:
        return [group.fit_of(key)], [LEFT_OUT] * group.is_partial(key)
    except ValueError as error:
        raise InputError(str(error)) from None


def _labelled(fit: Fit, windows: Windows, more: Mapping[str, Any]) -> xr.Dataset:
    years, starts, fitted = windows.years[0], windows.ages.starts, fit.fitted()[0]
    # dx has a row beyond the open age, and e0 has one row in all.
    ages = np.append(starts, starts[-1] + 1)[: fitted.shape[1]]
    country, sex = windows.populations[0]
    result = xr.Dataset(
        {
            **{name: (dims, values[0]) for name, (dims, values) in fit.parameters().items()},
            "fitted": (("year", "age"), fitted),
            "residuals": (("year", "age"), windows.values[0] - fitted),
            "converged": bool(np.all(fit.converged())),
            **more,
        },
        coords={"age": ages, "year": years, "country": country, "sex": sex},
    )
    if "cohort" in result.dims:
        result["cohort"] = np.arange(years[0] - ages[-1], years[-1] - ages[0] + 1)
    if "component" in result.dims:
        result["component"] = np.arange(1, result.sizes["component"] + 1)
        if result.sizes["component"] == 1:
            result = result.squeeze("component", drop=True)
    return with_diagnostics(result).transpose(..., "age", "year")
