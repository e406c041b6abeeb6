"""What a user asks of an analysis: the groups, the windows, the weights and the score."""

import keyword
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from mortgrid.analysis import interval_scores
from mortgrid.analysis.failures import reason_in
from mortgrid.analysis.grouping import numbered_coordinates, variables_for_groups
from mortgrid.analysis.interval_scores import QUANTILES, central, check_has_quantiles, main_interval
from mortgrid.analysis.reading import LAST_DIMENSIONS, extra_dimensions
from mortgrid.analysis.regimes import Thresholds
from mortgrid.analysis.scores import LONG_NAMES, PERCENTAGES, WEIGHT, Loss
from mortgrid.analysis.variables import in_place_of_error
from mortgrid.analysis.weights import Weights, checked_weights, weights_for
from mortgrid.errors import InputError, some, unknown
from mortgrid.store.schema import CHOICES, METHOD

# The name of a built-in score, or a user's function, alone or in a mapping under its name.
Score = str | Loss | Mapping[str, Loss]
_ALIGNMENTS = ("jump_off_year", "target_year")
ERROR_SCORES = ("mae", "rmse", "mse", "mape")
_SCORES = (*ERROR_SCORES, "interval_score", "quantile_loss")
_TAKEN = {*LONG_NAMES, *interval_scores.LONG_NAMES, "rank", "skill", "failed_share", "p_value"}


@dataclass(frozen=True)
class Comparison:
    """The arguments of `summary`, which say how errors are grouped, selected and weighted."""

    by: Sequence[str]
    common: Sequence[str] = METHOD
    align: str | None = None
    mean_over: Sequence[str] = ()
    thresholds: Thresholds = field(default_factory=dict)
    only: xr.DataArray | None = None  # flags over `CHOICES`: the methods that take part
    variable: str = "error"  # the one that is scored
    weights: Weights | None = None
    losses: Mapping[str, Loss] = field(default_factory=dict)  # the user's scores
    # `np.all` or `np.any`, if a forecast only counts when it has all or any of the quantiles.
    needs_quantiles: Callable[..., Any] | None = None

    def __post_init__(self) -> None:
        if self.align is not None and self.align not in _ALIGNMENTS:
            raise InputError(f"align: {unknown('alignment', self.align, _ALIGNMENTS)}")
        if both := [key for key in self.mean_over if key in (*self.by, "measure", "scale")]:
            raise InputError(f"mean_over: {both[0]} is kept apart, so it cannot be averaged over")
        for name, dim in LAST_DIMENSIONS.items():
            if name != self.variable and dim in (*self.by, *self.mean_over):
                raise InputError(
                    f"{self.variable} is scored, which has no {dim}; score {name} in a call of its "
                    f"own, with variable={name!r}"
                )
        if self.losses and self.variable != "error":
            raise InputError(
                f"your own score needs forecasts and observed values, which {self.variable} lacks"
            )

    @property
    def common_axes(self) -> tuple[int, ...]:
        """The positions among `CHOICES` of those across which windows must be complete."""
        return tuple(axis for axis, dim in enumerate(CHOICES) if dim in self.common)

    def needs(self, user_cube: xr.Dataset, *more: str) -> xr.Dataset:
        """Return the part of a user's cube that `add_up` takes, and the variables in `more`."""
        keys = [*self.by, *self.mean_over]
        carried = numbered_coordinates(user_cube, keys)
        if self.weights is not None:
            carried[WEIGHT] = weights_for(user_cube, self.weights)
        runs = [dim for dim in extra_dimensions(user_cube) if dim in self.common]
        if runs and self.variable in user_cube:
            errors = user_cube.variables[self.variable]
            user_cube = user_cube.assign({self.variable: errors.where(errors.notnull().all(runs))})
        others = ["observed", "status", *reason_in(user_cube), *variables_for_groups(keys), *more]
        others += [QUANTILES] if self.needs_quantiles else []
        cube = in_place_of_error(user_cube, self.variable, others, carried)
        if unscored := set(cube.dims) - {dim for v in cube.data_vars.values() for dim in v.dims}:
            raise InputError(f"{self.variable} is scored, which has no {unscored.pop()}")
        return cube if self.weights is None else checked_weights(cube)


def named_losses(scores: Loss | Sequence[Loss] | Mapping[str, Loss] | None) -> dict[str, Loss]:
    """Return a user's scores by name. A function that is given alone has its own name."""
    if isinstance(scores, Mapping):
        losses = dict(scores)
    else:
        functions = [] if scores is None else scores if isinstance(scores, Sequence) else [scores]
        losses = {_name_of(function): function for function in functions}
        if len(losses) < len(functions):
            raise InputError("scores: two have the same name; name them, as in {'cubed': function}")
    for name, function in losses.items():
        if not callable(function) or not isinstance(name, str):
            raise InputError("scores: give functions of (forecast, observed), each under its name")
        if name in _TAKEN:
            raise InputError(f"scores: {name} is one of mortgrid's scores; give yours another name")
    return losses


def _name_of(function: object) -> str:
    name = getattr(function, "__name__", "")
    return name if name.isidentifier() and not keyword.iskeyword(name) else "score"


def check_score(score: str, known: Sequence[str]) -> None:
    if score not in known:
        raise InputError(f"score: {unknown('score', score, known)}")


def scoring_by(
    user_cube: xr.Dataset, comparison: Comparison, score: Score, interval: float | None = None
) -> tuple[xr.Dataset, Comparison, str]:
    """Return the cube and the comparison for judging methods by one score, and that score's name.

    For the interval score, the cube keeps only the two ends of the `interval`.
    """
    if interval is not None and score != "interval_score":
        raise InputError('interval is for score="interval_score"')
    if not isinstance(score, str):
        if len(losses := named_losses(score)) != 1:
            raise InputError("score: give one score")
        return user_cube, replace(comparison, losses=losses), next(iter(losses))
    check_score(score, _SCORES)
    if score in PERCENTAGES and comparison.variable != "error":
        raise InputError(
            f"score: {comparison.variable} has no percentage errors; use mae, rmse or mse"
        )
    if score not in interval_scores.LONG_NAMES:
        return user_cube, comparison, score
    if comparison.variable != "error":
        raise InputError(f"score: {comparison.variable} has no quantiles; use mae, rmse or mse")
    check_has_quantiles(user_cube)
    if score == "quantile_loss":
        return user_cube, replace(comparison, needs_quantiles=np.any), score
    if not (intervals := central(np.atleast_1d(user_cube["quantile"].values))):
        raise InputError("score: no two quantiles mirror each other, as 0.1 and 0.9 do")
    if (level := main_interval([*intervals]) if interval is None else interval) not in intervals:
        raise InputError(f"interval: the cube has {some(intervals)}, but not {interval!r}")
    return (
        user_cube.isel(quantile=[*intervals[level]]),
        replace(comparison, needs_quantiles=np.all),
        score,
    )
