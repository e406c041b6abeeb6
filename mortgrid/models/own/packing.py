"""A user's function or class, checked and packed so that any worker can run it."""

import inspect
import io
import json
import os
import warnings
from collections.abc import Iterable, Mapping
from functools import lru_cache
from itertools import filterfalse
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle
from pydantic import Field

from mortgrid.errors import InputError
from mortgrid.lifetable.indicators import INDICATORS
from mortgrid.models.own.adapters import OwnModel
from mortgrid.models.own.code_hash import CACHED, CodeHash
from mortgrid.models.protocol import IndicatorName, Model, Needs
from mortgrid.settings import Labels, Section, checked

_LARGEST = 50 * 2**20
_FORMS = "a function (window, horizon), or a class with fit(window) and predict(horizon)"


class _Declared(Section):
    """The attributes by which a method may say what it needs."""

    indicators: Labels[IndicatorName] = list(INDICATORS)
    needs_exposure: bool = False
    needs_single_ages: bool = False
    fewest_years: int = Field(default=2, ge=1)


def name_of(method: Any) -> str:
    method = getattr(method, "func", method)  # as `functools.partial` has
    return str(getattr(method, "__name__", type(method).__name__))


def needs_of(label: str, method: Any) -> Needs:
    """A bound method's object, and a partial's function, may speak for it."""
    holders = getattr(method, "__self__", None), getattr(method, "func", None), method
    said = {k: getattr(h, k) for h in holders for k in _Declared.model_fields if hasattr(h, k)}
    own = checked(_Declared, said, ("models", label))
    return Needs(tuple(own.indicators), own.needs_exposure, own.needs_single_ages, own.fewest_years)


def own_model(label: str, method: Any, options: Mapping[str, Any]) -> OwnModel:
    at, options = ("models", label), dict(options)
    common = {key: options.pop(key) for key in Model.model_fields if key in options}
    _check_call(f"models.{label}", method, options)
    code = CodeHash((method, options))
    if code.obstacles:
        problem = (
            f"cannot be recognised in a store, so each run computes it again: {code.obstacles[0]}"
        )
        warnings.warn(f"models.{label} {problem}", stacklevel=1)
    fields = {
        **common,
        "method": name_of(method),
        "options": json.loads(json.dumps(options, default=name_of, skipkeys=True)),
        "code": code.digest,
        "declared": needs_of(label, method),
        "pickled": _pickled(f"models.{label}", (method, options), code),
    }
    return checked(OwnModel, fields, at)


def _check_call(key: str, method: Any, options: Mapping[str, Any]) -> None:
    """Mistakes that would fail every window are found before any work."""
    calls: list[tuple[Any, int, Mapping[str, Any]]]
    if inspect.isclass(method) or hasattr(method, "predict"):
        for name in ("fit", "predict"):
            if not callable(getattr(method, name, None)):
                raise InputError(f"{key}: {name_of(method)} has no method {name}; give {_FORMS}")
        is_class = inspect.isclass(method)
        if options and not is_class:
            raise InputError(f"{key}: options need the class {name_of(method)}, not an instance")
        calls = [(method.fit, 1 + is_class, {}), (method.predict, 1 + is_class, {})]
        calls += [(method, 0, options)] * is_class
    elif callable(method):
        calls = [(method, 2, options)]
    else:
        raise InputError(f"{key}: give a model's name or {_FORMS}, not {method!r:.60}")
    for function, count, keywords in calls:
        try:
            inspect.signature(function).bind(*[None] * count, **keywords)
        except TypeError as error:
            raise InputError(f"{key}: {name_of(function)}: {error}; give {_FORMS}") from None
        except ValueError:  # compiled code may have no signature
            continue


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        """A function under `functools.cache` would go by its name alone."""
        own = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
        if isinstance(value, CACHED) and value.__module__ in own:
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _cached(function: Any, parameters: Mapping[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def _dumped(value: object, modules: Iterable[ModuleType]) -> bytes:
    """Pickle `value`, with the code of `modules` in place of their names."""
    already = cloudpickle.list_registry_pickle_by_value()
    modules = [module for module in modules if module.__name__ not in already]
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        _Pickler(file := io.BytesIO()).dump(value)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    return file.getvalue()


def _is_on_pythonpath(module: ModuleType) -> bool:
    file = Path(getattr(module, "__file__", None) or "").absolute()
    folders = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    return any(file.is_relative_to(Path(folder).absolute()) for folder in folders)


def _pickled(key: str, value: object, code: CodeHash) -> bytes:
    """Pickle a method with the modules that are not installed, as workers may lack them.

    If those cannot be pickled, the ones on PYTHONPATH stay behind, since workers inherit that.
    """
    try:
        pickled = _dumped(value, code.loose_modules)
    except Exception:
        try:
            pickled = _dumped(value, filterfalse(_is_on_pythonpath, code.loose_modules))
        except Exception as error:
            raise InputError(f"{key} cannot be sent to workers: {error}") from None
    if len(pickled) > _LARGEST:
        raise InputError(
            f"{key} holds {len(pickled) >> 20} MB, above the limit of {_LARGEST >> 20}; "
            "every task carries it, with the global variables that it uses"
        )
    return pickled
