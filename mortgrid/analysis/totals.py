"""Errors added up by group, on the windows that the methods have in common."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from mortgrid.analysis import interval_scores
from mortgrid.analysis.comparison import Comparison
from mortgrid.analysis.failures import Failures, count_failures
from mortgrid.analysis.grouping import (
    Divides,
    Flags,
    Grouping,
    Positions,
    point_dimensions,
    sorted_by_group,
    targets_of,
)
from mortgrid.analysis.interval_scores import QUANTILES
from mortgrid.analysis.pieces import Arrays, gathered, over_populations
from mortgrid.analysis.scores import N_SUMS, PERCENTAGES, WEIGHT, Floats, scores, sum_by_group
from mortgrid.analysis.shocks import calm_points
from mortgrid.analysis.variables import last_dimension
from mortgrid.analysis.words import span
from mortgrid.status import Status
from mortgrid.store.schema import CHOICES, POPULATION

_YEAR, _HORIZON = len(CHOICES), len(CHOICES) + 1  # axes of a population's errors
_COUNTS = ("count", "quantile_count")
_IN_THE_CACHE = 60_000  # errors that are summed at once


@dataclass(frozen=True)
class Totals:
    """The scores that `add_up` returns, with their weights and the count of failures."""

    scores: xr.Dataset
    weights: xr.DataArray  # the total weight of each group's errors, or else their number
    no_change: xr.Dataset | None  # the scores of the last observed value as a forecast
    calm: xr.Dataset | None  # the same as `scores`, without shocked jump-off and target years
    ran: xr.Variable  # (country, sex, *CHOICES): whether there is any forecast to score
    failures: Failures | None


def add_up(
    cube: xr.Dataset,
    comparison: Comparison,
    *,
    no_change: bool = False,
    calm: bool = False,
    failures_by_group: bool = False,
) -> Totals:
    """Score the errors in each group, on the windows that the compared methods have in common.

    Args:
        cube: What `comparison.needs` returns. Any quantiles are scored too, on the same windows.
        comparison: The groups, windows and weights.
        no_change: Whether to score the last observed value as a forecast too. The cube must then
            have the rate of change.
        calm: Whether to score the calm years apart, in the same pass. The cube must have `shocked`.
        failures_by_group: Whether to count failures in each group. `comparison.by` must then keep
            all methods apart.
    """
    n_sums = N_SUMS + len(comparison.losses)
    if QUANTILES in cube:
        n_sums += interval_scores.count_of_sums(cube["quantile"].values)
    keys, last = [*comparison.by, *comparison.mean_over], last_dimension(cube)
    pools_ages = last == "age" and "age" not in comparison.by
    grouping = Grouping.of(cube, keys, comparison.thresholds, cost=n_sums // N_SUMS)
    dims = (*POPULATION, *CHOICES)
    if last == "measure" and not comparison.needs_quantiles:
        flags = gathered(cube[["status", "observed"]], _has_errors)
    else:  # a sound fit may give no rates or no quantiles, as a table of forecasts does
        names = ["error", QUANTILES] if comparison.needs_quantiles else ["error"]
        by_label = gathered(cube[names], partial(_has_errors_by_label, comparison))
        flags = np.asarray(by_label.any(axis=-1))
        if pools_ages:
            _warn_of_unequal_ages(by_label, cube.age.values)
    ran = xr.Variable(dims, np.broadcast_to(flags, [cube.sizes[dim] for dim in dims]))
    if comparison.only is not None:
        ran = ran & comparison.only.sel({dim: cube[dim].values for dim in CHOICES}).variable
    kept_apart = Grouping.of(
        cube, [k for k in comparison.by if grouping.divides[k] == Divides.POPULATIONS], {}
    )
    within = kept_apart.numbers(cube, Divides.POPULATIONS, POPULATION) + 1  # 0 for those in none
    # Failures are counted at each age, since a method cannot fail at one that it never gives.
    by_group = grouping.keeping_apart(cube, last) if failures_by_group else None
    failures = count_failures(cube, by_group)
    cube = cube.drop_vars(["status", "reason"], errors="ignore")
    cube = cube.assign(ran=ran, enters=_enters(ran, within, comparison.common_axes))
    if failures:
        cube["fell_short"] = (*dims, last), _fell_short(failures, ran, within)

    groups = grouping.numbers(cube, Divides.POPULATIONS, POPULATION)
    sizes = map(grouping.size, Divides)
    totals, known, counted = np.zeros((1 + no_change + calm, n_sums, *sizes)), 0, 0
    by_method = grouping.numbers(cube, Divides.METHODS, CHOICES).ravel()
    shape = totals[: 1 + no_change, :, 0].shape
    reduce = partial(_sums, shape, by_method, comparison, pools_ages)
    if calm:
        reduce = partial(_with_calm_sums, reduce)
    results = over_populations(cube, reduce, partial(_describe_points, grouping, calm))
    for population, (sums, n_known, n_counted) in results:
        if groups[population] >= 0:
            totals[:, :, groups[population]] += sums
            known, counted = known + n_known, counted + n_counted
    if counted < known / 2:
        warnings.warn(
            f"only {counted:,} of {known:,} errors count, as the others are in "
            "windows that some method lacks; leave that method out, or set `common`",
            stacklevel=4,
        )
    scored = [
        _averaged(_scored(cube, grouping, comparison, sums), comparison.mean_over)
        for sums in totals
    ]
    weights, scored = scored[0][WEIGHT], [result.drop_vars(WEIGHT) for result in scored]
    of_no_change, of_calm = scored[1] if no_change else None, scored[-1] if calm else None
    return Totals(scored[0], weights, of_no_change, of_calm, ran, failures)


def _describe_points(grouping: Grouping, calm: bool, piece: xr.Dataset) -> Arrays:
    """Return each forecast value's group and any weight, and for `calm` whether it is calm."""
    described = {**grouping.point_groups(piece), **(calm_points(piece) if calm else {})}
    if WEIGHT in piece.coords:
        sizes = {dim: piece.sizes[dim] for dim in (*POPULATION, *point_dimensions(piece))}
        described[WEIGHT] = piece.variables[WEIGHT].set_dims(sizes).values
    return described


