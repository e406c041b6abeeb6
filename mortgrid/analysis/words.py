"""Measures, units and numbers as sentences and figures give them."""

import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from mortgrid.lifetable.measures import KINDS, Measure
from mortgrid.store.schema import IN_PERIODS

CHOICE_NAMES = {
    "model": "model",
    "indicator": "indicator",
    "jump_off_rates": "jump-off rule",
    "base_period": "base period",
}
_OF_ERROR_PARTS = {
    "gain_error": "These are errors of the gain since the jump-off year, without its revision.",
    "revision": "These are the revisions of the jump-off values, not errors of forecasts.",
}
_CHANGES = {
    "zero_deaths": "zeros given a share of other ages' deaths",
    "impossible_value": "impossible observed values left blank",
    "old_age": "old-age rates from a Kannisto curve",
    "old_age_fallback": "of those with the slope held at its minimum",
    "empty_age": "rates at ages with nobody in them from a smooth curve",
    "infancy_split": "rates at 0-4 split at age 1 by the usual pattern",
    "rate_above_one": "ungrouped rates held at 1",
    "falling_group": "ungrouped years held at the rate of the age group before",
    "falling_age": "ungrouped ages held at the rate of the age before",
    "extended_age": "rates beyond the data's last age from an old-age curve",
}
UNFINISHED = "The run is unfinished, so these results cover only a part of it."
SEXES = {"female": "women", "male": "men", "total": "both sexes"}


def parsed(label: str) -> Measure:
    """Return the measure that a cube's label names. Any that is not ours is a user's own."""
    try:
        return Measure.parse(label)
    except ValueError:
        return Measure("own", 0, name=label)


def kind_of(label: str) -> str:
    """Return a measure's kind, such as "e", "cohort_e", "annuity" or "own"."""
    return parsed(label).kind


def is_rate(label: str) -> bool:
    """Tell whether a measure is a death rate or a probability of dying."""
    return parsed(label).is_rate


def measure_name(label: str) -> str:
    """Name a measure in words, such as "period life expectancy at birth"."""
    measure = parsed(label)
    name, age = KINDS[measure.kind].name, measure.end if measure.kind == "l" else measure.age
    if measure.kind in ("own", "mode"):
        return name or label
    start = "birth" if age == 0 and not measure.is_rate else f"age {age}"
    if measure.is_cohort and measure.end:
        return f"{name} from {start} to {measure.end}"
    return f"{name} {'from' if measure.kind == 'annuity' else 'at'} {start}"


def unit(label: str) -> str:
    return KINDS[kind_of(label)].unit


def score_unit(score: str, measure: str) -> str:
    return {"mape": "%", "mse": f"{unit(measure)}, squared"}.get(score, unit(measure))


def number(value: float) -> str:
    """Write a number with two decimals, or with two digits if it is very small or large."""
    if math.isnan(value):
        return "-"
    return f"{value:.2f}" if 0.1 <= abs(value) < 1e6 else f"{value:.2g}"


def percentage(share: float) -> str:
    """Write a share in per cent, without rounding "a few" to 0% or "nearly all" to 100%."""
    if 0 < share < 0.001:
        return "under 0.1%"
    if 0.99 < share < 1:
        return "over 99%"
    return f"{share:.1%}" if 0 < share < 0.095 else f"{share:.0%}"


def span(labels: Iterable[int]) -> str:
    """Write years or horizons as "1990 to 1999", or with their number if they have gaps."""
    ordered = sorted(set(labels))
    first, last = ordered[0], ordered[-1]
    if first == last:
        return str(first)
    if len(ordered) == last - first + 1:
        return f"{first} to {last}"
    return f"{first} to {last} ({len(ordered)} of them)"


def years_in_words(years: list[int]) -> str:
    """Write jump-off years as "jump-off year 1990" or "jump-off years 1990 to 1999"."""
    return f"jump-off year{'s' if len(years) > 1 else ''} {span(years)}"


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def amount(value: float, measure: str) -> str:
    return f"{number(value)} {unit(measure)}"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or f'{noun}s'}"


def ahead(horizon: int) -> str:
    return f"{counted(horizon, 'year')} ahead"


def spelt_out(method: xr.Dataset | Mapping[str, Any]) -> str:
    """Name a method in full, as in "lee_carter (mx, observed jump-off rates, base period 30y)"."""
    model, indicator, rule, base = (np.asarray(method[dim]).item() for dim in CHOICE_NAMES)
    return f"{model} ({indicator}, {rule} jump-off rates, base period {base})"


def in_words(regime: str) -> str:
    """Write a regime's label in words, as in "low mortality, static, monotonic"."""
    level, *others = regime.split(" ")
    return ", ".join([f"{level} mortality", *others])


def conditions(cube: xr.Dataset) -> list[str]:
    """Say which of the models were told something of the future, and what is scored."""
    told = json.loads(cube.attrs.get("conditional_models", "{}"))
    sentences = [
        f"The forecasts of {model} are {told[model]}, which the others did not know."
        for model in np.atleast_1d(cube.coords.get("model", [])).tolist()
        if model in told
    ]
    if kinds := cube.attrs.get("shocks_left_out", "").split():
        sentences.append(f"Forecasts with a shocked {' or '.join(kinds)} year are left out.")
    if part := cube.attrs.get("error_part"):
        sentences.append(_OF_ERROR_PARTS[part])
    return sentences + json.loads(cube.attrs.get("truth", "{}")).get("remarks", [])


def smoothing(cube: xr.Dataset) -> list[str]:
    """Say how years that were made from longer periods flatter a back-test, if any do."""
    grid = json.loads(cube.attrs.get("config", "{}")).get("grid", {})
    smoothed = int(cube.coords.get("is_smoothed", xr.DataArray(0)).sum())
    if smoothed and grid.get("jump_off_years") != "last":  # a last year has no later ones
        return [
            f"The single years of {counted(smoothed, 'country', 'countries')} were averaged or "
            "interpolated from longer periods. Each depends on the years after it, so errors "
            "are too small, most of all at short horizons. Where the periods do not overlap, "
            'ungroup = "real_time" avoids that.'
        ]
    if cube.attrs.get(IN_PERIODS):
        return [
            "The observed years were interpolated from longer periods. They lack the noise of real "
            "years, so errors at short horizons are too small. An annual truth avoids that."
        ]
    return []


def hindsight(cube: xr.Dataset, models: Any) -> list[str]:
    """Return a caution for each of these models whose constants were tuned on later years."""
    how = json.loads(cube.attrs.get("models_with_hindsight", "{}"))
    named = [model for model in np.atleast_1d(models).tolist() if model in how]
    return [f"Hindsight may flatter {model}, as {how[model]}." for model in named]


def describe_changes(counts: Mapping[str, int], config: str = "{}") -> str:
    """List the changes that were made to the data. `config` is a cube's attribute of that name."""
    phrases = dict(_CHANGES)
    if json.loads(config).get("data", {}).get("zeros", "half") == "half":  # as in mortgrid 0.1
        phrases["zero_deaths"] = "zeros counted as half a death"
    return "; ".join(f"{count:,} {phrases[key]}" for key, count in counts.items() if count)
