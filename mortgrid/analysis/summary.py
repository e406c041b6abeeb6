"""Errors summarised by any dimension, region or regime class."""

import math
import warnings
from collections.abc import Sequence
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mortgrid.analysis.reading import in_pieces, title_of, with_all_dimensions
from mortgrid.analysis.regimes import (
    CLASSES,
    REGIMES,
    Thresholds,
    check_thresholds,
    classify,
    threshold,
)
from mortgrid.analysis.scores import LONG_NAMES, N_SUMS, Floats, scores, sum_by_group
from mortgrid.errors import InputError, unknown
from mortgrid.store.mortality import COUNTRY_COORDINATES
from mortgrid.store.schema import METHOD, POPULATION, Status

_POPULATION_KEYS = (*POPULATION, "region", "subregion")
_POINT = ("base_period", "jump_off_year", "horizon", "measure")
_KEYS = (*_POPULATION_KEYS, *METHOD, *_POINT, *CLASSES, "regime")
_COMPARABLE = (*METHOD, "base_period")
_MOST_GROUPS = 20_000_000

Positions = NDArray[np.intp]
Flags = NDArray[np.bool_]


def summary(
    given: xr.Dataset, by: Sequence[str], common: Sequence[str], thresholds: Thresholds
) -> xr.Dataset:
    for argument, keys, known in (("by", by, _KEYS), ("common", common, _COMPARABLE)):
        for key in keys:
            if key not in known:
                raise InputError(f"{argument}: {unknown('dimension', key, known)}")
    keys = list(dict.fromkeys([*by, "measure"]))
    descriptors = [name for name in CLASSES if name in keys or "regime" in keys]
    cube = with_all_dimensions(given, ["error", "observed", "status", *descriptors])
    check_thresholds(thresholds)
    cuts = {name: threshold(cube, name, thresholds) for name in descriptors}
    labels = {key: _labels(cube, key) for key in keys}
    if (groups := math.prod(map(len, labels.values()))) > _MOST_GROUPS:
        raise InputError(f"by: {groups:,} groups are above the limit of {_MOST_GROUPS:,}")

    ran = (cube.variables["status"] == Status.ok).any("jump_off_year").compute()
    _warn_of_unequal_pools(ran, keys)
    order = [key for key in _KEYS if key in keys]
    totals = _Totals(cube, {key: labels[key] for key in order}, common, cuts, ran)
    sums = totals.add_up()
    if totals.counted < totals.known / 2:
        warnings.warn(
            f"only {totals.counted:,} of {totals.known:,} errors count, as the others are in "
            "windows that some method lacks; select the methods without it, or set `common`",
            stacklevel=3,
        )
    variables = {n: (order, v, {"long_name": LONG_NAMES[n]}) for n, v in scores(sums).items()}
    result = xr.Dataset(variables, labels, title_of(cube)).transpose(*keys)
    result = result.assign_coords({f"{name}_threshold": cut for name, cut in cuts.items()})
    if "country" in keys:
        extra = [name for name in COUNTRY_COORDINATES if name in cube.coords and name not in keys]
        result = result.assign_coords({name: cube.variables[name] for name in extra})
    return result if "measure" in given.dims or "measure" in by else result.squeeze("measure")


def _warn_of_unequal_pools(ran: xr.Variable, keys: Sequence[str]) -> None:
    """Not every model runs on every indicator, so pooling one can bias the other."""
    for kept, pooled in permutations(("model", "indicator")):
        pools = ran.any((*POPULATION, "base_period")).transpose(kept, pooled).values
        pools = pools[pools.any(axis=1)]
        if kept in keys and pooled not in keys and (pools != pools[:1]).any():
            warnings.warn(
                f"the {kept}s are pooled over different {pooled}s, so their scores cannot be "
                f"compared; add {pooled} to `by`, or select those that all have",
                stacklevel=4,
            )


def _labels(cube: xr.Dataset, key: str) -> NDArray[Any]:
    if key in CLASSES or key == "regime":
        return np.array(CLASSES.get(key, REGIMES), object)
    return cube[key].values if key in cube.dims else np.unique(cube[key].values)


