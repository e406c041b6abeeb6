"""A cube reduced population by population, without ever being loaded whole."""

import math
import os
import sys
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import product
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray

T = TypeVar("T")
# A population's variables, and the cube's labels. Through xarray, each would cost a millisecond.
Arrays = Mapping[str, NDArray[Any]]
_Derive = Callable[[xr.Dataset], Arrays]  # more variables (country, sex, ...) for a piece

_VALUES_IN_A_PIECE, _VALUES_AT_ONCE = 4_000_000, 48_000_000
_MOST_TASKS = 64


def in_pieces(cube: xr.Dataset) -> Iterator[tuple[slice, slice, xr.Dataset]]:
    """Yield a few populations at a time, unloaded, so that memory does not grow with the cube."""
    n_countries, n_sexes = cube.sizes["country"], cube.sizes["sex"]
    populations = max(1, _VALUES_IN_A_PIECE // _values_per_population(cube))
    country_step, sex_step = max(1, populations // n_sexes), populations
    for country in range(0, n_countries, country_step):
        for sex in range(0, n_sexes, sex_step):
            countries, sexes = slice(country, country + country_step), slice(sex, sex + sex_step)
            yield countries, sexes, cube.isel(country=countries, sex=sexes)


def over_populations(
    cube: xr.Dataset, reduce: Callable[[Arrays], T], derive: _Derive = lambda piece: {}
) -> Iterator[tuple[tuple[int, int], T]]:
    """Yield each population's position, in order, and the result of `reduce` for it.

    Pieces are read and reduced side by side: by the workers, if the cube is backed by Dask and
    there is a client, and else in threads.
    """
    each = partial(_each, reduce, derive)
    if client := _client_for(cube):
        at_once = min(_MOST_TASKS, 2 * max(1, sum(client.nthreads().values())))
    else:
        fitting = _VALUES_AT_ONCE // max(_VALUES_IN_A_PIECE, _values_per_population(cube))
        at_once = max(1, min(fitting, os.cpu_count() or 1))

    def work(countries: slice, sexes: slice, piece: xr.Dataset) -> list[tuple[tuple[int, int], T]]:
        if client:
            from dask.delayed import delayed

            results = client.compute(delayed(each)(piece), sync=True)
        else:
            results = each(piece.compute(scheduler="synchronous"))
        return [((countries.start + c, sexes.start + s), result) for (c, s), result in results]

    with ThreadPoolExecutor(at_once) as pool:
        running: deque[Future[list[tuple[tuple[int, int], T]]]] = deque()
        for piece in in_pieces(cube):
            running.append(pool.submit(work, *piece))
            if len(running) > at_once:
                yield from running.popleft().result()
        for future in running:
            yield from future.result()


def _each(
    reduce: Callable[[Arrays], T], derive: _Derive, piece: xr.Dataset
) -> list[tuple[tuple[int, int], T]]:
    """Apply `reduce` to each population of a loaded piece."""
    labels = {str(dim): piece[dim].values for dim in piece.dims}
    arrays = {str(name): piece[name].values for name in piece.data_vars} | {**derive(piece)}
    return [
        (population, reduce(labels | {name: array[population] for name, array in arrays.items()}))
        for population in product(range(piece.sizes["country"]), range(piece.sizes["sex"]))
    ]


def _client_for(cube: xr.Dataset) -> Any:
    if "distributed" in sys.modules and any(v.chunks for v in cube.data_vars.values()):
        from distributed import default_client

        with suppress(ValueError):
            return default_client()
    return None


def _values_per_population(cube: xr.Dataset) -> int:
    return max(1, sum(math.prod(variable.shape[2:]) for variable in cube.data_vars.values()))


def gathered(cube: xr.Dataset, reduce: Callable[[Arrays], NDArray[Any]]) -> NDArray[Any]:
    """Return the arrays that `reduce` gives for the populations, over (country, sex, ...)."""
    results = dict(over_populations(cube, reduce))
    shape = cube.sizes["country"], cube.sizes["sex"]
    return np.array([results[population] for population in sorted(results)]).reshape(
        *shape, *results[0, 0].shape
    )
