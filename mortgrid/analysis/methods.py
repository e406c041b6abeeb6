"""Methods in one list. A method is a model, an indicator, a jump-off rule and a base period."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mortgrid.analysis.grouping import Flags
from mortgrid.store.schema import CHOICES

STANDARD = dict(zip(CHOICES, ("lee_carter", "mx", "observed", "30y"), strict=True))
# A method that would leave fewer of the windows than this is not compared with the others.
_LEAST_SHARE = 0.25


def all_methods(cube: xr.Dataset) -> pd.DataFrame:
    """Every combination, in the cube's order. Each is named by the choices that vary."""
    labels = [np.atleast_1d(cube[dim].values).tolist() for dim in CHOICES]
    table = pd.MultiIndex.from_product(labels, names=CHOICES).to_frame(index=False).astype(object)
    varied = [dim for dim, own in zip(CHOICES, labels, strict=True) if len(own) > 1]
    names = [" ".join(row) for row in table[list(dict.fromkeys(["model", *varied]))].to_numpy()]
    return table.set_axis(pd.Index(np.array(names, object), name="method"))


def as_coordinates(methods: pd.DataFrame) -> dict[str, Any]:
    return {name: ("method", own.to_numpy(object)) for name, own in methods.reset_index().items()}  # type: ignore[misc]


def by_method(result: xr.Dataset) -> xr.Dataset:
    """With one dimension `method` in place of the four choices."""
    stacked = result.drop_vars(CHOICES).stack(method=CHOICES, create_index=False)
    return stacked.assign_coords(as_coordinates(all_methods(result)))


def most_standard(choices: Mapping[str, Any] | xr.Dataset, model: str = STANDARD["model"]) -> int:
    """Among listed methods: `model` on mx, from observed rates and 30 years, or the nearest."""
    wanted = {**STANDARD, "model": model}
    return int(np.lexsort([np.asarray(choices[dim]) != wanted[dim] for dim in CHOICES[::-1]])[0])


def comparable(known: Flags) -> tuple[Flags, Flags]:
    """The methods and the windows to compare, given which have an error (method, window).

    Methods join by their number of windows, unless one would leave too few in common.
    """
    counts = known.sum(axis=1)
    methods, windows = np.zeros(len(known), bool), np.asarray(known.any(axis=0))
    for at in np.argsort(-counts, stable=True):
        shared = windows & known[at]
        if counts[at] and shared.sum() >= _LEAST_SHARE * counts.max():
            methods[at], windows = True, shared
    return methods, windows
