"""A user's model, packed with its code so that any worker can run it."""

import inspect
import io
import json
import marshal
import os
import pickle
import warnings
from bdb import BdbQuit
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from itertools import filterfalse
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import cloudpickle
import numpy as np
from pydantic import Field

from mortgrid.errors import InputError
from mortgrid.models.own.adapters import Adapter, adapted, has_parameter, name_of
from mortgrid.models.own.code_hash import CACHED, CodeHash
from mortgrid.models.protocol import Forecast, Group, History, Model, Needs
from mortgrid.settings import checked

_LARGEST = 50 * 2**20


class Unavailable(OSError):
    """A worker lacks what a model imports. That is no fault of one window, so it ends the run."""


# The errors of a model that are no status of its window. The last is a debugger's "quit".
ENDS_THE_RUN = (MemoryError, Unavailable, BdbQuit)


class OwnModel(Model):
    """Stands in for a user's model. Each call goes to a new copy, so that no state lasts."""

    method: str  # its name
    options: dict[str, Any]  # as far as JSON can show them
    code: str  # a hash of the model and its options
    declared: tuple[Needs, Group | None, str] = Field(exclude=True)  # the last is its hindsight
    pickled: bytes = Field(exclude=True, repr=False)

    def needs(self) -> Needs:
        return self.declared[0]

    def learns_from(self) -> Group | None:
        return self.declared[1]

    @property
    def hindsight(self) -> str:  # type: ignore[override]
        return self.declared[2]

    def learn(self, group: History) -> bytes:
        """Pack what was learned together with the model, so that both keep the same classes."""
        with self._unpacked(self.pickled) as model:
            return _dumped((model, model.learn(group)), ())

    def forecast(self, history: History, horizon: int) -> Forecast:
        with self._unpacked(history.learned[0] if history.learned else self.pickled) as unpacked:
            model, *learned = unpacked if history.learned else [unpacked]
            forecast = model.forecast(replace(history, learned=learned), horizon)
        if not isinstance(forecast, Forecast):
            raise TypeError(f"return a mortgrid.Forecast, not {type(forecast).__name__}")
        if (np.asarray(forecast.values) > 0).all() and (history.values[:, -1] < 0).mean() > 0.5:
            raise ValueError("the method gave rates; give them on the scale of its values, as logs")
        return forecast

    @contextmanager
    def _unpacked(self, pickled: bytes) -> Iterator[Any]:
        try:
            unpacked = pickle.loads(pickled)
        except Exception as error:
            raise Unavailable(f"a worker cannot load the model {self.method}: {error}") from None
        try:
            yield unpacked
        except ImportError as error:
            raise Unavailable(f"a worker cannot run the model {self.method}: {error}") from None


def own_model(label: str, method: Any, options: Mapping[str, Any]) -> OwnModel:
    """Check and pack a `Model`, a function, or a class with `fit` and `predict`."""
    place, key, options = ("models", label), f"models.{label}", dict(options)
    shared = [name for name in Model.model_fields if not has_parameter(method, name)]
    common = {name: options.pop(name) for name in shared if name in options}
    if inspect.isclass(method) and issubclass(method, Model):
        if inspect.isabstract(method):
            raise InputError(f"{key}: {name_of(method)} has no method forecast(history, horizon)")
        model = checked(method, options, place)
    elif isinstance(method, Model):
        model = checked(type(method), {**dict(method), **options}, place) if options else method
    else:
        model = adapted(label, method, options)
    code, pickled = packed(key, model)
    if isinstance(model, Adapter):
        shown = options
    else:
        shown = {name: value for name, value in model if name not in Model.model_fields}
    fields = {
        **{name: getattr(model, name) for name in Model.model_fields},
        **common,
        "method": name_of(method),
        "options": json.loads(json.dumps(shown, default=name_of, skipkeys=True)),
        "code": code,
        "declared": (model.needs(), model.learns_from(), model.hindsight),
        "pickled": pickled,
    }
    return checked(OwnModel, fields, place)


def packed(key: str, value: object) -> tuple[str, bytes]:
    """Return a hash of a user's code, and its pickle. `key` names it in messages."""
    if (code := CodeHash(value)).obstacles:
        problem = "cannot be recognised in a store, so each run computes it again"
        warnings.warn(f"{key} {problem}: {code.obstacles[0]}", stacklevel=1)
    return code.digest, _pickled(key, value, code)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        by_value = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
        if isinstance(value, CACHED) and value.__module__ in by_value:
            # A function under `functools.cache` would go by its name alone.
            return _cached, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, CodeType):  # keep its file's name, for tracebacks and debuggers
            return marshal.loads, (marshal.dumps(value),)
        reduced = super().reducer_override(value)
        if not (inspect.isclass(value) and isinstance(reduced, tuple) and len(reduced) > 2):
            return reduced
        # Without cloudpickle's id for the class, loading makes a new one. With it, loading in the
        # user's own process would tie the user's class to copies of its global variables.
        make, (*arguments, _, extra), (attributes, slots), *rest = reduced
        if issubclass(value, Model):  # pydantic keeps the local variables around a class
            attributes = {**attributes, "__pydantic_parent_namespace__": None}
        return make, (*arguments, None, extra), (attributes, slots), *rest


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
