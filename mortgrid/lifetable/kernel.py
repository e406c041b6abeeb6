"""Hot loops, compiled by Numba at their first call and cached on disk."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

P = ParamSpec("P")
R = TypeVar("R")


class kernel(Generic[P, R]):
    """Decorate a function to compile it. A process that calls no kernel never imports Numba.

    A kernel may call others of its own file (the cache watches only that file). Give a loop
    over many schedules a kernel of its own: nested in a loop over ages, it is not vectorised
    and runs four times slower.
    """

    def __init__(self, function: Callable[P, R], may_reorder: bool = False) -> None:
        self._function, self._may_reorder = function, may_reorder

    @staticmethod
    def reordering(function: Callable[P, R]) -> "kernel[P, R]":
        """Decorate a function whose sums may be taken in another order, and so vectorised."""
        return kernel(function, may_reorder=True)

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        return self._compiled(*args, **kwargs)

    @cached_property
    def _compiled(self) -> Any:
        from numba import extending, typeof

        from mortgrid.lifetable.kernel_cache import compile_cached

        # When a kernel calls another, Numba must take that one for its compiled function.
        extending.typeof_impl.register(kernel, lambda callee, _: typeof(callee._compiled))
        return compile_cached(self._function, self._may_reorder)