class _Totals:
    """Sums over (population group, method, point group), where a point is one target value."""

    def __init__(
        self,
        cube: xr.Dataset,
        labels: dict[str, NDArray[Any]],
        common: Sequence[str],
        cuts: dict[str, xr.Variable],
        ran: xr.Variable,
    ) -> None:
        self.cube, self.labels, self.cuts, self.ran = cube, labels, cuts, ran
        self.known = self.counted = 0  # errors, before and after the windows are made common
        self.compared = tuple(_COMPARABLE.index(dim) for dim in set(common))
        self.population_keys = [key for key in labels if key in _POPULATION_KEYS]
        self.point_keys = [key for key in labels if key not in (*_POPULATION_KEYS, *METHOD)]

    def add_up(self) -> Floats:
        """(sum, *labels)"""
        cube = self.cube
        groups = self._group(cube, self.population_keys, POPULATION)
        comparable = self._comparable(groups)
        methods = [cube.sizes[dim] for dim in METHOD]
        pooled = tuple(1 + at for at, dim in enumerate(METHOD) if dim not in self.labels)
        n_points = self._size(self.point_keys)
        n_methods = self._size([dim for dim in METHOD if dim in self.labels])
        totals = np.zeros((N_SUMS, self._size(self.population_keys), n_methods, n_points))
        for countries, sexes, piece in in_pieces(cube.drop_vars("status")):
            point_groups = self._group(piece, self.point_keys, (*POPULATION, *_POINT))
            errors, observations = piece.error.values, piece.observed.values
            for at, group in np.ndenumerate(groups[countries, sexes]):
                error = self._on_common_windows(errors[at], comparable[countries, sexes][at])
                sums = sum_by_group(
                    error.reshape(math.prod(methods), -1),
                    np.broadcast_to(observations[at], point_groups[at].shape).ravel(),
                    point_groups[at].ravel(),
                    n_points,
                )
                by_method = sums.reshape(N_SUMS, *methods, n_points).sum(axis=pooled)
                totals[:, group] += by_method.reshape(N_SUMS, n_methods, n_points)
        return totals.reshape(N_SUMS, *map(len, self.labels.values()))

    def _comparable(self, groups: Positions) -> Flags:
        """(country, sex, *_COMPARABLE): whether the population enters a comparison.

        It does not if a method completed no window there, but did elsewhere in its group.
        """
        ran = self.ran.set_dims((*POPULATION, *_COMPARABLE)).values
        ran_in_group = np.zeros((self._size(self.population_keys), *ran.shape[2:]), bool)
        np.logical_or.at(ran_in_group, groups, ran)
        axes = tuple(len(POPULATION) + axis for axis in self.compared)
        return np.asarray((ran == ran_in_group[groups]).all(axis=axes, keepdims=True))

    def _on_common_windows(self, error: Floats, comparable: Flags) -> Floats:
        """Blank what a compared method lacks, unless it gives nothing at all for that measure."""
        known = np.isfinite(error)  # (*_COMPARABLE, jump_off_year, horizon, measure)
        years_and_horizons = (len(_COMPARABLE), len(_COMPARABLE) + 1)
        takes_part = known.any(axis=years_and_horizons, keepdims=True)
        shared = (known | ~takes_part).all(axis=self.compared, keepdims=True)
        shared = shared & comparable[..., None, None, None]
        self.known += int(np.count_nonzero(known))
        self.counted += int(np.count_nonzero(known & shared))
        return np.where(shared, error, np.nan)

    def _size(self, keys: Sequence[str]) -> int:
        return math.prod(len(self.labels[key]) for key in keys)

    def _group(self, cube: xr.Dataset, keys: Sequence[str], dims: Sequence[str]) -> Positions:
        """Number each combination of the keys' labels, over `dims`; -1 where one is missing."""
        parts = [part for key in keys for part in (CLASSES if key == "regime" else [key])]
        group = np.zeros([cube.sizes[dim] for dim in dims], np.intp)
        missing = np.zeros_like(group, bool)
        for key in parts:
            positions = self._positions(cube, key).set_dims(dims).values
            group *= len(CLASSES.get(key) or self.labels[key])
            group += positions
            missing |= positions < 0
        group[missing] = -1
        return group

    def _positions(self, cube: xr.Dataset, key: str) -> xr.Variable:
        variable = cube.variables[key]
        if key in CLASSES:
            return classify(variable, key, self.cuts[key], cube.measure.values.tolist())
        if key in cube.dims:
            return xr.Variable(key, np.arange(variable.size))
        return xr.Variable(variable.dims, pd.Index(self.labels[key]).get_indexer(variable.values))
