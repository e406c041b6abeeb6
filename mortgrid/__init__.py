"""Which mortality forecast to trust, where, and why.

The names in `__all__` and the accessor `Dataset.mortgrid` are public. All modules are private.
"""

from typing import TYPE_CHECKING, Any

import wrapt

from mortgrid._version import __version__
from mortgrid.errors import InputError

if TYPE_CHECKING:
    from mortgrid.api import fit, forecast, open, read, validate
    from mortgrid.models.own.adapters import Window

__all__ = ["InputError", "Window", "__version__", "fit", "forecast", "open", "read", "validate"]


# xarray and Dask take a second to import, and neither `mortgrid --help` nor a worker needs both.
# So the functions load at their first use, and the accessor is registered once xarray is there.
def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'mortgrid' has no attribute {name!r}")
    if name == "Window":  # which a worker may ask for, as it unpickles a user's method
        from mortgrid.models.own.adapters import Window

        return Window
    from mortgrid import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return list(__all__)


def _accessor(cube: Any) -> Any:
    from mortgrid.accessor import Accessor

    return Accessor(cube)


wrapt.register_post_import_hook(
    lambda xarray: xarray.register_dataset_accessor("mortgrid")(_accessor), "xarray"
)
