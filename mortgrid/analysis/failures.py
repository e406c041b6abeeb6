"""How often each method failed to give a forecast that could have been checked.

A failed forecast has no error, so no score counts it against its method. It is counted here
instead. A forecast has failed if its fit has the status `failed` or `not_converged`, or if its
value was impossible and was left blank. A window with too little data, or one to which the model
does not apply, was not attempted.
"""

import json
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mortgrid.analysis.grouping import (
    Divides,
    Flags,
    Grouping,
    Positions,
    sorted_by_group,
    variables_for_groups,
)
from mortgrid.analysis.methods import all_methods
from mortgrid.analysis.pieces import Arrays, in_pieces, over_populations
from mortgrid.analysis.scores import Floats
from mortgrid.analysis.variables import last_dimension
from mortgrid.analysis.words import percentage
from mortgrid.errors import some
from mortgrid.status import IMPOSSIBLE_VALUES, Status
from mortgrid.store.schema import CHOICES, POPULATION

LONG_NAMES = {"failed_share": "share of the attempted forecasts that failed"}
_MOST_ENTRIES, _MOST_NAMES = 8, 6  # in one warning, and in each of its entries

Counts = NDArray[np.int64]


class FailureWarning(UserWarning):
    """Some method's scores leave out forecasts that it failed to give."""


def impossible_reasons(cube: xr.Dataset) -> list[int]:
    """Return the values of `reason` whose text says that impossible values were left blank."""
    texts = json.loads(cube.attrs.get("reasons", "{}"))
    return [int(key) for key, text in texts.items() if IMPOSSIBLE_VALUES in text]


def reason_in(cube: xr.Dataset) -> list[str]:
    """Return the name of the variable `reason`, if the cube has it and it can mark a failure."""
    return ["reason"] if "reason" in cube and impossible_reasons(cube) else []


def outcomes(arrays: Arrays, values: Floats, reasons: Sequence[int]) -> tuple[Flags, Flags]:
    """Flag the values that failed, and those that a sound fit simply does not give.

    Args:
        arrays: `status`, optionally `reason`, and the labels of `indicator` and `measure`.
        values: Forecasts or errors, over (..., *CHOICES, jump_off_year, horizon, measure).
        reasons: What `impossible_reasons` returns.
    """
    has_failed, has_blanks = _fits_at_fault(arrays, reasons)
    is_sound = (arrays["status"] == Status.ok) & ~has_blanks
    to_values = np.s_[..., None, :, :, None, None]  # adds the jump-off rule, horizon and measure
    is_missing = ~np.isfinite(values)
    failed = has_failed[to_values] | (has_blanks[to_values] & is_missing)
    # The indicator e0 can give no other measure and no rates, whatever becomes of the fit.
    is_e0 = (arrays["measure"] == "e0") & ("age" not in arrays and "scale" not in arrays)
    for indicator in np.flatnonzero(arrays["indicator"] == "e0"):
        failed[..., indicator, :, :, :, :, :] &= is_e0
    return failed, is_sound[to_values] & is_missing


def _fits_at_fault(arrays: Arrays, reasons: Sequence[int]) -> tuple[Flags, Flags]:
    """Flag the fits that failed as a whole, and those in which some values were left blank."""
    status = arrays["status"]
    has_failed = (status == Status.failed) | (status == Status.not_converged)
    if "reason" not in arrays:
        return has_failed, np.zeros_like(has_failed)
    return has_failed, (status == Status.ok) & np.isin(arrays["reason"], reasons)


def failure_table(methods: pd.DataFrame, failed: Counts, attempted: Counts) -> pd.DataFrame:
    """List the methods that failed at all, worst first, from a count for each of `methods`."""
    table = methods.assign(failed=failed, attempted=attempted)[failed > 0]
    table = table.assign(share=table.failed / table.attempted)
    return table.sort_values("share", ascending=False, kind="stable")


@dataclass(frozen=True)
class Failures:
    """The counts of failed forecasts, for a cube in which some have failed."""

    # A `failure_table`. Where measures differ, a row is of the worst one, named in `measure`.
    table: pd.DataFrame
    # These two are over (country, sex, *CHOICES) and the last dimension of the errors.
    has_errors: Flags
    has_failures: Flags
    by_group: xr.Dataset | None  # `failed` and `attempted`, if a grouping was given


