"""Single files of results, such as reports and tables. Each is written whole or not at all."""

import json
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from mortgrid.errors import InputError
from mortgrid.store.disk import OnDisk
from mortgrid.store.folder import check_folder, our_attributes
from mortgrid.store.location import Location

HTML = (".html", ".htm")


def check_file(file: Location, suffixes: Sequence[str], outside: Location | None = None) -> None:
    """Refuse a place for a result file that has the wrong suffix, or lies in a store.

    The suffix keeps a slip of the hand from replacing a config. `outside` is a store that is yet to
    be written.
    """
    if not file.name.lower().endswith(tuple(suffixes)):
        raise InputError(f"{file} must end in {' or '.join(suffixes)}")
    if file.names():
        raise InputError(f"{file} is a folder; choose another name")
    if isinstance(file, OnDisk):
        check_folder(file.parent)
    is_within = outside and file.resolved().address.startswith(f"{outside.resolved().address}/")
    if is_within or our_attributes(file.parent):
        raise InputError(f"{file} lies inside a mortgrid store; choose another place")


def check_not_source(file: Location, attrs: Mapping[Any, Any]) -> None:
    """Refuse to replace a file that the cube with these attributes was made from."""
    provenance = [json.loads(attrs.get(key, "[]")) for key in ("sources", "config")]
    if file.name in _files_named(provenance) and file.name in file.parent.names():
        raise InputError(f"{file} would replace a source of the data; choose another name")


def _files_named(provenance: object) -> Iterator[object]:
    """Yield the file names at any depth: of data, outside forecasts and models' options."""
    if isinstance(provenance, dict):
        yield provenance.get("file")
        provenance = list(provenance.values())
    for part in provenance if isinstance(provenance, list) else ():
        yield from _files_named(part)


def put_file(file: Location, make: Callable[[Path], object]) -> None:
    """Write a file whole or not at all.

    `make` writes it at the path that it is given, and may be called more than once.
    """
    if isinstance(file, OnDisk):
        file.put(make)
        return
    with tempfile.TemporaryDirectory(prefix="mortgrid-") as folder:
        make(path := Path(folder) / "file")
        file.write(path.read_bytes())


def put_text(file: Location, text: str) -> None:
    put_file(file, lambda path: path.write_bytes(text.encode(errors="replace")))
