"""Which mortality forecast to trust, where, and why.

`read` reads mortality data, `validate` back-tests models on it, and `forecast` forecasts. Their
results are xarray datasets, whose accessor `.mortgrid` has the scores, rankings, plots and reports:
see `help(xarray.Dataset.mortgrid)`.

The names in `__all__` and the accessor are public. All modules are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import wrapt

from mortgrid._version import __version__
from mortgrid.errors import InputError

if TYPE_CHECKING:
    from mortgrid.api import diff, fit, forecast, life_table, open, read, validate
    from mortgrid.models.own.adapters import Window
    from mortgrid.models.protocol import Forecast, Group, History, Model, Needs

__all__ = [
    "Forecast",
    "Group",
    "History",
    "InputError",
    "Model",
    "Needs",
    "Window",
    "__version__",
    "diff",
    "fit",
    "forecast",
    "life_table",
    "open",
    "read",
    "validate",
]


# xarray and Dask take a second to import, and neither `mortgrid --help` nor a worker needs both.
# So the functions load at their first use, and the accessor is registered once xarray is there.
def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'mortgrid' has no attribute {name!r}")
    if name[0].islower():
        return getattr(import_module("mortgrid.api"), name)
    # A worker may ask for a class, as it runs a user's model.
    module = "own.adapters" if name == "Window" else "protocol"
    return getattr(import_module(f"mortgrid.models.{module}"), name)


def __dir__() -> list[str]:
    return list(__all__)


class _AccessorOnDemand:
    """Gives `cube.mortgrid`. On the class it gives the accessor's class, so that `help` works."""

    def __get__(self, cube: Any, owner: type | None = None) -> Any:
        from mortgrid.accessor import Accessor

        return Accessor if cube is None else Accessor(cube)


# xarray's `register_dataset_accessor` sets the same attribute, but needs the class at once.
wrapt.register_post_import_hook(
    lambda xarray: setattr(xarray.Dataset, "mortgrid", _AccessorOnDemand()), "xarray"
)