def count_failures(cube: xr.Dataset, grouping: Grouping | None = None) -> Failures | None:
    """Count each method's failed and attempted forecasts, or return None if nothing failed.

    `cube` has all dimensions of `error`, `observed`, `status` and optionally `reason`. The errors
    are read only if some fit is at fault. A `grouping` must keep all methods apart, and the last
    dimension of the errors too.
    """
    reasons, fits = impossible_reasons(cube), ["status", *reason_in(cube)]
    if not any(_is_any_at_fault(piece, reasons) for *_, piece in in_pieces(cube[fits])):
        return None
    methods, last = all_methods(cube), last_dimension(cube)
    measures = [
        str(label) if last == "measure" else f"{last} {label}" for label in cube[last].values
    ]
    shape = (cube.sizes["country"], cube.sizes["sex"], len(methods), len(measures))
    has_errors, has_failures = np.zeros(shape, bool), np.zeros(shape, bool)
    totals = np.zeros((3, *shape[2:]), np.int64)

    names = ["error", "observed", *fits]
    if grouping is None:
        results = over_populations(cube[names], partial(_counts, reasons, 0))
    else:
        population_groups = grouping.numbers(cube, Divides.POPULATIONS, POPULATION)
        n_populations, _, n_points = map(grouping.size, Divides)
        grouped = np.zeros((2, n_populations, len(methods), n_points), np.int64)
        count = partial(_counts, reasons, n_points)
        names += [name for name in variables_for_groups(grouping.labels) if name in cube]
        results = over_populations(cube[names], count, grouping.point_groups)
    for population, (by_measure, by_point_group) in results:
        totals += by_measure
        has_failures[population], has_errors[population] = by_measure[:2] > 0
        if grouping is not None and population_groups[population] >= 0:
            grouped[:, population_groups[population]] += by_point_group

    failed, scored, not_given = totals
    # A method whose sound fits never give a measure, as CBD gives no e0, cannot fail at it.
    gives = (scored > 0) | (not_given == 0)
    if not (failed := failed * gives).any():
        return None
    dims = [*CHOICES, last]
    sizes = [cube.sizes[dim] for dim in dims]
    by_group = None
    if grouping is not None:
        by_group = grouping.labelled(cube, {"failed": grouped[0], "attempted": grouped.sum(axis=0)})
        by_group = by_group.where(xr.DataArray(gives.reshape(sizes), dims=dims), 0)
    return Failures(
        _of_worst_measures(methods, measures, failed, failed + scored),
        has_errors.reshape(*shape[:2], *sizes),
        has_failures.reshape(*shape[:2], *sizes),
        by_group,
    )


def _is_any_at_fault(fits: xr.Dataset, reasons: Sequence[int]) -> bool:
    arrays = {str(name): variable.values for name, variable in fits.items()}
    return any(flags.any() for flags in _fits_at_fault(arrays, reasons))


def _counts(reasons: Sequence[int], n_groups: int, population: Arrays) -> tuple[Counts, Counts]:
    """Count the forecasts that can be checked, by measure and, unless `n_groups` is 0, by group.

    Both results are over (outcome, method, group). The outcomes are failed, scored and, in the
    first result only, not given.
    """
    error = population["error"]
    is_observed = np.broadcast_to(np.isfinite(population["observed"]), error.shape[-3:])
    failed, not_given = outcomes(population, error, reasons)
    flags = np.stack([failed, np.isfinite(error) & ~failed, not_given])
    n_measures = error.shape[-1]
    measures = np.broadcast_to(np.arange(n_measures), error.shape[-4:])
    by_measure = _count_by_group(flags, is_observed, measures, n_measures)
    if not n_groups:
        return by_measure, np.zeros(0, np.int64)
    return by_measure, _count_by_group(flags[:2], is_observed, population["point_group"], n_groups)


def _count_by_group(flags: Flags, is_observed: Flags, group: Positions, n_groups: int) -> Counts:
    """Count `flags` (outcome, *CHOICES, *POINT) by `group` (base_period, *POINT)."""
    by_period = flags.reshape(len(flags), -1, len(group), is_observed.size)
    counts = np.zeros((*by_period.shape[:-1], n_groups), np.int64)
    for period, numbers in enumerate(group):
        points, groups, starts = sorted_by_group(numbers, is_observed.ravel())
        if points.size:
            taken = by_period[:, :, period].take(points, axis=-1)
            counts[:, :, period, groups] = np.add.reduceat(taken, starts, axis=-1, dtype=np.int32)
    return counts.reshape(len(flags), -1, n_groups)


def _of_worst_measures(
    methods: pd.DataFrame, measures: list[str], failed: Counts, attempted: Counts
) -> pd.DataFrame:
    """Make a `failure_table` from counts over (method, measure)."""
    shares = failed / np.maximum(attempted, 1)
    rows, worst = np.arange(len(methods)), shares.argmax(axis=1)
    differs = ((shares < shares.max(axis=1, keepdims=True)) & (attempted > 0)).any(axis=1)
    methods = methods.assign(measure=np.where(differs, np.array(measures)[worst], ""))
    return failure_table(methods, failed[rows, worst], attempted[rows, worst])


def describe_failures(table: pd.DataFrame) -> str:
    """Name the methods of a `failure_table` and their shares, in sentences.

    A model with a method that failed every time is always named, however long the list.
    """
    shares = table.share.map(percentage)
    if "measure" in table:
        shares += table.measure.map(lambda measure: f" for {measure}" if measure else "")
    entries = [
        f"{some(methods.index, _MOST_NAMES)} ({share})"
        for (_, share), methods in table.groupby([table.model, shares], sort=False)
    ]
    most = max(_MOST_ENTRIES, sum("(100%" in entry for entry in entries))
    rest = "; and others, less often" if len(entries) > most else ""
    return (
        "These methods failed in a share of the windows that they attempted: "
        f"{'; '.join(entries[:most])}{rest}. Scores leave out failed windows, which flatters a "
        "method that fails on the hard ones."
    )


def warn_of_failures(table: pd.DataFrame) -> None:
    """Warn the caller of an accessor's method of the failures in a `failure_table`, if any."""
    if len(table):
        warnings.warn(describe_failures(table), FailureWarning, stacklevel=4)
