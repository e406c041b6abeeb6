"""One model on one window, through the same histories, learning and forecast as a run."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mortgrid.backtest.bridging import Bridging
from mortgrid.backtest.grid import Grid, why_unsuited
from mortgrid.backtest.member_steps import EnsembleBook
from mortgrid.backtest.outputs.fit_summary import fit_summary
from mortgrid.backtest.population import NO_COUNTS, Population
from mortgrid.backtest.step import Step
from mortgrid.backtest.weights import FARTHEST
from mortgrid.config.inputs import with_inputs
from mortgrid.config.models import build_model, installed, is_known
from mortgrid.config.schema import DataConfig, Preparation
from mortgrid.engine.inventory import axes_of
from mortgrid.engine.preparation import preparation_for
from mortgrid.engine.selection import select_data
from mortgrid.engine.threads import one_thread
from mortgrid.errors import InputError, some, unknown
from mortgrid.lifetable.indicators import SCHEDULE_INDICATORS
from mortgrid.lifetable.kernel import Integers
from mortgrid.models.ensemble import Ensemble
from mortgrid.models.own.adapters import name_of
from mortgrid.models.protocol import IndicatorName, Label, Model
from mortgrid.models.registry import MODELS
from mortgrid.models.shared.base_period import TO_BRIDGE, BasePeriod
from mortgrid.models.shared.following import Follower
from mortgrid.models.shared.jump_off import JumpOffRule
from mortgrid.models.shared.versions import parts_of
from mortgrid.settings import Span
from mortgrid.sources.spec import Sex
from mortgrid.store.mortality import country_in

_USUAL_BASE_PERIOD = 30


class Request(Preparation):
    """The arguments of `mortgrid.fit`."""

    country: str | None = None
    sex: Sex | None = None
    years: Span | None = None
    ages: Span | None = None
    indicator: IndicatorName | None = None  # by default "mx", or else the model's first


def fit_window(
    read_data: Callable[[str | None], xr.Dataset],
    kind: Any,
    options: Mapping[str, Any],
    request: Request,
) -> xr.Dataset:
    """Fit a model, and let its errors through. `read_data` gives one country's data, or all."""
    name, model = _model(kind, options, request.ages)
    needs, group, span = model.needs(), model.learns_from(), request.years
    indicator = request.indicator or ("mx" if "mx" in needs.indicators else needs.indicators[0])
    data = read_data(None if group or parts_of(model) else request.country)
    codes = data.country.values.tolist()
    label = (
        _only("country", codes, request.country),
        _only("sex", data.sex.values.tolist(), request.sex),
    )
    # A group may read earlier years, and so may a reference and an ensemble's members.
    if span and ((group and not group.in_base_period) or parts_of(model)):
        span = [min(span[0], int(data.year[0])), span[1]]
    data, inventory = select_data(data, DataConfig.model_construct(years=span), years_key="years")
    axes = axes_of(data)
    model, preparation = with_inputs(name, model, data, Path()), preparation_for(axes, request)

    @cache
    def read(label: Label) -> Population:
        return Population.of(country_in(data, codes.index(label[0])), axes, label, **preparation)

    years = _years(Bridging(read(label), model.shocks), model, name, request)
    _check_ages(read(label), model, name, indicator, request)
    period, ages = BasePeriod(years.size), axes.ages[axes.ages <= preparation["open_age"]]
    if isinstance(model, Follower):  # whose reference has a base period of the usual length
        start = read((str(model.reference), label[1])).years[0]
        period = BasePeriod(2, int(start), max(years.size, _USUAL_BASE_PERIOD))
    # Weights are learned for the usual rule, and are shown for all horizons at which they differ.
    rules, horizon = (
        ([JumpOffRule.parse("observed")], FARTHEST) if isinstance(model, Ensemble) else ([], 1)
    )
    grid = Grid([indicator], rules, [period], years[-1:], horizon, ages, [], [], [], is_real=True)
    book = EnsembleBook(data, inventory.coverage(data), [model])
    recipe, steps = book.recipes(name, model).serve(grid).of(label)

    @cache
    def result_of(step: Step) -> Any:
        keywords = {"raising": name not in MODELS} if step.key[0] == "learn" else {}
        return step.function(read, *map(result_of, step.needs), **keywords)

    with one_thread(), np.errstate(all="ignore"):
        forecaster = recipe.make(read, map(result_of, steps))
        windows = forecaster.windows(indicator, period, grid.jump_off_years)
        if problem := forecaster.why_not_applicable(grid, indicator) or windows.obstacles[0]:
            raise InputError(problem)
        if isinstance(model, Follower):
            windows = replace(windows, first=years[:1])
        try:
            part = forecaster.forecast(grid, indicator, windows, np.array([0]))
        except ValueError as error:
            if name not in MODELS:  # a user's own model keeps its traceback
                raise
            raise InputError(str(error)) from None
        summary = fit_summary(part.history, part.forecast)
    if isinstance(model, Ensemble):
        summary = summary.assign_coords(horizon=grid.horizons, member=list(model.members))
    notes = [text for text, applies in part.forecast.notes.items() if np.any(applies)]
    settings = {key: value for key, value in model.model_dump().items() if value not in (None, [])}
    summary.attrs = {
        "model": name,
        # netCDF takes neither of these types as an attribute.
        **{
            k: str(value) if isinstance(value, bool | dict) else value
            for k, value in settings.items()
        },
        "indicator": indicator,
        "scale": SCHEDULE_INDICATORS[indicator].scale if indicator != "e0" else "e0",
        **({"notes": "; ".join(notes)} if notes else {}),
        **({"title": data.attrs["title"]} if "title" in data.attrs else {}),
    }
    return summary


