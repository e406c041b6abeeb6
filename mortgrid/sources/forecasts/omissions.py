"""Warnings about the quantiles that a table has and a run does not score, and the reverse."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mortgrid.errors import some
from mortgrid.lifetable.kernel import Floats
from mortgrid.lifetable.measures import Measure
from mortgrid.sources.forecast_options import RATES
from mortgrid.sources.forecasts.cells import ForecastSheet
from mortgrid.sources.forecasts.levels import opposite


def report_unread(name: str, parts: Sequence[ForecastSheet], levels: Sequence[float]) -> None:
    """Warn of quantiles that could not be read. A run with `levels` refuses faulty ones."""
    if errors := [part.quantile_error for part in parts if part.quantile_error]:
        if levels:
            raise errors[0]
        _warn(name, f"its quantiles are not scored, and could not be read: {errors[0]}")
    unread = {text: mark for part in parts for text, mark in part.unread.items()}
    if sides := [t for t, mark in unread.items() if mark.kind == "side" and mark.level is None]:
        _warn(
            name,
            f"{some(map(repr, sides))} not scored, as nothing says how wide the prediction "
            "interval is; give the option interval = 0.8 if it is one of 80%",
        )
    if others := [text for text in unread if text not in sides]:
        _warn(
            name,
            f"{some(map(repr, others))} not scored, as it is in doubt whether these are quantiles, "
            "or of what. If they are, rename them like e0_q10 or e0_male_lower_80, or name their "
            'columns, as in columns = {e0_q10 = "..."}',
        )


def report_unasked(
    name: str, quantiles: pd.DataFrame, measures: Sequence[Measure], levels: Sequence[float]
) -> None:
    """Warn if the cells in `quantiles` give the run's measures at levels that it lacks."""
    offered = set(quantiles.level[quantiles.variable.isin(list(map(str, measures)))].unique())
    of_rates = quantiles.level[quantiles.variable.isin(RATES)].unique()
    columns = {measure.kind for measure in measures}
    if "mx" in columns:
        offered.update(of_rates)
    if "e" in columns:
        offered.update(map(opposite, of_rates))
    run_levels = {round(level, 6) for level in levels}
    if unasked := offered - run_levels:
        _warn(
            name,
            f"its quantiles at {_listed(unasked)} are not scored; to score them, write "
            f"quantiles = [{_listed(offered | run_levels)}] under [grid]",
        )


def report_gaps(
    name: str, values: Floats, measures: Sequence[Measure], levels: Sequence[float]
) -> None:
    """Warn of what `values` (slot, measure, 1 + level) lack, among the measures that they have."""
    is_given = ~np.isnan(values)
    lacking: dict[str, list[Measure]] = {}
    for index, measure in enumerate(measures):
        is_missing = ~is_given[:, index, 1:].any(axis=0)
        if is_given[:, index, 0].any() and (missing := set(np.array(levels)[is_missing])):
            lacking.setdefault(_listed(missing), []).append(measure)
    if lacking:
        gaps = " or ".join(f"at {text} for {some(names)}" for text, names in lacking.items())
        _warn(name, f"it gives no quantiles {gaps}; they stay missing, as none are interpolated")
    lacks_point = (is_given[..., 1:].any(axis=2) & ~is_given[..., 0]).any(axis=0)
    if lacks_point.any():
        names = [measures[index] for index in np.flatnonzero(lacks_point).tolist()]
        _warn(name, f"some quantiles of {some(names)} have no point forecast, and may go unscored")


def _listed(levels: set[float]) -> str:
    return ", ".join(f"{level:g}" for level in sorted(levels))


def _warn(name: str, message: str) -> None:
    warnings.warn(f"{name}: {message}", stacklevel=1)
