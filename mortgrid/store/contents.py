"""The files that a store should hold, and how to bring it there with the fewest writes."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass

from mortgrid.store.location import Location


@dataclass(frozen=True)
class Contents:
    """The bytes of each file of a store, by name."""

    # Large files are made when they are asked for, so that they are never all in memory.
    files: Mapping[str, bytes | Callable[[], bytes]]

    def __or__(self, other: "Contents") -> "Contents":
        return Contents({**self.files, **other.files})

    def within(self, folder: str) -> "Contents":
        """Return the same files, placed inside `folder`."""
        return Contents({f"{folder}/{name}": file for name, file in self.files.items()})

    def _content(self, name: str) -> bytes:
        file = self.files[name]
        return file if isinstance(file, bytes) else file()

    def differences(self, store: Location, existing: Collection[str]) -> list[str]:
        """List the files that `store` lacks or that differ there. `existing` are all it has."""

        def differs(name: str) -> bool:
            return name not in existing or (store / name).read() != self._content(name)

        differing = store.each(differs, self.files)
        return [name for name, flag in zip(self.files, differing, strict=True) if flag]

    def write(self, store: Location, names: Iterable[str]) -> None:
        """Write the named files to `store`."""
        store.each(lambda name: (store / name).write(self._content(name)), names)
