"""The options with which populations are prepared, checked against the data's ages."""

import warnings
from typing import Any

import numpy as np

from mortgrid.backtest.population import Axes
from mortgrid.config.schema import DataConfig, Preparation
from mortgrid.errors import InputError, some
from mortgrid.lifetable.closure import AGES_FOR_CLOSING, LOWEST_OPEN_AGE


def preparation_for(axes: Axes, asked: Preparation) -> dict[str, Any]:
    """Return the options that prepare a population. The data's own open group may come first."""
    open_age = min(asked.open_age, int(axes.ages[-1]))
    if open_age not in axes.ages[1:]:
        raise InputError(
            f"data.open_age: {open_age} does not start an age group above the first; "
            f"the groups start at {some(axes.ages, 25)}"
        )
    return {"open_age": open_age, "old_ages": asked.old_ages, "zeros": asked.zeros}


def preparation_with_closing(axes: Axes, asked: DataConfig) -> dict[str, Any]:
    """Return those options and `close_at`, for the life tables of a run."""
    return preparation_for(axes, asked) | {"close_at": _closing_for(axes, asked)}


def _closing_for(axes: Axes, asked: DataConfig) -> int | None:
    """Return `close_at`, if the data allows it. Warn of an open age beyond the data's."""
    open_age = min(asked.open_age, int(axes.ages[-1]))
    if not asked.close_at:
        if asked.open_age > open_age and "open_age" in asked.model_fields_set:
            warnings.warn(
                f"data.open_age is {asked.open_age}, but the data's open group is {open_age}+, "
                "which applies; close_at extends life tables beyond it",
                stacklevel=1,
            )
        return None
    if (np.diff(axes.ages[axes.ages <= open_age]) > 1).any():
        raise InputError("data.close_at needs single ages; set ungroup = true under [data]")
    if not max(LOWEST_OPEN_AGE, axes.ages[0] + AGES_FOR_CLOSING) <= open_age <= asked.close_at:
        raise InputError(
            f"data.close_at: the open age is {open_age}, but must lie from {LOWEST_OPEN_AGE} to "
            f"{asked.close_at}, with {AGES_FOR_CLOSING} ages below it"
        )
    return asked.close_at
