"""Sentences that warn of implausible forecasts, and of jump-off years that look like shocks."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mortgrid.analysis.interval_scores import QUANTILES
from mortgrid.analysis.methods import all_methods
from mortgrid.analysis.reading import with_all_dimensions
from mortgrid.analysis.reasons import reasons
from mortgrid.analysis.scores import Floats
from mortgrid.analysis.words import SEXES, counted
from mortgrid.errors import some
from mortgrid.lifetable import precedent
from mortgrid.status import BEYOND_EVIDENCE, REFERENCE_SHOCKED, Implausible, Status

_MOST_METHODS, _MOST_POPULATIONS = 3, 4  # the most that one sentence names
# Fewer paths give too rough an 80% range to judge, and more would only take longer to read.
_FEWEST_PATHS, _JUDGED_PATHS, _JUDGED_LEVELS = 100, 1000, np.array([0.1, 0.9])
TO_LEAVE_OUT = 'Give the model the option shocks = "auto", or list the years in that option.'
_REASONS = {
    Implausible.life_expectancy_falls: "life expectancy falls beyond all precedent",
    Implausible.life_expectancy_soars: "life expectancy rises beyond all precedent",
    Implausible.rates_fall_with_age: "adults' death rates fall with age",
    Implausible.rates_are_jagged: "death rates are jagged from age to age",
    Implausible.men_outlive_women: "men come to outlive women",
    Implausible.old_ages_are_absurd: "death rates at the oldest ages are absurd",
    Implausible.intervals_are_absurd: "the prediction intervals are absurd",
}


class CautionWarning(UserWarning):
    """A forecast is implausible, or starts from a shock that its model ignores."""


def cautions(cube: xr.Dataset) -> list[str]:
    """Return what a user should know before relying on a forecast cube, which may be lazy.

    There is one text for each flag of `implausible` that is set, one for the jump-off years that
    are `shocked`, one for levels beyond the evidence, and one for absurd sample paths. Each names
    only a few forecasts, and counts the rest. A cube from a release without those variables gives
    none.
    """
    if not (names := [name for name in ("implausible", "shocked") if name in cube]):
        return []
    of_whole_cube = [*_of_references(cube), *_of_levels(cube), *_of_paths(cube)]
    cube = with_all_dimensions(
        cube, [*names, "status", "jump_off_year"], or_forecast=True
    ).compute()
    return [
        *(_of_flags(cube) if "implausible" in cube else []),
        *(_of_shocks(cube) if "shocked" in cube else []),
        *of_whole_cube,
    ]


def as_flags(values: NDArray[Any]) -> NDArray[np.uint8]:
    """Return stored flags as integers. Those that `where` masked count as not set."""
    return np.nan_to_num(values).astype(np.uint8)


def ages_of_life_expectancies(cube: xr.Dataset) -> dict[str, int]:
    """Return the age of each measure that is a life expectancy, up to the highest one judged."""
    ages = {name: int(name[1:]) for name in cube.measure.values if re.fullmatch("e[0-9]+", name)}
    return {name: age for name, age in ages.items() if age <= precedent.HIGHEST_JUDGED_AGE}


def describe_flags(flags: int) -> str:
    """Say in words why a forecast with these flags is implausible."""
    return ", and ".join(reason for flag, reason in _REASONS.items() if flags & flag)


def ignores_shock(cube: xr.Dataset, model: str, year: int) -> bool:
    """Tell whether a model of the cube takes a year that looks like a shock for an ordinary one.

    Nothing is known of how a table of forecasts was made, so a table is never said to.
    """
    options = json.loads(cube.attrs.get("config", "{}")).get("models", {}).get(model, {})
    return _ignores(options, year)


def _ignores(options: Mapping[str, Any], year: int) -> bool:
    if options.get("kind") == "ensemble" and "members" in options:
        return any(_ignores(member, year) for member in options["members"].values())
    if options.get("kind") == "relational":  # a year counts for its ratio only if it does for both
        options = options if options["shocks"] == "auto" else options["follows"]
    shocks = options.get("shocks") or []
    return (
        options.get("kind") not in ("table", "published")
        and shocks != "auto"
        and year not in shocks
    )


def _of_flags(cube: xr.Dataset) -> Iterator[str]:
    """Yield a warning for each kind of implausibility that some forecast has."""
    methods = all_methods(cube).index
    has_forecast = (cube.status == Status.ok).broadcast_like(cube.implausible)
    flags = as_flags(cube.implausible.values) * has_forecast.values
    flags = flags.reshape(-1, len(methods))  # (population, method)
    populations = np.array(_population_names(cube))
    for flag, reason in _REASONS.items():
        is_set = (flags & int(flag)) > 0
        if not (count := int(is_set.sum())):
            continue
        flagged = np.flatnonzero(is_set.any(axis=0))
        named = [
            f"{methods[method]} for {some(populations[is_set[:, method]], _MOST_POPULATIONS)}"
            for method in flagged[:_MOST_METHODS]
        ]
        if others := len(flagged) - len(named):
            named.append(f"and {counted(others, 'other method')}")
        subject = counted(count, "forecast is", "forecasts are")
        yield f"{subject} implausible, as {reason}: {'; '.join(named)}."


def _of_shocks(cube: xr.Dataset) -> Iterator[str]:
    """Yield a warning if a model treats a shocked jump-off year as an ordinary one."""
    models = cube.model.values.tolist()
    is_shocked = ((cube.shocked == 1) & (cube.data_year == cube.jump_off_year)).any("data_year")
    is_ok = (cube.status == Status.ok).any(["indicator", "base_period"])
    has_forecast = is_ok.values.reshape(-1, len(models))  # (population, model)
    years, names = cube.jump_off_year.values.ravel(), _population_names(cube)
    ignoring_by_year = {
        year: np.array([ignores_shock(cube, model, int(year)) for model in models])
        for year in np.unique(years[is_shocked.values.ravel()])
    }
    populations, is_named = [], np.zeros(len(models), bool)
    for row in np.flatnonzero(is_shocked.values):
        if (ignoring := has_forecast[row] & ignoring_by_year[years[row]]).any():
            populations.append(f"{names[row]} ({int(years[row])})")
            is_named |= ignoring
    if populations:
        verb, whom = ("takes", "the model") if is_named.sum() == 1 else ("take", "each model")
        yield (
            f"The jump-off year looks like a shock for {some(populations, _MOST_POPULATIONS)}, "
            f"and {some(np.array(models)[is_named])} {verb} it for an ordinary year. "
            f'Give {whom} the option shocks = "auto", or list the years in that option.'
        )


def _of_references(cube: xr.Dataset) -> list[str]:
    """Return warnings of forecasts whose reference population starts from a shock."""
    if REFERENCE_SHOCKED not in cube.attrs.get("reasons", ""):
        return []
    table = reasons(cube)
    table = table[table.reason.str.contains(REFERENCE_SHOCKED)][:_MOST_METHODS]
    return [
        f"For {some(countries, _MOST_POPULATIONS)} under {model}, {REFERENCE_SHOCKED}. "
        + TO_LEAVE_OUT
        for model, countries in zip(table.model, table.countries, strict=True)
    ]


def _of_levels(cube: xr.Dataset) -> list[str]:
    """Return warnings of quantile levels that are too extreme for the evidence behind them."""
    if BEYOND_EVIDENCE not in cube.attrs.get("reasons", "") or "reason" not in cube:
        return []
    models: dict[str, dict[str, None]] = {}
    for model, reason in reasons(cube)[["model", "reason"]].itertuples(index=False):
        for remark in filter(lambda remark: BEYOND_EVIDENCE in remark, reason.split("; ")):
            models.setdefault(remark, {})[model] = None
    return [
        f"Under {some(names)}, {remark}. Take them as a rough guide."
        for remark, names in [*models.items()][:_MOST_METHODS]
    ]


def _of_paths(cube: xr.Dataset) -> list[str]:
    """Return a warning of sample paths that spread absurdly. Any quantiles show that already."""
    has_paths = "forecast_path" in cube and cube.sizes.get("path", 0) >= _FEWEST_PATHS
    if not has_paths or "forecast" not in cube or QUANTILES in cube:
        return []
    cube = with_all_dimensions(
        cube, ["forecast", "forecast_path", "jump_off_year"], or_forecast=True
    ).isel(path=slice(_JUDGED_PATHS))
    if not (ages := ages_of_life_expectancies(cube)):
        return []
    methods, absurd = all_methods(cube).index, []
    populations = np.ndindex(cube.jump_off_year.shape)
    for name, (country, sex) in zip(_population_names(cube), populations, strict=True):
        population = cube.isel(country=country, sex=sex).sel(measure=list(ages)).compute()
        horizons = population.year.values - population.jump_off_year.item()
        shape = len(methods), horizons.size, len(ages)
        points = population.forecast.values.reshape(shape)
        paths = population.forecast_path.values.reshape(*shape, cube.sizes["path"])
        bounds = np.moveaxis(np.quantile(paths, _JUDGED_LEVELS, axis=-1), 0, -1)
        absurd += [
            f"{method} for {name}"
            for method, point, bound in zip(methods, points, bounds, strict=True)
            if _spread_absurdly(point, bound, horizons, list(ages.values()))
        ]
    if not absurd:
        return []
    return [
        f"The sample paths of life expectancy spread beyond all precedent under {some(absurd)}. "
        "Use another model for them, or the option calibrate."
    ]


def _spread_absurdly(points: Floats, bounds: Floats, horizons: Floats, ages: list[int]) -> bool:
    """Judge one method's life expectancies (year, measure) and their `bounds` (..., level)."""
    if not (is_ahead := horizons > 0).any():
        return False
    by_horizon = np.full((int(np.nanmax(horizons)), len(ages), 3), np.nan)
    by_horizon[horizons[is_ahead].astype(int) - 1] = np.dstack([points, bounds])[is_ahead]
    return any(
        precedent.of_intervals(values[:, 0], values[:, 1:], _JUDGED_LEVELS, age)
        for values, age in zip(by_horizon.swapaxes(0, 1), ages, strict=True)
    )


def _population_names(cube: xr.Dataset) -> list[str]:
    """Name each population, such as "men in SWE", with the sexes of a country together."""
    sexes = [SEXES.get(sex, sex) for sex in cube.sex.values]
    return [f"{sex} in {country}" for country in cube.country.values for sex in sexes]
