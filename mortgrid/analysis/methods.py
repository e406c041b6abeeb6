"""Methods in one list. A method is a model, an indicator, a jump-off rule and a base period."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mortgrid.analysis.grouping import Flags
from mortgrid.errors import InputError, some, unknown
from mortgrid.status import Status
from mortgrid.store.schema import CHOICES

Choices = pd.DataFrame | xr.Dataset  # with a label of each choice for each method
Method = str | Mapping[str, str]  # as a user names one
STANDARD = dict(zip(CHOICES, ("lee_carter", "mx", "observed", "30y"), strict=True))
# A method that would leave fewer of the windows than this is not compared with the others.
_LEAST_SHARE = 0.25


def all_methods(cube: xr.Dataset) -> pd.DataFrame:
    """Every combination, in the cube's order. Each is named by the choices that vary."""
    labels = [np.atleast_1d(cube[dim].values).tolist() for dim in CHOICES]
    table = pd.MultiIndex.from_product(labels, names=CHOICES).to_frame(index=False).astype(object)
    names = [" ".join(row) for row in table[_naming(cube)].to_numpy()]
    return table.set_axis(pd.Index(np.array(names, object), name="method_name"))


def name_of(method: xr.Dataset, cube: xr.Dataset) -> str:
    return " ".join(method[dim].item() for dim in _naming(cube))


def _naming(cube: xr.Dataset) -> list[str]:
    return [dim for dim in CHOICES if dim == "model" or cube[dim].size > 1]


def as_coordinates(methods: pd.DataFrame) -> dict[str, Any]:
    return {
        str(name): ("method_name", own.to_numpy(object))
        for name, own in methods.reset_index().items()
    }


def by_method(result: xr.Dataset) -> xr.Dataset:
    """With `method_name` in place of the four choices. `sel` reserves "method"."""
    stacked = result.drop_vars(CHOICES).stack(method_name=CHOICES, create_index=False)
    return stacked.assign_coords(as_coordinates(all_methods(result)))


def most_standard(choices: Choices, model: str = STANDARD["model"]) -> int:
    """Among listed methods: `model` on mx, from observed rates and 30 years, or the nearest."""
    return by_standardness(choices, model)[0]


def by_standardness(choices: Choices, model: str = STANDARD["model"]) -> list[int]:
    wanted = {**STANDARD, "model": model}
    return np.lexsort([np.asarray(choices[dim]) != wanted[dim] for dim in CHOICES[::-1]]).tolist()


def find_method(argument: str, method: Method, listed: Choices) -> str:
    """Return the name of the listed method that a user means.

    That is the one of this name, or else the most standard one with this model or these choices.
    """
    names = np.asarray(listed["method_name"]).tolist()
    if isinstance(method, str) and method in names:
        return method
    choices = {"model": method} if isinstance(method, str) else method
    if not isinstance(choices, Mapping) or not choices or set(choices) - set(CHOICES):
        raise InputError(
            f"{argument}: give a model, the name of a method, or its choices, as in "
            "{'model': 'linear', 'indicator': 'lx'}"
        )
    for position in by_standardness(listed):
        if all(np.asarray(listed[dim])[position] == label for dim, label in choices.items()):
            return str(names[position])
    if isinstance(method, str):
        known = [*dict.fromkeys(np.asarray(listed["model"]).tolist()), *names]
        raise InputError(f"{argument}: among those with errors, {unknown('method', method, known)}")
    raise InputError(f"{argument}: no method with errors has {choices}; there are {some(names)}")


def standard_slices(cube: xr.Dataset, name: str) -> Iterator[xr.Dataset]:
    """Each model's most standard method that has any value of `name`, loaded. Lee-Carter first."""
    methods, done = all_methods(cube), set[str]()
    is_ok = (cube.status == Status.ok).compute()
    for _, method in methods.iloc[by_standardness(methods)].iterrows():
        labels = method.to_dict()
        if (
            method.model in done
            or not is_ok.sel({d: labels[d] for d in is_ok.dims if d in labels}).any()
        ):
            continue
        own = cube.sel(labels).compute()
        if own[name].notnull().any():
            yield own
            done.add(method.model)


def shortlist(ranked: xr.Dataset, most: int, also: Sequence[int] = ()) -> list[int]:
    """Of methods listed best first: the best, the standard one, each model's best, and the next."""
    return shortlist_of(ranked.model.values.tolist(), [most_standard(ranked), *also], most)


def shortlist_of(models: Sequence[str], also: Sequence[int], most: int) -> list[int]:
    """Return the positions that `shortlist` chooses, given the methods' models, best first."""
    firsts = [models.index(model) for model in dict.fromkeys(models)]
    return sorted([*dict.fromkeys([0, *also, *firsts, *range(len(models))])][:most])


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
