"""Measures, units and numbers as sentences and figures give them."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

_COLUMNS = {"e": "life expectancy", "edag": "lifespan disparity", "mx": "the death rate"}
CHOICE_NAMES = {
    "model": "model",
    "indicator": "indicator",
    "jump_off_rates": "jump-off rule",
    "base_period": "base period",
}
SEXES = {"female": "women", "male": "men", "total": "both sexes"}


def measure_name(measure: str) -> str:
    """Such as "life expectancy at birth"."""
    if not (found := re.fullmatch(rf"({'|'.join(_COLUMNS)})([0-9]+)", measure)):
        return measure
    is_birth = found[2] == "0" and found[1] != "mx"
    return f"{_COLUMNS[found[1]]} at {'birth' if is_birth else f'age {found[2]}'}"


def unit(measure: str) -> str:
    return "deaths per person-year" if measure.startswith("mx") else "years"


def number(value: float) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:.2f}" if abs(value) >= 0.1 else f"{value:.2g}"


def amount(value: float, measure: str) -> str:
    return f"{number(value)} {unit(measure)}"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or f'{noun}s'}"


def ahead(horizon: int) -> str:
    return f"{counted(horizon, 'year')} ahead"


def spelt_out(method: xr.Dataset | Mapping[str, Any]) -> str:
    """Such as "lee_carter (mx, observed jump-off rates, base period 30y)"."""
    model, indicator, rule, base = (np.asarray(method[dim]).item() for dim in CHOICE_NAMES)
    return f"{model} ({indicator}, {rule} jump-off rates, base period {base})"


def in_words(regime: str) -> str:
    """Such as "low mortality, static, monotonic"."""
    level, *others = regime.split(" ")
    return ", ".join([f"{level} mortality", *others])
