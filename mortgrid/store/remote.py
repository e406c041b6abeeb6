"""Files at an fsspec address, such as in an object store."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from mortgrid.store.location import ABSENT, Location, R, T

_THREADS = 16


@dataclass(frozen=True)
class Remote(Location):
    """A file or folder at an fsspec address."""

    @contextmanager
    def _access(self) -> Iterator[tuple[Any, str]]:
        """Yield the file system and the path in it, and turn any back end's error into OSError."""
        import fsspec

        try:
            yield fsspec.url_to_fs(self.address, use_listings_cache=False)
        except Exception as error:
            cause = str(error) or type(error).__name__
            raise OSError(f"{self} cannot be reached: {cause}") from None

    def read(self) -> bytes | None:
        with self._access() as (system, path), suppress(*ABSENT):
            return bytes(system.cat_file(path))
        return None

    def write(self, content: bytes) -> None:
        with self._access() as (system, path):
            if not system.async_impl:  # object stores have no folders, and would make a bucket
                system.makedirs(path.rpartition("/")[0], exist_ok=True)
            system.pipe_file(path, content)

    def remove(self) -> None:
        with self._access() as (system, path), suppress(FileNotFoundError):
            system.rm_file(path)

    def is_file(self) -> bool:
        with self._access() as (system, path):
            return bool(system.isfile(path))

    def names(self) -> set[str]:
        with self._access() as (system, path), suppress(*ABSENT):
            return set(_within(path, system.ls(path, detail=False)))
        return set()

    def files(self) -> set[str]:
        return set(self.versions()) - {""}

    def size(self) -> int:
        return sum(size for size, _ in self.versions().values())

    def versions(self) -> dict[str, tuple[int, str]]:
        """Return each file's size, and a text that changes when the file does.

        If this location is itself a file, its name in the result is empty.
        """
        with self._access() as (system, path), suppress(*ABSENT):
            details = {k: v for k, v in system.find(path, detail=True).items() if k[-1] != "/"}
            names = _within(path, details) or dict(zip([""], details, strict=False))
            return {
                name: (details[key]["size"], repr(sorted(details[key].items())))
                for name, key in names.items()
            }
        return {}

    def download(self, target: Path) -> None:
        with self._access() as (system, path):
            system.get_file(path, str(target))

    def for_zarr(self) -> Any:
        from zarr.storage import FsspecStore

        options = {"use_listings_cache": False}
        return FsspecStore.from_url(self.address, options, read_only=True)

    def each(self, action: Callable[[T], R], items: Iterable[T]) -> list[R]:
        with self._access() as (system, _):
            threads = _THREADS if system.async_impl else 1  # others share one connection
        results: list[R] = []
        waiting = iter(items)
        with ThreadPoolExecutor(threads) as pool:
            while batch := list(islice(waiting, 16 * threads)):
                results += pool.map(action, batch)
        return results


def _within(folder: str, paths: Iterable[str]) -> dict[str, str]:
    """Return those of `paths` that lie in `folder`, by their names relative to it."""
    start = folder.strip("/") + "/"
    plain = {path.strip("/"): path for path in paths}
    return {key.removeprefix(start): path for key, path in plain.items() if key.startswith(start)}
