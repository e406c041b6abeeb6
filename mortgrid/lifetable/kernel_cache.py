"""Compiled kernels on disk, in a folder that many machines may share.

Numba numbers a function's files and lists them in an index. Two machines with different
processors that compile at once can take the same number, and then run each other's code. Here a
file is named after all that its code depends on, so there is no index to race for. A cache that
cannot be read or written only costs the time to compile.

Numba has no public way to replace its index, so this file uses `FunctionCache` and the private
attributes `_cache`, `_cache_file` and `_impl`. For that reason pyproject.toml bounds its version.
"""

import hashlib
import pickle
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import cloudpickle
import numba
from numba.core.caching import FunctionCache

_CHECKSUM_SIZE = hashlib.sha256().digest_size


def compile_cached(function: Callable[..., Any], may_reorder: bool) -> Any:
    """Return a Numba function that is compiled, or loaded from disk, at its first call."""
    fastmath: Any = {"reassoc"} if may_reorder else False
    dispatcher: Any = numba.njit(nogil=True, error_model="numpy", fastmath=fastmath)(function)
    # Numba tries NUMBA_CACHE_DIR, the package's folder and the user's cache folder, in that order.
    with suppress(RuntimeError):  # none of them is writable
        dispatcher._cache = _Cache(function)
    return dispatcher


class _Cache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)  # type: ignore[no-untyped-call]
        stem = Path(self.cache_path, self._impl.filename_base)
        self._cache_file: Any = _Files(stem, self._impl.locator.get_source_stamp())

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full disk or quota
            super().save_overload(signature, compiled)  # type: ignore[no-untyped-call]


class _Files:
    """One file for each key, which holds the argument types, the processor and a bytecode hash."""

    def __init__(self, stem: Path, source_stamp: object) -> None:
        self._stem, self._source_stamp = stem, source_stamp

    def _path(self, key: object) -> Path:
        digest = hashlib.sha256(repr((numba.__version__, self._source_stamp, key)).encode())
        return Path(f"{self._stem}.{digest.hexdigest()[:20]}.nbc")

    def load(self, key: object) -> Any:
        try:
            stored = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, content = stored[:_CHECKSUM_SIZE], stored[_CHECKSUM_SIZE:]
        return pickle.loads(content) if checksum == hashlib.sha256(content).digest() else None

    def save(self, key: object, compiled: Any) -> None:
        content = cloudpickle.dumps(compiled)
        partial = Path(f"{self._stem}.{uuid.uuid4().hex}.partial")
        try:
            partial.write_bytes(hashlib.sha256(content).digest() + content)
            partial.replace(self._path(key))
        finally:
            partial.unlink(missing_ok=True)