def _with_calm_sums(
    reduce: Callable[[Arrays], tuple[Floats, int, int]], population: Arrays
) -> tuple[Floats, int, int]:
    """Return what `reduce` does, with the sums of the calm years' errors as a last kind."""
    sums, known, counted = reduce(population)
    calm_sums, is_calm = sums, population["is_calm"][..., None]
    if (np.isfinite(population["observed"]) & ~is_calm).any():
        error = np.where(is_calm, population["error"], np.nan)
        calm_sums, _, _ = reduce({**population, "error": error})
    return np.concatenate([sums, calm_sums[:1]]), known, counted


def _scored(
    cube: xr.Dataset, grouping: Grouping, comparison: Comparison, sums: Floats
) -> xr.Dataset:
    """Turn the sums into labelled scores, including those of any quantiles."""
    of_errors, of_quantiles = np.split(sums, [N_SUMS + len(comparison.losses)])
    result = grouping.labelled(cube, scores(of_errors, comparison.losses))
    if last_dimension(cube) != "measure":
        return result.drop_vars(PERCENTAGES)
    if QUANTILES not in cube:
        return result
    sums, dims = of_quantiles.reshape(-1, *result["count"].shape), [*grouping.labels]
    return result.assign(interval_scores.scores(sums, dims, cube["quantile"].values))


def _has_errors(population: Arrays) -> Flags:
    """Flag the methods (*CHOICES) that have any error. One flag serves all jump-off rules."""
    observed = np.isfinite(population["observed"]).any(axis=(1, 2))
    return ((population["status"] == Status.ok) & observed).any(axis=-1)[:, :, None]


def _has_errors_by_label(comparison: Comparison, population: Arrays) -> Flags:
    """Flag the methods that have any error, over `CHOICES` and the errors' last dimension."""
    return np.asarray(np.isfinite(_errors(comparison, population)).any(axis=(_YEAR, _HORIZON)))


def _errors(comparison: Comparison, population: Arrays) -> Floats:
    """Return the errors. If quantiles are compared, a forecast that lacks them has none."""
    if not comparison.needs_quantiles:
        return population["error"]
    has_quantiles = comparison.needs_quantiles(np.isfinite(population[QUANTILES]), axis=-1)
    return np.where(has_quantiles, population["error"], np.nan)


def _warn_of_unequal_ages(has_errors: Flags, ages: Positions) -> None:
    """Warn if only some methods have errors at an age. The flags' last axis is the age."""
    by_method = has_errors.any(axis=(0, 1)).reshape(-1, ages.size)
    by_method = by_method[by_method.any(axis=1)]
    if (lacking := ages[by_method.any(axis=0) & ~by_method.all(axis=0)]).size:
        warnings.warn(
            f"some methods have no errors at the ages {span(lacking)}, so common windows leave "
            "those ages out; select the ages that all have, or add age to `by`",
            stacklevel=5,
        )


def _enters(ran: xr.Variable, groups: Positions, compared: tuple[int, ...]) -> xr.Variable:
    """Flag the populations in which each method is scored.

    A population is left out if a method has no errors there, but has some elsewhere in its group.
    """
    in_group = np.zeros((groups.max() + 1, *ran.shape[2:]), bool)
    np.logical_or.at(in_group, groups, ran.values)
    axes = tuple(len(POPULATION) + axis for axis in compared)
    enters = (ran.values == in_group[groups]).all(axis=axes, keepdims=True)
    return ran.copy(data=np.broadcast_to(enters, ran.shape))


def _fell_short(failures: Failures, ran: xr.Variable, groups: Positions) -> Flags:
    """Flag where a method failed at a measure for which it has errors in the population's group.

    Without this, a method whose values in one population were all impossible would pass for one
    that does not give the measure, and only its rivals would be scored there.
    """
    in_group = np.zeros((groups.max() + 1, *failures.has_errors.shape[2:]), bool)
    np.logical_or.at(in_group, groups, failures.has_errors)
    return failures.has_failures & in_group[groups] & ran.values[..., None]


