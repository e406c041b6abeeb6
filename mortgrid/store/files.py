"""Single files of results, such as reports and tables. Each is written whole or not at all."""

import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from mortgrid.errors import InputError
from mortgrid.store.disk import OnDisk
from mortgrid.store.folder import check_folder, our_attributes
from mortgrid.store.location import Location


def check_file(file: Location, suffixes: Sequence[str]) -> None:
    """The suffix keeps a slip of the hand from replacing a config, say."""
    if not file.name.lower().endswith(tuple(suffixes)):
        raise InputError(f"{file} must end in {' or '.join(suffixes)}")
    if file.names():
        raise InputError(f"{file} is a folder; choose another name")
    if isinstance(file, OnDisk):
        check_folder(file.parent)
    if our_attributes(file.parent):
        raise InputError(f"{file} lies inside a mortgrid store; choose another place")


def put_file(file: Location, make: Callable[[Path], object]) -> None:
    if isinstance(file, OnDisk):
        file.put(make)
        return
    with tempfile.TemporaryDirectory(prefix="mortgrid-") as folder:
        make(path := Path(folder) / "file")
        file.write(path.read_bytes())
