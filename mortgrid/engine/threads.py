"""Linear algebra on one thread.

Workers already fill the cores, and threads only slow matrices this small. Their number also
changes the rounding, on which no result may depend.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_LOCK = threading.RLock()
_LIMITS: list[Any] = []  # one for each task that is running; the first knows what came before


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit linear algebra to one thread within the context.

    The limit applies to the whole process, so it lasts until no task in any thread needs it.
    """
    with _in_control() as pools:
        _LIMITS.append(pools.limit(limits=1))
    try:
        yield
    finally:
        with _in_control():
            last = _LIMITS.pop()
            if not _LIMITS:
                last.restore_original_limits()


@contextmanager
def _in_control() -> Iterator[ThreadpoolController]:
    """Give this thread control of the thread pools.

    threadpoolctl heeds only the thread that first set a limit, until that thread leaves a `with`.
    """
    with _LOCK:
        yield _thread_pools()
        with _thread_pools().limit():
            pass


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg.cython_blas  # noqa: F401  (the BLAS that kernels call must be loaded)

    return ThreadpoolController()
