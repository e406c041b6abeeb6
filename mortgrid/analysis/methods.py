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
    """Return every combination of choices in the cube's order, named by the choices that vary."""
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
        str(name): ("method_name", labels.to_numpy(object))
        for name, labels in methods.reset_index().items()
    }


def by_method(result: xr.Dataset) -> xr.Dataset:
    """Return the result with one dimension `method_name` in place of the four choices.

    It cannot be called "method", which is a keyword of `sel`.
    """
    stacked = result.drop_vars(CHOICES).stack(method_name=CHOICES, create_index=False)
    return stacked.assign_coords(as_coordinates(all_methods(result)))


def most_standard(choices: Choices, model: str = STANDARD["model"]) -> int:
    """Return the position of the listed method that is nearest to the standard one.

    The standard method is `model` on mx, with observed jump-off rates and 30 base years.
    """
    return by_standardness(choices, model)[0]


def by_standardness(choices: Choices, model: str = STANDARD["model"]) -> list[int]:
    """Return the positions of the listed methods, the nearest to the standard one first."""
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
    """Yield, loaded, each model's most standard method that has a value of `name`.

    Lee-Carter comes first.
    """
    methods, done = all_methods(cube), set[str]()
    is_ok = (cube.status == Status.ok).compute()
    for _, method in methods.iloc[by_standardness(methods)].iterrows():
        labels = method.to_dict()
        if (
            method.model in done
            or not is_ok.sel({d: labels[d] for d in is_ok.dims if d in labels}).any()
        ):
            continue
        of_method = cube.sel(labels).compute()
        if of_method[name].notnull().any():
            yield of_method
            done.add(method.model)


def shortlist(ranked: xr.Dataset, most: int, also: Sequence[int] = ()) -> list[int]:
    """Return the positions of up to `most` methods to show, of those `ranked` best first.

    They are the best, the standard one, those in `also`, each model's best, and then the next.
    """
    return shortlist_of(ranked.model.values.tolist(), [most_standard(ranked), *also], most)


def shortlist_of(models: Sequence[str], also: Sequence[int], most: int) -> list[int]:
    """Return the positions that `shortlist` chooses, given the methods' models, best first."""
    firsts = [models.index(model) for model in dict.fromkeys(models)]
    return sorted([*dict.fromkeys([0, *also, *firsts, *range(len(models))])][:most])


def comparable(known: Flags) -> tuple[Flags, Flags]:
    """Flag the methods and windows to compare, given which have an error (method, window).

    Methods are added from the one with the most windows down. One that would leave too few windows
    in common is skipped.
    """
    counts = known.sum(axis=1)
    methods, windows = np.zeros(len(known), bool), np.asarray(known.any(axis=0))
    for method in np.argsort(-counts, stable=True):
        shared = windows & known[method]
        if counts[method] and shared.sum() >= _LEAST_SHARE * counts.max():
            methods[method], windows = True, shared
    return methods, windows
