"""The versions of a model and of the models that it is built from, which enter its hash."""

import inspect
import sys
from functools import cache
from typing import Any

from mortgrid.models.ensemble import Ensemble
from mortgrid.models.protocol import Model
from mortgrid.models.shared.following import Follower


def versions_of(model: Any) -> dict[str, int]:
    """Return the `version` of every model whose code this one can reach through its imports."""
    kinds = [type(model), *_models_reached_from(type(model).__module__)]
    versions = {kind.__name__: kind.version for kind in kinds}
    for part in parts_of(model):
        versions |= versions_of(part)
    return versions


def parts_of(model: Any) -> list[Model]:
    """Return the models that this one follows, or has as its members."""
    if isinstance(model, Ensemble):
        return list(model.members.values()) if isinstance(model.members, dict) else []
    is_following = isinstance(model, Follower) and isinstance(model.follows, Model)
    return [model.follows] if is_following else []


@cache
def _models_reached_from(start: str) -> list[type[Model]]:
    modules, models = [start], list[Any]()
    for module in modules:  # which grows as the imports are followed
        for value in list(getattr(sys.modules.get(module), "__dict__", {}).values()):
            home = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", "")
            if str(home).startswith("mortgrid.models.") and home not in modules:
                modules.append(home)
            if inspect.isclass(value) and Model in value.__mro__[1:] and value not in models:
                models.append(value)
    return models
