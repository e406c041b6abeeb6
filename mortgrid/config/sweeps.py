"""Sweeps: a list of values for an option that takes one makes a variant of the model for each."""

import inspect
import math
import re
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
from pydantic import ValidationError

from mortgrid.errors import InputError
from mortgrid.models.own.adapters import has_parameter
from mortgrid.models.protocol import Model
from mortgrid.models.registry import MODELS
from mortgrid.settings import plain

_MOST_VARIANTS = 100
_SINGLE_TYPES = ("int", "float", "str", "bool")


def variants_of(label: str, table: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    """Return the variants of a `[models.<label>]` table, or that table if it is no sweep.

    A variant's label has the options and their values, as in "lc_components_2".
    """
    kind = table.get("kind", label)
    lists = {
        option: list(values)
        for option, setting in table.items()
        if option != "kind"
        and isinstance(values := plain(setting), list | tuple | range)
        and _is_swept(kind, option, list(values))
    }
    if not lists:
        return {label: table}
    if (count := math.prod(map(len, lists.values()))) > _MOST_VARIANTS:
        raise InputError(
            f"models.{label} makes {count:,} variants; at most {_MOST_VARIANTS} can be"
        )
    variants: dict[str, Mapping[str, Any]] = {}
    for values in product(*lists.values()):
        chosen = dict(zip(lists, values, strict=True))
        name = "_".join([label, *(f"{key}_{_as_text(value)}" for key, value in chosen.items())])
        if name in variants:
            raise InputError(f"models.{label} makes the variant {name} twice")
        variants[name] = {**table, **chosen, "kind": kind}
    return variants


def _is_swept(kind: Any, option: str, values: list[Any]) -> bool:
    """Tell whether an option cannot take this list, but can take one of its values."""
    if isinstance(kind, str):
        model = MODELS.get(kind)
    elif isinstance(kind, Model) or (inspect.isclass(kind) and issubclass(kind, Model)):
        model = type(kind) if isinstance(kind, Model) else kind
    elif callable(kind) and has_parameter(kind, option):
        # A user's function may want the list itself, unless its annotation says otherwise.
        annotation = inspect.signature(kind).parameters[option].annotation
        return bool(values) and getattr(annotation, "__name__", annotation) in _SINGLE_TYPES
    else:
        model = MODELS["naive"] if option in Model.model_fields else None
    if model is None or inspect.isabstract(model) or _takes(model, option, values):
        return False
    if all(np.isscalar(value) for value in values) and any(
        _takes(model, option, [v]) for v in values
    ):
        return False  # it takes lists, and this one is faulty
    return any(_takes(model, option, value) for value in values)


def _takes(model: type[Model], option: str, value: Any) -> bool:
    try:
        model.model_validate({option: value})
    except ValidationError as errors:
        return all(error["loc"][:1] != (option,) for error in errors.errors())
    return True


def _as_text(value: Any) -> str:
    text = str(value).lower() if isinstance(value, bool) else str(value)
    return re.sub(r"[^\w.-]+", "_", text).strip("_")