def _averaged(result: xr.Dataset, dims: Sequence[str]) -> xr.Dataset:
    """Average the scores over `dims`. A group weighs as much as its errors do on average."""
    if not dims:
        return result
    weights = (result[WEIGHT] / result["count"].where(result["count"] > 0)).fillna(0)
    means = result.weighted(weights).mean(set(dims), keep_attrs=True)
    counts = result[[name for name in _COUNTS if name in result]].sum(set(dims))
    return means.assign({**counts, WEIGHT: weights.sum(set(dims))})


def _sums(
    shape: tuple[int, ...],
    by_method: Positions,
    comparison: Comparison,
    pools_ages: bool,
    population: Arrays,
) -> tuple[Floats, int, int]:
    """Sum one population's errors, over (kind, sum, method group, point group).

    Also return how many errors it has, and how many of those are in common windows.
    """
    error, compared = _errors(comparison, population), comparison.common_axes
    known = np.isfinite(error)
    known[~population["ran"]] = False
    # A method that gives nothing at all for a measure does not hold the others back.
    n_known = np.count_nonzero(known)
    takes_part = np.asarray(known.any(axis=_YEAR, keepdims=True)).any(axis=_HORIZON, keepdims=True)
    if "fell_short" in population:
        takes_part |= population["fell_short"][..., None, None, :]
    if pools_ages:  # an age counts only if every method has it, like a window
        takes_part |= takes_part.any(axis=-1, keepdims=True)
    takes_part &= population["enters"][..., None, None, None]
    known |= np.ascontiguousarray(np.repeat(~takes_part, error.shape[_HORIZON], _HORIZON))
    usable = np.asarray(
        known.all(compared, keepdims=True) & takes_part.any(compared, keepdims=True)
    )
    n_common = (usable.sum(axis=(_YEAR, _HORIZON), keepdims=True) * takes_part).sum()
    usable = _aligned(usable, comparison.align, targets_of(population))

    sums, by_point = np.zeros(shape), population["point_group"]
    errors = error.reshape(by_method.size, -1)
    observed = np.broadcast_to(population["observed"], error.shape[_YEAR:]).ravel()
    # Methods that share their windows and their classes are summed together.
    masks = np.arange(math.prod(usable.shape[:_YEAR])).reshape(usable.shape[:_YEAR])
    alike = np.broadcast_to(masks * len(by_point) + np.arange(len(by_point)), error.shape[:_YEAR])
    is_summed = takes_part.any(axis=(_YEAR, _HORIZON, -1)).ravel() & (by_method >= 0)
    alike = np.where(is_summed, alike.ravel(), -1)
    for number in np.unique(alike[alike >= 0]):
        mask, base = divmod(number, len(by_point))
        points, groups, starts = sorted_by_group(
            by_point[base], usable.reshape(masks.size, -1)[mask]
        )
        if not points.size:
            continue
        rows, observed_values = np.flatnonzero(alike == number), observed[points]
        weights = population[WEIGHT].ravel()[points] if WEIGHT in population else None
        summed = partial(sum_by_group, observed=observed_values, starts=starts, weights=weights)
        parts = np.array_split(rows, min(rows.size, -(-rows.size * points.size // _IN_THE_CACHE)))
        part_sums = [
            summed(errors[part].take(points, axis=1), losses=comparison.losses) for part in parts
        ]
        if QUANTILES in population:
            quantiles = population[QUANTILES].reshape(*errors.shape, -1)
            taken = (quantiles[part[:, None], points] for part in parts)
            levels = population["quantile"]
            more = (
                interval_scores.sum_by_group(values, observed_values, starts, levels, weights)
                for values in taken
            )
            part_sums = [np.concatenate(both) for both in zip(part_sums, more, strict=True)]
        kinds = [np.concatenate(part_sums, axis=1)]
        if len(sums) > 1:
            change = population["rate_of_change"] * population["horizon"][:, None]
            if "revision" in population:  # no change starts from the source's value too
                change = change - population["revision"][:, None]
            kinds.append(
                summed(-change.ravel()[None, points], losses=comparison.losses) * (kinds[0][0] > 0)
            )
        order, methods, firsts = sorted_by_group(by_method[rows], np.ones(rows.size, bool))
        for total, kind in zip(sums, kinds, strict=True):
            total[:, methods[:, None], groups] += np.add.reduceat(kind[:, order], firsts, axis=1)
    return sums, int(n_known), int(n_common)


def _aligned(usable: Flags, align: str | None, targets: Positions) -> Flags:
    """Keep the jump-off years, or the target years, that have an error at every horizon."""
    if align == "jump_off_year":
        return usable & usable.all(axis=_HORIZON, keepdims=True)
    if align == "target_year":
        targets = targets - targets.min()
        horizons = np.zeros((*usable.shape[:_YEAR], targets.max() + 1, usable.shape[-1]), np.int16)
        for step in range(targets.shape[1]):
            horizons[..., targets[:, step], :] += usable[..., step, :]
        return usable & (horizons[..., targets, :] == targets.shape[1])
    return usable
