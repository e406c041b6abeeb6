"""The options with which populations are prepared, checked against the data's ages."""

import warnings
from typing import Any

import numpy as np

from mortgrid.backtest.population import Axes
from mortgrid.config.schema import DataConfig, Preparation
from mortgrid.errors import InputError, some
from mortgrid.lifetable.closure import AGES_FOR_CLOSING, LOWEST_OPEN_AGE


def preparation_for(axes: Axes, config: Preparation) -> dict[str, Any]:
    """Return the options that prepare a population. The open age is at most the data's own."""
    open_age = min(config.open_age, int(axes.ages[-1]))
    if open_age not in axes.ages[1:]:
        raise InputError(
            f"data.open_age: {open_age} does not start an age group above the first; "
            f"the groups start at {some(axes.ages, 25)}"
        )
    return {"open_age": open_age, "old_ages": config.old_ages, "zeros": config.zeros}


def preparation_with_closing(axes: Axes, config: DataConfig) -> dict[str, Any]:
    """Return the options of `preparation_for` together with `close_at`, for a run's life tables."""
    return preparation_for(axes, config) | {"close_at": _closing_for(axes, config)}


def _closing_for(axes: Axes, config: DataConfig) -> int | None:
    """Return `close_at`, if the data allows it. Warn of an open age beyond the data's."""
    open_age = min(config.open_age, int(axes.ages[-1]))
    if not config.close_at:
        if config.open_age > open_age and "open_age" in config.model_fields_set:
            warnings.warn(
                f"data.open_age is {config.open_age}, but the data's open group is {open_age}+, "
                "which applies; close_at extends life tables beyond it",
                stacklevel=1,
            )
        return None
    if (np.diff(axes.ages[axes.ages <= open_age]) > 1).any():
        raise InputError("data.close_at needs single ages; set ungroup = true under [data]")
    if not max(LOWEST_OPEN_AGE, axes.ages[0] + AGES_FOR_CLOSING) <= open_age <= config.close_at:
        raise InputError(
            f"data.close_at: the open age is {open_age}, but must lie from {LOWEST_OPEN_AGE} to "
            f"{config.close_at}, with {AGES_FOR_CLOSING} ages below it"
        )
    return config.close_at