def _model(kind: Any, options: Mapping[str, Any], ages: list[int] | None) -> tuple[str, Model]:
    if isinstance(kind, str) and not is_known(kind):
        raise InputError(unknown("model", kind, [*MODELS, *installed()]))
    name = kind if isinstance(kind, str) else name_of(kind)
    label = name if isinstance(kind, str) or name not in MODELS else "own"
    model = build_model(label, {**options, "kind": kind, **({"ages": ages} if ages else {})})
    assert isinstance(model, Model)
    return name, model


def _only(what: str, labels: list[str], chosen: str | None) -> str:
    """Return the label that was chosen, or else the data's only one."""
    if chosen is None and len(labels) > 1:
        raise InputError(f"{what}: choose one of {some(labels)}")
    if chosen is not None and chosen not in labels:
        raise InputError(f"{what}: the data has {some(labels)}, but not {chosen}")
    return chosen or labels[0]


def _years(bridging: Bridging, model: Model, name: str, request: Request) -> Integers:
    """Return the base period: by default, the span of the years with the model's inputs."""
    population = bridging.bridged
    if lack := population.lack(model):
        raise InputError(f"{name}: {lack}")
    inputs = {
        what: flags | bridging.is_shock for what, flags in population.inputs_of(model).items()
    }
    usable = population.years[np.all([population.years > 0, *inputs.values()], axis=0)]
    first, last = request.years or (usable if usable.size else population.years)[[0, -1]]
    years = np.arange(first, last + 1)
    required = years if model.needs().whole_base_period else years[-1:]
    for what, flags in {"complete rates": bridging.is_held, **inputs}.items():
        if (missing := np.setdiff1d(required, population.years[flags])).size:
            is_gap = population.years[0] < missing[0] and missing[-1] < population.years[-1]
            advice = f". {TO_BRIDGE}" if is_gap and flags is bridging.is_held else ""
            raise InputError(
                f"years: {population.label[0]} lacks {what} in {some(missing)}{advice}"
            )
    if years.size < model.needs().years:
        raise InputError(f"years: {name} needs at least {model.needs().years}")
    counted = population.counted | bridging.is_shock
    if model.needs().exposure and not counted[required - population.years[0]].all():
        raise InputError(f"{name}: {NO_COUNTS}")
    return years


def _check_ages(
    population: Population, model: Model, name: str, indicator: str, request: Request
) -> None:
    starts = population.schedules.ages.starts
    first, last = request.ages or starts[[0, -1]]
    if first not in starts or last not in starts:
        raise InputError(
            f"ages: {first} and {last} must both start an age group, "
            f"from {starts[0]} to the open age, {starts[-1]}"
        )
    if why_not := why_unsuited(model, indicator, starts):
        raise InputError(f"{name}: {why_not}")
