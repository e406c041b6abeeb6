"""The errors of forecasts along a line, under any jump-off rule.

Line and rule together weight the years of the base period. From those weights w(t), the variance
of the error at horizon h is that of one innovation times

    drift        h + sum over t < T of (w(first) + ... + w(t))^2
    regression   1 + sum over t of w(t)^2

For n years, from the line's own level, these are h + h^2 / (n - 1) and the usual prediction
interval of a regression.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.models.intervals.uncertainty import Innovations
from mortgrid.models.numerics.trend import Line, Trend
from mortgrid.models.shared.jump_off import JumpOffRule, ProjectedPath

_TOO_SHORT = "the base period is too short to estimate a variance"


def line_innovations(
    series: Floats,
    trend: Trend,
    horizon: int,
    rule: JumpOffRule,
    *,
    is_index: bool,
    line: Callable[[Floats], Line] | None = None,
    first: Integers | int = 0,
    estimates: int = 2,
) -> Innovations:
    """Return the errors of a line through `series` (window, year, series).

    The line starts at the position `first` (window). An index is its own fitted value, where
    another series has the line. `line` replaces the usual one of the `trend`, and has that many
    `estimates`.
    """
    n = series.shape[1]
    if np.any((freedom := n - np.asarray(first, float) - estimates) < 1):
        raise ValueError(_TOO_SHORT)
    line = line or (lambda values: Line.through(values, trend))
    each_year = np.broadcast_to(np.eye(n), (np.size(first), n, n))
    path = line(each_year).over(0, horizon)
    fitted = each_year if is_index else line(each_year).over(1 - n, 0)
    weights = path[:, 1:] + rule.shift(ProjectedPath(each_year, path, lambda: fitted))
    residuals = series - line(series).over(1 - n, 0)
    if trend == "drift":
        is_used = np.arange(n - 1) >= np.reshape(first, (-1, 1))
        residuals = np.diff(residuals, axis=1) * is_used[..., None]
        of_past = weights.cumsum(axis=2)[..., :-1]
        variance = np.arange(1, horizon + 1) + (of_past**2).sum(axis=2)
    else:
        of_past, variance = -weights, 1 + (weights**2).sum(axis=2)
    responses = partial(_responses, of_past, horizon, trend == "drift")
    return Innovations.like(residuals, freedom, np.sqrt(variance)[..., None], responses)


def noise_innovations(residuals: Floats, horizon: int, rule: JumpOffRule) -> Innovations:
    """Return the noise around a smooth fit: the coming year's, and what a rule carries on."""
    n = residuals.shape[1]
    nothing = ProjectedPath(np.eye(n)[None], np.zeros((1, horizon + 1, n)), lambda: np.zeros(n))
    weights = np.broadcast_to(rule.shift(nothing), (1, horizon, n))
    scale = np.sqrt(1 + (weights**2).sum(axis=2, keepdims=True))
    return Innovations.like(residuals, n, scale, partial(_responses, -weights, horizon, False))


def _responses(of_past: Floats, horizon: int, is_lasting: bool, window: int) -> Floats:
    """Return the weights of past innovations, from `of_past`, and then of those to come."""
    coming = np.tri(horizon) if is_lasting else np.eye(horizon)
    return np.hstack([of_past[min(window, len(of_past) - 1)], coming])[None]
